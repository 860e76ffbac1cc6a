"""The ingredients of the proof, on seeded random meshes with polynomial solutions."""

import numpy as np
import pytest
from exact_plates import from_deflection, true_error
from plates import WORLD, everything, from_arrays, random_arrays

import hhj_dolfinx as hhj
from hhj_dolfinx.backend import reference
from hhj_dolfinx.bounds import balancing
from hhj_dolfinx.fields import Sites
from hhj_dolfinx.results import combination_of


def manufactured(seed):
    """A clamped orthotropic square, maybe on soil, whose deflection is a random polynomial."""
    rng = np.random.default_rng(seed)
    a, soil = rng.normal(size=4).tolist(), float(seed % 2 * 10 ** rng.uniform(1, 5))
    D11, D22, D12, D66 = rng.uniform([0.5, 0.5, 0, 0.2], [5, 5, 0.4, 1]).tolist()

    def u(x):
        tilt = a[0] + a[1] * x[0] + a[2] * x[1] + a[3] * x[0] * x[1]
        return (x[0] * (1 - x[0]) * x[1] * (1 - x[1])) ** 2 * tilt

    def pressure(x):
        xx, yy = u(x).dx(0, 0), u(x).dx(1, 1)
        bending = D11 * xx.dx(0, 0) + 2 * (D12 + 2 * D66) * xx.dx(1, 1) + D22 * yy.dx(1, 1)
        return bending + soil * u(x)

    supports = [hhj.Clamped("boundary"), hhj.Foundation(soil or 1.0)][: 1 + bool(soil)]
    section = hhj.Orthotropic.from_rigidities(D11, D22, D12, D66)
    mesh = from_arrays(*random_arrays(seed, 2 + seed % 3))
    return hhj.Plate(mesh, section, supports, hhj.Pressure(pressure)), u, rng.random((3, 2))


@pytest.mark.parametrize(
    "seed", [2, 0, 1, *(pytest.param(i, marks=pytest.mark.slow) for i in range(3, 12))]
)
def test_bounds_and_intervals_are_true(seed):
    plate, u, points = manufactured(seed)
    solution = hhj.solve(plate, 1 + seed % 6)
    proof = hhj.prove(solution)
    assert proof.guaranteed
    assert proof.relative_error >= true_error(solution, from_deflection(plate, u))
    w = proof.deflection(points)
    assert np.all((w.lower <= u(points.T)) & (u(points.T) <= w.upper))


def smooth_deflection(case, points):
    """The proof's v and its gradient at some reference points of every cell."""
    gap, table = case.witness.gap(), case.cases.gaps.element.tabulate(points, 3)
    values = table @ gap.dofs
    slopes = np.einsum("ijc,i...c->j...c", case.grid.affine_inverse, values[1:])
    return np.concatenate([values[:1] + gap.levels, slopes])


@pytest.mark.parametrize("r", [3, 1, 2, 4, 5, 6])
def test_v_is_smooth_and_meets_the_supports(r):
    plate = everything(angle=25)
    case = combination_of(hhj.solve(plate, r)["ULS"])
    grid, held = case.grid, case.problem.restraints
    jets = smooth_deflection(case, reference.side_points(np.linspace(0, 1, 9))).swapaxes(1, 2)
    size = WORLD.allreduce(np.abs(jets).sum()) / jets[0, ..., :1].size / plate.cells
    for jet in jets:
        assert np.abs(jet - grid.trace_sum(jet) * grid.side_shares).max(initial=0) < 1e-10 * size
    assert np.abs(jets[0][:, held.deflection]).max(initial=0) < 1e-11 * size
    across = jets[1] * grid.chords[1] - jets[2] * grid.chords[0]
    assert np.abs(across[:, held.slope]).max(initial=0) < 1e-10 * size

    element, step = case.cases.gaps.element, 1e-12 * np.array([1, -0.3])
    spokes = reference.CORNERS[:, None] + np.linspace(0.1, 0.9, 5)[:, None] * (
        reference.CENTROID - reference.CORNERS[:, None]
    )
    left, right = (element.tabulate(spokes + way * step, 3) for way in (1, -1))
    assert np.abs(left - right).max() < 1e-9 * np.abs(left).max()


