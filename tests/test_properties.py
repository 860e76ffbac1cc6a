"""Seeded checks of what must hold for any plate."""

from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from plates import UNIT_D, WORLD, everything, from_arrays, grid_arrays, on, random_arrays, square

import hhj_dolfinx as hhj

SEEDS = [1, 2, 3]
FIELDS = ("w", "Mx", "My", "Mxy", "Qx", "Qy")


def close(a, b, tolerance=1e-9):
    return np.abs(np.subtract(a, b)).max() <= tolerance * np.abs(b).max()


def forces(solution):
    return np.array([reaction.force for reaction in solution.reactions.values()])


@pytest.mark.parametrize("seed", SEEDS)
def test_superposition(seed):
    rng = np.random.default_rng(seed)
    whole, points = everything(), rng.random((9, 2))
    factors = dict(zip(whole.cases, rng.normal(size=4), strict=True))

    def times(item, *keys):
        factor = factors.get(item.case, 0)
        scaled = {
            k: np.multiply(getattr(item, k), factor).tolist() for k in keys if hasattr(item, k)
        }
        return replace(item, case="default", **scaled)

    stated = (whole.mesh, whole.section)
    mixed = hhj.Plate(
        *stated, whole.supports, whole.loads, zones=whole.zones, combinations={"c": factors}
    )
    supports = [times(support, "settlement", "slope") for support in whole.supports]
    at_once = hhj.Plate(
        *stated, supports, [times(load, "value") for load in whole.loads], zones=whole.zones
    )
    a, b = hhj.solve(mixed, seed)["c"], hhj.solve(at_once, seed)
    for field in FIELDS:
        assert close(getattr(a.at(points), field), getattr(b.at(points), field))
    assert close(forces(a), forces(b))
    assert close(*(hhj.estimate(s, "energy").total for s in (a, b)), 1e-7)


@pytest.mark.parametrize("seed", SEEDS)
def test_maxwell_betti(seed):
    points, whole = np.random.default_rng(seed).random((4, 2)), everything()
    loads = [hhj.PointLoad(1.0, point, case=f"P{i}") for i, point in enumerate(points)]
    plate = hhj.Plate(whole.mesh, whole.section, whole.supports, loads, zones=whole.zones)
    solution = hhj.solve(plate, seed)
    flexibility = np.array([solution[f"P{i}"].at(points, raw=True).w for i in range(4)])
    assert close(flexibility, flexibility.T)
    assert (np.linalg.eigvalsh(flexibility) > 0).all()
    # The rigid column's force under a load is the deflection there when the column settles by 1.
    sunk = [
        replace(s, settlement=1.0, case="sunk") if s.name == "rigid" else s for s in whole.supports
    ]
    influence = hhj.solve(hhj.Plate(whole.mesh, whole.section, sunk, zones=whole.zones), seed)
    carried = [solution[f"P{i}"].reactions["rigid"].force for i in range(4)]
    assert close(carried, influence["sunk"].at(points, raw=True).w)


