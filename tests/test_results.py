"""Derived quantities, cuts, extremes, singular points, reactions and load cases."""

import numpy as np
import pytest
import ufl
from plates import UNIT_D, disc, everything, from_arrays, graded, loaded, on, problem2, square

import hhj_dolfinx as hhj
from hhj_dolfinx import Clamped as C
from hhj_dolfinx import SimplySupported as S
from hhj_dolfinx.backend import linear

BEAM = hhj.Isotropic(12, 0.0, 1)


def moments(Mx, My, Mxy):
    Mx, My, Mxy = np.array([Mx, My, Mxy], dtype=float)
    return hhj.Probe(None, None, Mx, My, Mxy, 3 + 0 * Mx, 4 + 0 * Mx, thickness=2 + 0 * Mx)


def test_principal_moments_and_stresses():
    p = moments([5], [-1], [4])
    assert [*p.M1, *p.M2, *p.Q] == pytest.approx([7, -3, 5])
    assert p.principal_angle == pytest.approx([np.degrees(np.arctan(0.5))])
    assert [*p.stress_x, *p.stress_y, *p.stress_xy] == pytest.approx([7.5, -1.5, 6])
    assert p.von_mises == pytest.approx([1.5 * np.sqrt(7**2 + 7 * 3 + 3**2)])


def test_wood_armer_is_the_least_steel_that_covers_every_direction():
    p = moments(*np.random.default_rng(0).normal(size=(3, 200)))
    trial = np.linspace(0, 8, 8001)[:, None]
    for sign, x, y in ((1, p.Mx_bottom, p.My_bottom), (-1, -p.Mx_top, -p.My_top)):
        spare_x, spare_y = x - sign * p.Mx, y - sign * p.My
        assert min(x.min(), y.min(), spare_x.min(), spare_y.min()) >= 0
        assert (spare_x * spare_y >= p.Mxy**2 - 1e-12).all()
        spare = trial - sign * p.Mx
        needed = np.where(spare > 0, sign * p.My + p.Mxy**2 / spare, np.inf)
        assert x + y == pytest.approx((trial + np.maximum(needed, 0)).min(axis=0), abs=2e-3)


def test_slopes_and_cuts_of_a_cantilever():
    solution = hhj.solve(loaded(square(3), C(on(0, 0)), section=BEAM), 4)
    assert solution.at((1, 0.2)).slope_x == pytest.approx([1 / 6])
    cut = solution.cut([(0.2, -1), (0.2, 2)], samples=31)
    assert cut.length == pytest.approx(1)
    assert cut.s == pytest.approx(np.linspace(1, 2, 11))
    assert cut.Mn == pytest.approx(np.full(11, -0.32))
    assert [cut.integral(name) for name in ("Mn", "Qn", "Mnt")] == pytest.approx(
        [-0.32, 0.8, 0], abs=1e-9
    )
    along = solution.cut([(0, 1 / 3), (1, 1 / 3)], samples=2)  # it runs along edges
    assert along.integral("w") == pytest.approx(1 / 20)
    ring = solution.cut({"center": (0.5, 0.45), "radius": 0.4})  # the shear carries the load inside
    assert ring.integral("Qn") == pytest.approx(-np.pi * 0.16)
    clamp = solution.reactions["Clamped 1"]
    assert [*clamp.moment, clamp.length, clamp.per_length] == pytest.approx(
        [0.5, 0, 1, 1], abs=1e-9
    )
    assert clamp.at([(0, 0.1), (0, 1 / 3)]) == pytest.approx([1, 1])


def test_a_cut_skips_what_is_not_plate():
    cut = hhj.solve(problem2(), 2).cut([(-0.5, -0.75), (0.75, 0.5)])
    assert cut.length == pytest.approx(np.sqrt(2))
    assert not ((cut.points[:, 0] > 1e-9) & (cut.points[:, 1] < -1e-9)).any()
    assert hhj.solve(loaded(disc()), 2).cut([(-2, 0.3), (2, 0.3)]).length == pytest.approx(
        2 * np.sqrt(0.91), rel=1e-3
    )


def test_extremes_between_the_nodes():
    solution = hhj.solve(loaded(square(2), C(on(0, 0)), S(on(0, 1)), section=BEAM), 4)
    moment, deflection, x = solution.extremes("Mx"), solution.extremes().max, (15 - 33**0.5) / 16
    assert [moment.max.value, moment.min.value] == pytest.approx([9 / 128, -1 / 8], rel=1e-8)
    assert moment.largest is moment.min
    assert deflection.value == pytest.approx(x**2 * (3 - 5 * x + 2 * x**2) / 48, rel=1e-8)
    assert [moment.max.at[0], deflection.at[0]] == pytest.approx([5 / 8, x], abs=1e-4)
    assert not (moment.min.singular or moment.max.singular or deflection.singular)


