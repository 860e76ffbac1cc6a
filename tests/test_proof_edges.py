"""Where a proof could trust a shortcut: in reading values, in rounding, and in saved files."""

import json
import re

import dolfinx
import numpy as np
import pytest
import ufl
from numpy.polynomial import Polynomial
from plates import THIN, WORLD, box, square
from test_command_line import solve

import hhj_dolfinx as hhj
from hhj_dolfinx.backend.parallel import on_root

FLAT = hhj.Isotropic(12e6, 0.0, 0.01)
ROOT = hhj.Clamped([(0, 0), (0, 1)], name="root")


def holds(interval, exact):
    return interval.guaranteed and np.all((interval.lower <= exact) & (exact <= interval.upper))


@pytest.mark.parametrize(
    "value",
    [
        lambda x: 1.0 + 4.0 * (x[1] == 0.25),
        lambda x: 5.0 - 4.0 * (x[1] != 0.25),
        lambda x: np.where(x[1] == 0.25, 5.0, 1.0),
        lambda x: ufl.conditional(ufl.lt(x[1], 0.5), 5.0, 1.0),
    ],
)
def test_a_function_that_compares_gives_what_numpy_gives(value):
    load = hhj.PointLoad(value, [(0.5, 0.25), (1, 0.75)])
    assert holds(hhj.prove(hhj.solve(hhj.Plate(square(4), FLAT, ROOT, load))).reaction("root"), 6)


def test_a_function_that_branches_on_equality_is_refused():
    load = hhj.PointLoad(lambda x: 5.0 if x[1] == 0.25 else 1.0, [(0.5, 0.25), (1, 0.75)])
    with pytest.raises(hhj.InputError, match="function failed"):
        hhj.Plate(square(4), FLAT, ROOT, load)


@pytest.mark.parametrize("element", [("P", 2), ("DG", 1)])
def test_a_function_in_single_precision_is_read_exactly(element):
    mesh = square(2, dtype=np.float32)
    pressure = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element), dtype=np.float32)
    pressure.x.array[:] = 3
    proof = hhj.prove(hhj.solve(hhj.Plate(mesh, FLAT, ROOT, hhj.Pressure(pressure)), 4))
    assert holds(proof.reaction("root"), 3)
    assert holds(proof.deflection((1, 0.5)), 3 / 8)


def stepped(x):
    return ufl.conditional(x[0] < 0.62, 2.0, 5.0)


def test_saving_keeps_the_values_at_points(folder):
    points = [(0.6, 0.3), (0.65, 0.35)]
    supports = [ROOT, hhj.Column([(0.61, 0.8), (0.9, 0.8)], stepped, name="posts")]
    solution = hhj.solve(hhj.Plate(square(2), FLAT, supports, hhj.PointLoad(stepped, points)), 3)
    solution.save(folder / "a.npz")
    back = hhj.load(folder / "a.npz")
    for each in (back, hhj.solve(back.plate, 3)):
        assert holds(hhj.prove(each).reaction(["root", "posts"]), 7)
        assert each.reactions["posts"].point_forces == pytest.approx(
            solution.reactions["posts"].point_forces
        )


def test_values_at_points_that_an_earlier_version_saved_are_not_proved(folder):
    load = hhj.PointLoad(stepped, [(0.6, 0.3), (0.65, 0.35)])
    hhj.solve(hhj.Plate(square(2), FLAT, ROOT, load), 3).save(folder / "a.npz")

    def as_before():
        arrays = dict(np.load(folder / "a.npz"))
        text = re.sub(r'"at_points"', '"unknown"', arrays["header"].item())
        np.savez(folder / "b.npz", **arrays | {"header": np.array(json.dumps(json.loads(text)))})

    on_root(WORLD, as_before)
    assert "earlier version" in hhj.prove(hhj.load(folder / "b.npz")).reason


def test_saving_keeps_the_proof_of_a_wall_that_settles(folder):
    walls = hhj.SimplySupported("boundary", settlement=lambda x: 0.01 * x[0] * x[1])
    solution = hhj.solve(hhj.Plate(square(3), THIN, walls, hhj.Pressure(1.0)), 3)
    solution.save(folder / "a.npz")
    before, after = hhj.prove(solution), hhj.prove(hhj.load(folder / "a.npz"))
    assert before.guaranteed
    assert after.guaranteed
    assert after.error == pytest.approx(before.error)


def test_a_settlement_that_kinks_at_a_hinge_is_proved():
    # The flap beyond the hinge turns with its wall, as a plane and without moments.
    tilting = hhj.SimplySupported([(0.5, 0), (1, 0)], settlement=lambda x: x[0] - 0.5)
    supports = [ROOT, hhj.SimplySupported([(0, 0), (0.5, 0)]), tilting]
    plate = hhj.Plate(square(4), FLAT, supports, hinges=[hhj.Hinge([(0.5, 0), (0.5, 1)])])
    found = hhj.prove(hhj.solve(plate, 3)).deflection([(0.25, 0.5), (0.875, 0.75)])
    assert holds(found, [0, 0.375])
    assert found.upper - found.lower == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("estimator", ["bound", "energy"])
