"""What must hold for any plate with beams, wide columns and hinges. The inputs are seeded."""

from mpi4py import MPI

import numpy as np
import pytest
from plates import THIN, box, framed, on, square

import hhj_dolfinx as hhj

S, Q = hhj.SimplySupported, hhj.Pressure(1.0)
POINTS = [(0.13, 0.61), (0.9, 0.95), (0.6, 0.4)]


def numbers(solution):
    beams = [
        getattr(x.diagram(5), key) for x in solution.beams.values() for key in ("moment", "torque")
    ]
    reactions = [
        np.append(x.point_moments, [x.force, *x.moment]) for x in solution.reactions.values()
    ]
    return np.concatenate([100 * solution.at(POINTS).w, solution.at(POINTS).Mx, *beams, *reactions])


@pytest.mark.parametrize("seed", range(3))
def test_reciprocity(seed):
    base, points = framed(seed=seed), np.random.default_rng(seed).random((3, 2))
    loads = [hhj.PointLoad(1.0, x, case=str(i)) for i, x in enumerate(points)]
    plate = hhj.Plate(base.mesh, THIN, base.supports, loads, beams=base.beams, hinges=base.hinges)
    solution = hhj.solve(plate, 1 + seed)
    flexibility = np.array([solution[str(i)].at(points, raw=True).w for i in range(3)])
    assert flexibility == pytest.approx(flexibility.T, abs=1e-10 * flexibility.max())


@pytest.mark.parametrize("seed", range(3))
def test_forces_and_moments_balance(seed):
    solution, rng = hhj.solve(framed(seed=seed), 3 - seed)["ULS"], np.random.default_rng(seed)
    assert solution.equilibrium.total_load == pytest.approx(1.35 * 1.4 + 1.5)
    assert solution.equilibrium.imbalance < 1e-11
    # All that stands on the right of a cut at x is known.
    x = rng.uniform(0.77, 0.79)
    forces = [(1.35 * 1.2 * (1 - x), (1 + x) / 2), (1.35 * 0.2, 1), (0.75, 0.8)]
    wide = solution.reactions["wide"]
    right = wide.points[:, 0] > x
    shear = sum(f for f, _ in forces) - wide.point_forces[right].sum()
    moment = (
        sum(f * (at - x) for f, at in forces)
        - wide.point_forces[right].sum() * (1 - x)
        - wide.point_moments[right, 0].sum()
    )
    cut = solution.cut([(x, 0), (x, 1)])
    assert (cut.shear, cut.integral("Mn")) == pytest.approx((shear, -moment), abs=1e-8)


def test_both_solvers_any_ranks_and_a_saved_file_agree(folder):
    solution = hhj.solve(framed(), 2)
    solution.save(folder / "s.npz")
    expected, loaded = numbers(solution["ULS"]), hhj.load(folder / "s.npz")
    others = (
        hhj.solve(framed(), 2, solver="mixed"),
        hhj.solve(framed(MPI.COMM_SELF), 2),
        loaded,
        hhj.solve(loaded.plate, 2),
    )
    for other in others:
        assert numbers(other["ULS"]) == pytest.approx(expected, abs=1e-8)
    errors = [hhj.prove(x["ULS"]).relative_error for x in (solution, *others[1:3])]
    assert errors[1:] == pytest.approx(errors[:1] * 2, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_intervals_of_a_coarse_mesh_hold_the_values_of_a_fine_one(seed):
    plate = framed(seed=seed)
    coarse, fine = hhj.prove(hhj.solve(plate, 1 + seed)["ULS"]), hhj.solve(plate, 5)["ULS"]
    assert coarse.guaranteed
    w, force = coarse.deflection(POINTS), coarse.reaction("wide")
    assert (w.lower < fine.at(POINTS).w).all() and (fine.at(POINTS).w < w.upper).all()
    assert force.lower < fine.reactions["wide"].force < force.upper


@pytest.mark.parametrize("seed", range(2))
def test_a_very_stiff_beam_is_a_wall(seed):
    y = np.random.default_rng(seed).integers(1, 6) / 6
    line, GJ = [(0, y), (1, y)], 1e9 * seed
    beam = hhj.Plate(square(6), THIN, S(on(0, 0, 1)), Q, beams=[hhj.Beam(line, 1e9, GJ)])
    wall = hhj.Plate(square(6), THIN, [S(on(0, 0, 1)), (S, hhj.Clamped)[seed](line)], Q)
    a, b = (hhj.solve(plate, 3).at(POINTS, raw=True) for plate in (beam, wall))
    assert [*a.w, *a.My] == pytest.approx([*b.w, *b.My], rel=1e-5)


@pytest.mark.parametrize("seed", range(2))
def test_a_small_footprint_is_a_point_column(seed):
    rng, found = np.random.default_rng(seed), []
    at, stiffness = rng.uniform(0.3, 0.7, 2), (None, 300.0)[seed]
    for size in (None, 1e-3):
        column = hhj.Column(at, stiffness, size, 360 * rng.random(), name="c")
        plate = hhj.Plate(hhj.Geometry(box(1, 1)), THIN, [S("boundary"), column], Q)
        solution = hhj.adapt(plate, 4, 2e-3, verbose=False).solution
        found.append([solution.reactions["c"].force, *solution.at(POINTS[:1]).w])
    assert found[1] == pytest.approx(found[0], rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_where_nothing_lifts_tension_changes_nothing(seed):
    k, found = 10 ** np.random.default_rng(seed).uniform(0, 1.5, 3), []
    for tension in (True, False):
        supports = [
            S(on(0, 0), tension=tension),
            hhj.Spring(on(0, 1), 10 * k[0], tension=tension),
            hhj.Foundation(k[1], tension=tension),
            hhj.Column((0.75, 0.5), k[2], tension=tension),
        ]
        solution = hhj.solve(
            hhj.Plate(square(4), hhj.Isotropic(12e6, 0, 0.01), supports, Q), 1 + seed
        )
        found.append(numbers(solution))
        assert all(x.contact == 1 for x in solution.reactions.values())
    assert found[1] == pytest.approx(found[0], abs=1e-12)
