import meshio
import numpy as np
import pytest
from support import published

from solvers import InputError, read_mesh

X, ETA = np.array([0, 0.5, 2, 7.0]), np.array([0, 0.3, 1.0])


def written(path, points, kind, cells):
    order = np.random.default_rng(0).permutation(len(points))
    padded = np.column_stack([points, np.zeros((len(points), 3 - points.shape[1]))])
    mesh = meshio.Mesh(padded[order], [(kind, np.argsort(order)[cells])])
    meshio.write(path, mesh, "gmsh22" if path.suffix == ".msh" else None)
    return path


def rectangles():
    corners = np.array([4 * j + i for j in range(2) for i in range(3)])[:, None] + [0, 1, 5, 4]
    return np.column_stack([np.tile(X, 3), np.repeat(ETA, 4)]), corners


@pytest.mark.parametrize("ending", ["msh", "vtk", "vtu"])
def test_any_node_order(tmp_path, ending):
    line = read_mesh(written(tmp_path / f"a.{ending}", X[:, None], "line", np.array([[2, 3], [1, 0], [1, 2]])))
    points, cells = rectangles()
    surface = read_mesh(written(tmp_path / f"b.{ending}", points, "quad", cells))
    assert line["maturity"].tolist() == surface["maturity"].tolist() == X.tolist()
    assert surface["eta"].tolist() == ETA.tolist()


@pytest.mark.parametrize(
    ("kind", "columns", "reason"), [("triangle", [0, 1, 2], "Use rectangles"), ("quad", [0, 1, 3, 2], "folded")]
)
def test_bad_cells_are_refused(tmp_path, kind, columns, reason):
    points, cells = rectangles()
    with pytest.raises(InputError, match=reason):
        read_mesh(written(tmp_path / "a.vtk", points, kind, cells[:, columns]))


@pytest.mark.parametrize(
    "text", ["0\n0.5\n2\n7\n", "years\r\n7\r\n0,5\r\n0\r\n2\r\n", "0, 0.5, 2, 7", "# mesh\n0 0.5 2 7"]
)
def test_a_column_of_numbers(tmp_path, text):
    (tmp_path / "mesh.txt").write_text(text)
    assert read_mesh(tmp_path / "mesh.txt")["maturity"].tolist() == X.tolist()


def test_published_meshes():
    assert read_mesh(published("mesh_quad_2x2_square_v41.msh"))["eta"].tolist() == pytest.approx([0, 0.5, 1])
    for name, reason in {"tri_unit_square": "triangles", "1d_nonconforming": "malformed"}.items():
        with pytest.raises(InputError, match=reason):
            read_mesh(published(f"mesh_{name}_v22.msh"))