def test_an_even_settlement_does_not_hide_that_a_mesh_has_no_moments(estimator):
    mesh = dolfinx.mesh.create_rectangle(WORLD, [(0, 0), (6, 1)], (6, 1))
    walls = hhj.SimplySupported("boundary", settlement=50.0)
    solution = hhj.solve(hhj.Plate(mesh, THIN, walls, hhj.Pressure(1.0)), 1)
    assert hhj.estimate(solution, estimator).relative_error >= 1


@pytest.mark.parametrize("degree", [2, 4])
def test_load_cases_that_cancel(degree):
    loads = [hhj.Pressure(lambda x: 3 * x[1] ** 2, case=case) for case in "ab"]
    combinations = {"left": {"a": 1 + 2**-35, "b": -1}}
    plate = hhj.Plate(square(3), FLAT, ROOT, loads, combinations=combinations)
    assert holds(hhj.prove(hhj.solve(plate, degree)["left"]).reaction("root"), 2**-35)


@pytest.mark.parametrize("k", [1e-2, 1e-7, 1e-11])
def test_weak_springs_that_carry_nothing(k):
    # An even moment bends the plate into a bowl through the three springs.
    posts = hhj.Column([(0, 0), (1, 1), (0, 1)], k)
    plate = hhj.Plate(square(3), THIN, posts, hhj.EdgeMoment(2.6, "boundary"))
    assert holds(hhj.prove(hhj.solve(plate, 3)).deflection([(0.5, 0.25), (1, 0)]), [7 / 16, 0])


@pytest.mark.parametrize("size", [0.5, 300.0])
def test_a_rigid_column_is_proved_as_rigid_however_far_it_reaches_past_the_edge(size):
    # A strip on one column across its width, with the footprint |x| < 1/4, bends as a cantilever.
    x = Polynomial([0, 1])
    inside = ((1 - x) ** 2 / 2 - 4 * (0.25 - x) ** 2 / 2).integ(2)
    outside = ((1 - x) ** 2 / 2).integ(2, [inside.deriv()(0.25), inside(0.25)], lbnd=0.25)
    column = hhj.Column((0, 0.25), size=(0.5, size))
    mirrors = hhj.Symmetry([[(-1, 0), (1, 0)], [(0, 0), (0, 0.5)]])
    plate = hhj.Plate(hhj.Geometry(box(2, 0.5, -1)), FLAT, [column, mirrors], hhj.Pressure(1.0))
    tip = outside(1) - 4 * inside.integ()(0.25)
    assert holds(hhj.prove(hhj.solve(plate, 4)).deflection((1, 0.2)), tip)


SPAN = """
geometry = { outline = [[0, 0], [7, 0], [7, 1], [0, 1]] }
section = { E = 12e6, nu = 0.0, thickness = 0.1 }
support = [
  { type = "clamped", along = [[0, 0], [0, 1]], name = "wall" },
  { type = "simple", along = [[7, 0], [7, 1]], name = "wall" },
]
load = [{ type = "pressure", value = LOAD }]
"""


def test_the_governing_deflection_holds_at_its_place_as_printed(folder, capsys):
    found = solve(folder, SPAN.replace("LOAD", "1"))["governing"]["cases"]["w"]
    x = found["at"][0]
    lower, upper = found["limits"]
    assert lower <= x * x * (3 * 49 - 35 * x + 2 * x * x) / 48e3 <= upper
    assert x == pytest.approx(7 * (15 - 33**0.5) / 16, abs=5e-3)
    if WORLD.rank == 0:
        assert f"(proved) at ({x:g}, " in capsys.readouterr().out


@pytest.mark.parametrize("load", ["max(0, 4.37 - x)", "abs(x - 4.37) / 2 + (4.37 - x) / 2"])
def test_the_bar_of_a_reaction_covers_the_quadrature_of_a_load_with_a_kink(load, folder):
    results = solve(folder, SPAN.replace("LOAD", f'"{load}"'))
    lower, upper = results["cases"]["default"]["proof"]["reactions"]["wall"]
    assert lower <= 4.37**2 / 2 <= upper < lower + 1e-2


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("modulus", [3e4, 1e6])
def test_the_error_of_an_eigenvalue_on_soil_is_covered(degree, modulus):
    supports = [hhj.SimplySupported("boundary"), hhj.Foundation(modulus)]
    found = hhj.modes(hhj.Plate(square(8), THIN, supports), 3, degree)
    exact = np.pi**4 * np.array([4, 25, 25]) + modulus
    assert np.all(np.abs(found.eigenvalues / exact - 1) <= found.relative_errors)
