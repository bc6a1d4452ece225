"""Meshes from files: a column of numbers, or Gmsh, VTK and the like through meshio."""

import io
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, brief
from hbeta.mesh import chain, tensor_axes, vertices_of
from solvers.inputs.nodes import read_nodes
from solvers.storage.atomic import PathLike
from solvers.tables import record
from solvers.tables.text import read_bytes

_READERS = {".msh": "gmsh", ".vtk": "vtk", ".vtu": "vtu", ".inp": "abaqus", ".mesh": "medit", ".xdmf": "xdmf"}


def read_mesh(file: PathLike, column: str | None = None, sheet: str | None = None) -> dict[str, Array]:
    """The axes in a file, as arguments of Space: "maturity" and, from a mesh of rectangles, "eta".

    Nodes may come in any order.
    """
    path = Path(file)
    if path.suffix.lower() not in _READERS:
        nodes, notes = read_nodes(path, column, sheet)
        record.current().notes += notes
        return {"maturity": vertices_of(np.sort(nodes), path.name)}
    mesh = _parse(path)
    if not mesh.cells or not np.isfinite(mesh.points).all():
        raise InputError(f"{path.name} has no cells, or coordinates that are not numbers. Export the mesh again.")
    dimension = max(block.dim for block in mesh.cells)
    blocks = [block for block in mesh.cells if block.dim == dimension]
    if dimension not in (1, 2):
        raise InputError(
            f"{path.name} has {blocks[0].type} cells; give a mesh of lines, or of rectangles for a surface."
        )
    corners = 2 if dimension == 1 else 4 if all(block.type.startswith("quad") for block in blocks) else 3
    cells = np.concatenate([block.data[:, :corners] for block in blocks]).astype(int)
    if cells.min() < 0 or cells.max() >= len(mesh.points):
        raise InputError(
            f"{path.name} is malformed: a cell refers to a node that is not in the file. Export the mesh again."
        )
    extent = np.ptp(mesh.points[cells.ravel()], axis=0)
    points = mesh.points[:, extent > 1e-9 * extent.max()].astype(float)
    if points.shape[1] != dimension:
        raise InputError(
            f"{path.name} does not lie along {'one coordinate axis' if dimension == 1 else 'a coordinate plane'}."
        )
    axes = [chain(points[:, 0], cells, path.name)] if dimension == 1 else tensor_axes(points, cells, path.name)
    # Mesh generators leave rounding errors even in the ends, which have to be exact.
    for axis in axes:
        axis[[0, -1]] = np.round(axis[[0, -1]], 10) + 0.0
    return {name: vertices_of(axis, path.name) for name, axis in zip(("maturity", "eta"), axes)}


def _parse(path: Path) -> Any:
    import meshio

    read_bytes(path)
    said = io.StringIO()
    try:
        # meshio.read exits the process on a bad file; a format's own reader raises.
        with redirect_stdout(said), redirect_stderr(said), warnings.catch_warnings(action="ignore"):
            mesh = getattr(meshio, _READERS[path.suffix.lower()]).read(str(path))
    except Exception as error:
        reason = brief(str(error) or type(error).__name__)
        raise InputError(
            f"{path.name} is malformed and cannot be read as a mesh ({reason}). Export it again."
        ) from None
    if "not closed" in said.getvalue():
        raise InputError(f"{path.name} is malformed: a section is cut short or miscounted. Export it again.")
    return mesh
