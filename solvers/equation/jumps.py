"""Jumps, as users describe them."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hbeta.errors import InputError, brief, choice, real, reals, suggest, within
from solvers.formulas.parse import Coefficient
from solvers.formulas.tree import Node, call, name, number
from solvers.noise.laws import MARKS, Marks, from_scipy
from solvers.noise.levy import LEVY, Levy


def _filled(make: Callable[..., Any], law: str, parameters: Mapping[str, Any], others: tuple[str, ...]) -> Any:
    known = inspect.signature(make).parameters
    for key in parameters:
        if key not in known:
            raise InputError(f"the key {brief(key)} is not known with the law {law}. {suggest(key, [*known, *others])}")
    if lacking := [key for key, p in known.items() if key not in parameters and p.default is p.empty]:
        raise InputError(f"the law {law} lacks {' and '.join(lacking)}. It takes: {', '.join(known)}.")
    return make(**parameters)


def marks_of(law: Any, parameters: Mapping[str, Any], others: tuple[str, ...] = ()) -> Marks:
    """A probability law, by name or from SciPy. `others` are further keys that a slip may have meant."""
    make = MARKS[choice(law, "law", MARKS)] if isinstance(law, str) else lambda: from_scipy(law)
    return _filled(make, brief(law, 40), parameters, others)  # type: ignore[no-any-return]


def law_in(table: Any, what: str) -> Marks:
    """From a table such as {law = "exponential", mean = 1.5}, or a SciPy distribution."""
    with within(what):
        if not isinstance(table, Mapping):
            return marks_of(table, {})
        if "law" not in table:
            raise InputError('it lacks law. Write it as { law = "exponential", mean = 1.5 }.')
        return marks_of(table["law"], {key: item for key, item in table.items() if key != "law"})


class Jumps:
    """A Poisson random measure. A jump with mark z adds `size`, a formula in t, x, h and z, to the curve.

    `law` is a name, with its parameters as keywords, or a SciPy distribution with an `intensity`. Marks whose
    absolute value passes `threshold` take `large_size` and `large_price_of_risk`, if given. Under infinite activity,
    marks below `cutoff` are replaced by Brownian motion, unless exact increments can be drawn. `intensity` may be a
    formula in t and the state; under infinite activity it multiplies the Levy measure.
    """

    def __init__(
        self,
        law: Any,
        size: Coefficient,
        price_of_risk: Coefficient | None = None,
        *,
        large_size: Coefficient | None = None,
        large_price_of_risk: Coefficient | None = None,
        threshold: float = 1.0,
        cutoff: float | None = None,
        **parameters: Any,
    ) -> None:
        self.size, self.price_of_risk = size, price_of_risk
        self.large_size, self.large_price_of_risk = large_size, large_price_of_risk
        self.threshold = real(threshold, "threshold", above=0)
        self.cutoff = None if cutoff is None else real(cutoff, "cutoff", least=1e-12, most=1e6)
        self._given = {"law": law, **parameters}
        others = tuple(inspect.signature(Jumps).parameters)[:-1]
        self.law: Marks | Levy
        #: What multiplies the law's measure, if that is not part of the law already.
        self._intensity: Coefficient | None = parameters.pop("intensity", None)
        if isinstance(law, str) and choice(law, "law", [*MARKS, *LEVY]) in LEVY:
            self.law = _filled(LEVY[law], brief(law), parameters, others)
            return
        if cutoff is not None:
            raise InputError(
                "cutoff is for laws of infinite activity, and this one has finitely many jumps. Leave it out."
            )
        self.law = marks_of(law, parameters, (*others, "intensity"))
        if self._intensity is None:
            raise InputError("it lacks intensity, the mean number of jumps a year. Add it.")
        if not isinstance(self._intensity, str) and not callable(self._intensity):
            self.law, self._intensity = self.law.times(real(self._intensity, "intensity", least=0)), None

    def by_mark(self, small: Node, large: Node) -> Node:
        return call("where", call(">", call("abs", name("z")), number(self.threshold)), large, small)

    def describe(self) -> dict[str, Any]:
        keys = ["size", "price_of_risk", "large_size", "large_price_of_risk", "cutoff"]
        if self.large_size is not None or self.large_price_of_risk is not None:
            keys.append("threshold")
        return self._given | {key: getattr(self, key) for key in keys}


class ScheduledJumps:
    """Independent jumps on the dates `at`, such as a central bank's meetings. The law has no intensity."""

    def __init__(
        self, at: Any, law: Any, size: Coefficient, price_of_risk: Coefficient | None = None, **parameters: Any
    ) -> None:
        self.at = reals(at if np.iterable(at) else [at], "at")
        if not len(self.at) or self.at.min() <= 0 or len(np.unique(self.at)) < len(self.at):
            raise InputError(f"at is {brief(at)}; give distinct times after 0, in years.")
        self.size, self.price_of_risk, self._given = size, price_of_risk, {"law": law, **parameters}
        self.law = marks_of(law, parameters, ("at", "size", "price_of_risk"))

    def describe(self) -> dict[str, Any]:
        return {"at": self.at, **self._given, "size": self.size, "price_of_risk": self.price_of_risk}
