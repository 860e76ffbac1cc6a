"""The bound is never below the true error, intervals hold the exact values, or it says why."""

import dolfinx
import numpy as np
import pytest
import ufl
from exact_plates import PLATES, UNIT, hinged, levy, nadai, steps, true_error
from plates import UNIT_D, WORLD, box, disc, everything, loaded, on, square
from test_reference_values import MID, RECTANGLES, SQUARES

import hhj_dolfinx as hhj
from hhj_dolfinx.results.digits import rounded_up, with_error

S, C, Q = hhj.SimplySupported, hhj.Clamped, hhj.Pressure(1.0)
HINGED_W = 0.004062352661


def holds(interval, value, digits=10):
    """Whether an interval holds a reference that is known to some digits."""
    slack = 5 * 10.0**-digits * np.abs(value)
    return np.all((interval.lower <= value + slack) & (value - slack <= interval.upper))


@pytest.mark.parametrize("r", [3, 1, 2, 4])
@pytest.mark.parametrize("name", PLATES)
@pytest.mark.slow
def test_the_bound_is_true_and_sharp(name, r):
    plate, moments = PLATES[name]()
    runs = steps(plate, r, 250)
    ratios = [hhj.prove(x.solution).relative_error / true_error(x.solution, moments) for x in runs]
    assert min(ratios) >= 1
    assert max(ratios[3:]) <= (2 if r < 3 else 1.3)


def references():
    """Each plate with a known deflection: how to make it, the points, the values, their digits."""
    for name, (height, supports, values) in RECTANGLES.items():

        def rectangle(height=height, supports=supports):
            mesh = dolfinx.mesh.create_rectangle(WORLD, [(0, 0), (1, height)], (2, 2 * height))
            return loaded(mesh, *supports)

        points, w = zip(*(row[1:] for row in values if row[0] == "w"), strict=True)
        yield pytest.param(rectangle, points, w, 8 if name == "CFFF" else 10, id=name)
    for name, ((n, *stated), values) in SQUARES.items():
        if "w" in values:

            def plate(n=n, stated=stated):
                return hhj.Plate(square(n), *stated)

            yield pytest.param(plate, [MID], [values["w"]], 10, id=name)

    def morley():
        mesh = square(2, diagonal=dolfinx.mesh.DiagonalType.left)
        mesh.geometry.x[:, :2] = mesh.geometry.x[:, :2] @ [[1, 0], [0.75**0.5, 0.5]]
        return loaded(mesh, S("boundary"))

    yield pytest.param(morley, [(0.5 + 0.75**0.5 / 2, 0.25)], [4.07844983e-4], 8, id="Morley")


@pytest.mark.parametrize("r", [3, 1, 2, 4])
@pytest.mark.parametrize(("make", "points", "values", "digits"), list(references()))
@pytest.mark.slow
def test_intervals_hold_the_references(make, points, values, digits, r):
    for run in steps(make(), r, 90):
        proof = hhj.prove(run.solution)
        assert proof.guaranteed
        assert holds(proof.deflection(points), np.array(values), digits)


@pytest.mark.parametrize("r", [3, 1, 2, 4, 5, 6])
def test_a_column_and_a_point_between_the_nodes(r):
    plate = hinged(hhj.Column(MID, name="post"), Q)
    solution = hhj.solve(plate, r)
    proof, force = hhj.prove(solution), HINGED_W / 0.01160083977
    assert (proof.guaranteed, proof.reason) == (True, None)
    assert proof.relative_error >= true_error(solution, PLATES["column"]()[1])
    found = proof.reaction("post")
    assert holds(found, force)
    assert found.lower <= solution.reactions["post"].force <= found.upper
    assert found.upper - found.lower < 3 * force * proof.relative_error**2
    assert holds(proof.reaction("SimplySupported 1"), 1 - force)

    m, n, (x, y) = *(2 * np.indices((300, 300)) + 1) * np.pi, (0.31, 0.58)
    navier = (16 * np.sin(m * x) * np.sin(n * y) / (m * n * (m**2 + n**2) ** 2)).sum()
    assert holds(hhj.prove(hhj.solve(hinged(Q), r)).deflection((x, y)), navier)


