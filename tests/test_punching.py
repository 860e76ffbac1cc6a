"""The effective perimeter against EN 1992-1-1, 6.4.2, and columns that stand on the plate."""

import numpy as np
import pytest
from plates import THIN, box, square
from scipy import integrate, special
from test_command_line import solve

import hhj_dolfinx as hhj

SLAB = hhj.Isotropic(30e6, 0.2, 0.25)
#: A square column's side, the distance of the perimeter, and its length far from any edge.
A, R = 0.5, 0.4
FULL = 4 * A + 2 * np.pi * R


def propped(at, holes=(), degrees=0.0, walls=(), **shape):
    """The punching of a column under a slab of 8 × 8, and its reaction. The plan may be turned."""

    def turned(points):
        z = np.array(points) @ [1, 1j] * np.exp(1j * np.radians(degrees))
        return np.stack([z.real, z.imag], axis=-1).tolist()

    holes = [x if isinstance(x, dict) else turned(x) for x in holes]
    column = hhj.Column(turned(at), angle=degrees, name="c", **(shape or {"size": A}))
    supports = [hhj.Clamped(turned([(0, 8), (8, 8)])), column, *walls]
    plate = hhj.Plate(hhj.Geometry(turned(box(8, 8)), holes), SLAB, supports, hhj.Pressure(10.0))
    solution = hhj.solve(plate, 3)
    return solution.punching(R)["c"], solution.reactions["c"].force


@pytest.mark.parametrize("degrees", [0, 37])
@pytest.mark.parametrize("gap", [0.1, 0.6, 1.0])
def test_the_perimeter_runs_out_to_a_free_edge_where_that_is_shorter(gap, degrees):
    found, reaction = propped((4, gap + A / 2), degrees=degrees)
    to_edge = 3 * A + 2 * gap + np.pi * R
    area = (A + 2 * R) * (A + gap) + A * R + np.pi * R**2 / 2
    if to_edge > FULL:
        to_edge, area = FULL, A * A + 4 * A * R + np.pi * R**2
    assert found.lengths == pytest.approx(to_edge)
    assert found.forces == pytest.approx(reaction - 10 * area)
    assert found.peaks >= found.per_length


def test_the_perimeter_runs_out_to_both_edges_of_a_corner():
    found, _ = propped((0.5 + A / 2, 0.7 + A / 2))
    assert found.lengths == pytest.approx(2 * A + 0.5 + 0.7 + np.pi * R / 2)


@pytest.mark.parametrize("shape", [{"diameter": 0.5}, {"stiffness": 1e6}])
def test_round_and_point_columns_near_an_edge(shape):
    found, _ = propped((4, 0.6), **shape)
    assert found.lengths == pytest.approx(np.pi * (R + shape.get("diameter", 0) / 2) + 1.2)


def test_a_wall_is_no_free_edge():
    found, _ = propped((4, 0.6 + A / 2), walls=[hhj.SimplySupported([(0, 0), (8, 0)])])
    assert found.lengths == pytest.approx(FULL)


@pytest.mark.parametrize("gap", [0.6, 1.4, 1.6])
def test_an_opening_within_six_thicknesses_hides_what_lies_between_its_tangents(gap):
    found, _ = propped((4, 4), [box(0.5, 0.6, 4 + A / 2 + gap, 3.7)])
    hidden = 0.6 * (A / 2 + R) / (A / 2 + gap) if gap < 6 * 0.25 else 0.0
    assert found.lengths == pytest.approx(FULL - hidden)


def test_the_tangents_to_a_round_opening():
    found, _ = propped((4, 4), [{"center": (4, 2.8), "radius": 0.3}], diameter=0.4)
    assert found.lengths == pytest.approx(0.6 * (2 * np.pi - 2 * np.arcsin(0.3 / 1.2)), rel=1e-4)


def test_slab_beyond_a_slot_does_not_count():
    found, reaction = propped((4, 4), [box(0.1, 5, 4 + A / 2, 1.5)])
    # The slot's tangents meet the perimeter's sides at a tenth of their distance from the centre.
    assert found.lengths == pytest.approx(2 * A + np.pi * R + 2 * (A / 2 + R) / 10)
    area = A * A + 3 * A * R + np.pi * R**2 / 2
    assert found.forces == pytest.approx(reaction - 10 * area, rel=1e-5)


def test_a_beam_does_not_put_the_peak_below_the_mean():
    beam = hhj.Beam([(0, 4), (8, 4)], width=0.4, depth=1.0)
    supports = [hhj.SimplySupported("outline"), hhj.Column((4, 4), size=A, name="c")]
    plate = hhj.Plate(hhj.Geometry(box(8, 8)), SLAB, supports, hhj.Pressure(10.0), beams=[beam])
    found = hhj.solve(plate, 3).punching(R)["c"]
    assert found.peaks == pytest.approx(found.per_length)


@pytest.mark.parametrize("x", [1.0, 0.7])
def test_a_pad_footing_has_at_least_the_mean_of_its_basic_perimeter(x):
    column = hhj.PointLoad(100.0, (x, 1), size=0.4, moment=(100 * (1 - x), 0), name="c")
    rigid = hhj.Isotropic(1e16, 0.2, 0.5)
    plate = hhj.Plate(hhj.Geometry(box(2, 2)), rigid, hhj.Foundation(1e4), column)
    found = hhj.solve(plate, 3).punching(R)["c"]
    length = 1.6 + 2 * np.pi * R
    force = 100 - 25 * (0.16 + 1.6 * R + np.pi * R**2)
    if x == 1:
        assert [*found.lengths, *found.forces] == pytest.approx([length, force])
    else:
        assert found.lengths == pytest.approx(1.2 + 2 * 0.5 + np.pi * R)
        assert found.per_length >= force / length * (1 - 1e-6)


