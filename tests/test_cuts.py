"""The force and the moment across a cut, against statics done with Shapely."""

import numpy as np
import pytest
import shapely
from plates import UNIT_D, box, loaded, on, square

import hhj_dolfinx as hhj

CONCRETE = hhj.Isotropic(33e9, 0.2, 0.2)
S, C = hhj.SimplySupported, hhj.Clamped


def test_round_a_corner_column_and_across_the_slab():
    plate = loaded(hhj.Geometry(box(6, 6)), hhj.Column(box(6, 6)), load=1e4, section=CONCRETE)
    solution = hhj.solve(plate, 3)
    force = solution.reactions["Column 1"].point_forces
    assert force == pytest.approx([9e4] * 4, rel=1e-3)
    ring = solution.cut({"center": (0, 0), "radius": 0.5})
    assert ring.shear == pytest.approx(force[0] - 1e4 * np.pi / 16, rel=1e-9)
    section = solution.cut([(1, 0), (1, 6)])
    assert section.shear == pytest.approx(120_000, rel=1e-9)
    assert section.integral("Mn") == pytest.approx(150_000, rel=1e-9)
    assert not ring.singular
    assert not section.singular


@pytest.mark.parametrize("r", [2, 1, 4])
def test_the_root_of_a_balcony_between_two_singular_corners(r):
    outline = [(0, 0), (6, 0), (6, 4), (4.5, 4), (4.5, 6), (1.5, 6), (1.5, 4), (0, 4)]
    plate = loaded(hhj.Geometry(outline), hhj.Column(box(6, 4)), load=1e4, section=CONCRETE)
    solution = hhj.solve(plate, r)
    root, near = (solution.cut([(4.5, y), (1.5, y)]) for y in (4, 4.2))
    assert [root.shear, near.shear] == pytest.approx([60_000, 54_000], rel=1e-8)
    assert [root.integral(), near.integral()] == pytest.approx([-60_000, -48_600], rel=1e-8)
    assert (bool(root.singular), bool(near.singular)) == (True, False)


def test_a_cut_that_does_not_part_the_plate_has_the_twist_at_its_free_end():
    """Two such cuts, end to end, make a section whose force statics give."""
    solution = hhj.adapt(loaded(square(4), hhj.Column(box(1, 1))), 4, 1e-4, verbose=False).solution
    halves = [solution.cut([(0.2, a), (0.2, b)]) for a, b in ((0, 0.37), (0.37, 1))]
    assert sum(half.shear for half in halves) == pytest.approx(0.3, rel=2e-3)
    assert sum(half.integral("Qn") for half in halves) < 0.8 * 0.3


def test_one_cut_through_a_ring_does_not_part_it():
    geometry = hhj.Geometry(box(3, 3), [box(1, 1, 1, 1)])
    solution = hhj.adapt(loaded(geometry, C([(0, 0), (0, 3)])), 3, 3e-3, verbose=False).solution
    whole, half = (solution.cut([(1.5, 0), (1.5, y)]) for y in (3, 1.5))
    assert (whole.shear, whole.length) == pytest.approx((4, 2), rel=1e-8)
    assert half.shear == pytest.approx(2, rel=1e-2)


def test_along_a_clamp_and_across_walls():
    solution = hhj.solve(loaded(square(4), C(on(0, 0))), 3)
    edge = solution.cut([(0, 0), (0, 1)])
    assert (edge.shear, edge.integral()) == pytest.approx((1, -0.5), rel=1e-7)
    solution = hhj.solve(loaded(square(16), S("boundary")), 4)
    assert solution.cut([(0.5, 0), (0.5, 1)]).shear == pytest.approx(0, abs=1e-8)
    across = solution.cut([(0.3, 0), (0.3, 1)])
    assert across.shear == pytest.approx(across.integral("Qn"), rel=0.6)
    assert solution.cut([(0.3, 1), (0.3, 0)]).shear == pytest.approx(-across.shear, rel=1e-8)


def test_a_cut_along_the_edge_lies_just_inside():
    loads = [hhj.Pressure(1.0), hhj.LineLoad(2.0, on(0, 1)), hhj.PointLoad(3.0, (0.6, 1))]
    solution = hhj.solve(hhj.Plate(square(4), UNIT_D, C(on(0, 0)), loads), 3)
    expected = {
        ((0, 0), (1, 0)): 0,
        ((1, 0.1), (1, 0.45)): 0.7,
        ((0.3, 1), (0.9, 1)): -3,
        ((0, 0), (0, 1), (1, 1), (1, 0), (0, 0)): 1,
        ((0, 0), (0, 1), (0.4, 1), (0.4, 0), (0, 0)): 0.4,
    }
    for along, force in expected.items():
        assert solution.cut(along).shear == pytest.approx(force, abs=1e-7), along
    parts = [solution.cut([(0, a), (0, b)]).shear for a, b in ((0, 0.3), (0.3, 0.5), (0.5, 1))]
    assert sum(parts) == pytest.approx(6, rel=1e-9)


