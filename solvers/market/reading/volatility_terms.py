"""Reads each quote's terms from the labels of its row and its column: expiry, tenor, strike, period and the like."""

import datetime
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, brief, within
from solvers.market.quotes import years_of
from solvers.market.reading import volatility_words as words
from solvers.market.reading import wording
from solvers.market.reading.glossary import says
from solvers.market.reading.volatility_labels import Side, joined
from solvers.market.reading.volatility_layout import Asked, Layout
from solvers.market.reading.volatility_selection import unmerged
from solvers.market.reading.volatility_titles import LEVELS, TIMES, corner_parts, role_of
from solvers.market.volatilities import SHORTEST_SWAP
from solvers.tables import tenors, titles
from solvers.tables.advice import advice
from solvers.tables.questions import Question
from solvers.tables.table import Indices, Table
from solvers.tables.vocabulary import EMPTY

_DOWN = (-1, 1)
_ACROSS = (1, -1)
#: Between two dates, holidays and the months' lengths add or take up to so many years from a whole number of months.
_CALENDAR_SLACK = 6 / 365


@dataclass
class Terms:
    """`by_quote` has keywords of Volatilities, each of which broadcasts to the table's (rows, columns) of quotes.

    `texts` are the table's words, `today` is the day from which dates count, and `period` is the user's key.
    """

    table: Table
    layout: Layout
    asked: Asked
    texts: list[str]
    today: datetime.date | None
    period: Any
    by_quote: dict[str, Array] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    guesses: dict[str, str] = field(default_factory=dict)

    def read(self, rows: Indices, shift_row: int | None) -> None:
        """Fills `by_quote` for these rows. A matrix may have a row that gives each column's shift."""
        table, layout = self.table, self.layout
        sides = [(side, _DOWN) for role, k in layout.roles.items() for side in self._down(role, k, rows)]
        if layout.across:
            labels = [layout.titles[k] for k in layout.values]
            places = [table.place(layout.header, k) for k in layout.values]
            sides += [(side, _ACROSS) for side in _parted(Side(layout.across, layout.top, labels, places))]
        if shift_row is not None:
            places = [table.place(shift_row, k) for k in layout.values]
            shifts = Side("shift", table.text(shift_row, layout.side), table.texts(shift_row, layout.values), places)
            sides.append((shifts, _ACROSS))
        for side, shape in sides:
            self._add_stated_unit(side)
            self.by_quote |= {key: values.reshape(shape) for key, values in self._values(side).items()}
        self._settle_tenor(dated_end=any(side.dated and side.role != "expiry" for side, _ in sides))
        self._settle_strike()

    def of_single_caplets(self, ends: Array, period: Any, text: str) -> dict[str, Any]:
        """The keywords of caplets that end at the table's tenors, where `text` says that the quotes are caplets."""
        self.notes.append(f"{text!r} is taken as single caplets, each ending at its tenor.")
        title = self.layout.titles[self.layout.side]
        if role_of(title) == "expiry":
            self.warnings.append(
                f"{self.table.name}: {brief(title)} is taken as the time at which each caplet ends. "
                f"{advice('tenor', float(np.max(period)))} if it is the time at which its rate is fixed."
            )
        return {"expiry": ends - period, "tenor": np.zeros(len(ends)) + period, "period": period}

    def _down(self, role: str, column: int, rows: Indices) -> list[Side]:
        table, layout = self.table, self.layout
        labels = table.texts(rows, column)
        inner = [k for k in layout.roles.values() if k > column and (table.kinds[rows, k] != EMPTY).all()]
        if role in (*TIMES, "joined") and inner and "" in labels:
            labels = unmerged(labels)
            self.notes.append(f"An empty {role} is the one above it, as under a merged cell.")
        side = Side(role, layout.titles[column], labels, [table.place(row, column) for row in rows])
        return [] if role == "date" else _parted(side)

    def _add_stated_unit(self, side: Side) -> None:
        """A title that has no unit takes the one from a note such as "expiries in months"."""
        if tenors.unit_in(side.title) or titles.said(wording.UNITS, [side.title]):
            return
        roles = LEVELS if side.role == "level" else (side.role,)
        for labels, unit in words.units_of_labels(self.texts):
            if role_of(labels) in roles:
                side.title = f"{side.title} ({unit})"

    def _values(self, side: Side) -> dict[str, Array]:
        """What these labels give, by its keyword."""
        if side.role in (*TIMES, "end"):
            return self._times(side)
        if side.role == "period":
            return self._periods(side)
        if side.role == "weight":
            return {"weight": side.weights()}
        return self._levels(side)

    def _times(self, side: Side) -> dict[str, Array]:
        if side.dated:
            years = side.years_from(self.today, self.asked.date_order)
            self.notes.append(f"The dates under {side.title!r} count from {self.today}, in actual days over 365.")
            return {"expiry" if side.role == "expiry" else "end": years}
        years = side.years(self.asked.tenor_unit)
        self.notes.append(f"The {side.role} runs from {tenors.shown(years.min())} to {tenors.shown(years.max())}.")
        return {side.role: years}

    def _periods(self, side: Side) -> dict[str, Array]:
        periods = side.periods()
        unknown = np.flatnonzero(np.isnan(periods))
        of_sampling = all(says("daily|weekly", [label]) for label in side.labels)
        if of_sampling or (len(unknown) and self.period is not None):
            self.notes.append(f"{side.title!r} does not give the period.")
            return {}
        if len(unknown):
            label = f"{side.places[unknown[0]]}: {brief(side.labels[unknown[0]])}"
            raise Question(f"{label} does not show the time between payments.", "period", 0.25, 0.5, 1)
        self.notes.append(f"By {side.title!r}, the period is {' or '.join(map(tenors.shown, np.unique(periods)))}.")
        return {"period": periods}

    def _levels(self, side: Side) -> dict[str, Array]:
        """Strikes, offsets or shifts."""
        strikes = self.asked.strikes
        called_absolute = says(r"absolute strike|strikes? (are )?(in |\()bp", self.texts)
        if side.role in ("level", "strike") and says(words.OFFSETS, self.texts) and "offset" not in self.layout.roles:
            strikes = strikes or "offsets"
        elif side.role == "level" and called_absolute:
            side.role = "strike"
        relative = side.role != "shift" and side.are_offsets(strikes)
        values, units = side.decimals(relative)
        what = "shift" if side.role == "shift" else "offset" if relative else "strike"
        sure = strikes or says("absolute", [*self.texts, side.title]) or "offset" in self.layout.roles
        if what == "strike" and not sure and side.lie_around_zero(self.asked.caps):
            self.guesses["strikes"] = "absolute"
            answers = advice("strikes", "offsets", "absolute")
            self.warnings.append(f"{side.places[0]}: {side.ambiguity}. They are read as strikes. {answers}.")
        if relative and side.role != "offset":
            self.notes.append("The strikes are offsets from the money.")
        if units:
            self.notes.append(f"Each {what} is in {units}.")
        return {"offset_bp": (1e4 * np.nan_to_num(values)).round(10)} if relative else {what: values}

    def _settle_tenor(self, dated_end: bool) -> None:
        found, asked, name = self.by_quote, self.asked, self.table.name
        if "end" in found:
            lengths = found.pop("end") - found.get("expiry", 0)
            months = np.round(12 * lengths) / 12
            found["tenor"] = np.where(
                dated_end & (np.abs(lengths - months) < _CALENDAR_SLACK), months, lengths.round(10)
            )
        if "tenor" in found and asked.tenor is not None:
            raise InputError(f"tenor is {brief(asked.tenor)}, but {name} has its own tenors. Leave tenor out.")
        if asked.tenor is not None:
            with within("tenor"):
                found["tenor"] = years_of([asked.tenor])
        if "tenor" not in found:
            raise Question(f"{name} names no tenor.", "tenor", 5, ending=" if that is five years, or add a column")
        if self.period is not None or "period" in found:
            return
        if asked.caps and dated_end and "expiry" in found and found["tenor"].max() <= 1:
            found["period"] = found["tenor"]
            self.notes.append("Each row is taken as one caplet, from its first date to its last.")
        shortest = found["tenor"].min()
        if 0 < shortest < SHORTEST_SWAP and not (asked.caps or asked.rows):
            cause = (
                f"{name} has swaps of {tenors.shown(shortest)}, which no market quotes. Check which labels are the "
                "expiries, and their unit."
            )
            raise Question(cause, "period", 1, ending=" if such swaps are meant")

    def _settle_strike(self) -> None:
        """Beside its offset, a strike is the whole strike, unless it is the one at the money that a smile shares."""
        found, roles = self.by_quote, self.layout.roles
        if not {"strike", "offset"} <= set(roles) or "strike" not in found:
            return
        options = np.hstack(np.broadcast_arrays(*(found.get(key, 0) for key in (*TIMES, "strike"))))
        shared = len(np.unique(options, axis=0)) < len(options)
        if not shared and not says("atm|forward", [self.layout.titles[roles["strike"]]]):
            found["offset_bp"] = np.where(np.isnan(found["strike"]), found["offset_bp"], 0)
            self.notes.append("The strikes are used, and their offsets from the money are not added to them.")


def _parted(side: Side) -> list[Side]:
    """Labels such as 6Mx2Y as two sides. The expiry comes first, unless their title has it the other way round."""
    if side.role != "joined":
        return [side]
    pairs = [joined(label) or (label, "") for label in side.labels]
    roles = TIMES[::-1] if tuple(map(role_of, corner_parts(side.title))) == TIMES[::-1] else TIMES
    return [Side(role, "", [pair[k] for pair in pairs], side.places) for k, role in enumerate(roles)]
