"""Envelopes over combinations, and formulas in case files."""

import numpy as np
import pytest
from plates import on, square
from test_command_line import solve
from test_mesh_files import saved

import hhj_dolfinx as hhj
from hhj_dolfinx.fields.expression import parse

#: Two spans of 1/2, with ν = 0 and D = 1.
SPANS = """[geometry]
outline = [[0, 0], [1, 0], [1, 1], [0, 1]]
[section]
E = 12e6
nu = 0
thickness = 0.01
[[support]]
name = "ends"
type = "simple"
along = [[[0, 0], [0, 1]], [[1, 0], [1, 1]]]
[[support]]
name = "middle"
type = "simple"
along = [[0.5, 0], [0.5, 1]]
[[load]]
type = "pressure"
value = 1
over = [[0, 0], [0.5, 0], [0.5, 1], [0, 1]]
case = "left"
[[load]]
type = "pressure"
value = 1
over = [[0.5, 0], [1, 0], [1, 1], [0.5, 1]]
case = "right"
[combinations]
odd = { left = 1 }
even = { right = 1 }
both = { left = 1, right = 1 }
[probes]
span = [0.25, 0.5]
[cuts]
span = [[0.25, 0], [0.25, 1]]
"""


def test_an_envelope_in_python(folder):
    solution = hhj.solve(hhj.read_case(saved(folder, "case.toml", SPANS)).plate, 4)
    envelope = solution.envelope()
    Mx = envelope.at([(0.25, 0.5), (0.75, 0.5)]).Mx
    assert [*Mx.min, *Mx.max] == pytest.approx([-1 / 128] * 2 + [3 / 128] * 2)
    assert (Mx.min_case.tolist(), Mx.max_case.tolist()) == (["even", "odd"], ["odd", "even"])
    middle = envelope.reactions["middle"]
    assert (middle.min, middle.max, middle.min_case, middle.max_case) == (
        pytest.approx(5 / 16),
        pytest.approx(5 / 8),
        "odd",
        "both",
    )
    top = envelope.extremes("Mx_top").min
    assert (top.value, top.at[0], top.case) == (pytest.approx(-1 / 32), pytest.approx(0.5), "both")
    cut = solution.envelope(["even", "both"]).cut([(0.25, 0), (0.25, 1)])
    assert (cut.integral("Mn").max, cut.shear.max) == pytest.approx((1 / 64, -1 / 32))
    with pytest.raises(hhj.InputError, match="Unknown load case or combination 'od'"):
        solution.envelope(["od"])


def test_envelopes_in_the_files(folder, capsys):
    found = solve(folder, SPANS, "--degree", "4")["envelopes"]["combinations"]
    assert found["probes"]["span"]["Mx"] == {
        "min": pytest.approx(-1 / 128),
        "max": pytest.approx(3 / 128),
        "min_case": "even",
        "max_case": "odd",
    }
    assert found["reactions"]["middle"]["max"] == pytest.approx(5 / 8)
    assert found["cuts"]["span"]["Mn"]["max"] == pytest.approx(3 / 128)
    assert found["extremes"]["Mx_top"]["min"]["case"] == "both"
    found = solve(folder, SPANS + '[envelopes]\npattern = ["Odd", "even"]\n', "--degree", "4")[
        "envelopes"
    ]
    assert list(found) == ["pattern"] and found["pattern"]["reactions"]["middle"][
        "max"
    ] == pytest.approx(5 / 16)
    solve(folder, SPANS + '[envelopes]\nULS = ["odd", "evn"]\n', status=2)
    if (said := capsys.readouterr().err) or not found:
        assert "envelope 'ULS': 'evn'" in said


@pytest.mark.parametrize(
    ("text", "value", "degree"),
    [
        ("9.81 * (4 - y)", 9.81, 1),
        ("-x^2 * y / 4", -3, 3),
        ("2^3^2 * x**-1", 256, np.inf),
        ("max(0, 1 - y, x) + abs(-x) + hypot(4, y)", 9, np.inf),
        (" sqrt(x + 2) * cos(pi * y)\n", -2, np.inf),
        ("exp(1) * x", 2 * np.e, 1),
    ],
)
def test_formulas(text, value, degree):
    formula = parse(text)
    assert (formula(np.array([[2.0], [3.0], [0.0]])), formula.degree) == (
        pytest.approx([value]),
        degree,
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9.81 * z", "unknown name 'z'"),
        ("Sin(x)", "Is it 'sin'"),
        ("__import__('os').getcwd()", "cannot be read"),
        ("x.real", "may have only"),
        ("[x for x in (1, 2)]", "may have only"),
        ("(lambda: 1)()", "may have only"),
        ("x if y else 1", "may have only"),
        ("1,5 * x", "decimal point"),
        ("2x", r"2\*x"),
        ("x # y", "cannot be read"),
        ("1j * x", "may have only"),
        ("sin(x, y)", "number of arguments"),
        ("-" * 100 + "x", "nested more than"),
        ("(" * 240 + "x" + ")" * 240, "cannot be read"),
        ("x + " * 200 + "x", "500 characters"),
        ("9" * 400, "too large"),
    ],
)
def test_formulas_that_are_refused(text, message):
    with pytest.raises(hhj.InputError, match=message):
        parse(text)


def test_formulas_in_a_case_file(folder, capsys):
    strip = (
        SPANS.partition('[[support]]\nname = "middle"')[0]
        + '[[load]]\ntype = "pressure"\nvalue = "{}"\n'
    )
    case = solve(folder, strip.format("6 * x") + "[probes]\np = [0.5, 0.5]", "--degree", "5")[
        "cases"
    ]["default"]
    assert case["probes"]["p"]["w"] == pytest.approx(15 / 384) and case["proof"]["guaranteed"]
    tapered = strip.format("1").replace("thickness = 0.01", 'thickness = "0.01 * (1 + x)"')
    section = hhj.Isotropic(12e6, 0, lambda x: 0.01 * (1 + x[0]))
    plates = (
        hhj.read_case(saved(folder, "case.toml", tapered)).plate,
        hhj.Plate(square(6), section, hhj.SimplySupported(on(0, 0, 1)), hhj.Pressure(1)),
    )
    typed, coded = (hhj.solve(plate, 5).at((0.4, 0.5)).w for plate in plates)
    assert typed == pytest.approx(coded, rel=1e-6)
    for text, message in (
        ("9^9^9^9", "must be a finite number"),
        ("log(x - 1)", "must be a finite"),
        ("q * x", r"\[\[load\]\] number 1, value: the formula"),
    ):
        with pytest.raises(hhj.InputError, match=message):
            hhj.read_case(saved(folder, "case.toml", strip.format(text)))