@pytest.mark.parametrize("r", [3, 1, 2, 4, 5, 6])
def test_the_moments_and_the_imbalance_do_the_work_of_the_loads(r):
    """(σ_h, ∇²z) + f(z - I_h z) = f(z), for the C¹ deflection z of another load case."""
    mesh = from_arrays(*random_arrays(r, 3))
    loads = [hhj.Pressure(lambda x: 1 + x[0] * x[1]), hhj.PointLoad(2.0, (0.43, 0.52))]
    loads.append(hhj.PointLoad(1.0, (0.8, 0.9), case="other"))
    section = hhj.Orthotropic(20, 8, 4, 0.25, 1, angle=20)
    solution = hhj.solve(hhj.Plate(mesh, section, hhj.Clamped([(0, 0), (0, 1)]), loads), r)
    own, other = (combination_of(case) for case in solution.cases.values())
    rule, grid, gap = reference.split_rule(r + 6), own.grid, other.witness.gap()
    sites, table = Sites(grid, rule.points), own.cases.gaps.element.tabulate(rule.points, 6)
    H = np.einsum("ijpd,dc->ijpc", table[[[3, 4], [4, 5]]], gap.dofs)
    H = np.einsum("iac,ijpc,jbc->abpc", grid.affine_inverse, H, grid.affine_inverse)
    inner = (own.discrete.sigma.at(sites)[[[0, 2], [2, 1]]] * H * sites.measure(rule)).sum()
    z, (x, y) = smooth_deflection(other, rule.points)[0], sites.x
    outer = ((1 + x * y) * z * sites.measure(rule)).sum()
    for at, force in own.discrete.forces().point_forces:
        there = smooth_deflection(other, at.points[0])[0, np.arange(len(at.cells)), at.cells]
        outer += force[0] @ there
    inner += own.witness.imbalance.work(gap.dofs).sum()
    assert WORLD.allreduce(inner) == pytest.approx(WORLD.allreduce(outer), rel=1e-10)


@pytest.mark.parametrize("r", [3, 1, 2, 4, 5, 6])
def test_the_balancing_moments_are_in_equilibrium(r):
    """(τ, ∇²z) = f(z - I_h z) on the reference triangle, for a z far above the degree of τ."""
    rng, high = np.random.default_rng(r), 20
    z = rng.normal(size=reference.dimension(high))
    X, Y = np.pad(reference.differentiator(high), ((0, 0), (0, high + 1), (0, 0)))
    over, along = reference.cell_rule(high + 10), reference.side_rule(high)
    points, matrix = balancing.interpolant(r, along, over)
    missed = z.copy()
    missed[: len(matrix)] -= matrix @ reference.basis(high, points) @ z
    quarters = balancing.ORIGINS[:, None] + balancing.SCALES[:, None, None] * over.points
    hessian = reference.basis(high, quarters) @ np.array([X @ X @ z, Y @ Y @ z, 2 * X @ Y @ z]).T

    def work(found):
        tau = np.einsum("pd,sadl->spal", reference.basis(found.degree, over.points), found.moments)
        return np.einsum("p,spal,spa->l", over.weights / 4, tau, hessian)

    assert work(balancing.for_pressures(r, r + 1)) == pytest.approx(
        missed[: reference.dimension(r + 1)], abs=1e-8
    )
    for side, x in enumerate(reference.side_points(along.points)):
        moments = reference.legendre(r + 1, along.points).T * along.weights
        assert work(balancing.for_line_loads(r, side)) == pytest.approx(
            moments @ reference.basis(high, x) @ missed, abs=1e-8
        )
