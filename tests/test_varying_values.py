"""Values given by conditions, and by numpy functions."""

import numpy as np
import pytest
import ufl
from plates import UNIT_D, box, loaded, square

import hhj_dolfinx as hhj

HINGED, MID, QUIET = hhj.SimplySupported("boundary"), (0.5, 0.5), {"verbose": False}
X, Y = 0.37, 0.41


def inside(x, h):
    return [abs(x[0] - X) < h, abs(x[1] - Y) < h]


PATCHES = {
    "and": lambda x, h: ufl.conditional(ufl.And(*inside(x, h)), 1 / (4 * h * h), 0),
    "product": lambda x, h: np.prod([ufl.conditional(c, 0.5 / h, 0) for c in inside(x, h)]),
    "disc": lambda x, h: ufl.conditional(
        ufl.sqrt(ufl.dot(d := x - ufl.as_vector([X, Y]), d)) < h, 1 / (np.pi * h * h), 0
    ),
    "max": lambda x, h: (
        (1 + ufl.sign(h - ufl.max_value(abs(x[0] - X), abs(x[1] - Y)))) / (8 * h * h)
    ),
}


def navier(x, y):
    """The centre's deflection under a unit force."""
    m, n = np.pi * (2 * np.indices((200, 200)).reshape(2, -1) + 1)
    return (
        4
        * (
            np.sin(m * x) * np.sin(n * y) * np.sin(m / 2) * np.sin(n / 2) / (m * m + n * n) ** 2
        ).sum()
    )


@pytest.mark.parametrize("name", PATCHES)
def test_a_tiny_patch_of_load_is_found(name):
    solution = hhj.solve(loaded(square(4), HINGED, load=lambda x: PATCHES[name](x, 5e-4)), 3)
    assert solution.equilibrium.total_load == pytest.approx(1, rel=1e-3)
    assert solution.at(MID).w == pytest.approx([navier(X, Y)], rel=1e-2)
    assert hhj.estimate(solution, "energy").relative_error > 1e-2


def test_a_tiny_stretch_of_line_load_is_found():
    load = hhj.LineLoad(
        lambda x: ufl.conditional(abs(x[0] - X) < 1e-5, 5e4, 0), [(0, 0.5), (1, 0.5)]
    )
    solution = hhj.solve(hhj.Plate(square(4), UNIT_D, HINGED, load), 3)
    assert solution.equilibrium.total_load == pytest.approx(1, rel=1e-5)


def both_ways(kind, h, total):
    yield kind(lambda x: total * PATCHES["and"](x, h))
    yield kind(total / (4 * h * h), box(2 * h, 2 * h, X - h, Y - h))


@pytest.mark.slow
def test_a_small_pad_of_soil():
    runs = [
        hhj.adapt(loaded(hhj.Geometry(box(1, 1)), HINGED, soil), 3, 1e-2, **QUIET)
        for soil in both_ways(hhj.Foundation, 0.005, 1e3)
    ]
    got, right = (run.solution.reactions["Foundation 2"].force for run in runs)
    assert runs[0].converged
    assert got == pytest.approx(right, rel=runs[0].estimate.relative_error / 5)


@pytest.mark.slow
def test_a_small_patch_of_mass():
    section = hhj.Isotropic(10.92, 0.3, 1.0, density=1.0)
    got, right = (
        hhj.modes(
            hhj.Plate(hhj.Geometry(box(1, 1)), section, HINGED, masses=mass),
            1,
            3,
            tolerance,
            **QUIET,
        )
        for mass, tolerance in zip(both_ways(hhj.AreaMass, 0.02, 1.0), (1e-3, 1e-5), strict=True)
    )
    assert got.eigenvalues == pytest.approx(right.eigenvalues, rel=got.relative_errors[0])


@pytest.mark.parametrize(
    ("function", "total"),
    [
        (lambda x: np.sin(np.pi * x[0]), 2 / np.pi),
        (lambda x: np.where(x[0] < 0.5, 1.0, 0.0), 0.5),
        (lambda x: np.interp(x[1], [0, 1], [0, 3]), 1.5),
        (lambda x: np.full(x.shape[1], 2), 2),
        (lambda x: 1 + x[2], 1),
    ],
)
def test_numpy_functions(function, total):
    plate = hhj.refine(loaded(square(2), HINGED, load=function))
    assert hhj.solve(plate, 2).equilibrium.total_reaction == pytest.approx(total, rel=1e-9)


def test_a_numpy_section_and_settlement_equal_those_in_ufl(folder):
    def plate(module):
        size = 0.2
        section = hhj.Isotropic(10.0, 0.3, lambda x: 1 + size * module.sin(x[0]))
        rim = hhj.SimplySupported("boundary", settlement=lambda x: 0.01 * module.exp(x[1]))
        made = loaded(square(3), rim, section=section)
        size = 0.0  # the plate keeps what it was made with
        return made

    hhj.solve(plate(np), 3).save(folder / "a.npz")
    assert hhj.load(folder / "a.npz").at(MID).Mx == pytest.approx(
        hhj.solve(plate(ufl), 3).at(MID).Mx
    )


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: np.sin(x), "one real number a point"),
        (lambda x: np.log(x[0] - 2), "must be a finite number"),
        (lambda x: x.nothing, "the function failed"),
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value")
def test_bad_functions(function, message):
    with pytest.raises(hhj.InputError, match=message):
        loaded(square(2), load=function)


@pytest.mark.parametrize(
    "value",
    [
        lambda x: np.max(x[1]) - x[1],
        lambda x: x[0] / x[0].max(),
        lambda x: (x[0] - np.mean(x[0])) ** 2,
    ],
)
def test_a_function_must_not_look_at_the_other_points(value):
    with pytest.raises(hhj.InputError, match="depends on the other points"):
        hhj.Plate(square(2), UNIT_D, hhj.Clamped("boundary"), hhj.Pressure(value))


def test_a_condition_as_a_factor():
    patch = hhj.Pressure(lambda x: 1e6 * ((x[0] - 0.37) ** 2 + (x[1] - 0.56) ** 2 < 1e-6))
    solution = hhj.solve(hhj.Plate(square(4), UNIT_D, hhj.Clamped("boundary"), patch), 2)
    assert solution.equilibrium.total_load == pytest.approx(np.pi, rel=1e-2)
    assert any("over=" in note for note in solution.notes)
