"""Notes on a doubtful model: each says what and where, and a sound plate has none."""

import re
from pathlib import Path

import pytest
import ufl
from plates import WORLD, box, square
from test_case_files import CASE
from test_command_line import ROOT, solve

import hhj_dolfinx as hhj

CONCRETE = hhj.Isotropic(33e9, 0.2, 0.2, density=2500)
S, Q, G = hhj.SimplySupported, hhj.Pressure(1e4), hhj.SelfWeight(9.81)
LEFT, RIGHT = S([(0, 0), (0, 4)], name="left"), S([(6, 0), (6, 4)], name="right")


def notes(*supports, loads=Q, section=CONCRETE, **options):
    plate = hhj.Plate(hhj.Geometry(box(6, 4)), section, supports or (LEFT, RIGHT), loads, **options)
    return hhj.solve(plate, 2).notes


DOUBTFUL = {
    r"deflection reaches .* at \(3, [04]\), .* times the thickness": lambda: notes(
        section=hhj.Isotropic(33e3, 0.2, 0.2)
    ),
    r"thick: near \(.*\) its span of about 6 is 3 times": lambda: notes(
        section=hhj.Isotropic(33e9, 0.2, 2.0)
    ),
    r"soil 'clay' pulls: its pressure runs from -.* at \(6, ": lambda: notes(
        hhj.Foundation(1e6, name="clay"), loads=hhj.PointLoad(1e5, (1, 2), size=0.4)
    ),
    r"column 'tie' pulls: its force is -.* at \(0.5, 2\)": lambda: notes(
        S([(2.5, 0), (2.5, 4)]), hhj.Column((0.5, 2), name="tie")
    ),
    r"wall 'left' pulls: its whole force is -4.8e\+04": lambda: notes(
        LEFT, S([(2.5, 0), (2.5, 4)])
    ),
    r"Pressure 'up' acts against the weight": lambda: notes(
        loads=[G, hhj.Pressure(-3e3, name="up")]
    ),
    r"case 'default' is in no combination. It holds Pressure 'partitions'": lambda: notes(
        loads=[hhj.SelfWeight(9.81, case="G"), hhj.Pressure(1e3, name="partitions")],
        combinations={"ULS": {"G": 1.35}},
    ),
    r"Column 'c' misses SimplySupported 'right' by 0.001 at \(5.999, 2\)": lambda: notes(
        LEFT, RIGHT, hhj.Column((5.999, 2), name="c")
    )[-1:],
    r"Column 'c' overlaps SimplySupported 'right' at \(6, 2\)": lambda: notes(
        LEFT, RIGHT, hhj.Column((6, 2), name="c")
    )[-1:],
    r"'mid' misses the plate's edge by 0.005 at \(3, 3.995\)": lambda: notes(
        LEFT, RIGHT, S([(3, 0), (3, 3.995)], name="mid")
    ),
    r"'again' overlaps SimplySupported 'left' at \(0, ": lambda: notes(
        LEFT, RIGHT, S([(0, 1), (0, 2)], name="again")
    ),
    r"'b' overlaps Foundation 'a' at .* add up": lambda: notes(
        hhj.Foundation(1e7, name="a"), hhj.Foundation(1e7, box(2, 2), name="b")
    ),
    r"Pressure 'patch': value has a condition .* over=": lambda: notes(
        loads=hhj.Pressure(lambda x: ufl.conditional(x[0] < 2.1, 1e4, 0), name="patch")
    ),
}


@pytest.mark.parametrize("pattern", DOUBTFUL)
def test_a_doubtful_model_gets_its_one_note(pattern):
    (note,) = DOUBTFUL[pattern]()
    assert re.search(pattern, note), note


def test_sound_plates_get_none():
    assert notes(loads=[G, Q]) == []
    assert notes(S("outline"), hhj.Spring("outline", rotation=1e6)) == []  # corners are held down
    assert notes(hhj.Column(box(5.6, 3.6, 0.2, 0.2))) == []
    assert notes(loads=hhj.SelfWeight(-9.81)) == []  # z points up
    assert notes(hhj.Foundation(1e4)) == []  # it sinks by five thicknesses, but evenly
    live = hhj.Pressure(2e3, box(1, 4, 5, 0), case="Q")  # alone, it would lift the left wall
    wall, dead = S([(5, 0), (5, 4)]), hhj.SelfWeight(9.81, case="G")
    assert notes(LEFT, wall, loads=[dead, live], combinations={"SLS": {"G": 1, "Q": 1}}) == []


@pytest.mark.parametrize(
    "name",
    [
        "hhj_dolfinx/io/starter.toml",
        "demos/floor.toml",
        "demos/curved_floor.toml",
        "demos/raft.toml",
    ],
)
def test_our_own_cases_get_none(name):
    assert hhj.solve(hhj.read_case(ROOT / Path(name)).plate, 3).notes == []


def test_the_pressure_of_a_rigid_footing():
    section, load = hhj.Isotropic(1e12, 0.2, 0.05), hhj.PointLoad(1.0, (1 / 6, 0.5))
    plate = hhj.Plate(square(6), section, hhj.Foundation(100.0, name="soil"), load)
    pressure = hhj.solve(plate, 2).reactions["soil"].pressure
    assert (pressure.min.value, pressure.max.value) == pytest.approx((-1, 3), rel=1e-5)
    assert (pressure.min.at[0], pressure.max.at[0]) == (1, 0)


def test_notes_reach_the_console_the_numbers_and_the_report(folder, capsys):
    results = solve(folder, CASE + "[membrane]\nNx = -1\n", "--tolerance=0.5")
    (note,) = (note for note in results["notes"] if "[membrane]" in note)
    page = (folder / "out" / "report.html").read_text()
    assert page.index("[membrane] is not used") < page.index("<table")
    assert note in capsys.readouterr().out or WORLD.rank
    assert note in hhj.load(folder / "out" / "solution.npz").notes