def fan(degrees, first, second):
    """A sector with its tip at the origin, a kind of support on each ray, and a clamped rim."""
    angles = np.radians(np.linspace(0, degrees, 6))
    x = np.vstack([(0, 0), np.column_stack([np.cos(angles), np.sin(angles)])])
    kinds = {"C": C, "S": S, "M": hhj.Symmetry}
    rays = [kinds[k]([x[0], end]) for k, end in ((first, x[1]), (second, x[-1])) if k != "F"]
    return loaded(from_arrays(x, [(0, i, i + 1) for i in range(1, 6)]), C(x[1:]), *rays)


# Williams (1952): the angle at which a corner's moments become unbounded, for ν = 0.3.
@pytest.mark.parametrize(
    ("rays", "angle"),
    [
        ("CC", 180),
        ("SS", 90),
        ("FF", 180),
        ("CS", 128.7),
        ("CF", 95.3),
        ("SF", 90),
        ("SM", 45),
        ("CM", 90),
    ],
)
def test_corners_are_singular_beyond_williams_angles(rays, angle):
    flags = [hhj.solve(fan(angle + d, *rays), 2).at((0, 0)).singular[0] for d in (-3, 0, 3)]
    assert flags == [False, False, True]


def test_other_singular_points():
    def flags(*items, at, **options):
        supports = [item for item in items if not hasattr(item, "kind")]
        loads = [item for item in items if hasattr(item, "kind")] or [hhj.Pressure(1.0)]
        plate = hhj.Plate(square(4), UNIT_D, supports, loads, **options)
        probe = hhj.solve(plate, 2).at(at)
        return (probe.singular * 1 + probe.singular_shear).tolist()

    # 0: all is bounded. 1: the shear is not, as at a free right angle. 2: the moments are not.
    hinged, inner, corners = (
        S("boundary"),
        [(0.25, 0.5), (0.5, 0.5), (0.75, 0.5)],
        [(0, 0), (0.5, 0)],
    )
    heat = hhj.ThermalGradient(1.0, 1.0)
    assert flags(hinged, S(inner), at=inner) == [2, 0, 2]
    assert flags(hinged, hhj.LineLoad(1.0, inner), at=inner) == [1, 0, 1]
    assert flags(hhj.Column([*corners, (0.5, 0.5)]), at=[*corners, (0.5, 0.5)]) == [1, 2, 2]
    assert flags(hinged, hhj.PointLoad(1.0, (0.5, 0)), at=corners) == [0, 0]
    assert flags(hinged, heat, at=corners) == [2, 0]
    assert flags(C("boundary"), heat, at=corners) == [0, 0]
    assert flags(hinged, hhj.EdgeMoment(1.0, corners), at=[(0.25, 0), (0, 0)]) == [0, 2]
    assert flags(C(on(0, 0), slope=0.1), S(on(1, 0)), at=[(0, 0), (0, 0.5)]) == [2, 0]
    assert flags(S("boundary", settlement=lambda x: abs(x[0] - 0.5)), at=corners) == [0, 2]
    assert flags(C("boundary", settlement=lambda x: x[0], slope=(1, 0)), at=corners) == [0, 0]
    assert flags(C(on(0, 0)), at=[(0, 0), (0, 0.5)]) == [1, 0]
    drop = hhj.Zone([(0.25, 0.25), (0.75, 0.25), (0.75, 0.75), (0.25, 0.75)], thickness=2.0)
    assert flags(hinged, at=[(0.25, 0.25), (0.5, 0.25)], zones=[drop]) == [2, 0]
    assert not hhj.solve(loaded(disc(), hinged), 2).at((1, 0)).singular_shear[0]


def test_a_peak_at_a_column_is_flagged_and_the_span_is_not():
    run = hhj.adapt(
        loaded(square(4), S("boundary"), hhj.Column((0.5, 0.5))), 3, 1e-2, verbose=False
    )
    found = run.solution.extremes("Mx")
    assert (found.min.singular, found.max.singular) == (True, False)
    assert found.min.at == pytest.approx((0.5, 0.5), abs=1e-2)
    assert "singular" in str(found.min)
    assert np.hypot(*np.subtract(found.min.regular.at, 0.5)) == pytest.approx(0.05, rel=1e-2)


def test_a_singular_extreme_names_the_greatest_regular_peak():
    loads = [hhj.Pressure(1.0), hhj.PointLoad(1e-4, (0.5, 0.5))]
    plate = graded(hhj.Plate(square(16), UNIT_D, S("boundary"), loads), (0.5, 0.5), 1e-4)
    shear = hhj.solve(plate, 3).extremes("Qx").max
    assert (shear.singular, shear.regular.singular) == (True, False)
    assert shear.regular.at == pytest.approx((0, 0.5), abs=0.03)
    assert shear.regular.value == pytest.approx(0.3376572417, rel=1e-2)


@pytest.mark.parametrize("r", [1, 2])
def test_recovery_keeps_the_kink_at_a_wall(r):
    plate = loaded(square(16), S(on(0, 0, 0.5, 1)), section=BEAM)
    solution = hhj.solve(plate, r)
    probe = solution.at([(0.5 - 1e-6, 0.4), (0.5 + 1e-6, 0.4)])
    assert probe.Qx == pytest.approx([-5 / 16, 5 / 16], rel=(0.25, 0.01)[r - 1])
    assert probe.Mx == pytest.approx([-1 / 32] * 2, rel=(0.12, 0.005)[r - 1])
    assert hhj.recover_moments(solution).ufl_element().discontinuous


