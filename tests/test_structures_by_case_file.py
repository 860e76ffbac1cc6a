"""Beams, hinges, wide columns, lift-off and prestress against series and closed forms."""

import numpy as np
import pytest
from test_command_line import solve

SQUARE = """[geometry]
outline = [[0, 0], [1, 0], [1, 1], [0, 1]]
[section]
E = 10.92e6
nu = 0.3
thickness = 0.01
density = 100
[[load]]
type = "pressure"
value = 1
"""
HINGED = SQUARE + '[[support]]\ntype = "simple"\nalong = "outline"\n'
FLAGS = ("--degree", "4", "--tolerance", "1e-4")


def probed(folder, text, *points, flags=FLAGS):
    probes = "".join(f"p{i} = {list(point)}\n" for i, point in enumerate(points))
    case = solve(folder, f"{text}[probes]\n{probes}", *flags)["cases"]["default"]
    return case, list(case["probes"].values())


def holds(limits, value):
    return limits[0] - 1e-7 * abs(value) <= value <= limits[1] + 1e-7 * abs(value)


@pytest.mark.parametrize(
    ("EI", "GJ", "w", "edge", "moment"),
    [
        (1, 0.5, 0.0058231409, 0.0038663791, 0.03755771),
        (4, 0, 0.0047270785, 0.0011071747, 0.04318662),
    ],
)
def test_edge_beams(EI, GJ, w, edge, moment, folder):
    text = f"""{SQUARE}[[support]]
type = "simple"
along = [[[0, 0], [0, 1]], [[1, 0], [1, 1]]]
[[beam]]
name = "edge"
along = [[[0, 0], [1, 0]], [[0, 1], [1, 1]]]
EI = {EI}
GJ = {GJ}
"""
    case, probes = probed(folder, text, (0.5, 0.5), (0.5, 0))
    assert [probe["w"] for probe in probes] == pytest.approx([w, edge], rel=2e-5)
    assert case["beams"]["edge"]["moment"]["max"] == pytest.approx(moment, rel=1e-3)
    assert case["proof"]["guaranteed"] and holds(case["proof"]["w"]["p1"], edge)


@pytest.mark.slow
def test_edge_beams_in_inches(folder):
    text = f"""[geometry]
outline = [[0, 0], [360, 0], [360, 240], [0, 240]]
[section]
E = 3e6
nu = 0.3
thickness = 8
[[load]]
type = "pressure"
value = "100 / 144"
[[support]]
type = "simple"
along = [[[0, 0], [0, 240]], [[360, 0], [360, 240]]]
[[beam]]
along = [[[0, 0], [360, 0]], [[0, 240], [360, 240]]]
EI = {4 * 360 * 3e6 * 8**3 / 10.92}
"""
    probes = probed(folder, text, (180, 120), (180, 0))[1]
    assert [probe["w"] for probe in probes] == pytest.approx([0.1858477, 0.0737063], rel=2e-5)


@pytest.mark.parametrize(("area", "factor"), [(5e-4, 11.871762), (0, 12.796011)])
def test_a_rib_in_buckling_and_vibration(area, factor, folder):
    text = f"""{HINGED}[[beam]]
along = [[0, 0.5], [1, 0.5]]
EI = 5
area = {area}
mass = 0.05
[membrane]
Nx = "-pi^2"
"""
    flags = ("--degree", "4", "--tolerance", "1e-5", "--count", "1")
    found = solve(folder, text, *flags, command="buckle")
    assert found["buckling_factors"] == pytest.approx([factor], rel=2e-5)
    found = solve(folder, text, *flags, command="modes")
    assert 2 * np.pi * found["frequencies"][0] == pytest.approx(34.006139, rel=2e-5)


def test_a_hinge(folder):
    case, (middle,) = probed(
        folder, HINGED + "[[hinge]]\nalong = [[0, 0.5], [1, 0.5]]\n", (0.5, 0.5)
    )
    assert middle["w"] == pytest.approx(0.00709414, rel=2e-5)
    assert abs(middle["My"]) < 1e-3 * middle["Mx"] and case["proof"]["guaranteed"]