@pytest.mark.parametrize("seed", SEEDS)
def test_turning_plate_and_material_together(seed):
    rng = np.random.default_rng(seed)
    angle, points = rng.uniform(0, 360), rng.random((9, 2))
    c, s = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    a, b = hhj.solve(everything(), seed), hhj.solve(everything(angle=angle), seed)
    for field in ("w", "M1", "M2", "Q", "von_mises"):
        turned = b.at(points @ [[c, s], [-s, c]])
        assert close(getattr(turned, field), getattr(a.at(points), field), 1e-8)
    assert close(forces(a), forces(b), 1e-8)
    assert close(*(hhj.estimate(s, "energy").total for s in (a, b)), 1e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_half_a_plate_with_a_symmetry_edge(seed):
    rng = np.random.default_rng(seed)
    x, cells = random_arrays(seed)
    both, index = np.unique(np.vstack([x, x * [-1, 1] + 0.0]), axis=0, return_inverse=True)
    at, points = rng.random(2), rng.random((9, 2))
    section = hhj.Orthotropic(*rng.uniform(5, 20, 3), 0.2, 1.0)
    shared = [hhj.Clamped(on(1, 0)), hhj.Foundation(rng.uniform(1, 50))]
    half = hhj.Plate(
        from_arrays(x, cells),
        section,
        [*shared, hhj.Column((1, 1)), hhj.Symmetry(on(0, 0))],
        [hhj.Pressure(1.0), hhj.PointLoad(1.0, at), hhj.LineLoad(0.5, on(0, 0))],
    )
    whole = hhj.Plate(
        from_arrays(both, index[np.vstack([cells, cells + len(x)])]),
        section,
        [*shared, hhj.Column([(1, 1), (-1, 1)])],
        [hhj.Pressure(1.0), hhj.PointLoad(1.0, [at, at * [-1, 1]]), hhj.LineLoad(1.0, on(0, 0))],
    )
    a, b = hhj.solve(half, seed), hhj.solve(whole, seed)
    for field in FIELDS:
        assert close(getattr(a.at(points), field), getattr(b.at(points), field), 1e-8)
    assert close(2 * forces(a)[:3], forces(b))


def summary(run, metre=1.0):
    solution, points = run.solution["ULS"], np.random.default_rng(0).random((9, 2)) * metre
    probe, peak = solution.at(points), solution.extremes("Mx").max
    return [
        [step.relative_error for step in run.history],
        probe.w / metre,
        probe.Mx,
        probe.Qx * metre,
        forces(solution),
        [peak.value, solution.cut(points[:3]).integral("Mn") / metre],
    ]


@pytest.mark.parametrize("r", [1, 3])
@pytest.mark.slow
def test_metres_and_millimetres(r):
    a, b = (hhj.adapt(everything(metre=m), r, 0, max_steps=7, verbose=False) for m in (1, 1000))
    assert [step.cells for step in a.history] == [step.cells for step in b.history]
    assert all(close(x, y, 1e-8) for x, y in zip(summary(a), summary(b, 1000), strict=True))


@pytest.mark.parametrize("r", [1, 2])
def test_any_number_of_ranks(r):
    ghosted = square(4, ghost_mode=dolfinx.mesh.GhostMode.shared_facet)
    plates = [everything(MPI.COMM_SELF), everything(mesh=from_arrays(*grid_arrays(4)))]
    a, *others = (
        hhj.adapt(p, r, 0, max_steps=5, verbose=False) for p in [*plates, everything(mesh=ghosted)]
    )
    for b in others:
        assert [step.cells for step in a.history] == [step.cells for step in b.history]
        assert all(close(x, y, 1e-8) for x, y in zip(summary(a), summary(b), strict=True))
        assert a.solution.extremes("M2").min.singular == b.solution.extremes("M2").min.singular


def test_ranks_that_own_nothing():
    x, cells = grid_arrays(1)
    supports = [hhj.Column(x[:3], settlement=0.1), hhj.Spring([(0, 0), (1, 0)], 1.0, 1.0)]
    loads = [
        hhj.PointLoad(1.0, (1, 1)),
        hhj.ThermalGradient(1.0, 1.0),
        hhj.SelfWeight(1.0, case="g"),
    ]
    zones = [hhj.Zone(x[cells[0]], thickness=2.0)]
    results = []
    for comm in (WORLD, MPI.COMM_SELF):
        section = replace(UNIT_D, density=1.0)
        plate = hhj.Plate(from_arrays(x, cells, comm), section, supports, loads, zones=zones)
        s = hhj.solve(plate, 2)
        results.append(
            [
                *forces(s),
                *s.reactions["Spring 2"].at((0.5, 0)),
                s.extremes("Mx").min.value,
                s.cut([(0, 0.5), (1, 0.5)]).integral("Qn"),
                hhj.estimate(s, "energy").total,
                len(s.corner_forces),
            ]
        )
    assert close(*results)
    assert sum(results[0][:2]) == pytest.approx(2.5)
