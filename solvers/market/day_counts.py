"""A day count, as the factor by which it multiplies a year fraction."""

from typing import Any

from hbeta.errors import choice, real

_FACTORS = {"act/360": 365 / 360, "act/365": 1.0, "act/act": 1.0, "30/360": 1.0}
NAMES = tuple(_FACTORS)


def _spelt_plainly(name: str) -> str:
    return name.lower().replace("actual", "act")


def is_day_count(name: str) -> bool:
    return _spelt_plainly(name) in _FACTORS


def factor_of(given: Any, what: str = "day_count") -> float:
    if isinstance(given, str):
        return _FACTORS[choice(_spelt_plainly(given), what, _FACTORS)]
    return real(given, f"{what} (a name such as 'act/360', or a factor such as 1.0139)", least=0.5, most=2)
