"""R_h, K_h and the commuting interpolants."""

from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem
from plates import (
    WORLD,
    bump,
    bump_plate,
    distance,
    from_arrays,
    grid_arrays,
    integral,
    loaded,
    random_arrays,
    square,
    three_kinds,
)

import hhj_dolfinx as hhj
from hhj_dolfinx.method.spaces import Space
from hhj_dolfinx.results.load_cases import LoadCases


def holding(plate, r, tau):
    """A solution whose σ_h is Π_h τ."""
    sigma = hhj.interpolate_moments(plate, tau, r)
    space = Space(plate._layout.grid, sigma.ufl_element())
    solved = hhj.solve(plate, r)._combination.discrete
    dofs = space.gather(sigma.x.array[:, None])[0]
    return hhj.Solution(LoadCases({"default": replace(solved, moment_dofs=dofs)}))


def polynomial(plate, r, seed):
    """A random symmetric tensor of degree r, of order one on the plate."""
    c = fem.Constant(plate.mesh, np.random.default_rng(seed).uniform(-1, 1, (3, 3)))
    low = fem.Constant(plate.mesh, plate._layout.grid.low)
    x = ufl.SpatialCoordinate(plate.mesh) - low
    xx, yy, xy = ((c[i, 0] + c[i, 1] * x[0] + c[i, 2] * x[1]) ** r for i in range(3))
    return ufl.as_matrix([[xx, xy], [xy, yy]])


def slit():
    x, cells = grid_arrays(6)
    cut = (x[:, 1] == 0.5) & (x[:, 0] < 0.5)
    twin = np.where(cut, len(x) + np.cumsum(cut) - 1, np.arange(len(x)))
    upper = x[cells, 1].mean(axis=1, keepdims=True) > 0.5
    return from_arrays(np.vstack([x, x[cut]]), np.where(upper, twin[cells], cells))


def mapped(matrix, shift=(0, 0)):
    x, cells = random_arrays(7)
    return from_arrays(x @ np.array(matrix) + shift, cells)


def fan():
    """No interior vertex, and its vertices lie on no conic."""
    angles = np.linspace(0, 2, 7)
    rim = (
        np.column_stack([np.cos(angles), np.sin(angles)]) * (1 + 0.4 * (np.arange(7) % 2))[:, None]
    )
    return from_arrays(np.vstack([[(0, 0)], rim]), [(0, i, i + 1) for i in range(1, 7)])


MESHES = {
    "random 0": (lambda: from_arrays(*random_arrays(0)), 1e-12),
    "random 1": (lambda: from_arrays(*random_arrays(1)), 1e-12),
    "four neighbours": (lambda: square(3, diagonal=dolfinx.mesh.DiagonalType.crossed), 1e-12),
    "slit": (slit, 1e-12),
    "no interior vertex": (fan, 1e-11),
    "stretched": (lambda: mapped([[0.8, 0.6], [-0.006, 0.008]]), 1e-9),
    "far away": (lambda: mapped(np.eye(2), (4e5, 5e6)), 1e-8),  # coordinates round at 1e-9
}


@pytest.mark.parametrize("name", MESHES)
@pytest.mark.parametrize(("r", "growth"), [(1, "edge"), (1, "vertex"), (3, "edge")])
def test_patch_recovery_reproduces_polynomials(name, r, growth):
    make, tolerance = MESHES[name]
    plate = loaded(make())
    tau = polynomial(plate, r, seed=len(name))
    recovered = hhj.recover_moments(holding(plate, r, tau), growth=growth)
    assert distance(recovered, tau) < tolerance * r**3


@pytest.mark.parametrize("n", [1, 12])
def test_a_strip_one_cell_wide(n):
    plate = loaded(dolfinx.mesh.create_rectangle(WORLD, [(0, 0), (1, 1 / n)], (n, 1)))
    constant = fem.Constant(plate.mesh, np.array([[1.0, -0.3], [-0.3, 2.0]]))
    assert distance(hhj.recover_moments(holding(plate, 1, constant)), constant) < 1e-12
    if n > 1:  # a beam's moment, linear along the strip
        x = ufl.SpatialCoordinate(plate.mesh)
        beam = ufl.as_matrix([[1 + x[0], 0], [0, 0]])
        # All vertices lie on two lines, so the dofs cannot fix a linear field exactly.
        solution = holding(plate, 1, beam)
        assert distance(hhj.recover_moments(solution), beam) < 0.1 * distance(solution.sigma, beam)


def invariants(solution, growth):
    R = hhj.recover_moments(solution, growth=growth)
    return [integral(e * ufl.dx) for e in (ufl.inner(R, R), ufl.inner(R, solution.sigma))]


