"""The [space] and [curve] tables of a case."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from hbeta import Function, Space, graded
from hbeta.errors import InputError, brief, within
from solvers.engine.memory import require_memory
from solvers.equation.projection import Projection
from solvers.inputs.files import path_of
from solvers.inputs.keys import Data, build, table
from solvers.inputs.meshes import read_mesh
from solvers.market.default_mesh import default_vertices
from solvers.market.fit import fit_curve, forward_curve
from solvers.market.history import read_quotes
from solvers.market.quotes import Quotes
from solvers.tables.advice import spelt

_SPACE_KEYS = ("beta", "beta_prime", "degree", "maturity", "eta", "eta_degree", "initial")
_SOURCES = ("forward", "file", "maturities")
_CURVE_KEYS = (
    *_SOURCES,
    "values",
    "date",
    "quote",
    "compounding",
    "units",
    "sheet",
    "column",
    "date_order",
    "tenor_unit",
    "smoothing",
    "day_count",
)


def located(keys: Data, folder: Path, several: bool = False) -> Data:
    """A table with its `file` as a path. That is relative to the case file, and may have been written on Windows."""
    given = keys["file"]
    names = given if several and isinstance(given, list) and given else [given]
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"file is {brief(given)}; give a path in quotes.")
    paths = [path_of(name, folder) for name in names]
    return keys | {"file": paths if isinstance(given, list) else paths[0]}


def _axes(given: Any, name: str, folder: Path) -> Data:
    """What one axis of [space] says. A file of rectangles gives both axes."""
    if not isinstance(given, dict):
        return {name: given}
    if "file" not in given:
        return {name: build(graded, given, f"[space] {name}")}
    axes = build(read_mesh, located(given, folder), f"[space] {name}")
    return axes if len(axes) > 1 else {name: axes["maturity"]}


def space_of(case: Data, folder: Path, reach: float, through: Iterable[float] = (), **defaults: Any) -> Space:
    """`reach` is the latest date that the case reads, and `through` are vertices that a default mesh should have."""
    given = table(case.get("space", {}), "[space]", _SPACE_KEYS)
    axes = {name: _axes(given[name], name, folder) for name in ("maturity", "eta") if name in given}
    implied = {name: axis for found in axes.values() for name, axis in found.items()}
    keys = defaults | given | implied | {name: found[name] for name, found in axes.items()}
    if "maturity" not in keys:
        vertices = default_vertices(reach, through)
        keys = {"maturity": vertices, "beta": min(0.1, 10 / vertices[-1])} | keys
    with within("[space]"):
        space = Space(**keys)._freeing({"maturity", "eta"} & set(keys) - set(implied) - set(axes))
    require_memory(space.size)
    return space


def quotes_of(case: Data, folder: Path) -> Quotes | None:
    """The quotes of [curve], or None if it is a formula."""
    return _quotes(table(case.get("curve", {}), "[curve]", _CURVE_KEYS), "[curve]", folder)


def projection_of(given: Any, folder: Path) -> Projection:
    keys = table(given, "[projection]", (*_CURVE_KEYS, "period"))
    own = {key: keys[key] for key in ("period", "smoothing") if key in keys}
    keys.pop("period", None)
    quotes = _quotes(keys, "[projection]", folder)
    with within("[projection]"):
        return Projection(quotes or keys["forward"], **own)


def _quotes(keys: Data, where: str, folder: Path) -> Quotes | None:
    sources = [key for key in _SOURCES if key in keys]
    if len(sources) != 1:
        raise InputError(
            f"{where} has {' and '.join(sources) or 'no source'}. Give one of: forward (a formula), file, or "
            "maturities with values and quote."
        )
    if sources == ["forward"]:
        table(keys, f"{where} with a formula", sources)
        return None
    keys.pop("smoothing", None)
    if sources == ["maturities"]:
        return build(Quotes, keys, where, notes=(), warnings=())
    with spelt(table=where.strip("[]")):
        return build(read_quotes, located(keys, folder, several=True), where)


def curve_of(case: Data, folder: Path, reach: float, **defaults: Any) -> Function:
    quotes = quotes_of(case, folder)
    space = space_of(case, folder, reach, () if quotes is None else quotes.maturities, **defaults)
    with within("[curve]"):
        return curve_in(space, case, quotes)


def curve_in(space: Space, case: Data, quotes: Quotes | None) -> Function:
    if quotes is None:
        return forward_curve(case["curve"]["forward"], space)
    smoothing = case["curve"].get("smoothing", 0)
    if space.initial == "projected" or space.eta:
        return fit_curve(quotes, space, smoothing)
    return fit_curve(quotes, smoothing=smoothing).on(space)
