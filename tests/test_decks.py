"""Abaqus, XDMF, VTK and Nastran meshes, by their formats' own rules. Most are 3 × 2 squares."""

import numpy as np
import pytest
from plates import WORLD
from test_mesh_files import BEAM, MSH, check_cantilever, saved

import hhj_dolfinx as hhj
from hhj_dolfinx.backend.parallel import on_root
from hhj_dolfinx.model import layout_of

X = np.array([(i, j, 0) for j in range(3) for i in range(4)], dtype=float)
QUADS = np.array([(k, k + 1, k + 5, k + 4) for k in (0, 1, 2, 4, 5, 6)])


def rows(array, shift=0):
    return "".join(f"{i}, {', '.join(map(str, row + shift))}\n" for i, row in enumerate(array, 1))


NODES, ELEMENTS = "*Node\n" + rows(X), "*Element, type=S4, elset=All\n" + rows(QUADS, 1)
FLAT = NODES + ELEMENTS
PARTS = f"""*Part, name=P
{FLAT}*Nset, nset=Edge
1, 2, 3, 4
*End Part
*Assembly, name=A
*Instance, name=One, part=P
*End Instance
*Instance, name=Two, part=P
0, 5, 0
*End Instance
"""


def held(path, along, **options):
    """The length and the middle of a line, and the notes."""
    plate = hhj.Plate(hhj.read_mesh(path, **options), BEAM, hhj.Clamped(along))
    layout = layout_of(plate)
    grid, sides = layout.grid, layout.supports[0].place
    weights = (grid.side_lengths * grid.side_shares)[sides]
    length, *moments = WORLD.allreduce(np.append(weights.sum(), grid.midpoints[:, sides] @ weights))
    return np.round([length, *np.divide(moments, length)], 9).tolist(), " ".join(layout.notes)


def test_sets_have_scopes(folder):
    path = saved(
        folder, "a.inp", PARTS + "*Nset, nset=Edge, instance=One\n1, 5, 9\n*End Assembly\n"
    )
    assert held(path, "Edge")[0] == [2, 0, 1]
    assert held(path, "two.edge")[0] == [3, 1.5, 5]
    found, said = held(saved(folder, "b.inp", PARTS), "Edge")
    assert found == [6, 1.5, 2.5]
    assert "'One.Edge', 'Two.Edge'" in said
    assert "stands for" not in held(folder / "b.inp", "One.Edge")[1]


@pytest.mark.parametrize(
    ("kind", "face", "middle"),
    [
        ("S4", "S4", [3, 0.5]),
        ("S4", "S6", [2, 0.5]),
        ("S4R", "E2", [3, 0.5]),
        ("CPS4", "S4", [2, 0.5]),
    ],
)
def test_faces_of_shells_and_of_plane_elements(kind, face, middle, folder):
    text = FLAT.replace("S4", kind) + f"*Surface, name=S\n3, {face}\n"
    assert held(saved(folder, "a.inp", text), "S")[0] == [1, *middle]


@pytest.mark.parametrize("triangles", [False, True])
def test_a_node_set_of_a_wall_that_meets_the_rim(triangles, folder):
    x = np.array([(i, j, 0) for j in range(5) for i in range(5)])
    cells = np.array([(k, k + 1, k + 6, k + 5) for k in range(20) if k % 5 < 4])
    cells = np.vstack([cells[:, :3], cells[:, [0, 2, 3]]]) if triangles else cells
    members = 1 + np.flatnonzero((x[:, 0] % 2 == 0) | (x[:, 1] % 4 == 0))
    text = f"*Node\n{rows(x)}*Element, type=S{cells.shape[1]}\n{rows(cells, 1)}*Nset, nset=W\n"
    assert held(saved(folder, "a.inp", text + ",".join(map(str, members))), "W")[0] == [20, 2, 2]


@pytest.mark.parametrize(
    ("system", "middle"),
    [
        ("10, 0, 0", [10, 1]),
        ("1,1,0, 1,2,0", [0, 1]),
        ("0,0,0, 1,0,0\n0,-1,0", [0, -1]),
        ("", [0, 1]),
    ],
)
def test_local_systems(system, middle, folder):
    text = f"*System\n{system}\n{FLAT}*System\n*Nset, nset=R\n1, 5, 9\n"
    assert held(saved(folder, "a.inp", text), "R")[0] == [2, *middle]


def test_includes_stay_in_the_folder(folder):
    deck = folder / "deck"
    on_root(WORLD, lambda: (deck / "sub").mkdir(parents=True))
    saved(deck, "sub/nodes.txt", rows(X))
    saved(deck, "sub/mesh.inp", f"*Node, input=nodes.txt\n{ELEMENTS}")
    saved(deck, "set.txt", "5, 9")
    text = (
        "*INCLUDE, INPUT=sub\\mesh.inp\n*Nset, nset=R\n1,\n*Include, input=set.txt\n*Boundary\nR, 1"
    )
    found, said = held(saved(deck, "a.inp", text), "R")
    assert found == [2, 0, 1]
    assert "not *Boundary" in said
    outside = saved(folder, "outside.inp", FLAT)
    on_root(WORLD, lambda: (deck / "link.inp").symlink_to(outside))
    saved(deck, "bad.inp", "**\n" + FLAT.replace("3.0", "x"))
    for i in range(9):
        saved(deck, f"{i}.inp", f"*Include, input={i + 1}.inp\n")
        saved(deck, f"wide{i}.inp", f"*Include, input=wide{i + 1}.inp\n" * 40 if i < 4 else "**")
    faults = dict.fromkeys(("../outside.inp", outside, "link.inp"), "outside the deck's folder")
    faults |= {"b.inp": "includes itself", "0.inp": "8 deep", "wide0.inp": "1,000 in all"}
    for name, message in (faults | {"bad.inp": r"\*Node at line 2 of bad\.inp"}).items():
        with pytest.raises(hhj.InputError, match=message):
            hhj.read_mesh(saved(deck, "b.inp", f"*Include, input={name}\n"))


