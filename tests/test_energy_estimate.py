"""The reported error against the true one, from closed forms and series."""

import numpy as np
import pytest
import ufl
from exact_plates import PLATES, UNIT, effectivity, hinged, levy, nadai, true_error
from plates import UNIT_D, loaded, square

import hhj_dolfinx as hhj


@pytest.mark.parametrize("r", [1, 2, 3, 4])
@pytest.mark.parametrize("name", PLATES)
@pytest.mark.slow
def test_reported_over_true_error(name, r):
    ratios = effectivity(*PLATES[name](), r, max_cells=300)
    assert len(ratios) >= 2
    assert min(ratios) >= 0.8
    assert max(ratios) <= 2


@pytest.mark.parametrize("r", [6, 8])
@pytest.mark.slow
def test_weights_beyond_the_calibrated_degrees(r):
    solution = hhj.solve(hinged(hhj.PointLoad(1.0, (0.37, 0.56))), r)
    reported = hhj.estimate(solution, "energy").relative_error
    assert 0.7 < reported / true_error(solution, nadai((0.37, 0.56))) < 2.5


def test_it_sees_a_load_that_the_mesh_has_not_resolved():
    def spike(x):
        return ufl.exp(-((x[0] - 0.37) ** 2 + (x[1] - 0.56) ** 2) / 1e-4) / (np.pi * 1e-4)

    plate = hinged(hhj.Pressure(spike))
    solution = hhj.solve(plate, 3)
    assert hhj.estimate(solution, "energy").relative_error > true_error(
        solution, nadai((0.37, 0.56))
    )
    final = hhj.adapt(plate, 3, 3e-3, verbose=False).solution
    assert final.equilibrium.total_load == pytest.approx(1, rel=1e-5)


def test_a_coarse_mesh_cannot_hide_a_wavy_load():
    wavy = hhj.Pressure(lambda x: 1 + 1e4 * ufl.sin(16 * np.pi * x[0]) * ufl.sin(16 * np.pi * x[1]))
    # The waves add moments with 1e4 / (2·(16π)²) / 2 of energy norm to the 0.04 of the mean.
    assert hhj.estimate(hhj.solve(hinged(wavy), 2), "energy").total > 0.8 * 1e4 / (32 * np.pi) ** 2


def test_tolerance_bounds_the_true_error():
    run = hhj.adapt(loaded(square(4), hhj.SimplySupported("boundary")), verbose=False)
    assert run.estimate.name == "energy"
    assert 2e-4 < true_error(run.solution, levy([UNIT])) < 1e-3


@pytest.mark.parametrize("r", [1, 3])
def test_plates_without_moments_converge_at_once(r):
    corners = hhj.Column([(0, 0), (1, 0), (0, 1)])
    for supports, loads in [
        ([hhj.Foundation(7.0)], [hhj.Pressure(lambda x: 1 + x[0])]),
        ([corners], [hhj.ThermalGradient(3.0, 1.0)]),
        ([corners], [hhj.PointLoad(1.0, (0, 0))]),
        ([hhj.SimplySupported("boundary", settlement=lambda x: 1 + x[1])], []),
    ]:
        plate = hhj.Plate(square(3), UNIT_D, supports, loads)
        run = hhj.adapt(plate, r, 1e-6, max_steps=1, verbose=False)
        assert run.converged
        assert abs(run.solution.extremes("M1").largest.value) < 1e-9
