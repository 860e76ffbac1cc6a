"""Supports that do not pull, and membrane forces: what is not linear, or not stable."""

import numpy as np
import pytest
from plates import THIN, box, on, square

import hhj_dolfinx as hhj
from hhj_dolfinx.method.solvers import liftoff

S, Q = hhj.SimplySupported, hhj.Pressure(1.0)
FLAT, STIFF = hhj.Isotropic(12e6, 0.0, 0.01), hhj.Isotropic(1e15, 0.2, 0.05)


def footing(at=(0.8, 0.5), **options):
    loads = [
        hhj.Pressure(1.0, case="dead"),
        hhj.PointLoad(1.0, at, case="live"),
        hhj.Pressure(-0.5, case="wind"),
    ]
    return hhj.Plate(
        square(4), STIFF, hhj.Foundation(100.0, tension=False, name="soil"), loads, **options
    )


def test_each_combination_is_solved_on_its_own(folder):
    both = {"tipping": {"dead": 0.5, "live": 1.5}, "windy": {"dead": 1, "wind": 1}}
    run = hhj.adapt(footing(combinations=both), 2, 2e-2, verbose=False)
    run.solution.save(folder / "s.npz")
    for solution in (run.solution, hhj.load(folder / "s.npz")):
        # A rigid footing rests on three times the distance of the resultant from its edge.
        for name, force, x in (("live", 1, 0.8), ("tipping", 2, 0.725)):
            soil = solution[name].reactions["soil"]
            assert soil.pressure.max.value == pytest.approx(2 * force / (3 * (1 - x)), rel=2e-3)
            assert soil.contact == pytest.approx(3 * (1 - x), abs=0.01)
            assert soil.at((0.05, 0.5)) == 0 and solution[name].equilibrium.imbalance < 1e-10
        assert solution["windy"].at((0.3, 0.3)).w == pytest.approx(0.005)
        assert solution.reactions["soil"].force == pytest.approx(1.5)
        assert list(solution.cases) == ["dead", "live", "tipping", "windy"]
        assert any("'wind' is left out" in note for note in solution.notes)
        with pytest.raises(hhj.InputError, match="'wind' is left out on its own"):
            solution["wind"]


@pytest.mark.parametrize("factors", [{"dead": 1, "live": -0.7}, {"dead": 1, "wind": 3}])
def test_a_plate_that_overturns_is_told_so(factors):
    with pytest.raises(
        hhj.InputError, match=r"overturns or lifts off under 'bad'.*Foundation 'soil'"
    ):
        hhj.solve(footing(combinations={"bad": factors}))


def test_a_first_mesh_too_coarse_for_the_contact_is_refined():
    plate = hhj.Plate(
        square(1),
        STIFF,
        hhj.Foundation(100.0, tension=False, name="soil"),
        hhj.PointLoad(1, (0.97, 0.5)),
    )
    with pytest.raises(hhj.SolverError, match="too coarse"):
        hhj.solve(plate)
    soil = hhj.adapt(plate, 2, 0.03, verbose=False).solution.reactions["soil"]
    assert soil.pressure.max.value == pytest.approx(2 / 0.09, rel=0.02)


@pytest.mark.parametrize(
    ("support", "solver"),
    [
        (lambda **k: S(on(0, 0), **k), "hybrid"),
        (lambda **k: hhj.Spring(on(0, 0), 1e4, **k), "mixed"),
        (lambda **k: hhj.Column([(0, 0), (0, 1)], **k), "mixed"),
        (lambda **k: hhj.Column((0, 0.5), 1e3, **k), "hybrid"),
        (lambda **k: hhj.Column((0, 0.5), size=0.5, **k), "hybrid"),
    ],
)
def test_the_end_of_an_unloaded_span_lifts(support, solver):
    walls, load = [S(on(0, 0.5), name="middle"), S(on(0, 1))], hhj.LineLoad(1.0, on(0, 0.75))
    plate = hhj.Plate(square(4), FLAT, [*walls, support(tension=False, name="end")], load)
    solution = hhj.solve(plate, 3, solver=solver)
    assert solution.at([(0.75, 0.5), (0, 0.5)]).w == pytest.approx([1 / 384, -1 / 128], rel=1e-7)
    assert solution.reactions["end"].contact == 0 and abs(solution.reactions["end"].force) < 1e-10
    assert (
        solution.reactions["middle"].force == pytest.approx(0.5)
        and not solution.at((0, 0)).singular.any()
    )
    assert hhj.estimate(solution, "energy").relative_error < 1e-6