def test_round_a_clamped_opening():
    hole, rim = ({"center": (0, 0), "radius": radius} for radius in (1, 3))
    solution = hhj.solve(loaded(hhj.Geometry(rim, [hole]), C("holes")), 3)
    assert solution.cut(hole).shear == pytest.approx(8 * np.pi, rel=1e-5)
    assert solution.cut(rim).shear == pytest.approx(0, abs=1e-9)
    opening = box(1, 1, 2, 1.5)
    solution = hhj.solve(loaded(hhj.Geometry(box(6, 4), [opening]), C("holes")), 3)
    assert solution.cut([*opening, opening[0]]).shear == pytest.approx(23, rel=1e-9)


def random_slab(rng):
    """A slab with a notch and a hole, and every force on it that statics can follow."""
    outline = np.array([(0, 0), (8, 0), (8, 3), (5, 3), (5, 6), (0, 6)]) + rng.uniform(
        0, 0.4, (6, 2)
    )
    hole, patch = box(1, 0.8, *rng.uniform(1.5, 2.5, 2)), box(2, 1.5, 0.7, rng.uniform(3.5, 4))
    places = np.array([(1, 1), (7, 1), (7, 2.5), (4, 5), (1, 5.5)]) + rng.uniform(-0.3, 0.3, (5, 2))
    line, point = [(4, 0.8), (rng.uniform(6, 7), 2)], rng.uniform((3.7, 2), (4.7, 4))
    columns = [hhj.Column(places[:3], name="c"), hhj.Column(places[3:], 10.0, name="c")]
    loads = [hhj.Pressure(1.0), hhj.Pressure(2.0, patch), hhj.LineLoad(3.0, line)]
    plate = hhj.Plate(
        hhj.Geometry(outline, [hole]), UNIT_D, columns, [*loads, hhj.PointLoad(4.0, point)]
    )
    area = shapely.Polygon(outline, [hole])
    spread = [(1, area), (2, shapely.Polygon(patch) & area), (3, shapely.LineString(line))]
    return plate, spread, point


@pytest.mark.parametrize("seed", range(6))
def test_separating_cuts_balance_one_side(seed):
    rng = np.random.default_rng(seed)
    plate, spread, point = random_slab(rng)
    solution = hhj.solve(plate, (3, 1, 2, 4)[seed % 4])
    columns = solution.reactions["c"]
    forces = [(4, point), *zip(-columns.point_forces, columns.points, strict=True)]

    def statics(region):
        parts = [(value, shape & region) for value, shape in spread]
        sums = [(v * (x.area or x.length), *x.centroid.coords) for v, x in parts if not x.is_empty]
        sums += [(force, at) for force, at in forces if region.contains(shapely.Point(at))]
        return sum((force * np.append(1, at) for force, at in sums), np.zeros(3))

    for _ in range(4):
        middle, angle = rng.uniform((0.5, 0.5), (4.8, 5)), rng.uniform(0, 2 * np.pi)
        along = np.array([np.cos(angle), np.sin(angle)])
        right, ends = along[::-1] * [1, -1], middle + np.outer([-20, 20], along)
        force, *moment = statics(shapely.Polygon([*ends, *(ends[::-1] + 20 * right)]))
        cut = solution.cut(ends)
        assert cut.shear == pytest.approx(force, abs=1e-8 * 50)
        assert cut.integral("Mn") == pytest.approx(
            right @ (force * middle - moment), abs=1e-8 * 400
        )

        bent = [ends[0], middle + rng.uniform(-1, 1, 2), ends[1]]
        force = statics(shapely.Polygon([*bent, *(ends[::-1] + 20 * right)]))[0]
        assert solution.cut(bent).shear == pytest.approx(force, abs=1e-8 * 50)

        loop = np.array(box(*rng.uniform(1, 4, 2), *(middle - 1)))[[0, 3, 2, 1, 0]]
        force = statics(shapely.Polygon(loop))[0]
        assert solution.cut(loop).shear == pytest.approx(force, abs=1e-8 * 50)


def test_a_cut_that_is_mostly_off_the_plate_keeps_its_samples():
    ring = hhj.Geometry(box(2, 1), holes=[box(0.5, 0.2, 0.75, 0.4)])
    plate = hhj.Plate(ring, UNIT_D, hhj.Clamped([(0, 0), (0, 1)]), hhj.Pressure(1.0))
    cut = hhj.solve(plate, 3).cut([(1, -500), (1, 300)], 6)
    assert cut.points[:, 1] == pytest.approx([0, 0.16, 0.32, 0.68, 0.84, 1], abs=1e-8)
    assert cut.s == pytest.approx(500 + cut.points[:, 1])
