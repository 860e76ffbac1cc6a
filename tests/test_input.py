"""The meshes and places that a plate takes, and the errors for bad input, on every rank."""

from types import SimpleNamespace

import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem
from plates import UNIT_D, WORLD, disc, from_arrays, grid_arrays, loaded, on, square

import hhj_dolfinx as hhj

S, C = hhj.SimplySupported, hhj.Clamped
NAN = float("nan")


def frame():
    x, cells = grid_arrays(3)
    return from_arrays(x, cells[np.abs(x[cells].mean(axis=1) - 0.5).max(axis=1) > 1 / 6])


def two_pieces():
    x, cells = grid_arrays(3)
    return from_arrays(np.vstack([x, x + np.array([2, 0])]), np.vstack([cells, cells + len(x)]))


def gmsh_data():
    """What DOLFINx's Gmsh reader returns by default: three coordinates and no ghosts."""
    x, cells = grid_arrays(4)
    mesh = from_arrays(np.pad(x, ((0, 0), (0, 1)), constant_values=2.0), cells)

    def tags(dim, marker, tag):
        entities = np.sort(dolfinx.mesh.locate_entities(mesh, dim, marker))
        return dolfinx.mesh.meshtags(mesh, dim, entities, tag)

    return SimpleNamespace(
        mesh=mesh,
        cell_tags=tags(2, lambda x: x[0] > -1, 1),
        facet_tags=tags(1, on(0, 0), 1),
        ridge_tags=tags(0, lambda x: on(0, 1)(x) & on(1, 1)(x), 4),
        physical_groups={"slab": (2, 1), "wall": (1, 1), "tip": (0, 4)},
    )


def moved(index, point):
    x, cells = grid_arrays(2)
    x = np.pad(x, ((0, 0), (0, len(point) - 2)))
    x[index] = point
    return from_arrays(x, cells)


def patch(over):
    return hhj.Plate(square(4), UNIT_D, [C("boundary")], [hhj.Pressure(1, over=over)])


def solved():
    return hhj.solve(loaded(frame()))


def held(*supports, **options):
    return hhj.Plate(square(2), UNIT_D, [C(on(0, 0)), *supports], **options)