def test_a_wall_that_settles_is_left_behind():
    supports = [S(on(0, 0, 1)), S(on(0, 0.5), settlement=0.1, tension=False, name="middle")]
    solution = hhj.solve(hhj.Plate(square(2), FLAT, supports, Q), 4)
    assert solution.at((0.5, 0.5)).w == pytest.approx(5 / 384)


def test_weight_that_points_the_other_way():
    plates = (
        hhj.Plate(square(4), THIN, S("boundary", tension=False), hhj.SelfWeight(g)) for g in (1, -1)
    )
    down, up = (hhj.solve(plate, 2).at([(0, 0), (0.5, 0.5)]).w for plate in plates)
    assert down[0] < 0 and up == pytest.approx(-down)


def test_a_search_that_does_not_settle(monkeypatch):
    monkeypatch.setattr(liftoff, "MAX_STEPS", 1)
    with pytest.raises(hhj.SolverError, match="did not settle"):
        hhj.solve(hhj.Plate(square(4), THIN, S("boundary", tension=False), Q), 2)


def test_what_does_not_go_with_lift_off():
    walls = S("boundary", tension=False, name="w")
    with pytest.raises(hhj.InputError, match=r"'w' does not pull.*no modes"):
        hhj.modes(hhj.Plate(square(2), THIN, walls))
    with pytest.raises(hhj.InputError, match=r"'w' does not pull.*membrane"):
        hhj.Plate(square(2), THIN, walls, membrane=hhj.Membrane(1.0))
    with pytest.raises(hhj.InputError, match="true or false"):
        S("boundary", tension="no")


@pytest.mark.parametrize("solver", ["hybrid", "mixed"])
def test_a_tie_in_bending(solver):
    # EI = 1 + 2·1.5 and N = 4 + 2·6, so that N/EI = 4.
    beams = [hhj.Beam(on(1, 0, 1), 1.5, area=0.015)]
    load = [Q, hhj.LineLoad(1.5, on(1, 0, 1))]
    plate = hhj.Plate(
        square(4), FLAT, S(on(0, 0, 1), name="walls"), load, beams=beams, membrane=hhj.Membrane(4.0)
    )
    solution = hhj.solve(plate, 5, solver=solver)
    assert solution.at((0.5, 0.5)).w == pytest.approx((1 / np.cosh(1) - 1) / 16 + 1 / 32, rel=1e-7)
    assert solution.reactions["walls"].at((0, 0.4)) == pytest.approx(0.5, rel=1e-4)
    assert [x.force for x in solution.corner_forces] == pytest.approx([0.75] * 4, rel=1e-4)
    moment = 1 - np.cosh(0.4) / np.cosh(1)
    whole, part = solution.cut([(0.3, 0), (0.3, 1)]), solution.cut([(0.3, -1), (0.3, 0.5)])
    assert (whole.shear, whole.integral("Mn")) == pytest.approx((0.8, moment), rel=1e-6)
    assert (part.shear, part.integral("Mn")) == pytest.approx((0.4, moment / 2), rel=1e-4)


@pytest.mark.parametrize("analyse", [hhj.solve, hhj.adapt, hhj.modes])
def test_forces_beyond_buckling_are_refused_with_the_factor(analyse):
    plate = hhj.Plate(square(6), THIN, S("boundary"), Q, membrane=hhj.Membrane(-5 * np.pi**2))
    with pytest.raises(hhj.InputError, match=r"buckling factor is 0\.8\d*,"):
        analyse(plate, degree=3)


def test_near_buckling_the_error_is_not_understated():
    N = 3.98 * np.pi**2
    plate = hhj.Plate(hhj.Geometry(box(1, 1)), THIN, S("boundary"), Q, membrane=hhj.Membrane(-N))
    assert hhj.buckling(plate, degree=4).factors == pytest.approx([4 / 3.98], rel=1e-5)
    run, (m, n) = hhj.adapt(plate, 2, 1e-2, verbose=False), np.mgrid[1:99:2, 1:99:2]
    terms = (-1) ** ((m + n) // 2 + 1) / (m * n * (np.pi**2 * (m * m + n * n) ** 2 - N * m * m))
    assert run.solution.at((0.5, 0.5)).w == pytest.approx(16 * terms.sum() / np.pi**4, rel=1e-2)
