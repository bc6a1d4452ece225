"""A volatility to fit where the user gave none, with as many parameters as the quotes can carry."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from solvers.studies.calibration.book import Book

#: In basis points: the default penalty on rough tables.
SMOOTHING = 0.5


@dataclass
class Family:
    """In the words of a case."""

    parameters: dict[str, Any] = field(default_factory=dict)
    bounds: dict[str, Any] = field(default_factory=dict)
    diffusion: list[dict[str, Any]] = field(default_factory=list)
    variable: list[dict[str, Any]] = field(default_factory=list)

    def _free(self, name: str, start: float, low: float, high: float) -> str:
        self.parameters[name], self.bounds[name] = float(f"{start:.2g}"), [float(f"{low:.2g}"), float(f"{high:.2g}")]
        return name

    def _scale(self, name: str, knots: list[float]) -> str:
        """Its first value stays 1, or else it would only trade against the factor's size."""
        if len(knots) < 2:
            return ""
        self.parameters[name] = {"at": knots, "values": [1.0] * len(knots), "between": "step"}
        self.bounds[name] = [[1.0, 1.0]] + [[0.1, 5.0]] * (len(knots) - 1)
        return f"{name}(t)*"

    def _hump(self, k: int, level: float, starts: tuple[float, ...], knots: list[float]) -> str:
        a, b, d = (self._free(f"{word}{k}", level * own, -6 * level, 6 * level) for word, own in zip("abd", starts))
        c = self._free(f"c{k}", starts[3], 0.01, 3)
        return f"{self._scale(f'g{k}', knots)}({a} + {b}*x)*exp(-{c}*x) + {d}"


def family_for(book: Book) -> Family:
    fitted, found = book.weights > 0, Family()
    level, count = float(np.median(book.market[fitted])), len(set(zip(book.starts[fitted], book.tenors[fitted])))
    lasts = np.unique([own.expiries[-1] for own, used in zip(book.options, fitted) if used]).round(9)
    swaps = {
        tenor for own, tenor, used in zip(book.options, book.tenors, fitted) if used and own.instrument == "swaption"
    }
    # Knots crowd toward the early expiries, as the quotes' information does.
    places = np.linspace(0, 1, min(len(lasts), count // 3, 6) + 1)[1:-1]
    knots = [0.0, *np.unique(lasts[np.round(places**1.3 * (len(lasts) - 1) - 0.4).astype(int)]).tolist()]
    if count < 8:
        reversion = found._free("c1", 0.05, -0.1, 3) if count > 2 else "0.05"
        factors = [f"{found._free('a1', level, 0, 10 * level)}*exp(-{reversion}*x)"]
    else:
        factors = [found._hump(1, level, (0.5, 0, 0.4, 0.1), knots)]
    if count >= 16 and len(swaps) > 2:
        factors.append(found._hump(2, level, (-0.5, 0.15, 0.15, 0.5), knots if count >= 40 else []))
    if book.smiles():
        factors = _with_a_smile(found, factors)
    found.diffusion = [{"volatility": factor} for factor in factors]
    return found


def _with_a_smile(found: Family, factors: list[str]) -> list[str]:
    """The log of a common scale reverts to zero. Its loadings on the factors give the skew."""
    loadings = [found._free(f"skew{k + 1}", 0, -2, 2) for k in range(len(factors))]
    drift = f"-{found._free('kappa', 0.3, 0.01, 4)}*v"
    found.variable = [
        {"name": "v", "start": 0, "drift": drift, "volatility": [*loadings, found._free("nu", 0.3, 0, 2)]}
    ]
    return [f"({factor})*exp(v)" for factor in factors]