def navier(at, x, size, force, moment):
    """The deflection of the unit square under a load on a rectangle, with a moment for x."""
    k = np.pi * np.arange(1, 200)
    even = [np.sin(k * c) * np.sinc(k * a / 2 / np.pi) for c, a in zip(at, size, strict=True)]
    half = k * size[0] / 2
    odd = np.cos(k * at[0]) * 3 * k * (np.sin(half) - half * np.cos(half)) / half**3
    modes = np.outer(
        (force * even[0] + moment * odd) * np.sin(k * x[0]), even[1] * np.sin(k * x[1])
    )
    return (4 * modes / np.add.outer(k**2, k**2) ** 2).sum()


@pytest.mark.parametrize("angle", [0, 90])
def test_a_load_with_a_size_and_a_moment_against_naviers_series(angle, folder):
    size = (0.25, 0.5) if angle == 0 else (0.5, 0.25)
    load = hhj.PointLoad(2.0, (0.375, 0.5), size=size, angle=angle, moment=(0.3, 0.0))
    solution = hhj.solve(hhj.Plate(square(8), THIN, hhj.SimplySupported("boundary"), load), 4)
    solution.save(folder / "a.npz")
    exact = navier((0.375, 0.5), (0.6, 0.4), (0.25, 0.5), 2.0, 0.3)
    for each in (solution, hhj.load(folder / "a.npz")):
        found = hhj.prove(each).deflection((0.6, 0.4))
        assert found.guaranteed
        assert exact * (1 - 1e-4) < found.lower[0] <= exact <= found.upper[0] < exact * (1 + 1e-4)
        assert each.punching(0.1)["PointLoad 1"].forces == pytest.approx(2)
        assert not any("no size" in note for note in each.notes)


def test_a_column_on_a_column_passes_its_force_and_its_moments_straight_through():
    below = hhj.Column((1, 1), size=(0.3, 0.5), angle=25, rotation=1e6, name="c")
    above = hhj.PointLoad(7.0, (1, 1), size=(0.3, 0.5), angle=25, moment=(2.0, -3.0), name="c")
    solution = hhj.solve(hhj.Plate(hhj.Geometry(box(3, 2)), THIN, below, above), 3)
    assert solution.reactions["c"].point_moments[0] == pytest.approx([2, -3])
    assert solution.extremes("M1").max.value == pytest.approx(0, abs=1e-7)
    assert [x.forces[0] for x in solution.punching(0.2).values()] == pytest.approx([0, 0], abs=1e-7)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"moment": (1, 0)}, "needs a size"),
        ({"size": 0.2, "moment": 1.0}, "two values"),
        ({"size": 0.2, "diameter": 0.2}, "not both"),
        ({"size": (0.2, -1)}, "size"),
        ({"size": 0.2, "moment": (np.nan, 0)}, "moment_x"),
        ({"size": 0.5, "at": [(0.5, 0.5), (0.75, 0.5)]}, "overlap"),
        ({"size": 0.3}, "does not follow"),
    ],
)
def test_loads_with_a_size_that_are_refused(keys, message):
    with pytest.raises(hhj.InputError, match=message):
        hhj.Plate(square(4), THIN, loads=hhj.PointLoad(1.0, **{"at": (0.5, 0.5)} | keys))


def test_a_load_with_no_size_gets_a_note():
    load = hhj.PointLoad(1e-4, (0.5, 0.5), name="wheel")
    (note,) = hhj.solve(hhj.Plate(square(2), THIN, hhj.Clamped("boundary"), load)).notes
    assert "'wheel'" in note
    assert "left out" in note


RAFT = """
units = { force = "kN", length = "m" }
geometry = { outline = [[-12, -12], [12, -12], [12, 12], [-12, 12]] }
section = { E = "12 GPa", nu = 0.0, thickness = 0.1 }
support = [{ type = "foundation", modulus = 1000, name = "soil" }]
load = [
  { type = "point", name = "C1", value = 6, at = [0, 0], size = "200 mm", case = "G" },
  { type = "point", name = "C1", value = 4, at = [0,0], size = 0.2, moment = [1,0], case = "Q" },
]
combinations = { both = { G = 1, Q = 1 } }
results = { punching = 0.2 }
"""


def test_a_column_on_a_raft_by_case_file(folder):
    # With D = k, an endless raft sinks by -P·kei(ρ)/2πD, and the soil pushes with k times that.
    def soil(y, x):
        return -10 * special.kei(np.hypot(x, y)) / (2 * np.pi)

    def top(x):
        return 0.1 + np.sqrt(0.2**2 - max(x - 0.1, 0) ** 2)

    results = solve(folder, RAFT, "--tolerance", "3e-3")
    (column,) = results["cases"]["both"]["loaded_areas"]["C1"]
    inside = 4 * integrate.dblquad(soil, 0, 0.3, 0, top, epsabs=1e-5)[0]
    assert column["punching"]["force"] == pytest.approx(10 - inside, rel=1e-3)
    assert column["punching"]["length"] == pytest.approx(0.8 + 0.4 * np.pi)
    assert "punching perimeter" in (folder / "out" / "report.html").read_text()