@pytest.mark.parametrize("stiffness", [100, 1e-6, 1e9, 1e20])
def test_an_elastic_column_of_any_stiffness(stiffness):
    solution = hhj.solve(hinged(hhj.Column(MID, stiffness, name="post"), Q), 3)
    proof, force = hhj.prove(solution), HINGED_W / (0.01160083977 + 1 / stiffness)
    true = true_error(solution, lambda sites: levy([UNIT])(sites) - force * nadai(MID)(sites))
    assert proof.guaranteed
    assert true <= proof.relative_error <= 1.3 * true
    assert holds(proof.reaction("post"), force)
    assert holds(proof.deflection(MID), force / stiffness)


@pytest.mark.slow
def test_every_support_and_load_in_every_combination():
    """All intervals hold the one exact value, so those of all degrees must overlap."""
    plate, points = everything(), [(0.37, 0.61), (1, 1)]
    solutions = [hhj.solve(plate, r) for r in (1, 2, 3, 6)]
    for name in solutions[0].cases:
        proofs = [hhj.prove(solution[name]) for solution in solutions]
        assert all(proof.guaranteed for proof in proofs)
        assert proofs[-1].error < proofs[0].error / 3
        asked = [lambda p: p.deflection(points)]
        asked += [lambda p, key=key: p.reaction(key) for key in solutions[0].reactions]
        for ask in asked:
            found = [ask(proof) for proof in proofs]
            assert np.all(
                np.max([x.lower for x in found], 0) <= np.min([x.upper for x in found], 0)
            )


def test_stretched_cells():
    mesh = dolfinx.mesh.create_unit_square(WORLD, 60, 2)
    solution = hhj.solve(loaded(mesh, S("boundary")), 3)
    proof = hhj.prove(solution)
    assert 1 <= proof.relative_error / true_error(solution, levy([UNIT])) < 2
    assert holds(proof.deflection(MID), HINGED_W)


def test_one_or_two_cells():
    solution = hhj.solve(loaded(square(1), S("boundary")), 1)
    proof = hhj.prove(solution)
    assert proof.relative_error >= 1  # σ_h is zero
    assert holds(proof.deflection(MID), HINGED_W)


def test_supports_that_touch_are_bounded_only_together():
    proof = hhj.prove(hhj.solve(loaded(square(4), S(on(0, 0), name="a"), C(on(1, 0), name="b")), 3))
    assert (proof.reaction("a").lower, proof.reaction("a").upper) == (-np.inf, np.inf)
    assert [proof.reaction(["a", "b"]).lower, proof.reaction(["a", "b"]).upper] == pytest.approx(
        [1, 1]
    )


def taper():
    section = hhj.Isotropic(12, 0.0, lambda x: ufl.exp(-x[0] / 3))
    return loaded(square(4), C(on(0, 0)), section=section)


def wave():
    load = hhj.Pressure(lambda x: ufl.sin(np.pi * x[0]) * ufl.sin(np.pi * x[1]))
    return hinged(load)


ESTIMATED = {
    "varies": (taper, "hhj", (1, 0.4), 3 * np.e - 8),
    "sampled": (wave, "hhj", MID, 1 / (4 * np.pi**4)),
    "Herrmann": (lambda: hinged(Q), "herrmann-miyoshi", MID, HINGED_W),
    "curved": (
        lambda: loaded(hhj.Geometry({"center": (0, 0), "radius": 1})),
        "hhj",
        (0, 0),
        1 / 64,
    ),
}


@pytest.mark.parametrize("word", ESTIMATED)
def test_what_is_not_proved_is_estimated_and_says_why(word):
    make, method, point, expected = ESTIMATED[word]
    solution = hhj.solve(make(), 3, method=method)
    proof = hhj.prove(solution)
    w = proof.deflection(point)
    assert not (proof.guaranteed or w.guaranteed or hhj.estimate(solution, "bound").guaranteed)
    assert word in proof.reason
    assert "estimated" in str(w)
    assert holds(w, expected)
    assert w.upper[0] - w.lower[0] < 0.02 * expected


def test_only_the_cases_with_a_sampled_value_lose_their_proof():
    loads = [Q, hhj.Pressure(lambda x: np.cos(x[0]), case="wavy")]
    loads.append(hhj.Pressure(lambda x: x[0] ** 3, case="cubic"))
    combinations = {"sure": {"default": 1, "cubic": 2}, "unsure": {"default": 1, "wavy": 1}}
    plate = hhj.Plate(square(3), UNIT_D, S("boundary"), loads, combinations=combinations)
    solution = hhj.solve(plate, 2)
    proved = [name for name, case in solution.cases.items() if hhj.prove(case).guaranteed]
    assert proved == ["default", "cubic", "sure"]


