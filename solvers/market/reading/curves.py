"""The curves that a table holds, and the choice among them."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hbeta.errors import InputError
from solvers.market.publishers import recognise
from solvers.market.publishers.convention import Convention, Seen
from solvers.market.reading import wording
from solvers.market.reading.layout import Layout, Side
from solvers.tables import titles
from solvers.tables.blocks import Block
from solvers.tables.labels import Labels
from solvers.tables.table import Indices

MAX_CURVES = 2000
_NAMES_CURVES = re.compile(r"curve|currenc|ccy|rating|countr|scenario", re.IGNORECASE)


@dataclass
class Part:
    """Some `positions` of a side. They all have the labels `shared`, of which `name` sets them apart."""

    positions: Indices
    name: list[str]
    shared: list[str]


@dataclass
class Curve:
    """The quotes at some rows and columns of a layout. `prefix` tells it from its like in another block."""

    block: Block
    layout: Layout
    rows: Part
    columns: Part
    prefix: str = ""

    @property
    def name(self) -> str:
        return " ".join(filter(None, [self.prefix, *self.rows.name, *self.columns.name]))

    @property
    def titles(self) -> list[str]:
        return [self.name, self.block.title, *self.rows.shared, *self.columns.shared]

    @property
    def _along(self) -> Indices:
        return (self.rows if self.layout.rows.maturities else self.columns).positions

    @cached_property
    def years(self) -> set[float]:
        return set(np.unique(self.layout.maturities.years[self._along]).tolist())

    @cached_property
    def days(self) -> set[object]:
        days, part = self.layout.days, self.rows if self.layout.rows.days else self.columns
        return {days.days[k] for k in np.unique(days.which[part.positions])} if days else {None}

    @cached_property
    def lines(self) -> list[list[str]]:
        """Its labels in each row or column of names."""
        pairs = (self.layout.rows, self.rows), (self.layout.columns, self.columns)
        found = [line.among(part.positions)[:200] for side, part in pairs for line in side.names]
        return [self.layout.maturities.series.among(self._along), *found, [self.block.title]]

    @cached_property
    def said(self) -> wording.Said:
        return wording.said([text for line in self.lines for text in line], self.layout.headings)

    @cached_property
    def publisher(self) -> Convention | None:
        """Never one that the table's own words contradict."""
        found = self.layout.maturities
        headings = [*self.layout.headings, *self.columns.shared]
        known = recognise(Seen(found.labels.among(self._along), found.series[self._along[0]], headings))
        return known if known and self.said.allows(known) else None

    @property
    def quote(self) -> str | None:
        return self.publisher.quote if self.publisher else self.said.quote

    def overlaps(self, other: "Curve") -> bool:
        return not self.years.isdisjoint(other.years) and not self.days.isdisjoint(other.days)


def curves_of(block: Block, layout: Layout, column: str | None) -> list[Curve]:
    rows, columns = (_parts(side, column, layout.table.name) for side in (layout.rows, layout.columns))
    _require_few(len(rows) * len(columns), layout.table.name)
    return [Curve(block, layout, down, across) for down in rows for across in columns]


def _require_few(count: int, where: str) -> None:
    if count > MAX_CURVES:
        raise InputError(
            f"{where} holds over {MAX_CURVES:,} curves with names of their own. If those are days, write them as "
            "2025-09-26; or else cut the table down."
        )


def _joint(first: Indices, second: Indices) -> Indices:
    """A number from 0 for each distinct pair."""
    pairs = first.astype(np.int64) * (int(second.max()) + 1) + second
    return np.searchsorted(np.unique(pairs), pairs).astype(np.int32)


def _parts(side: Side, column: str | None, where: str) -> list[Part]:
    """Names split a side where they say so, or where it would else quote one maturity twice on one day."""
    group: Indices = np.zeros(len(side.at), np.int32)
    maturity = np.searchsorted(np.unique(side.maturities.years), side.maturities.years) if side.maturities else group
    keys = _joint(maturity, side.days.which) if side.days else maturity
    # A ticker names one maturity, and so no curve.
    varying = [line for line in side.names if len(line.texts) > 1 and not _names_maturities(line, maturity)]
    splitting = [line for line in varying if _tells_apart(line, column)]
    if side.maturities:
        splitting.insert(0, side.maturities.series)
    for line in splitting:
        group = _joint(group, line.which)
    while (distinct := _joint(keys, group).max()) + 1 < len(group):
        counts = [_joint(keys, _joint(group, line.which)).max() for line in varying]
        if max(counts, default=0) <= distinct:
            break
        splitting.append(varying[min(range(len(counts)), key=lambda k: (-counts[k], len(varying[k].texts)))])
        group = _joint(group, splitting[-1].which)
    if not side.maturities and not side.days and group.max() + 1 < len(group):
        splitting.append(Labels.of("", [f"#{k}" for k in range(1, len(group) + 1)]))
        group = splitting[-1].which
    _require_few(group.max(), where)
    parts = []
    for positions in sorted((np.flatnonzero(group == k) for k in range(group.max() + 1)), key=lambda own: own[0]):
        shared = [line[positions[0]] for line in side.names if not np.ptp(line.which[positions])]
        name = [line[positions[0]] for line in splitting] or ([] if side.maturities or side.days else shared[-1:])
        parts.append(Part(positions, name, [*name, *shared]))
    return parts


def _names_maturities(line: Labels, maturity: Indices) -> bool:
    return bool(maturity.max()) and _joint(line.which, maturity).max() + 1 == len(line.texts)


def _tells_apart(line: Labels, column: str | None) -> bool:
    texts = line.texts[:MAX_CURVES]
    if _NAMES_CURVES.search(line.title) or len({wording.quote_in([text]) for text in texts} - {None}) > 1:
        return True
    return column is not None and any(titles.matching(word, [[t] for t in texts]) for word in str(column).split())


def choose(curves: list[Curve], column: str | None, quote: str | None, where: str) -> list[Curve]:
    """The curve that is meant. It comes in several pieces if it goes on from block to block."""
    _tell_blocks_apart(curves)
    names = [curve.name for curve in curves]
    if column is not None:
        curves = [curves[k] for k in titles.require_match(column, [curve.titles for curve in curves], names, where)]
        if not any(a.name != b.name and a.overlaps(b) for k, a in enumerate(curves[:200]) for b in curves[:k]):
            return curves
    if len({curve.name for curve in curves}) == 1:
        return curves
    nominal = [curve for curve in curves if curve.publisher and not curve.publisher.nature]
    published = all(curve.publisher for curve in curves)
    wanted = quote or ("zero" if published else None)
    fitting = [curve for curve in (nominal if published and nominal else curves) if wanted and curve.quote == wanted]
    for found in (fitting, nominal if published and quote is None else []):
        if len({curve.name for curve in found}) == 1:
            return found
    raise titles.several(where, "curves", (curve.name for curve in fitting or curves))


def _tell_blocks_apart(curves: list[Curve]) -> None:
    """Blocks that quote the same days and maturities are different curves. Others continue each other."""
    first: dict[str, Curve] = {}
    for curve in curves:
        other = first.setdefault(curve.name, curve)
        titled = curve.block.title != other.block.title or not curve.layout.days
        if other is not curve and titled and curve.overlaps(other):
            for each in curves:
                each.prefix = each.block.name
            return
