"""The Herrmann–Miyoshi method and its estimator."""

import numpy as np
import pytest
import ufl
from plates import (
    bump,
    bump_plate,
    disc,
    from_arrays,
    grid_arrays,
    integral,
    loaded,
    problem2,
    rate,
    square,
)

import hhj_dolfinx as hhj

HM = {"method": "herrmann-miyoshi"}


@pytest.mark.parametrize(("r", "sizes"), [(2, (32, 64)), (3, (16, 32))])
@pytest.mark.slow
def test_error_and_estimator_fall_at_the_same_rate(r, sizes):
    solutions = [hhj.solve(bump_plate(square(n)), r, **HM) for n in sizes]
    errors = np.array([hhj.true_errors(s, bump).E_h for s in solutions])
    estimates = np.array([hhj.estimate(s, "eta_hat").total for s in solutions])
    assert -rate(sizes, errors) == pytest.approx(r - 1, abs=0.2)
    assert rate(sizes, estimates) == pytest.approx(rate(sizes, errors), abs=0.2)
    assert 1 < estimates[1] / errors[1] < 10


@pytest.mark.parametrize("angle", [0, 0.6])
@pytest.mark.parametrize(
    ("clamped", "centre", "edge"),
    [(False, 0.01309368130, 0.01501125698), (True, 0.005667195213, 0.01123593950)],
)
def test_levy_plates(angle, clamped, centre, edge):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    x, cells = grid_arrays(18)
    supports = [hhj.SimplySupported([(i, 0), (i, 1)] @ turn) for i in (0, 1)]
    supports += [hhj.Clamped([(0, 0), (1, 0)] @ turn)] * clamped
    solution = hhj.solve(loaded(from_arrays(x @ turn, cells), *supports), 4, **HM)
    assert solution.at([(0.5, 0.5), (0.5, 1)] @ turn).w == pytest.approx([centre, edge], rel=1e-6)
    point, normal, expected = (
        ((0.5, 0), 1, -0.1184066686) if clamped else ((0.5, 0.5), 0, 0.1225453976)
    )
    probe, (nx, ny) = solution.at(point @ turn), turn[normal]
    moment = probe.Mx * nx**2 + probe.My * ny**2 + 2 * probe.Mxy * nx * ny
    assert moment[0] == pytest.approx(expected, rel=1e-4)
    if not clamped:
        n = ufl.FacetNormal(solution.plate.mesh)
        assert integral(ufl.dot(solution.sigma * n, n) ** 2 * ufl.ds) < 1e-28


@pytest.mark.slow
def test_adaptive_run_at_a_free_re_entrant_corner():
    run = hhj.adapt(problem2(), 3, 0, max_cells=1500, **HM)
    late = [step for step in run.history if step.cells > 200]
    assert -1.25 < rate([s.cells for s in late], [s.estimate for s in late]) < -0.85
    assert run.solution.at((0, 0)).w[0] == pytest.approx(0.7819116, rel=1e-4)


def test_refusals():
    plate = loaded(square(2))
    solution = hhj.solve(plate, 2, **HM)
    for message, call in {
        "does not converge": lambda: hhj.solve(plate, 1, **HM),
        "no hybrid solver": lambda: hhj.solve(plate, 2, solver="hybrid", **HM),
        "curved, unclamped": lambda: hhj.solve(
            loaded(disc(), hhj.SimplySupported("boundary")), 2, **HM
        ),
        "Unknown estimator": lambda: hhj.adapt(plate, 2, estimator="zeta", **HM),
        "defined for HHJ": lambda: hhj.recover_moments(solution),
    }.items():
        with pytest.raises(hhj.InputError, match=message):
            call()
