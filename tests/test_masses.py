"""Masses along lines, and loads that count as mass."""

import numpy as np
import pytest
from plates import square
from scipy.optimize import brentq
from test_command_line import solve

import hhj_dolfinx as hhj

#: A cantilever with ν = 0, D = 1 and a mass of 1 per area.
FLAT = hhj.Isotropic(12e6, 0.0, 0.01, density=100.0)
ROOT, TIP = hhj.Clamped([(0, 0), (0, 1)]), [(1, 0), (1, 1)]


def with_tip_mass(ratio):
    """The first eigenvalue of a unit cantilever beam whose tip has this times its own mass."""

    def determinant(b):
        turning = np.cos(b) * np.sinh(b) - np.sin(b) * np.cosh(b)
        return 1 + np.cos(b) * np.cosh(b) + ratio * b * turning

    return brentq(determinant, 0.1, 1.9) ** 4


def first_mode(loads=(), masses=()):
    return hhj.modes(hhj.Plate(square(4), FLAT, ROOT, loads, masses=masses), 1, 4)


def test_a_line_mass_at_the_tip_of_a_cantilever():
    found = first_mode(masses=[hhj.LineMass(2.0, TIP)])
    assert found.eigenvalues == pytest.approx([with_tip_mass(2)], rel=1e-6)
    assert found.mass == pytest.approx(3)


@pytest.mark.parametrize("down", [1, -1])
def test_loads_count_as_mass_by_their_cases_and_the_weight_counts_once(down):
    loads = [
        hhj.SelfWeight(10.0 * down, case="G"),
        hhj.LineLoad(30.0 * down, TIP, case="G"),
        hhj.Pressure(20.0 * down, case="Q"),
        hhj.ThermalGradient(5.0, 1e-5, case="Q"),
        hhj.Pressure(-7.0, case="wind"),
    ]
    found = first_mode(loads, [hhj.LoadMass({"G": 1, "Q": 0.25, "wind": 0}, gravity=10.0)])
    assert found.eigenvalues == pytest.approx([with_tip_mass(3 / 1.5) / 1.5], rel=1e-6)
    assert not any("not counted" in note for note in found.notes)


def test_point_loads_count_as_mass_with_or_without_a_size(folder):
    patch = [(0.5, 0.25), (1, 0.25), (1, 0.75), (0.5, 0.75)]
    loads = [
        hhj.PointLoad(4.0, (0.75, 0.5), size=0.5, moment=(9, 9)),
        hhj.PointLoad(lambda x: 2 * x[0], (1, 0.3)),
    ]
    plate = hhj.Plate(square(4), FLAT, ROOT, loads, masses=hhj.LoadMass({"default": 1}, 2.0))
    hhj.solve(plate).save(folder / "a.npz")
    expected = first_mode(masses=[hhj.AreaMass(8.0, patch), hhj.PointMass(1.0, (1, 0.3))])
    for each in (plate, hhj.load(folder / "a.npz").plate):
        assert hhj.modes(each, 1, 4).eigenvalues == pytest.approx(expected.eigenvalues)


def test_modes_note_the_loads_that_are_not_mass():
    loads = [hhj.SelfWeight(10.0), hhj.LineLoad(3.0, TIP, name="facade")]
    (note,) = first_mode(loads).notes
    assert "not counted as mass: LineLoad 'facade'." in note
    assert not first_mode(loads[:1]).notes


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({"default": 1},), "gravity"),
        (({"default": -1}, 10), "factor"),
        (({}, 10), "cases"),
        (({"defualt": 1}, 10), "defualt"),
        (({"uplift": 1}, 10), "against the weight"),
    ],
)
def test_load_masses_that_are_refused(arguments, message):
    loads = [hhj.Pressure(1.0), hhj.Pressure(-1.0, case="uplift")]
    with pytest.raises(hhj.InputError, match=message):
        first_mode(loads, [hhj.LoadMass(*arguments)])


BALCONY = """
units = { force = "kN", length = "m" }
geometry = { outline = [[0, 0], [1, 0], [1, 1], [0, 1]] }
section = { E = 12e6, nu = 0.0, thickness = 0.01, density = 100 }
support = [{ type = "clamped", along = [[0, 0], [0, 1]] }]
load = [{ type = "line", value = 9.81, along = [[1, 0], [1, 1]], case = "Dead" }]
mass = [
  { type = "loads", cases = { dead = 1 } },
  { type = "line", value = "500 kg/m", along = [[1, 0], [1, 1]] },
]
"""


def test_masses_by_case_file(folder):
    results = solve(folder, BALCONY, "--count", "1", command="modes")
    assert results["mass"] == pytest.approx(2.5, rel=1e-3)
    assert results["frequencies"] == pytest.approx([with_tip_mass(1.5) ** 0.5 / 2 / np.pi], 1e-3)
