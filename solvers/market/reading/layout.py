"""Where a table's quotes are, and how each row and column of them is labelled."""

from dataclasses import dataclass, field

from solvers.market.reading.days import Days
from solvers.market.reading.maturities import Maturities
from solvers.tables.account import Account
from solvers.tables.labels import Labels
from solvers.tables.table import Indices, Table


@dataclass(frozen=True)
class Options:
    """What the user said of the layout. `date` is also the day from which maturity dates are counted."""

    column: str | None = None
    tenor_unit: str | None = None
    date_order: str | None = None
    date: object = None
    #: Whether the table is one of several files, and so may have its one maturity in a heading or in its name.
    among_several: bool = False


@dataclass
class Side:
    """The rows or the columns that hold quotes. One side has the maturities, and at most one has the days."""

    at: Indices
    names: list[Labels]
    maturities: Maturities | None = None
    days: Days | None = None


@dataclass
class Layout:
    """`headings` are about the whole table. `doubts` say why some rows cannot be read, should they be needed."""

    table: Table
    rows: Side
    columns: Side
    headings: list[str]
    account: Account
    doubts: dict[int, str] = field(default_factory=dict)

    @property
    def maturities(self) -> Maturities:
        found = self.rows.maturities or self.columns.maturities
        assert found
        return found

    @property
    def days(self) -> Days | None:
        return self.rows.days or self.columns.days