@pytest.mark.parametrize(
    ("size", "w", "moments"),
    [
        (0.2, 0.004814161477, [0.03475908, -0.1417824, -0.0900285]),
        pytest.param(
            0.1, 0.005462828222, [0.03558177, -0.2126786, -0.1598688], marks=pytest.mark.slow
        ),
    ],
)
def test_an_endless_flat_slab(size, w, moments, folder):
    text = f"""{SQUARE}[[support]]
type = "symmetry"
along = "outline"
[[support]]
name = "columns"
type = "column"
at = [[0, 0], [1, 0], [1, 1], [0, 1]]
size = [{size}, {size}]
[results]
punching = 0.1
"""
    flags = ("--degree", "4", "--tolerance", "3e-4")
    case, probes = probed(folder, text, (0.5, 0.5), (0, 0), (size / 2, 0), flags=flags)
    assert probes[0]["w"] == pytest.approx(w, rel=2e-5) and holds(case["proof"]["w"]["p0"], w)
    assert [probe["Mx"] for probe in probes] == pytest.approx(moments, rel=1e-3)
    assert not any(probe["singular"] for probe in probes)
    assert not case["extremes"]["Mx"]["min"]["singular"]
    inside, length = size**2 / 4 + 0.1 * size + np.pi / 400, size + np.pi / 20
    for column in case["supports"]["columns"]["columns"]:
        assert column["force"] == pytest.approx(0.25, rel=2e-5)
        assert column["punching"]["force"] == pytest.approx(column["force"] - inside, rel=1e-7)
        assert column["punching"]["length"] == pytest.approx(length, rel=1e-7)


def test_a_column_that_takes_moments(folder):
    text = (
        HINGED
        + '[[support]]\nname = "c"\ntype = "column"\nat = [0.3, 0.4]\nsize = 0.1\nrotation = 5\n'
    )
    case, (probe,) = probed(
        folder, text, (0.7, 0.6), flags=("--degree", "4", "--tolerance", "3e-4")
    )
    (column,) = case["supports"]["c"]["columns"]
    assert [column["force"], probe["w"]] == pytest.approx([0.3639717859, 0.001383925757], rel=2e-5)
    assert column["moments"] == pytest.approx([0.00774503, 0.00398042], rel=1e-3)
    assert case["proof"]["guaranteed"] and holds(case["proof"]["reactions"]["c"], 0.3639717859)


@pytest.mark.slow
def test_corners_that_lift(folder):
    flags = ("--degree", "3", "--tolerance", "4e-3")
    case, (middle, corner) = probed(
        folder, HINGED + "tension = false\n", (0.5, 0.5), (0, 0), flags=flags
    )
    assert middle["w"] == pytest.approx(0.0043825, rel=3e-4)
    assert corner["w"] == pytest.approx(-0.000756, rel=5e-3)
    assert not case["proof"]["guaranteed"] and "lift-off" in case["proof"]["reason"]


def on_soil(outline, E, thickness, modulus, load):
    return f"""[geometry]
outline = {outline}
[section]
E = {E}
nu = 0
thickness = {thickness}
[[support]]
name = "soil"
type = "foundation"
modulus = {modulus}
tension = false
[[load]]
{load}
"""


def test_a_strip_on_soil_that_does_not_pull(folder):
    load = 'type = "line"\nvalue = 1\nalong = [[0, 0], [0, 1]]'
    text = on_soil([[-10, 0], [10, 0], [10, 1], [-10, 1]], 12e6, 0.01, 4, load)
    case, (under,) = probed(folder, text, (0, 0.5), flags=())
    assert under["w"] == pytest.approx(1 / np.tanh(np.pi / 2) / 8, rel=3e-4)
    soil = case["supports"]["soil"]
    assert 20 * soil["contact"] == pytest.approx(np.pi, rel=0.02)
    assert soil["pressure"]["min"]["value"] == 0


def test_a_rigid_plate_that_tips(folder):
    load = 'type = "pressure"\nvalue = "5 * (y - 2)^2"'
    text = on_soil([[0, 0], [1, 0], [1, 2], [0, 2]], 2e11, 0.1, 5000, load)
    probes = probed(folder, text, (0, 0), (0, 2), flags=())[1]
    assert [probe["w"] for probe in probes] == pytest.approx([4 / 1125, -4 / 3375], rel=3e-4)


@pytest.mark.parametrize(
    ("sign", "w", "omega"), [(-1, 0.008210350666, 13.95772840), (1, 0.002684442418, 24.17549475)]
)
def test_prestress(sign, w, omega, folder):
    text = f'{HINGED}[membrane]\nNx = "{2 * sign} * pi^2"\nsecond_order = true\n'
    case, (middle,) = probed(folder, text, (0.5, 0.5))
    assert middle["w"] == pytest.approx(w, rel=2e-5)
    assert not case["proof"]["guaranteed"] and "membrane" in case["proof"]["reason"]
    found = solve(folder, text, "--tolerance", "1e-5", "--count", "1", command="modes")
    assert 2 * np.pi * found["frequencies"][0] == pytest.approx(omega, rel=2e-5)
    assert [note.split(":")[0] for note in found["notes"]] == [
        "These loads are not counted as mass"
    ]
