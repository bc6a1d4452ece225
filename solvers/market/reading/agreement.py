"""The one rule by which a convention is settled between the user's option and the table's words."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hbeta.errors import brief
from solvers.market.day_counts import NAMES, factor_of, is_day_count
from solvers.tables.advice import advice
from solvers.tables.questions import Question

#: Numbers agree within this share, since 1.014 is a fair way to type 365/360.
_ROUNDING = 1e-3


@dataclass
class Agreement:
    """Settles the conventions of the table `name`, and keeps the `notes` and `warnings` that say how.

    An option that contradicts one of the `binding` texts is a question. One that contradicts any other text is used
    with a warning.
    """

    name: str
    binding: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def settle(self, key: str, given: Any, stated: Mapping[Any, str], size: Callable[[Any], Any] | None = None) -> Any:
        """Return the option if it is `given`, or else the one value that is `stated`, or None if there is neither.

        `stated` has each value with the words that state it. Values agree if they have the same `size`.
        """

        def agree(first: Any, second: Any) -> bool:
            if size is None:
                return bool(first == second)
            return bool(np.isclose(size(first), size(second), rtol=_ROUNDING).all())

        if not stated:
            return given
        first = next(iter(stated))
        cause = f"{self.name} says {cited(stated)}"
        if given is None and not all(agree(first, other) for other in stated):
            raise Question(f"{cause}, which leaves {key} open.", key, *stated)
        if given is None:
            self.notes.append(f"By the words of {self.name}, {key} is {first}.")
            return first
        if any(agree(given, value) for value in stated):
            if not all(agree(given, value) for value in stated):
                self.warnings.append(f"{cause}, but {key} {brief(given)} is used for every quote.")
        elif any(text in self.binding for text in stated.values()):
            clash = f"{key} is {brief(given)}, but {cause}."
            raise Question(clash, key, *stated, ending=", or correct those words")
        else:
            self.warnings.append(f"{cause}, but {key} is set to {brief(given)}, and that is used.")
        return given

    def day_count(self, given: Any, stated: Mapping[str, str]) -> Any:
        """As `settle`, but a day count that has no known factor is a question, which any option answers."""
        if all(map(is_day_count, stated)):
            return self.settle("day_count", given, stated, factor_of)
        if given is None:
            cause = f"{self.name} says {cited(stated)}, but all quotes must have one day count that is known."
            raise Question(cause, "day_count", *NAMES, ending=", or to a factor on the year fraction")
        return given

    def pass_over(self, key: str, used: Any, mentioned: Mapping[Any, str]) -> None:
        """Warns of values that are `mentioned` in passing, and differ from the one that is `used`."""
        if others := {value: text for value, text in mentioned.items() if value != used}:
            self.warnings.append(
                f"{self.name} says {cited(others)}, which is not taken to state the {key}. "
                f"{advice(key, *others)} if it does."
            )

    def doubt(self, lookalikes: Mapping[str, str]) -> None:
        """Warns of words that call the numbers something else than what they are read as."""
        for what, text in lookalikes.items():
            self.warnings.append(
                f"{self.name} says {brief(text)}, so it may hold {what}. They are read as ordinary quotes. "
                "Convert or remove any that are not."
            )


def cited(stated: Mapping[Any, str]) -> str:
    """The first few of the words that state these values, as a message quotes them."""
    return " and ".join(brief(text) for text in list(dict.fromkeys(stated.values()))[:4])
