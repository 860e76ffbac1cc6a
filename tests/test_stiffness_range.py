"""Springs, columns and soil from nearly floating to rigid."""

import numpy as np
import pytest
import ufl
from plates import UNIT_D, from_arrays, loaded, on, random_arrays, square

import hhj_dolfinx as hhj

SLAB, POSTS = hhj.Isotropic(30e6, 0.2, 0.2), [(1, 1), (5, 1), (5, 5), (1, 5)]
QUIET = {"verbose": False}


def slab(*supports, n=6):
    mesh = square(n)
    mesh.geometry.x[:] *= 6
    return loaded(mesh, *supports, load=10.0, section=SLAB)


@pytest.mark.parametrize("solver", ["hybrid", "mixed"])
@pytest.mark.parametrize("stiffness", [1e25, 1e18, 1e14])
@pytest.mark.parametrize("n", [8, 6], ids=["between vertices", "on vertices"])
def test_stiff_columns_that_settle(n, stiffness, solver):
    columns = hhj.Column(POSTS, stiffness, settlement=0.01, name="a")
    run = hhj.adapt(slab(columns, n=n), 3, 1e-2, solver=solver, **QUIET)
    assert run.converged
    assert run.solution.reactions["a"].point_forces == pytest.approx([90] * 4, rel=1e-4)
    assert run.solution.equilibrium.imbalance < 1e-11
    assert run.solution.at(POSTS, raw=True).w == pytest.approx([0.01] * 4, rel=1e-7)


@pytest.mark.parametrize(
    "settlement", [0.01, 0.0, lambda x: 0.001 * x[0]], ids=["even", "0", "tilt"]
)
@pytest.mark.parametrize("stiffness", [1e25, 1e20])
def test_stiff_springs_are_a_wall(stiffness, settlement, folder):
    springs = hhj.Spring("boundary", stiffness, settlement=settlement, name="a")
    run = hhj.adapt(slab(springs), 4, 1e-4, **QUIET)
    run.solution.save(folder / "a.npz")
    for solution in (run.solution, hhj.load(folder / "a.npz")):
        assert solution.reactions["a"].force == pytest.approx(360, rel=1e-11)
        # Navier's reaction at mid-edge is 0.33766 + (1 - ν)·0.11831 times q·a.
        assert solution.reactions["a"].at((0, 3)) == pytest.approx([60 * 0.43230], rel=2e-3)
    assert run.converged


def test_a_stiff_spring_follows_a_wavy_settlement():
    def wave(x):
        return 1e-3 * ufl.sin(x[0])

    supports = (
        hhj.Spring("boundary", 1e25, settlement=wave),
        hhj.SimplySupported("boundary", settlement=wave),
    )
    sprung, rigid = (hhj.adapt(slab(s), 4, 1e-3, **QUIET).solution for s in supports)
    assert sprung.equilibrium.total_reaction == pytest.approx(360, rel=1e-10)
    assert sprung.at((2, 2)).Mx == pytest.approx(rigid.at((2, 2)).Mx, rel=1e-3)


def test_stiff_rotational_springs_are_a_clamp():
    root = hhj.Spring(on(0, 0), 1e25, 1e25, settlement=1.0, name="root")
    solution = hhj.solve(loaded(square(3), root, section=hhj.Isotropic(12, 0, 1)), 4)
    found = solution.reactions["root"]
    assert [found.force, *found.moment] == pytest.approx([1, 0.5, 0], abs=1e-11)
    assert solution.at((1, 0.5)).w == pytest.approx([1.125])


@pytest.mark.parametrize("modulus", [1e25, 1e-12])
def test_any_soil_takes_an_even_load_evenly(modulus):
    run = hhj.adapt(slab(hhj.Foundation(modulus, settlement=0.01, name="a")), **QUIET)
    assert run.converged and len(run.history) == 1
    assert run.solution.reactions["a"].at([(0, 0), (2.3, 4.1)]) == pytest.approx([10, 10])
    assert run.solution.at((1, 2)).w == pytest.approx([0.01 + 10 / modulus], rel=1e-10)


@pytest.mark.parametrize("solver", ["hybrid", "mixed"])
@pytest.mark.parametrize("modulus", [1e-8, 1e-4, 1e-20])
def test_a_nearly_rigid_raft(modulus, solver, folder):
    plate = hhj.Plate(square(4), UNIT_D, hhj.Foundation(modulus), hhj.PointLoad(1.0, (0.5, 0.5)))
    run = hhj.adapt(plate, 3, 2e-3, solver=solver, **QUIET)
    assert run.converged and run.estimate.relative_error > 1e-4
    run.solution.save(folder / "a.npz")
    for solution in (run.solution, hhj.load(folder / "a.npz")):
        assert solution.at((0.55, 0.5)).Mx == pytest.approx([0.18897], rel=3e-3)
        assert solution.at((0, 0)).w == pytest.approx([1 / modulus], rel=1e-4)


def test_a_plate_that_swings_about_a_wall_on_a_soft_spring():
    supports = hhj.SimplySupported(on(0, 0)), hhj.Spring(on(0, 1), 1e-12, name="soft")
    solution = hhj.solve(loaded(square(3), *supports, section=hhj.Isotropic(12, 0, 1)), 4)
    assert solution.reactions["soft"].force == pytest.approx(0.5, rel=1e-10)
    assert solution.at((0.5, 0.3)).Mx == pytest.approx([1 / 8], rel=1e-8)
    assert solution.at((1, 0.3)).w == pytest.approx([0.5e12], rel=1e-10)


def test_modes_on_soft_and_on_stiff_springs():
    section = hhj.Isotropic(10.92, 0.3, 1.0, density=1.0)
    soft, stiff = (
        hhj.modes(hhj.Plate(square(6), section, support), 4, 4).eigenvalues
        for support in (hhj.Foundation(1e-6), hhj.Spring("boundary", 1e25))
    )
    assert soft == pytest.approx([1e-6] * 3 + [13.46819735**2], rel=1e-5)
    assert stiff[0] == pytest.approx(4 * np.pi**4, rel=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_reactions_balance_over_thirty_decades(seed):
    rng = np.random.default_rng(seed)
    k, settle = 10.0 ** rng.uniform(-8, 22, 5), rng.normal(size=4) * 0.01 * rng.integers(2)
    points, at = rng.uniform(0.3, 0.9, (2, 2)), rng.random(2)
    supports = [
        hhj.Column(points[0], k[0], settlement=settle[0]),
        hhj.Column(points[1], k[1], settlement=settle[1]),
        hhj.Column((1, 0), k[2], settlement=settle[2]),
        hhj.Spring(on(0, 0), k[3], k[4], settlement=settle[3], name="edge"),
    ]
    loads = [hhj.Pressure(1.0), hhj.PointLoad(0.5, at)]
    plate = hhj.Plate(from_arrays(*random_arrays(seed)), UNIT_D, supports, loads)
    solution = hhj.solve(plate, 1 + seed % 4, solver=("hybrid", "mixed")[seed // 4 % 2])
    found = solution.reactions.values()
    gross = sum(abs(r.force) for r in found)
    assert sum(r.force for r in found) == pytest.approx(1.5, abs=1e-10 * gross)
    about_edge = sum(r.point_forces @ r.points[:, 0] + r.moment[0] for r in found)
    assert about_edge == pytest.approx(0.5 + 0.5 * at[0], abs=1e-9 * gross)
