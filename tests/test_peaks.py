"""The regular extremes: those outside a disc round every singular point."""

import numpy as np
import pytest
from exact_plates import nadai
from plates import box, loaded, square

import hhj_dolfinx as hhj

S = hhj.SimplySupported


def under_a_point_load(thickness):
    section = hhj.Isotropic(10.92 / thickness**3, 0.3, thickness)
    plate = hhj.Plate(square(4), section, S("boundary"), hhj.PointLoad(1.0, (0.5, 0.5)))
    return hhj.adapt(plate, 4, 3e-4, verbose=False).solution


@pytest.mark.parametrize(
    ("thickness", "given", "radius"), [(0.02, None, 0.02), (1.0, None, 0.05), (0.02, 0.1, 0.1)]
)
def test_the_peak_on_the_rim_is_nadais(thickness, given, radius):
    found = under_a_point_load(thickness).extremes("Mx", radius=given).max
    rim = type("Rim", (), {"x": np.array([[0.5], [0.5 + radius]])})
    assert found.singular
    assert found.regular.value == pytest.approx(-nadai((0.5, 0.5))(rim)[0, 0], rel=5e-3)
    assert np.hypot(*np.subtract(found.regular.at, 0.5)) == pytest.approx(radius, rel=5e-3)
    assert f"{found.value:.6g}" not in str(found)


def test_without_a_singular_point_it_is_the_extreme():
    found = hhj.solve(loaded(square(4), S("boundary")), 4).extremes("Mx").max
    assert (found.regular.value, found.regular.at) == (found.value, found.at)


def test_a_radius_that_covers_the_plate():
    solution = hhj.solve(loaded(square(4), S("boundary"), hhj.Column((0.5, 0.5))), 2)
    with pytest.raises(hhj.InputError, match="leaves nothing of the plate"):
        solution.extremes("Mx", radius=1.0)


@pytest.mark.slow
def test_peaks_beside_the_corners_of_a_core_settle():
    core, concrete = S([(4, 3), (4, 6), (7, 6), (7, 3)]), hhj.Isotropic(33e9, 0.2, 0.2)
    plate = loaded(hhj.Geometry(box(12, 10)), S("outline"), core, load=1e4, section=concrete)
    coarse, fine = (hhj.adapt(plate, 3, goal, verbose=False).solution for goal in (5e-3, 1e-3))
    for name in ("M1", "M2", "Mx_top", "My_bottom"):
        a, b = (x.extremes(name).largest.regular.value for x in (coarse, fine))
        assert a == pytest.approx(b, rel=0.03)
        assert abs(b) < 1e4 * 12**2 / 8


def test_a_cantilever_does_not_sag_at_its_clamped_corners():
    """The moments there are bounded but oscillate, so a fine mesh finds large positive ones."""
    slab = hhj.Geometry([(0, 0), (6, 0), (6, 4), (0, 4)])
    plate = hhj.Plate(
        slab, hhj.Isotropic(3e7, 0.2, 0.2), hhj.Clamped([(0, 0), (0, 4)]), hhj.Pressure(10.0)
    )
    found = hhj.adapt(plate, 4, 1e-3, verbose=False).solution.extremes("Mx_bottom").max
    root = 10 * 6**2 / 2
    assert found.regular.value < 0.02 * root < found.value
    assert not found.singular