@pytest.mark.parametrize("how", ["zone", "function"])
def test_recovery_keeps_the_jump_at_a_step(how):
    # Two strips side by side, bent alike: each has the moment of its own rigidity.
    supports, section, zones = [C(on(0, 0)), C(on(0, 1), settlement=-0.5, slope=-1.0)], BEAM, []
    if how == "zone":
        zones = [hhj.Zone(lambda x: x[1] > 0.5, E=24.0)]
    else:
        section = hhj.Isotropic(lambda x: ufl.conditional(x[1] > 0.5, 24.0, 12.0), 0.0, 1.0)
    solution = hhj.solve(hhj.Plate(square(6), section, supports, zones=zones), 1)
    assert solution.at([(0.4, 0.5 - 1e-6), (0.4, 0.5 + 1e-6)]).Mx == pytest.approx([1, 2])
    edge = hhj.recover_moments(solution, "edge").x.array.reshape(-1, 4)[:, 0]
    assert set(edge.round(8)) <= {-1, -2}


def test_reactions_of_separate_edges():
    edges = {"west": on(0, 0), "east": on(0, 1), "south": on(1, 0), "north": on(1, 1)}
    supports = [S(along, name=name) for name, along in edges.items()]
    loads = [hhj.Pressure(1.0), hhj.PointLoad(5.0, (0, 0.05))]  # it stands on the west wall
    run = hhj.adapt(hhj.Plate(square(4), UNIT_D, supports, loads), 4, 1e-4, verbose=False)
    found = run.solution.reactions
    assert [r.force for r in found.values()] == pytest.approx([5.25, 0.25, 0.25, 0.25], rel=1e-4)
    assert not any(r.singular for r in found.values())
    assert [c.force for c in run.solution.corner_forces] == pytest.approx(
        [-0.0649647] * 4, rel=1e-3
    )
    with pytest.raises(hhj.InputError, match=r"\(1, 0.5\) is not on the support 'west'"):
        found["west"].at((1, 0.5))


def test_supports_that_meet_at_a_singular_point_say_so():
    plate = loaded(square(4), C([(0, 0), (0.5, 0)]), S([(0.5, 0), (1, 0)]), S(on(1, 1)))
    solution = hhj.solve(plate, 2)
    assert [r.singular for r in solution.reactions.values()] == [True, True, False]
    assert [c.at for c in solution.corner_forces if c.singular] == [(0.5, 0)]


def test_reactions_balance_the_moments_of_the_loads():
    supports = [hhj.Column([(0, 0), (1, 1)]), hhj.Column((0.7, 0.1), 5.0), hhj.Symmetry(on(0, 0))]
    plate = loaded(square(4), *supports, hhj.Spring(on(1, 0.5), rotation=2.0))
    found = hhj.solve(plate, 2).reactions.values()
    carried = sum(r.point_forces @ r.points + r.moment for r in found)
    assert carried == pytest.approx([0.5, 0.5], rel=1e-9)


def test_cases_share_one_factorisation_and_all_meet_the_tolerance(monkeypatch):
    loads = [
        hhj.PointLoad(1e6, (0.3, 0.3), case="big"),
        hhj.PointLoad(1e-6, (0.8, 0.7), case="tiny"),
    ]
    combinations = {"none": {"big": 0.0}, "even": {"big": 1e-6, "tiny": -1e6}}
    plate = hhj.Plate(square(4), UNIT_D, [S("boundary")], loads, combinations=combinations)
    assemble, calls = linear.assemble, []
    monkeypatch.setattr(linear, "assemble", lambda *a: calls.append(1) or assemble(*a))
    assert list(hhj.solve(plate, 3).cases) == ["big", "tiny", "none", "even"]
    assert len(calls) == 1
    run = hhj.adapt(plate, 3, 1e-2, verbose=False)
    errors = [hhj.estimate(s, "energy").relative_error for s in run.solution.cases.values()]
    assert [e.relative_error for e in run.estimate.cases.values()] == pytest.approx(errors)
    assert max(errors) <= run.estimate.relative_error <= 1e-2
    assert run.plate.comm.allreduce(
        run.estimate.indicators @ run.estimate.indicators
    ) == pytest.approx(run.estimate.total**2)


def test_cases_that_cancel_converge():
    loads = [hhj.Pressure(0.3, case="a"), hhj.Pressure(-0.1, case="b")]
    plate = hhj.Plate(
        square(4), UNIT_D, [S("boundary")], loads, combinations={"c": {"a": 1, "b": 3}}
    )
    assert hhj.adapt(plate, 3, 1e-2, max_steps=6, verbose=False).converged


@pytest.mark.parametrize("field", ["M1", "von_mises", "My_top"])
def test_derived_fields_can_be_drawn(field, folder):
    hhj.solve(everything(), 2)["ULS"].plot(field, path=folder / "field.png")
    assert (folder / "field.png").stat().st_size > 10_000
