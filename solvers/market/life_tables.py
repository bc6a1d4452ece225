"""A mortality surface from a period life table."""

import re
from dataclasses import dataclass

import numpy as np

from hbeta import Function, Space
from hbeta.arrays import Array
from hbeta.errors import InputError, brief, choice, real, reals
from solvers.formulas.breaks import Known
from solvers.market.fit import Noted
from solvers.results.atomic import PathLike
from solvers.tables.columns import Columns
from solvers.tables.table import read_table

_QUOTES = {
    "probability": r"^n?q ?[(_]?x\)?$|death probabilit|probability of d",
    "rate": r"^n?m ?[(_]?x\)?$|death rates?",
}
#: From this age a zero or a gap means that too few were alive to count, and ends the table.
_SPARSE_AGE = 90


@dataclass(frozen=True)
class LifeTable:
    """`values` are one-year probabilities of death, or central death rates, for consecutive `ages`."""

    ages: Array
    values: Array
    quote: str
    notes: tuple[str, ...] = ()

    def forces(self) -> tuple[Array, Array]:
        """The ages that can be used, and the mean force of mortality in each year of age."""
        ages, values = reals(self.ages, "ages"), np.array(self.values, dtype=float)
        if values.shape != ages.shape or len(ages) < 2 or (np.diff(ages) != 1).any():
            raise InputError(
                f"The ages are {brief(ages.tolist())}; give one value for each single year of age, in order."
            )
        probability = choice(self.quote, "quote", _QUOTES) == "probability"
        sparse = (ages >= _SPARSE_AGE) & ~((values > 0) & ((values < 1) | (not probability)))
        count = int(sparse.argmax()) if sparse.any() else len(ages)
        if (bad := ~((values >= 0) & (values < (1 if probability else 10)))[:count]).any() or count < 2:
            k = int(bad.argmax()) if count else 0
            raise InputError(
                f"The {self.quote} of death at age {ages[k]:g} is {values[k]:g}. Give decimals (not per thousand), "
                "with no gap."
            )
        return ages[:count], -np.log1p(-values[:count]) if probability else values[:count]

    def surface(self, space: Space, improvement: float = 0.0) -> Function:
        """h(x, eta) is the force at age eta + x, falling by the share `improvement` each year."""
        from scipy.interpolate import PchipInterpolator

        (ages, forces), kept = self.forces(), 1 - real(improvement, "improvement", least=-0.2, most=0.2)
        if space.eta is None or space.eta.start < ages[0]:
            raise InputError(
                f"The life table starts at age {ages[0]:g}. Give the space an eta axis from that age or above."
            )
        # A monotone spline of the cumulative hazard keeps each year's survival, with a continuous, nonnegative slope.
        cumulative = np.cumsum([0, *forces, forces[-1], forces[-1]])
        force = PchipInterpolator(ages[0] + np.arange(len(cumulative)), cumulative).derivative()

        def mortality(x: Array, eta: Array) -> Array:
            return np.asarray(force(np.minimum(eta + x, ages[-1] + 2)) * kept**x)

        surface = space.project(Known(mortality, {"x + eta": force.x}))
        used = f"Ages {ages[0]:g} to {ages[-1]:g} of the life table are used; past them mortality is held level."
        return Noted(surface, (*self.notes, used))


def read_life_table(file: PathLike, year: int | None = None, *, column: str | None = None, quote: str | None = None,
                    sheet: str | None = None) -> LifeTable:  # fmt: skip
    """A table with a column of ages, perhaps one of years (the latest by default), and the column of q(x) or m(x).

    `quote` is "probability" or "rate", and is needed only if the table does not say.
    """
    table = read_table(file, sheet)
    table.rows = [[re.sub(r"^(\d+)\+$", r"\1", cell) for cell in row] for row in table.rows]
    block = Columns.of(table)

    def titled(pattern: str) -> list[int]:
        return [k for k in block.columns if re.search(pattern, block.header[k], re.IGNORECASE)]

    age, years = titled(r"^(x|(exact )?age\b.*|alter|âge|edad)$"), titled(r"^(year|jahr|année|año)$")
    if not age:
        raise InputError(f"{table.name} has no column of ages. Title it age; its titles are {brief(block.header)}.")
    others = [k for k in block.columns if k not in (age[0], *years)]
    fitting = (
        [block.column(column)]
        if column
        else titled(_QUOTES[choice(quote or "probability", "quote", _QUOTES)]) or others
    )
    if len(fitting) != 1:
        raise InputError(
            f"{table.name} has the columns {', '.join(block.header[k] for k in others)}. Choose one with column."
        )
    title, headings = (
        block.header[fitting[0]],
        [*table.comments, *(" ".join(row) for row in table.rows[: block.rows[0] - 1])],
    )
    said = [
        [kind for kind, pattern in _QUOTES.items() if re.search(pattern, text, re.IGNORECASE)]
        for text in (title, " ".join(headings))
    ]
    quote = quote or next((kinds[0] for kinds in said if len(kinds) == 1), None)
    if quote is None:
        raise InputError(
            f"{table.name} does not say what its column {title!r} holds. Set quote to probability or rate."
        )
    if years:
        given = block.numbers(years[0])
        year = int(given.max()) if year is None else year
        block.rows = [row for row, own in zip(block.rows, given) if own == year]
        if not block.rows:
            raise InputError(
                f"{table.name} has no year {brief(year)}; it runs from {given.min():g} to {given.max():g}."
            )
    elif year is not None:
        raise InputError(f"year is {brief(year)}, but {table.name} has no column of years. Leave year out.")
    ages, note = (
        block.numbers(age[0]),
        f"Life table: {table.name}, column {title}{f', year {year}' * bool(years)}, read as a {quote} of death.",
    )
    order = np.argsort(ages)
    found = LifeTable(ages[order], block.numbers(fitting[0], gaps=True)[order], quote, (note,))
    found.forces()
    return found
