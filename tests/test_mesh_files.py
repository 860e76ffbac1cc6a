"""Mesh files and drawings as people save them. Most hold the rectangle 2 × 1."""

import re

import dolfinx
import numpy as np
import pytest
from plates import WORLD, on

import hhj_dolfinx as hhj
from hhj_dolfinx.backend.parallel import on_root

BEAM = hhj.Isotropic(12, 0.0, 1)
MSH = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
5
0 1 "Träger"
1 1 "Träger"
1 2 "inner"
2 3 "all"
2 4 "right"
$EndPhysicalNames
$Nodes
7
1 0 0 0
2 1 0 0
3 2 0 0
5 0 1 0
6 1 1 0
70 2 1 0
9 5 5 5
$EndNodes
$Elements
7
1 15 2 1 0 70
2 1 2 1 0 1 5
3 1 2 2 0 2 6
4 2 2 3 0 1 2 6
5 2 2 3 0 1 5 6
6 3 2 3 0 2 3 70 6
7 3 2 4 0 2 3 70 6
$EndElements
"""
INP = """*Heading
** a comment
*Part, name=Slab
*Node
1, 0., 0.
2, 1., 0.
3, 2., 0.
5, 0., 1.
6, 1., 1.
70, 2., 1.
*Element, type=CPS3
4, 1, 2, 6
5, 1, 5, 6
*ELEMENT, TYPE=S4R, ELSET=Right
6, 2, 3, 70, 6
*Nset, nset=Träger, generate
1, 5, 4
*Surface, type=ELEMENT, name=inner
4, S2
*End Part
*Assembly, name=Assembly
*Instance, name=Slab-1, part=Slab
*End Instance
*Nset, nset=tip, instance=Slab-1
70,
*End Assembly
"""


def saved(folder, name, content):
    data = content.encode() if isinstance(content, str) else content
    on_root(WORLD, lambda: (folder / name).write_bytes(data))
    return folder / name


def check_cantilever(mesh, wall="Träger", inner="inner", right="right", origin=(0, 0)):
    """Clamped at x = 0, with unit loads along x = 1 and over x > 1."""
    loads = [hhj.LineLoad(1.0, inner, case="line"), hhj.Pressure(1.0, right, case="area")]
    solution = hhj.solve(hhj.Plate(mesh, BEAM, hhj.Clamped(wall), loads), 4)
    tips = [case.at(np.add(origin, (2, 0.5))).w[0] for case in solution.cases.values()]
    assert tips == pytest.approx([5 / 6, 41 / 24], rel=1e-7)
    assert solution.plate.area == pytest.approx(2)


def moved(place):
    return re.sub(
        r"(?m)^(\d+) (\d) (\d) 0$", lambda m: f"{m[1]} {place(int(m[2]), int(m[3]))}", MSH
    )


@pytest.mark.parametrize(
    "content",
    [
        MSH,
        MSH.replace("\n", "\r\n").encode("latin-1"),
        MSH.encode("utf-16"),
        moved(lambda x, y: f"{x} 3.5 {y}"),
        moved(lambda x, y: f"{x} {y} -12.25"),
    ],
    ids=["plain", "Windows", "UTF-16", "xz plane", "z is not 0"],
)
def test_gmsh_2(content, folder):
    mesh = hhj.read_mesh(saved(folder, "slab.MSH", content))
    check_cantilever(mesh)
    plate = hhj.Plate(
        mesh, BEAM, [hhj.Column("träger"), hhj.SimplySupported(1)], hhj.Pressure(1.0, "all")
    )
    column = hhj.solve(plate, 2).reactions["Column 1"]
    assert (column.points.tolist(), column.force) == ([[2, 1]], pytest.approx(1))


def test_survey_coordinates(folder):
    path = saved(folder, "a.msh", moved(lambda x, y: f"{x + 512345.5} {y + 5432109.25} 31"))
    check_cantilever(hhj.read_mesh(path), origin=(512345.5, 5432109.25))


def gmsh_file(path, options, disc=False, groups=True):
    def write():
        import gmsh

        gmsh.initialize(interruptible=False)
        try:
            occ = gmsh.model.occ
            if disc:
                occ.addDisk(0, 0, 0, 1, 1)
            else:
                occ.fragment(
                    [(2, occ.addRectangle(0, 0, 0, 1, 1))], [(2, occ.addRectangle(1, 0, 0, 1, 1))]
                )
            occ.synchronize()
            boxes = [(1, "Träger", 0, 0), (1, "inner", 1, 1), (2, "right", 1, 2), (2, "all", 0, 2)]
            for dim, name, a, b in boxes[: 4 * groups - ("SaveAll" in options)]:
                found = gmsh.model.getEntitiesInBoundingBox(a - 0.1, -1, -1, b + 0.1, 2, 1, dim)
                gmsh.model.addPhysicalGroup(dim, [tag for _, tag in found], name=name)
            gmsh.option.setNumber("General.Terminal", 0)
            for key, value in {"MeshSizeMax": 0.25 if disc else 0.5, **options}.items():
                gmsh.option.setNumber(f"Mesh.{key}", value)
            gmsh.model.mesh.generate(2)
            gmsh.write(str(path))
        finally:
            gmsh.finalize()

    on_root(WORLD, write)
    return path


@pytest.mark.parametrize(
    "options",
    [
        {"SaveParametric": 1, "SaveAll": 1},
        {"Binary": 1, "RecombineAll": 1},
        {"Binary": 1, "MshFileVersion": 2.2},
        {"ElementOrder": 2, "RecombineAll": 1, "SecondOrderIncomplete": 1},
    ],
    ids=str,
)
def test_what_gmsh_saves(options, folder):
    mesh = hhj.read_mesh(gmsh_file(folder / "a.msh", options))
    check_cantilever(mesh)
    assert mesh.mesh.geometry.cmaps[0].degree == 1


@pytest.mark.parametrize(
    "options", [{}, {"RecombineAll": 1}, {"RecombineAll": 1, "SecondOrderIncomplete": 1}], ids=str
)
def test_second_order_cells_without_groups(options, folder):
    path = gmsh_file(folder / "a.msh", {"ElementOrder": 2, **options}, disc=True, groups=False)
    plate = hhj.Plate(hhj.read_mesh(path), BEAM, hhj.SimplySupported("boundary"), hhj.Pressure(1.0))
    assert hhj.solve(plate, 3).at((0, 0)).w[0] == pytest.approx(5 / 64, rel=1e-4)


@pytest.mark.parametrize(
    "content", [INP, INP.lower().replace("\n", "\r\n").encode("cp1252")], ids=["plain", "typed"]
)
def test_abaqus(content, folder):
    mesh = hhj.read_mesh(saved(folder, "a.inp", content))
    check_cantilever(mesh)
    assert "tip" in mesh.groups["at"]


def test_abaqus_instances_are_moved_into_place(folder):
    placed = INP.replace(
        "*End Instance", "10., 0., 0.\n10., 0., 0., 11., 0., 0., 90.\n*End Instance"
    )
    check_cantilever(hhj.read_mesh(saved(folder, "a.inp", placed)), origin=(10, 0))


@pytest.mark.parametrize("kind", ["triangle", "quadrilateral"])
def test_xdmf_of_dolfinx(kind, folder):
    mesh = dolfinx.mesh.create_rectangle(
        WORLD, [(0, 0), (2, 1)], (4, 2), getattr(dolfinx.mesh.CellType, kind)
    )
    mesh.topology.create_connectivity(1, 2)
    edges = (
        dolfinx.mesh.locate_entities(mesh, 1, on(0, 0)),
        dolfinx.mesh.locate_entities(mesh, 1, on(0, 1)),
    )
    indices, order = np.unique(np.concatenate(edges), return_index=True)
    values = np.repeat([7, 8], list(map(len, edges)))[order].astype(np.int32)
    right = dolfinx.mesh.locate_entities(mesh, 2, lambda x: x[0] > 0.9)
    with dolfinx.io.XDMFFile(WORLD, folder / "a.xdmf", "w") as file:
        file.write_mesh(mesh)
        for name, tags in (("facets", (1, indices, values)), ("cells", (2, right, 3))):
            tags = dolfinx.mesh.meshtags(mesh, *tags)
            tags.name = name
            file.write_meshtags(tags, mesh.geometry)
    check_cantilever(hhj.read_mesh(folder / "a.xdmf"), 7, 8, 3)


def test_mixed_xdmf_inline(folder):
    content = """<Xdmf Version="3.0"><Domain><Grid>
    <Geometry GeometryType="XY"><DataItem>0 0 1 0 2 0 0 1 1 1 2 1</DataItem></Geometry>
    <Topology TopologyType="Mixed"><DataItem>2 2 0 3 2 2 1 4 4 0 1 4 4 0 3 4 5 1 2 5 4</DataItem>
    </Topology><Attribute Center="Cell" Name="gmsh:physical"><DataItem>7 8 1 1 3</DataItem>
    </Attribute></Grid></Domain></Xdmf>"""
    check_cantilever(hhj.read_mesh(saved(folder, "a.xdmf", content)), 7, 8, 3)


def drawing(path, draw):
    def write():
        import ezdxf

        document = ezdxf.new()
        draw(document.modelspace())
        document.saveas(path)

    on_root(WORLD, write)
    return path


def test_dxf(folder):
    def draw(space):
        space.add_circle((-1, 1), 0.25, dxfattribs={"extrusion": (0, 0, -1)})  # mirrored to x = 1
        space.doc.blocks.new("hole").add_lwpolyline([(0, 0), (1, 0), (1, 1), (0, 1)], close=True)
        space.add_blockref("hole", (2, 0.5), dxfattribs={"xscale": 0.5, "yscale": 0.5})
        space.add_ellipse((3.5, 1), (0.4, 0), 0.5)
        space.add_line((0, 0), (4, 0))
        space.add_line((4, 0), (0, 0))
        space.add_arc((4, 1), 1, -90, 90)
        space.add_lwpolyline([(0, 0, 0), (0, 2, 0), (4, 2, 0)], format="xyb")
        space.add_arc((3, 1.5), 0.2, 30, 30)  # it has no length, and is no hole
        space.add_text("Slab")
        space.add_line((-1, 1), (6, 1), dxfattribs={"layer": "Grid"})

    path = drawing(folder / "a.dxf", draw)
    said = hhj.Plate(hhj.read_mesh(path), BEAM)._layout.notes
    assert any("layer 'Grid': 1 line in no loop, as at (2.5, 1)" in note for note in said)
    geometry = hhj.read_mesh(path, layers="0", mesh_size=1)
    area = 8 + np.pi / 2 - np.pi / 16 - 0.25 - np.pi * 0.08
    assert hhj.Plate(geometry, BEAM).area == pytest.approx(area, rel=1e-5)


BAD = {
    "not flat in a coordinate plane": ("a.msh", MSH.replace("70 2 1 0", "70 2 1 0.1")),
    r"coincident nodes that are not merged, at \(1, 1\)": (
        "a.msh",
        MSH.replace("9 5 5 5", "9 1 1 0").replace("3 70 6", "3 70 9"),
    ),
    r"hanging node at \(1, 0.5\)": (
        "a.inp",
        INP.replace(
            "*Element, type=CPS3\n4, 1, 2, 6",
            "9, 1, .5\n*Element, type=CPS3\n4, 1, 2, 9\n8, 1, 9, 6",
        ),
    ),
    "no triangles or quadrilaterals": (
        "a.msh",
        MSH.replace("$Elements\n7", "$Elements\n3").split("4 2 2 3")[0] + "$EndElements\n",
    ),
    "Tetrahedron 4 cells": ("a.msh", MSH.replace("7 3 2 4 0 2 3 70 6", "7 4 2 4 0 2 3 70 9")),
    "cut short": ("a.msh", MSH[:-30]),
    "is damaged. Gmsh says": ("a.msh", MSH.replace("1 2 6\n", "1 2 66\n")),
    r"\*Include at line 1: more.inp: Cannot read": ("a.inp", "*Include, input=more.inp\n"),
    "C3D8 is no plane element": ("a.inp", INP.replace("S4R", "C3D8")),
    r"\*Node at line 4: could not convert": ("a.inp", INP.replace("2., 1.", "2., one")),
    "node that the file does not define": ("a.inp", INP.replace("4, 1, 2, 6", "4, 1, 2, 66")),
    "XDMF file is damaged": ("a.xdmf", "<Xdmf><Domain>"),
    "is no DXF file": ("a.dxf", "outline"),
    "Unknown kind of file": ("a.geo", "Point(1) = {0, 0, 0};"),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_files(message, folder):
    with pytest.raises(hhj.InputError, match=rf"a\.\w+: .*{message}"):
        hhj.read_mesh(saved(folder, *BAD[message]))


def test_a_missing_file():
    with pytest.raises(hhj.InputError, match=r"nothing\.msh: Cannot read the file: No such"):
        hhj.read_mesh("nothing.msh")


def test_reading_runs_no_script(folder):
    script = f'Printf("ran") > "{folder / "ran"}";\n'
    with pytest.raises(hhj.InputError, match="no Gmsh mesh"):
        hhj.read_mesh(saved(folder, "script.msh", script))
    saved(folder, "a.msh.opt", script)
    hhj.read_mesh(saved(folder, "a.msh", MSH + script))
    assert not (folder / "ran").exists()
