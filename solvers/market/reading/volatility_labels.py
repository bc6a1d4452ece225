"""Reads the labels of quotes: expiries, tenors, strikes and offsets from the money."""

import datetime
import re
from dataclasses import dataclass

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, brief
from solvers.market.quotes import UNITS
from solvers.market.reading import wording
from solvers.market.reading.glossary import says
from solvers.market.reading.payments import frequency_of
from solvers.tables import cells, tenors, titles
from solvers.tables.dates import looks_dated, read_dates, valuation_date_needed
from solvers.tables.questions import Question

_FORWARD = r"(?:atmf?|f|fwd)"
MONEY = re.compile(r"atmf?|f|at.the.money", re.IGNORECASE)
STRIKES = ("absolute", "offsets")
_LEVEL = re.compile(
    rf"(?:k ?= ?|{_FORWARD} ?(?=[-+]|.*bp))?(?P<number>[-+]? ?[\d.,]+ ?%?) ?(?P<bp>bps?)?", re.IGNORECASE
)
_LENGTH = r"\d+(?:\.\d+)? ?(?:yrs?|y|mo|m|w|d)"
_JOINED = re.compile(
    rf"(?:[a-z]{{3}} )?({_LENGTH}|\d+(?= ?(?:x|×|into)))(?: ?(?:x|×|into|[-/_*]) ?| ?)({_LENGTH}|\d+)(?: atmf?)?",
    re.IGNORECASE,
)
#: Bare numbers past this are likelier months than years.
_MOST_BARE_YEARS = 60
#: Bare strikes, offsets and shifts are decimals up to this size.
_MOST_DECIMAL = 0.15
#: From these sizes on, bare offsets and strikes are in basis points.
_LEAST_OFFSET_BP = 5
_LEAST_STRIKE_BP = 25
#: Untitled basis points along the top are offsets, unless they all reach this and so could be strikes.
_LEAST_BP_ON_TOP = 100


def joined(label: str) -> tuple[str, str] | None:
    """The expiry and the tenor in a label such as "6Mx2Y", "1Y5Y" or "1 into 5"."""
    parts = re.split(r" ?[x×] ?| into ", label, flags=re.IGNORECASE)
    if len(parts) == 2 and all((own := tenors.tenor(part)) and not own.series for part in parts):
        return parts[0], parts[1]
    match = _JOINED.fullmatch(label)
    # 1Y6M is one length of time.
    single = tenors.mentions_tenor(label) == 1 and tenors.tenor(label) and not re.search("x|×|into", label.lower())
    return (match[1], match[2]) if match and not single else None


def is_level(label: str) -> bool:
    """Whether it could be a strike or an offset, as "2.5%", "ATM" and "ATM-25" could."""
    return bool(cells.number(label) or MONEY.fullmatch(label) or _LEVEL.fullmatch(label))


