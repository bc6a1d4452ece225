"""A right that can be exercised once, on any of several dates."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import truth
from solvers.equation.estimate import Holding, Kept, Leg, Payments
from solvers.equation.future import Fitted, Regressed, dates_of
from solvers.equation.model import Model
from solvers.formulas.parse import Coefficient, parse
from solvers.formulas.tree import ONE, ZERO, Node, call, name


@dataclass
class Rule:
    """By date, the value of waiting. `boundary` is for the figure."""

    waiting: list[Fitted]
    boundary: dict[str, Any]


class Exercisable(Regressed):
    """Its legs are the price, the right alone, and by date the exercises and then the European values.

    The right adds to the price, or with a `_sign` of -1 is the other party's.
    """

    exercise: Sequence[float]
    upper: bool
    _sign: ClassVar[int] = 1
    _shown_as: ClassVar[str] = "exercise value"
    #: Another rule. The first leg then also has what that rule expects to gain wherever it would decide otherwise.
    _rival: Rule | None = None

    @property
    def _dates(self) -> list[float]:
        truth(self.upper, "upper")
        return dates_of(self.exercise, "exercise")

    @abstractmethod
    def _gain(self, model: Model, k: int) -> Node:
        """What exercise on date number k is worth then."""

    def _shown(self, model: Model, k: int) -> Node:
        """In which the boundary is drawn."""
        return self._gain(model, k)

    def _live(self, model: Model) -> Node:
        """1 on the paths where the right exists."""
        return ONE

    def _host(self, model: Model, horizon: float) -> Leg:
        """What is held beside the right."""
        return []

    def _word(self, what: str, k: int) -> str:
        return f"{what} {k} of {self.name}"

    def _open_after(self, k: int) -> Node:
        return name(self._word("open", k)) if k >= 0 else ONE

    def _kept(self, model: Model, horizon: float) -> list[Kept]:
        found = []
        for k, (date, fitted) in enumerate(zip(self._dates, self._fit().waiting)):
            gain, waiting, taken = (name(self._word(what, k)) for what in ("gain", "waiting", "taken"))
            worth_a_look = self._open_after(k - 1) * call(">", gain, 0)
            formulas = {
                "gain": self._live(model) * self._gain(model, k),
                "waiting": fitted.node(worth_a_look, gain),
                "taken": worth_a_look * call(">=", gain, waiting),
                "open": self._open_after(k - 1) - taken,
            }
            if self._rival:
                formulas["rival waiting"] = self._rival.waiting[k].node(worth_a_look, gain)
                margin = gain - name(self._word("rival waiting", k))
                formulas["regret"] = worth_a_look * call("max", margin * (ONE - taken * 2), ZERO)
            found += [Kept(date, self._word(what, k), formula, held=True) for what, formula in formulas.items()]
        return found

    def _judged_by(self, rival: Any) -> Self:
        """Return it with the rule of the same right, fitted otherwise, as its `_rival`.

        The difference of their prices would be lost in the noise of the paths on which they differ. What the rival
        expects to gain on those paths has none of that noise.
        """
        return self._with(_rival=rival._fit())

    def _right(self, model: Model) -> Payments:
        taken = (name(self._word("taken", k)) * deflator_of(model) for k in range(len(self._dates)))
        return [(date, own * self._gain(model, k)) for k, (date, own) in enumerate(zip(self._dates, taken))]

    def legs(self, model: Model, horizon: float) -> list[Leg]:
        self.require(model)
        dated, deflator = list(enumerate(self._dates)), deflator_of(model)
        signed = [(date, paid * self._sign) for date, paid in self._right(model)]
        if self._rival:
            signed += [(date, deflator * name(self._word("regret", k)) * self._sign) for k, date in dated]
        taken, gains = ([name(self._word(what, k)) for k, _ in dated] for what in ("taken", "gain"))
        return [
            [*self._host(model, horizon), *signed],
            [(date, deflator * gains[k] * taken[k]) for k, date in dated],
            *([(date, taken[k])] for k, date in dated),
            *([(date, deflator * call("max", gains[k], ZERO))] for k, date in dated),
        ]

    def figures(self, means: Array, model: Model) -> dict[str, float]:
        chances, europeans = np.split(means[2:], 2)
        own = {"option": means[1]} if self._host(model, self._dates[-1]) else {}
        return own | {"largest_european": europeans.max(), "chance_of_exercise": chances.sum()}

    def _profile(self, means: Array, stderrs: Array, sample: Array, horizon: float) -> dict[str, Any]:
        (chances, europeans), (of_chances, of_europeans) = np.split(means[2:], 2), np.split(stderrs[2:], 2)
        return {
            "kind": "exercise",
            "at": self._dates,
            **{"chance": chances, "chance_stderr": of_chances, "european": europeans, "european_stderr": of_europeans},
            "boundary": {"of": self._shown_as, **self._fit().boundary},
        }

    def _open_at(self, t: float) -> Node:
        return self._open_after(int(np.searchsorted(self._dates, t + 1e-9)) - 1)

    def _payment_dates(self, model: Model) -> list[float]:
        return self._dates

    def _holding(self, model: Model, t: float) -> Holding:
        later = [(date, paid * self._sign) for date, paid in self._right(model) if date > t + 1e-9]
        return Holding(ZERO, later, self._open_at(t) * self._live(model))


def deflator_of(model: Model) -> Node:
    """A surface of the open equation has none."""
    return name("deflator") if "deflator" in model.view.words.variables else ONE


@dataclass(frozen=True)
class Bermudan(Exercisable):
    """The right to receive `payoff`, a formula that is not deflated, on one of the dates `exercise`.

    The price is a lower bound. `upper` adds the dual bound.
    """

    name: str
    exercise: Sequence[float]
    payoff: Coefficient
    _: KW_ONLY
    upper: bool = False
    instrument, needs = "bermudan", "t"

    def _gain(self, model: Model, k: int) -> Node:
        return parse(self.payoff, model._estimate_words, "payoff")

    def _warnings(self, model: Model) -> list[str]:
        if "deflator" not in self._gain(model, 0).names:
            return []
        return [
            f"The payoff of {self.name!r} reads deflator, and is then deflated again. Unless that is meant, drop it."
        ]
