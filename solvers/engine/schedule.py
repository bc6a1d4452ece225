"""When a run observes its paths, and what."""

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from hbeta.arrays import Array
from hbeta.axis import Axis
from hbeta.errors import InputError, brief, real, reals, within
from solvers.engine.settings import Settings, nearest, with_dates
from solvers.equation.estimate import Leg, Quantity
from solvers.equation.model import Model
from solvers.equation.system import System
from solvers.formulas.algebra import constant
from solvers.formulas.parse import PAST, parse
from solvers.formulas.tree import Node, name

_USUAL = np.array(
    [0, 0.25, 0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 20, 25, 30, 35, 40, 45, 50, 60, 80, 100]
)
MAX_MATURITIES = 2000
Item = TypeVar("Item")


@dataclass(frozen=True)
class Payment:
    """It may go to a second leg, the `plain` one."""

    leg: int
    name: str
    formula: Node
    plain: int | None = None


@dataclass(frozen=True)
class Fixing:
    """A value of the estimate `name` that later formulas read as `word`. The adjoint takes a `held` one as given."""

    word: str
    name: str
    formula: Node
    held: bool = False


class Legs:
    """`rows` maps each estimate to its rows among all the legs. Payments and fixings come each with its date.

    Where corrections steady a first leg, one more row holds it `plain`, for its quantiles.
    """

    def __init__(self, model: Model, settings: Settings) -> None:
        self.rows: dict[str, range] = {}
        self.plain: dict[str, int] = {}
        self.count = 0
        self.dated: list[tuple[float, Payment]] = []
        self.fixed: list[tuple[float, Fixing]] = []
        self._model, self._horizon = model, settings.horizon
        for quantity in settings.estimates:
            with within(f"estimate {quantity.name!r}"):
                self._add(quantity, settings.corrects)

    def _add(self, quantity: Quantity, corrects: bool) -> None:
        model, horizon, name, first = self._model, self._horizon, quantity.name, self.count
        legs = _checked(quantity.legs(model, horizon))
        corrections = quantity._corrections(model, horizon) if corrects else ()
        for at, word, kept, held in quantity._kept(model, horizon):
            self.fixed.append((at, Fixing(word, name, _with_fixings(kept, at, name, self.fixed, held), held)))
        self.rows[name], self.plain[name] = range(first, first + len(legs)), first + len(legs) * bool(corrections)
        self.count += len(legs) + bool(corrections)
        for row, leg in enumerate(legs, first):
            self._pay(name, row, leg, self.plain[name] if corrections and row == first else None)
        for row, correction in enumerate(corrections, first):
            self._pay(name, row, correction, None)

    def _pay(self, name: str, row: int, leg: Leg, plain: int | None) -> None:
        for at, formula in leg:
            if at > self._horizon * (1 + 1e-9):
                raise InputError(f"it is read at {at:g}, after the horizon {self._horizon:g}. Raise the horizon.")
            tree = _with_fixings(parse(formula, self._model._estimate_words, "the formula"), at, name, self.fixed)
            self.dated.append((at, Payment(row, name, tree, plain)))


def by_time(grid: Array, dated: list[tuple[float, Item]]) -> dict[float, list[Item]]:
    found: dict[float, list[Item]] = {}
    for at, item in dated:
        found.setdefault(float(nearest(grid, at)), []).append(item)
    return found


class Schedule:
    """`legs` maps each estimate to its rows among all the legs. `payments`, `fixings` and `slots` are keyed by time."""

    def __init__(self, model: Model, system: System, settings: Settings) -> None:
        legs, saves = Legs(model, settings), settings.listed_saves()
        self.legs, self.plain, self.count = legs.rows, legs.plain, legs.count
        dates = [at for at, _ in (*legs.dated, *legs.fixed, *system.dated)] + ([] if saves is None else saves.tolist())
        asked = with_dates(settings.boundaries(), dates)
        self.grid = with_dates(asked, system.features.times)
        self.payments, self.fixings = by_time(self.grid, legs.dated), by_time(self.grid, legs.fixed)
        #: The dates of scheduled events, if they are few. By default both their sides are saved.
        self.events = np.array(sorted(by_time(self.grid, system.dated)))
        if len(self.events) > 12:
            self.events = self.events[:0]
        before = self.grid[np.maximum(np.searchsorted(self.grid, self.events) - 1, 0)]
        self.saved = settings.saved(asked, np.append(before, self.events))
        self.slots: dict[float, int] = {time: slot for slot, time in enumerate(self.saved.tolist())}
        clear = clear_of_the_end(system.layout.axis, settings.horizon)
        longest = clear_of_the_end(system.layout.axis, settings.horizon, settings.cells_of_margin(system))
        self.maturities = _maturities(settings, system.layout.axis, longest)
        #: Due dates for the martingale check: the horizon, and two that are later.
        self.due = settings.horizon + np.array(
            sorted({0, *(_USUAL[max(clear, 0) * s >= _USUAL][-1] for s in (0.4, 1))})
        )

    @property
    def observed(self) -> set[float]:
        return {*self.payments, *self.fixings, *self.slots}


def _with_fixings(tree: Node, at: float, estimate: str, fixed: list[tuple[float, Fixing]], held: bool = False) -> Node:
    """The tree with a name in place of each past(). Their fixings are added to the list, inner ones first."""
    if PAST not in tree.names:
        return tree
    if tree.op != "read" or tree.value != PAST:
        return Node(tree.op, tuple(_with_fixings(arg, at, estimate, fixed, held) for arg in tree.args), tree.value)
    date = constant(tree.args[0].at(t=at))
    if date is None or "text" in (arg.op for arg in tree.args):
        raise InputError("past() takes a date that is the same on every path, and a formula without quotes.")
    if not -1e-12 <= date <= at * (1 + 1e-9):
        raise InputError(f"past() reads the date {date:g} at t = {at:g}. Give a date from 0 to {at:g}.")
    date = min(max(date, 0.0), at)
    formula = _with_fixings(tree.args[1], date, estimate, fixed, held)
    fixed.append((date, Fixing(f"{PAST} {len(fixed)}", estimate, formula, held)))
    return name(fixed[-1][1].word)


def _checked(legs: Any) -> list[Leg]:
    """They may come from a user's own instrument."""
    try:
        pairs = [[(at, formula) for at, formula in leg] for leg in legs]
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        pairs = []
    if not pairs:
        raise InputError(f'its legs are {brief(legs)}; give a list of lists of pairs, as in [[(2.0, "deflator")]].')
    return [[(real(at, "the date of a payment", least=0), formula) for at, formula in leg] for leg in pairs]


def clear_of_the_end(axis: Axis, t: float, cells: float = 1.5) -> float:
    """The longest maturity that is safe to read at time t.

    The constant tail puts a kink at the last vertex. It travels inward a year each year, and smears about a cell and
    a half ahead of itself.
    """
    kink = axis.end - t
    if t == 0 or kink <= 0:
        return kink
    return float(kink - cells * axis.widths[np.searchsorted(axis.vertices, kink) - 1])


def _maturities(settings: Settings, axis: Axis, clear: float) -> Array:
    if settings.maturities is None:
        return _USUAL[max(clear, 0) + 1e-9 >= _USUAL]
    maturities = reals(settings.maturities, "maturities")
    if len(maturities) > MAX_MATURITIES or (maturities < 0).any() or (np.diff(maturities) <= 0).any():
        raise InputError(f"maturities must be at most {MAX_MATURITIES} rising numbers, none below 0.")
    return maturities
