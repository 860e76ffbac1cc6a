"""The estimated errors of moments and shear forces at points, and refinement round probes."""

import numpy as np
import pytest
from exact_plates import hinged
from plates import UNIT_D, box, loaded, square
from point_errors import PLATES, ratios

import hhj_dolfinx as hhj

Q = hhj.Pressure(1.0)


@pytest.mark.parametrize("r", [3, 1, 2, 4])
@pytest.mark.slow
def test_errors_cover_the_true_ones(r):
    found = np.hstack([ratios(name, r, 100) for name in PLATES])
    assert found.shape == (5, 1000)
    for part in (found[:3], found[3:]):
        assert (part >= 1).mean() >= 0.95
        assert part.min() >= 1 / 3
        assert np.median(part) <= 10


def test_errors_at_the_middle_and_the_edge_of_a_square():
    probe = hhj.solve(hinged(Q), 3).at([(0.5, 0.5), (0, 0.5)])
    true = np.abs([probe.Mx[0] - 0.04788637963, probe.Qx[1] - 0.3376572417])
    found = np.array([probe.errors.Mx[0], probe.errors.Qx[1]])
    assert np.all((true < found) & (found < 0.2 * np.array([0.0479, 0.338])))


def test_a_singular_probe_has_no_finite_error_and_is_left_alone():
    plate = hinged(hhj.PointLoad(1.0, (0.5, 0.5)))
    runs = [hhj.adapt(plate, 3, 2e-2, probes=x, verbose=False) for x in (None, [(0.5, 0.5)])]
    assert runs[0].plate.cells == runs[1].plate.cells
    assert np.isinf(runs[1].solution.at((0.5, 0.5)).errors.Mx[0])
    assert not [note for note in runs[1].solution.notes if "probe" in note]


def test_probes_meet_the_tolerance():
    probes = {"middle": (0.5, 0.5), "edge": (0, 0.5)}
    run = hhj.adapt(loaded(square(2), hhj.SimplySupported("boundary")), 3, 1e-3, probes=probes)
    found = run.solution.at([*probes.values()])
    assert run.converged
    assert found.Mx[0] == pytest.approx(0.04788637963, rel=1e-3)
    assert found.Qx[1] == pytest.approx(0.3376572417, rel=1e-2)
    assert found.errors.Mx.max() <= 1e-3 * 0.0479
    assert found.errors.Qx.max() <= 1e-2 * 0.338


def test_a_probe_beyond_the_limits_gets_a_note_and_the_run_still_converges():
    plain = hhj.adapt(hinged(Q), 3, 1e-3, verbose=False)
    limit, probes = plain.plate.cells + 1, np.random.default_rng(0).random((9, 2))
    run = hhj.adapt(hinged(Q), 3, 1e-3, probes=probes, max_cells=limit, verbose=False)
    assert run.converged
    assert any("could not be resolved" in note for note in run.solution.notes)


@pytest.mark.slow
def test_shear_beside_the_root_of_a_long_cantilever():
    plate = hhj.Plate(hhj.Geometry(box(20, 1)), UNIT_D, hhj.Clamped([(0, 0), (0, 1)]), Q)
    point = (0.1, 0)
    exact = hhj.adapt(plate, 6, 3e-6, probes=point, max_cells=1500).solution.at(point).Qx
    plain, probed = (hhj.adapt(plate, 3, 1e-3, probes=x).solution.at(point) for x in (None, point))
    assert abs(plain.Qx - exact) < plain.errors.Qx
    assert abs(probed.Qx - exact) < probed.errors.Qx < plain.errors.Qx / 3