@pytest.mark.parametrize(("r", "growth"), [(1, "edge"), (1, "vertex"), (2, "edge")])
@pytest.mark.parametrize("seed", [0, 1])
def test_patch_recovery_ignores_partition_numbering_and_rigid_motion(r, growth, seed):
    rng = np.random.default_rng(seed)
    x, cells = random_arrays(seed, 6) if seed else grid_arrays(6)
    order = rng.permutation(len(x))
    moved = x[order] @ np.linalg.qr(rng.normal(size=(2, 2)))[0] + rng.uniform(-9, 9, 2)
    meshes = from_arrays(moved, np.argsort(order)[cells]), from_arrays(x, cells, MPI.COMM_SELF)
    found = [invariants(hhj.solve(loaded(mesh), r), growth) for mesh in meshes]
    assert found[0] == pytest.approx(found[1], rel=1e-10)


def test_patch_recovery_agrees_pointwise_with_one_rank_on_a_graded_mesh():
    points = np.random.default_rng(0).uniform(0, 1, (200, 2))
    found = []
    for comm in (WORLD, MPI.COMM_SELF):
        run = hhj.adapt(three_kinds(square(1, comm)), 1, 0, estimator="zeta", max_steps=9)
        probe = run.solution.at(points)  # at degree 1 these are R_h's
        found.append(np.array([probe.Mx, probe.My, probe.Mxy, probe.Qx]))
    assert found[0] == pytest.approx(found[1], abs=1e-11)


@pytest.mark.parametrize("r", [1, 2, 3, 4])
def test_patch_recovery_gains_an_order(r):
    coarse, fine = (hhj.true_errors(hhj.solve(bump_plate(square(n)), r), bump) for n in (12, 24))
    assert r + 0.7 < np.log2(coarse.sigma_star / fine.sigma_star) < r + 1.3
    assert fine.sigma_star < fine.sigma


def test_shear_at_degree_1_comes_from_the_recovered_moments():
    def sine(x):
        return ufl.sin(np.pi * x[0]) * ufl.sin(np.pi * x[1])

    solution = hhj.solve(loaded(square(32), hhj.SimplySupported("boundary"), load=sine))
    assert solution.at((0.25, 0.5)).Qx[0] == pytest.approx(0.5**0.5 / (2 * np.pi), rel=1e-2)


@pytest.mark.parametrize("r", [1, 2, 3])
def test_the_interpolants_commute_with_b(r):
    plate = loaded(from_arrays(*random_arrays(r)))
    mesh = plate.mesh
    x, n = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh)
    sides = np.indices((mesh.topology.index_map(2).size_local, 3), dtype=np.int32)
    ds = ufl.ds(1, subdomain_data=[(1, sides.transpose(1, 2, 0).ravel())], degree=14)

    def b(tau, v):
        inside = ufl.inner(tau, ufl.grad(ufl.grad(v))) * ufl.dx(degree=14)
        return integral(ufl.dot(tau * n, n) * ufl.dot(ufl.grad(v), n) * ds - inside)

    def random_like(function):
        other = fem.Function(function.function_space)
        other.x.array[:] = np.random.default_rng(WORLD.rank).normal(size=len(other.x.array))
        other.x.scatter_forward()
        return other

    v = ufl.sin(2 * x[0] + x[1] ** 2)
    tau = ufl.as_matrix([[ufl.exp(x[1]), v], [v, ufl.cos(3 * x[0])]])
    Iv, Pi_tau = hhj.interpolate_deflection(plate, v, r), hhj.interpolate_moments(plate, tau, r)
    tau_h, v_h = random_like(Pi_tau), random_like(Iv)
    assert b(tau_h, Iv) == pytest.approx(b(tau_h, v), rel=1e-10)
    assert b(Pi_tau, v_h) == pytest.approx(b(tau, v_h), rel=1e-10)


def test_the_interpolant_of_the_recovered_deflection():
    solution = hhj.solve(three_kinds(square(4)), 3)
    back = hhj.interpolate_deflection(solution.plate, hhj.recover_deflection(solution), 3)
    assert distance(back, solution.u) < 1e-13


def test_refusals():
    solution = hhj.solve(loaded(square(2)), 2)
    with pytest.raises(hhj.InputError, match="for degree 1"):
        hhj.recover_moments(solution, "edge")
    with pytest.raises(hhj.InputError, match="Unknown scheme"):
        hhj.recover_moments(solution, "zz")
    with pytest.raises(hhj.InputError, match="tensor of shape"):
        hhj.interpolate_moments(solution.plate, lambda x: x[0])
