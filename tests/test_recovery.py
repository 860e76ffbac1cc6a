"""The recovered deflection, the rates of convergence and the true-error norms."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from paper import moments
from plates import (
    bump,
    bump_plate,
    from_arrays,
    graded,
    integral,
    problem2,
    random_arrays,
    square,
    three_kinds,
)

import hhj_dolfinx as hhj


@pytest.mark.parametrize("r", [1, 2, 3, 4])
@pytest.mark.slow
def test_rates(r):
    solutions = [hhj.solve(bump_plate(square(n)), r) for n in (16, 32)]
    coarse, fine = (hhj.true_errors(solution, bump) for solution in solutions)
    for norm, order in (("sigma", r), ("u_star_2h", r), ("u_h1", r), ("u_star_h1", r + 1)):
        observed = np.log2(getattr(coarse, norm) / getattr(fine, norm))
        assert order - 0.15 < observed < order + 0.35, norm
    ratios = [hhj.estimate(s).total / e.E_h for s, e in zip(solutions, (coarse, fine), strict=True)]
    assert ratios[0] == pytest.approx(ratios[1], rel=0.15)


@pytest.mark.parametrize("r", [1, 2, 3, 4, 5])
def test_the_moment_interpolant_of_u_star_is_u(r):
    plate = three_kinds(from_arrays(*random_arrays(r)))
    solution, mesh = hhj.solve(plate, r), plate.mesh
    star = hhj.recover_deflection(solution)
    assert star.ufl_element().degree == r + 1
    w = star - solution.u
    small = 1e-13 * np.sqrt(integral(star**2 * ufl.dx))
    assert integral(w**2 * ufl.dx) > (1e4 * small) ** 2

    linear = fem.functionspace(mesh, ("Lagrange", 1))
    at_vertices = fem.Function(linear), fem.Function(linear)
    for target, source in zip(at_vertices, (star, solution.u), strict=True):
        target.interpolate(source)
    assert at_vertices[0].x.array == pytest.approx(at_vertices[1].x.array, abs=small)

    sides = np.indices((mesh.topology.index_map(2).size_local, 3), dtype=np.int32)
    for degree, side in [(r - 3, None), (r - 2, 0), (r - 2, 1), (r - 2, 2)]:
        if degree >= 0:
            measure = ufl.dx
            if side is not None:
                measure = ufl.ds(1, subdomain_data=[(1, sides[..., side].T.ravel())])
            test = ufl.TestFunction(fem.functionspace(mesh, ("DG", degree)))
            assert np.abs(fem.assemble_vector(fem.form(w * test * measure)).array).max() < small


@pytest.mark.parametrize("r", [1, 2, 3, 4])
def test_cg_iterations_do_not_grow(r):
    plates = [three_kinds(square(n)) for n in (8, 16, 32)]
    counts = [hhj.solve(plate, r).recovery_iterations for plate in plates]
    assert counts[2] <= counts[0] + 2
    counts.append(hhj.solve(graded(problem2(), (0, 0), 1e-3), r).recovery_iterations)
    assert min(counts) > 0 and max(counts) <= 30


def test_the_first_entry_of_the_papers_table():
    def exact(x):
        return (x[0] * (1 - x[0]) * x[1] * (1 - x[1])) ** 2

    load = hhj.Pressure(lambda x: ufl.div(ufl.div(moments(exact(x)))))
    plate = hhj.Plate(square(8), hhj.Isotropic(12, 0.3, 1), [hhj.Clamped("boundary")], [load])
    assert hhj.true_errors(hhj.solve(plate), exact).sigma == pytest.approx(3.348e-2, rel=1e-3)


@pytest.mark.parametrize("r", [1, 3])
def test_norms_and_estimators_equal_their_definitions_in_ufl(r):
    plate = bump_plate(square(4))
    solution, mesh = hhj.solve(plate, r), plate.mesh
    x, n, h = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh), ufl.FacetArea(mesh)
    u, sigma, star = bump(x), solution.sigma, hhj.recover_deflection(solution)
    dx = ufl.dx(degree=14)

    def norm(e):
        return integral(ufl.inner(e, e) * dx)

    def hessian(v):
        return ufl.grad(ufl.grad(v))

    inner = integral(ufl.jump(ufl.grad(star), n) ** 2 / ufl.avg(h) * ufl.dS)
    outer = integral(ufl.dot(ufl.grad(star), n) ** 2 / h * ufl.ds)
    errors = hhj.true_errors(solution, bump)
    moment = norm(moments(u) - sigma)
    assert errors.E_h**2 == pytest.approx(moment + norm(hessian(u - star)) + inner + outer)
    assert errors.e_h**2 == pytest.approx(moment + norm(ufl.grad(u - solution.u)))

    curvature = 1.3 * sigma - 0.3 * ufl.tr(sigma) * ufl.Identity(2)
    residual = ufl.CellVolume(mesh) * ufl.div(ufl.div(moments(u) - sigma))
    eta = norm(curvature - hessian(star)) + norm(residual) + 2 * inner + outer
    assert hhj.estimate(solution, "eta").total ** 2 == pytest.approx(eta)

    t = ufl.perp(n)
    K = ufl.dot(ufl.div(sigma), n) + ufl.dot(ufl.dot(ufl.dot(ufl.grad(sigma), t), t), n)
    shear = integral(2 * ufl.avg(h) ** 3 * (K("+") + K("-")) ** 2 * ufl.dS) if r > 1 else 0
    assert hhj.estimate(solution, "eta_bar").total ** 2 == pytest.approx(eta + shear)