def beside(x, y, height):
    corners = np.array([(0, 0, 0), (1, 0, 0), (1, height, 0), (0, height, 0)]) + np.array([x, y, 0])
    nodes = "".join(f"{20 + i}, {a}, {b}\n" for i, (a, b, _) in enumerate(corners))
    return f"{FLAT}*Node\n{nodes}*Element, type=S4\n20, 20, 21, 22, 23\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PARTS + "*Tie, name=Joint\nA, B\n", "the tie 'Joint'"),
        (beside(3, 0.13, 0.4), r"hanging node at \(3, 0.13\)"),
        (beside(2.9, 0.13, 0.4), r"crosses itself at \(3, 0"),
        (FLAT + "*Surface, name=S\n1, E7\n", "unknown face"),
        (FLAT + "*Element, type=S3\n1, 1, 2, 5\n", "Two elements have the same label, 1"),
    ],
    ids=["tie", "seam", "overlap", "face", "label"],
)
def test_bad_decks(text, message, folder):
    with pytest.raises(hhj.InputError, match=message):
        hhj.read_mesh(saved(folder, "a.inp", text))


def grid(kind, cells, x=None, tags=None):
    def item(values):
        shape, text = " ".join(map(str, np.shape(values))), " ".join(map(str, np.ravel(values)))
        return f'<DataItem Dimensions="{shape}" Format="XML">{text}</DataItem>'

    geometry = '<Geometry Reference="XML">/Xdmf/Domain/Grid/Geometry</Geometry>'
    geometry = geometry if x is None else f'<Geometry GeometryType="XYZ">{item(x)}</Geometry>'
    data = "" if tags is None else f'<Attribute Name="f" Center="Cell">{item(tags)}</Attribute>'
    return f'<Grid><Topology TopologyType="{kind}">{item(cells)}</Topology>{geometry}{data}</Grid>'


def xdmf(*grids):
    return f"<Xdmf><Domain>{''.join(grids)}</Domain></Xdmf>"


CELLS = grid("Quadrilateral", QUADS, X)
LEGACY = xdmf(CELLS, grid("PolyLine", [(0, 4), (4, 8), (0, 1)], tags=[7, 7, 2**64 - 1]))


def test_xdmf_tags_in_other_grids_and_files(folder):
    assert held(saved(folder, "legacy.xdmf", LEGACY), 7)[0] == [2, 0, 1]
    mesh = saved(folder, "mesh.xdmf", xdmf(CELLS))
    pruned = grid("Polyline", [(0, 1), (1, 2)], X[[11, 7, 3]], [7, 7])
    tags = saved(folder, "tags.xdmf", xdmf(pruned))
    assert held(mesh, 7, tags=tags)[0] == [2, 3, 1]
    with pytest.raises(hhj.InputError, match="name it with tags="):
        held(mesh, 7)
    with pytest.raises(hhj.InputError, match="only lines or points"):
        hhj.read_mesh(tags)
    other = saved(folder, "other.xdmf", xdmf(grid("Polyline", [(0, 1)], X + 0.5, [7])))
    with pytest.raises(hhj.InputError, match=r"other\.xdmf: Its nodes are not those"):
        hhj.read_mesh(mesh, tags=[tags, other])


@pytest.mark.parametrize("name", ["a.vtu", "a.vtk"])
def test_vtk(name, folder):
    import meshio

    cells = [("quad", QUADS), ("line", [(3, 7), (7, 11)])]
    mesh = meshio.Mesh(X, cells, cell_data={"tag": [np.ones(6, int), np.array([7, 7])]})
    on_root(WORLD, lambda: mesh.write(folder / name))
    assert held(folder / name, 7)[0] == [2, 3, 1]
    assert held(folder / name, 7, unit="mm", file_unit="cm")[0] == [20, 30, 10]
    with pytest.raises(hhj.InputError, match="damaged"):
        hhj.read_mesh(saved(folder, f"cut-{name}", (folder / name).read_bytes()[:200]))


def test_nastran(folder):
    cards = [f"GRID    {i:<16}{x:<8}{y:<8}0." for i, (x, y, _) in enumerate(X, 1)]
    cards += [f"CQUAD4,{i},1,{','.join(map(str, row + 1))},0.,0." for i, row in enumerate(QUADS, 1)]
    text = "\n".join(["$ a plate", *cards, "CROD,20,7,4,8", "SPC1,1,3,4", "ENDDATA"])
    found, said = held(saved(folder, "a.bdf", text), 7)
    assert found == [1, 3, 0.5]
    assert "not SPC1" in said
    with pytest.raises(hhj.InputError, match="local coordinate system"):
        hhj.read_mesh(
            saved(folder, "b.bdf", text.replace("GRID    2        ", "GRID    2       5"))
        )


def test_a_partitioned_gmsh_file_keeps_its_names(folder):
    head, rest = MSH.split("$Elements\n")
    count, *elements, end = rest.strip().split("\n")
    for i, words in enumerate(map(str.split, elements)):
        elements[i] = " ".join([*words[:2], "4", *words[3:5], "1", str(1 + i % 2), *words[5:]])
    text = "\n".join([head + "$Elements", count, *elements, end, ""])
    check_cantilever(hhj.read_mesh(saved(folder, "a.msh", text)))