HALF = [(0, 0), (0.5, 0), (0.5, 1), (0, 1)]
BAD = {
    "nu must be a Poisson": lambda: hhj.Isotropic(1, 0.5, 1),
    "nu must be": lambda: hhj.Isotropic(1, -1, 1),
    "E must be a positive": lambda: hhj.Isotropic(0, 0.3, 1),
    "E must be .* not '30e9'": lambda: hhj.Isotropic("30e9", 0.3, 1),
    "thickness must be .* not nan": lambda: hhj.Isotropic(1, 0.3, NAN),
    "thickness must be .* but it is -": lambda: loaded(
        square(4), section=hhj.Isotropic(1, 0.3, lambda x: 0.8 - x[0])
    ),
    "range of double": lambda: hhj.solve(loaded(square(2), section=hhj.Isotropic(1e300, 0, 1e9))),
    "value must be a finite": lambda: hhj.Pressure(NAN),
    "but it is nan at": lambda: loaded(square(4), load=lambda x: ufl.sqrt(x[0] + x[1] - 0.3)),
    "the function failed": lambda: loaded(square(2), load=lambda x: float(x[0])),
    "real scalar": lambda: loaded(square(2), load=lambda x: x),
    "another mesh": lambda: loaded(
        square(2), load=fem.Function(fem.functionspace(square(2), ("DG", 0)))
    ),
    "quadrilateral cells": lambda: loaded(square(2, cell_type=dolfinx.mesh.CellType.quadrilateral)),
    "degenerate": lambda: loaded(moved(4, (0.25, 0.0))),
    "overlap": lambda: loaded(moved(4, (0.25, -0.1))),
    "NaN or infinite": lambda: loaded(moved(4, (NAN, 0.5))),
    "not flat": lambda: loaded(moved(4, (0.5, 0.5, 0.1))),
    "must be a DOLFINx mesh": lambda: loaded("slab.msh"),
    "unknown edge tag 'wal'. Known: 'wall', 1, 'boundary'": lambda: loaded(gmsh_data(), C("wal")),
    "unknown edge tag 5": lambda: loaded(square(2), C(5)),
    "unknown cell tag 2": lambda: patch(2),
    "selects no edge": lambda: loaded(square(2), C(on(0, 7))),
    "'holes' selects no edge": lambda: loaded(square(2), C("holes")),
    "selects no cell": lambda: patch([(2, 2), (3, 2), (3, 3)]),
    "only 0.5 of the line's length 0.7": lambda: loaded(square(2), C([(0, 0), (0, 0.7)])),
    "does not follow": lambda: patch([(0, 0), (0.3, 0), (0.3, 1), (0, 1)]),
    "does not follow the region": lambda: patch({"center": (0.2, 0.07), "radius": 0.01}),
    "one boolean a point": lambda: loaded(square(2), C(lambda x: x[0])),
    "marker function failed": lambda: loaded(square(2), C(lambda x: x[7] > 0)),
    "'west' conflict": lambda: loaded(square(2), C("boundary"), S(on(0, 0), name="west")),
    "must lie on the boundary": lambda: held(loads=[hhj.EdgeMoment(1, on(0, 0.5))]),
    "Spring 'beam': stiffness must be": lambda: hhj.Spring("boundary", -1, name="beam"),
    "Column: stiffness must be a positive": lambda: hhj.Column((0, 0), 0),
    r"Foundation \(number 2\): modulus .* but it is -": lambda: held(
        hhj.Foundation(lambda x: x[0] - 0.5)
    ),
    "settlement needs a stiffness": lambda: hhj.Spring("boundary", rotation=1, settlement=1),
    "not positive definite; it needs D12²": lambda: hhj.Orthotropic.from_rigidities(1, 4, 2, 1),
    "not positive definite; it needs nu12²": lambda: hhj.Orthotropic(1, 25, 1, 0.25, 1),
    "Zone 'rib': .* not positive definite": lambda: held(
        zones=[hhj.Zone(HALF, hhj.Orthotropic(1, 1, 1, lambda x: 9 * x[0], 1), name="rib")]
    ),
    "G12 is missing": lambda: hhj.Orthotropic(E1=1, E2=1, nu12=0, thickness=1),
    "but not both": lambda: hhj.Orthotropic(E1=1, D11=1),
    r"Zone \(number 1\): Isotropic has no value 'd'": lambda: held(zones=[hhj.Zone(HALF, d=2)]),
    r"Zone \(number 1\): .*thickness must": lambda: held(zones=[hhj.Zone(HALF, thickness=-1)]),
    "give a section": lambda: hhj.Zone(HALF),
    r"PointLoad 'wheel' at \(2, 0.5\) lies outside": lambda: held(
        loads=[hhj.PointLoad(1, (2, 0.5), name="wheel")]
    ),
    r"Column 'B2' at \(0.5, 0.501\) is rigid": lambda: held(hhj.Column((0.5, 0.501), name="B2")),
    "both stand at": lambda: held(hhj.Column((0.5, 0.5)), hhj.Column((0.5, 0.5))),
    r"one straight line, .*Column 'A', Column 'B'": lambda: hhj.solve(
        loaded(
            square(2), hhj.Column([(0, 0), (1, 1)], name="A"), hhj.Column((0.3, 0.3), 1, name="B")
        )
    ),
    "hold only slopes": lambda: hhj.solve(loaded(square(2), hhj.Symmetry("boundary"))),
    r"Clamped \(number 1\) and .* settlements meet at \(0, 0\)": lambda: held(
        S(on(1, 0), settlement=1)
    ),
    "different slopes meet": lambda: held(C(on(0, 0), slope=1)),
    "no outward direction": lambda: held(C(on(0, 0.5), slope=1)),
    "has no density, which SelfWeight": lambda: held(loads=[hhj.SelfWeight(9.81)]),
    "acceleration of gravity": lambda: hhj.SelfWeight(),
    "Combination 'ULS': unknown load case 'liv'. Known: 'live'": lambda: held(
        loads=[hhj.Pressure(1, case="live")], combinations={"ULS": {"liv": 1.5}}
    ),
    "has the name of a load case": lambda: held(combinations={"default": {"default": 1}}),
    "factor on 'default' must be": lambda: held(combinations={"c": {"default": "1.5"}}),
    "case must be a non-empty": lambda: hhj.Pressure(1, case=1),
    "Unknown load case or combination 'ULS'": lambda: solved()["ULS"],
    "cut lies outside": lambda: solved().cut([(5, 5), (6, 6)]),
    "along= must be a name": lambda: loaded(square(2), C(np.array([1, 2]))),
    "supports must hold": lambda: hhj.Plate(square(2), UNIT_D, [hhj.Pressure(1)]),
    "rigid body: it has no support": lambda: hhj.solve(hhj.Plate(square(2), UNIT_D)),
    "one straight line": lambda: hhj.solve(loaded(square(4), S(on(1, 1)))),
    r"piece around \(2.5, 0.5\)": lambda: hhj.adapt(loaded(two_pieces(), C(on(0, 0)))),
    r"probe at \(0.5, 0.5\) lies outside": lambda: solved().at([(0, 0), (0.5, 0.5)]),
    r"given as \(x, y\)": lambda: solved().at([1, 2, 3, 4]),
    "coordinate that is NaN": lambda: solved().at((NAN, 0)),
    "degree must be": lambda: hhj.solve(loaded(square(2)), 0),
    "Unknown solver 'lu'": lambda: hhj.solve(loaded(square(2)), solver="lu"),
    "Unknown estimator": lambda: hhj.adapt(loaded(square(2)), estimator="zz"),
    "theta must be": lambda: hhj.adapt(loaded(square(2)), theta=1.5),
    "tolerance must be": lambda: hhj.adapt(loaded(square(2)), tolerance=NAN),
    "local cell indices": lambda: hhj.refine(loaded(square(2)), [99] * (WORLD.rank == 0)),
    "Unknown field": lambda: solved().plot("Mz"),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input(message):
    with pytest.raises(hhj.InputError, match=message):
        BAD[message]()


def deflection(plate, point):
    return hhj.solve(plate, 2).at(point).w[0]


def test_gmsh_groups_and_vertex_tags():
    plate = hhj.Plate(gmsh_data(), UNIT_D, [C("wall")], [hhj.Pressure(1, over="slab")])
    fine, plain = hhj.refine(plate), hhj.refine(loaded(square(4), C(on(0, 0))))
    assert deflection(fine, (1, 1)) == pytest.approx(deflection(plain, (1, 1)), rel=1e-10)
    vertices = dolfinx.mesh.locate_entities(fine.mesh, 0, lambda x: on(0, 1)(x) & on(1, 1)(x))
    assert fine.vertex_tags.find(4).tolist() == vertices.tolist()


@pytest.mark.parametrize(("word", "a", "b"), [("outline", 0, 1), ("holes", 1 / 3, 2 / 3)])
def test_outline_and_holes(word, a, b):
    loop = [(a, a), (b, a), (b, b), (a, b), (a, a)]
    by_word, by_line = (deflection(loaded(frame(), C(along)), (0.2, 0.5)) for along in (word, loop))
    assert by_word == pytest.approx(by_line, rel=1e-12) and by_word > 0


def test_a_marker_for_two_edges_skips_the_diagonal_across_their_corner():
    both = deflection(loaded(square(3), S(lambda x: on(0, 1)(x) | on(1, 0)(x))), (0, 1))
    apart = deflection(loaded(square(3), S(on(0, 1)), S(on(1, 0))), (0, 1))
    assert both == pytest.approx(apart, rel=1e-12)


def test_separate_pieces_act_alone():
    both = deflection(loaded(two_pieces(), C(on(0, 0, 2))), (3, 1))
    assert both == pytest.approx(deflection(loaded(square(3), C(on(0, 0))), (1, 1)), rel=1e-10)


def test_survey_coordinates():
    mesh = square(4)
    mesh.geometry.x[:, :2] += (4e5, 5e6)
    far = deflection(hhj.refine(loaded(mesh)), (4e5 + 0.5, 5e6 + 0.5))
    assert far == pytest.approx(deflection(hhj.refine(loaded(square(4))), (0.5, 0.5)), rel=1e-9)


def test_many_probes_equal_the_recovered_function():
    solution = hhj.solve(loaded(square(40)), 1)
    star = hhj.recover_deflection(solution)
    nodes = star.function_space.tabulate_dof_coordinates()[:, :2]
    points, expected = (np.concatenate(WORLD.allgather(a)) for a in (nodes, star.x.array))
    assert solution.at(points).w == pytest.approx(expected, abs=1e-15)


def test_a_circle_selects_curved_edges():
    circle = C({"center": (0, 0), "radius": 1})
    found, expected = (deflection(loaded(disc(), s), (0, 0)) for s in (circle, C("boundary")))
    assert found == pytest.approx(expected, rel=1e-12)


def test_a_single_precision_mesh_is_solved_in_double():
    found, expected = (
        deflection(loaded(square(4, dtype=t)), (0.5, 0.5)) for t in (np.float32, float)
    )
    assert found == pytest.approx(expected, rel=1e-12)