def test_quadratic_cells_are_no_proof():
    assert not hhj.prove(hhj.solve(loaded(disc()), 2)).guaranteed


def test_a_saved_solution_has_the_same_proof(folder):
    loads = [hhj.Pressure(lambda x: x[0] * x[1]), hhj.Pressure(lambda x: np.cos(x[0]), case="b")]
    solution = hhj.solve(hhj.Plate(square(3), UNIT_D, S("boundary"), loads), 3)
    solution.save(folder / "a.npz")
    for name, case in hhj.load(folder / "a.npz").cases.items():
        before, after = hhj.prove(solution[name]), hhj.prove(case)
        assert after.guaranteed == before.guaranteed == (name == "default")
        assert after.relative_error == pytest.approx(before.relative_error, rel=1e-3)


def test_the_loop_stops_on_the_proof():
    run = hhj.adapt(hinged(Q), 3, 1e-3, estimator="bound", verbose=False)
    assert (run.converged, run.estimate.name, run.estimate.guaranteed) == (True, "bound", True)
    assert "proved" in run.message
    assert true_error(run.solution, levy([UNIT])) <= run.estimate.relative_error <= 1e-3
    assert run.estimate.relative_error == hhj.prove(run.solution).relative_error
    early = hhj.adapt(hinged(Q), 3, 1e-6, estimator="bound", max_steps=1, verbose=False)
    assert (early.converged, early.estimate.name) == (False, "bound")


def test_bad_requests():
    proof = hhj.prove(hhj.solve(hinged(Q)))
    for ask, words in [
        (lambda: hhj.prove(3), "must be a Solution"),
        (lambda: proof.deflection((2, 2)), "outside"),
        (lambda: proof.reaction("roof"), "Unknown support 'roof'"),
        (lambda: proof.reaction([]), "at least one"),
        (lambda: hhj.adapt(loaded(hhj.Geometry(box(1, 1))), probes=[(3, 0)]), "outside"),
    ]:
        with pytest.raises(hhj.InputError, match=words):
            ask()


def test_printed_digits_never_narrow_an_interval():
    assert with_error(0.00406235, 2.04e-7) == "0.00406235 ± 0.00000021"
    assert with_error(12345.678, 40) == "12350 ± 50"
    assert rounded_up(1.01e-3) == "1.1e-03"
    rng = np.random.default_rng(0)
    for value, error in rng.normal(size=(300, 2)) * 10 ** rng.uniform(-12, 12, (300, 2)):
        text, _, power = with_error(value, abs(error)).strip("(").partition(")")
        shown, margin = (float(part + power) for part in text.split(" ± "))
        assert margin * (1 + 1e-6) >= abs(error) + abs(shown - value)


def test_heat_that_causes_no_moments_does_not_flatter_the_relative_error():
    columns = hhj.Column([(0, 0), (1, 0), (0, 1), (1, 1)])
    errors = []
    for heat in (0.0, 1000.0):
        loads = [hhj.Pressure(1.0), hhj.ThermalGradient(heat, 1.0)]
        proof = hhj.prove(hhj.solve(hhj.Plate(square(4), UNIT_D, columns, loads), degree=2))
        errors.append(proof.relative_error)
    assert errors[1] == pytest.approx(errors[0], rel=0.05)


def test_walls_that_overlap_have_no_bounded_shares():
    walls = [hhj.SimplySupported("boundary", name="a"), hhj.SimplySupported(on(0, 0), name="b")]
    proof = hhj.prove(hhj.solve(loaded(square(4), *walls), degree=2))
    assert proof.reaction("a").upper == proof.reaction("b").upper == np.inf
    both = proof.reaction(["a", "b"])
    assert both.lower <= 1 <= both.upper < both.lower + 1e-9


def test_a_moment_on_a_clamp_gives_a_force_interval_that_holds_zero():
    plate = hhj.Plate(
        square(3), UNIT_D, hhj.Clamped(on(0, 0), name="a"), hhj.EdgeMoment(7.3, on(0, 0))
    )
    force = hhj.prove(hhj.solve(plate, degree=3)).reaction("a")
    assert force.lower <= 0 <= force.upper < 1e-9