@dataclass
class Side:
    """The labels down a column or along the top, with the `places` of their cells."""

    role: str
    title: str
    labels: list[str]
    places: list[str]

    def _about(self, k: int, what: str) -> str:
        return f"{self.places[k]}: the {self.role} {brief(self.labels[k])} {what}."

    def _fault(self, k: int, what: str) -> InputError:
        return InputError(self._about(k, what))

    @property
    def dated(self) -> bool:
        return all(map(looks_dated, self.labels))

    def years(self, tenor_unit: str | None) -> Array:
        unit = tenor_unit or tenors.unit_in(self.title)
        years = []
        for k, label in enumerate(self.labels):
            if looks_dated(label) or (found := tenors.tenor(label)) is None:
                raise self._fault(k, "is not a length of time. Write it as 6M or 5Y")
            if found.bare and not unit and found.years > _MOST_BARE_YEARS:
                raise Question(self._about(k, "can hardly be in years"), "tenor_unit", "months", "days")
            years.append(found.years * (tenors.UNITS[unit or "years"] if found.bare else 1))
        return np.array(years)

    def years_from(self, today: datetime.date | None, date_order: str | None) -> Array:
        """The time to labels that are dates, in actual days over 365."""
        if today is None:
            raise valuation_date_needed(self._about(0, "is a date, and the table gives no valuation date"))
        days = np.array([(day - today).days for day in read_dates(self.labels, date_order, self.places.__getitem__)])
        if days.min() < 0:
            raise self._fault(int(days.argmin()), f"lies before {today}. Correct date, or remove the quote")
        return np.asarray(days / 365)

    def periods(self) -> Array:
        """The years between payments, with NaN for a label that does not show them."""
        counts = np.array([frequency_of(label, self.title) or np.nan for label in self.labels])
        return np.asarray(np.where(np.isfinite(counts), 1 / counts, np.nan))

    def weights(self) -> Array:
        values, scales = self._numbers()
        return np.asarray(values * np.nan_to_num(scales, nan=1))

    def _numbers(self) -> tuple[Array, Array]:
        """The values, NaN at the money, and the worth of the unit that each label has, NaN if it has none."""
        values, scales = np.full((2, len(self.labels)), np.nan)
        for k, label in enumerate(self.labels):
            if self.role in ("strike", "offset", "level") and MONEY.fullmatch(label):
                continue
            match = _LEVEL.fullmatch(label)
            found = cells.number(match["number"].strip() if match else label)
            if found is None or np.isnan(found.value):
                raise self._fault(k, "is not a number. Correct it, or remove the quote")
            values[k] = found.value
            scales[k] = UNITS["percent"] if found.percent else UNITS["bp"] if match and match["bp"] else np.nan
        return values, scales

    def decimals(self, relative: bool = False) -> tuple[Array, str | None]:
        """Strikes, offsets or shifts, and the units that bare numbers are taken to have."""
        values, scales = self._numbers()
        largest = np.nanmax(np.abs(values[np.isnan(scales)]), initial=0)
        least_bp = _LEAST_OFFSET_BP if relative else _LEAST_STRIKE_BP
        by_size = "decimal" if largest <= _MOST_DECIMAL else "percent" if largest < least_bp else "bp"
        units = titles.only(wording.UNITS, [self.title]) or by_size
        return (values * np.nan_to_num(scales, nan=UNITS[units])).round(14), units if largest else None

    def are_offsets(self, given: str | None) -> bool:
        """Whether levels are offsets from the money, and not strikes. `given` is the user's key `strikes`."""
        values, scales = self._numbers()
        levels = np.unique(values[np.isfinite(values)])
        if not len(levels):
            return self.role == "offset"
        if self.role == "offset" and levels[0] > 0 and says("moneyness", [self.title]) and {1, 100} & {*levels}:
            raise self._fault(0, "looks like a ratio to the forward rate. Write offsets from it, as -50bp or +50bp")
        marked = says(rf"^{_FORWARD} ?[-+\d]", self.labels)
        if self.role == "offset" or marked:
            if given == "absolute":
                raise Question(f"{self.places[0]}: {brief(marked or self.title)} states offsets.", "strikes", "offsets")
            return True
        if given:
            return given == "offsets"
        in_bp = np.abs(levels).max() >= _LEAST_STRIKE_BP or bool((scales == UNITS["bp"]).any())
        money = np.flatnonzero(np.isnan(values))
        centred = any(0 < k < len(values) - 1 and values[k - 1] * values[k + 1] < 0 for k in money)
        mirrored = levels[0] < 0 and levels[0] == -levels[-1]
        unnamed = self.role == "level"
        signed = says(r"^\+", self.labels)
        near = unnamed and levels[0] < _LEAST_BP_ON_TOP
        if centred or (signed and mirrored) or (in_bp and (signed or mirrored or near)):
            return True
        # Strikes are seldom written with a plus sign, or in basis points.
        if signed or (in_bp and (unnamed or (levels[0] <= 0 and "bp" not in self.title.lower()))):
            raise Question(f"{self.places[0]}: {self.ambiguity}.", "strikes", *STRIKES[::-1])
        return False

    def lie_around_zero(self, caps: bool) -> bool:
        """Whether strikes could as well be offsets. Caps' strikes often begin below zero, but reach further above."""
        levels = self._numbers()[0]
        lowest = np.nanmin(levels, initial=np.inf)
        return bool(lowest <= (-np.nanmax(levels, initial=0) if caps else 0))

    @property
    def ambiguity(self) -> str:
        levels = self._numbers()[0]
        span = f"from {np.nanmin(levels):g} to {np.nanmax(levels):g}"
        return f"the labels {span} could be strikes, or offsets from the money"
