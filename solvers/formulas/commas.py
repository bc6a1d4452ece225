"""Finds a decimal comma that would pass for a function's separator, as in max(bond(5) - 0,83, 0)."""

import re
from dataclasses import dataclass, field

_WHOLE_BEFORE = re.compile(r"(?<![\w.])\d+$")
_DIGITS_AFTER = re.compile(r"\d+(?![\d.])")


@dataclass
class _Call:
    name: str
    commas: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class Comma:
    """Its `number` as written, in a call of `name` with `count` arguments. It is `sure` if little else explains it."""

    number: str
    name: str
    count: int
    sure: bool

    def __str__(self) -> str:
        whole, _, fraction = self.number.partition(",")
        return (
            f"{self.number} is read as two arguments of {self.name}. Write {whole}.{fraction} for a decimal, or put a "
            "space after the comma."
        )


def doubtful_commas(text: str) -> list[Comma]:
    """Those between two runs of digits, inside a call."""
    found, calls = [], list[_Call]()
    for sign in re.finditer(r"""'[^']*'|"[^"]*"|(\w*) ?\(|[,)]""", text):
        if sign[0].endswith("("):
            calls.append(_Call(sign[1]))
        elif calls and sign[0] == ",":
            calls[-1].commas.append(sign.start())
        elif calls and sign[0] == ")":
            call = calls.pop()
            for at in call.commas:
                before, after = _WHOLE_BEFORE.search(text[max(at - 30, 0) : at]), _DIGITS_AFTER.match(text, at + 1)
                if before and after and call.name:
                    # Nobody adds, takes or multiplies by a bare 0.
                    useless = before[0] == "0" and text[: at - 1].rstrip()[-1] in "+-*/"
                    sure = useless and after[0] != "0"
                    found.append(Comma(f"{before[0]},{after[0]}", call.name, len(call.commas) + 1, sure))
    return found


def of_extremes(text: str) -> list[Comma]:
    """Those that min or max would take without complaint. Read as a decimal, such a comma leaves two arguments."""
    return [
        c for c in doubtful_commas(text) if c.name in ("min", "max") and c.count > 2 and not c.number.endswith(",0")
    ]
