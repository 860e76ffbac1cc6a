"""Quantities with units, in case files."""

import pytest
from test_case_files import CASE, read
from test_command_line import solve

import hhj_dolfinx as hhj
from hhj_dolfinx.backend.units import Units
from hhj_dolfinx.io import dimensions, quantities
from hhj_dolfinx.io.case_schema import TABLES

UNITS = 'units = { force = "kN", length = "m" }\n'
POUND, FOOT = 0.45359237 * 9.80665e-3, 0.3048


@pytest.mark.parametrize(
    ("cls", "key", "text", "value"),
    [
        (hhj.Isotropic, "E", "33 GPa", 33e6),
        (hhj.Isotropic, "E", "33000 N/mm2", 33e6),
        (hhj.Isotropic, "E", "4 ksi", 4000 * POUND / 0.0254**2),
        (hhj.Isotropic, "thickness", "260mm", 0.26),
        (hhj.Isotropic, "thickness", "1'-6\"", 1.5 * FOOT),
        (hhj.Isotropic, "thickness", "8 in.", 0.2032),
        (hhj.Isotropic, "thickness", "7 1/2 in", 0.1905),
        (hhj.Isotropic, "thickness", '3/8"', 0.009525),
        (hhj.Column, "height", "12’ 6 1/2”", 3.8227),
        (hhj.Column, "rotation", "2 kip-ft/rad", 2000 * POUND * FOOT),
        (hhj.Isotropic, "density", "2500 kg/m^3", 2.5),
        (hhj.Isotropic, "density", "150 pcf", 0.15 * 0.45359237 / FOOT**3),
        (hhj.Pressure, "value", "−5 kN/m²", -5),
        (hhj.Pressure, "value", "100 psf", 100 * POUND / FOOT**2),
        (hhj.LineLoad, "value", "2 klf", 2000 * POUND / FOOT),
        (hhj.PointLoad, "value", "1e3 lbs", 1000 * POUND),
        (hhj.PointMass, "value", "100 lb", 0.045359237),
        (hhj.EdgeMoment, "value", "3000 Nm/m", 3),
        (hhj.ThermalGradient, "value", "20 °C", 20),
        (hhj.ThermalGradient, "value", "18 degF", 10),
        (hhj.ThermalGradient, "alpha", "5e-6 /°F", 9e-6),
        (hhj.ThermalGradient, "alpha", "1e-5 1/K", 1e-5),
        (hhj.Column, "rotation", "4 MN·m/rad", 4000),
        (hhj.Column, "angle", "0.5 rad", 28.64788975654116),
        (hhj.Column, "angle", "30°", 30),
        (hhj.Spring, "stiffness", "2 kN/(m·mm)", 2000),
        (hhj.Foundation, "modulus", "40 MN/m³", 4e4),
        (hhj.Beam, "EI", "9e12 Nmm²", 9e3),
        (hhj.Clamped, "slope", "2 %", 0.02),
    ],
)
def test_quantities(cls, key, text, value):
    with quantities.converting_to(Units("kN", "m")):
        assert quantities.varying(text, dimensions.of_key(cls, key)) == pytest.approx(
            value, rel=1e-12
        )


def test_every_key_has_a_dimension():
    words = {"type", "name", "case", "at", "along", "over", "tension"}
    for name, table in TABLES.items():
        assert all(dimensions.of_key(table, key) for key in set(table.model_fields) - words), name


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "E = 12",
            'E = "12 kN"',
            r"\[section\], E: it must be a force per area, which 'kN' is not",
        ),
        ("E = 12", 'E = "12 Gpa"', "the unit 'Gpa' is unknown"),
        ("E = 12", 'E = "1,5 GPa"', "decimal point"),
        ("E = 12", 'E = "1 kN/m.m"', "ambiguous"),
        ("E = 12", 'E = 12\ndensity = "2.5 ton/m3"', "metric, short or long"),
        ("E = 12", 'E = "1 m**9**9**9"', "is unknown"),
        ("E = 12", 'E = 12\ndensity = "25 kN/m³"', "That is a weight"),
        ("nu = 0.0", 'nu = "0.2 m"', "a pure number"),
        ("[2, 0.5]", '[2, "5 kg"]', r"\[probes\], tip, entry 2: it must be a length"),
        ('"kN"', '"kg"', r"\[units\]: 'kg' is no unit of force"),
        (', length = "m"', "", "length is missing"),
        (UNITS, '[results]\nradius = "1 m"\n', r"needs a \[units\] table"),
    ],
)
def test_bad_quantities(old, new, message, folder):
    with pytest.raises(hhj.InputError, match=message):
        read(folder, (UNITS + CASE).replace(old, new).replace('title = "Büro"', ""))


def test_results_are_in_the_units_and_labelled(folder):
    text = UNITS.replace('"m"', '"cm"') + CASE.replace("E = 12", 'E = "12 kPa"\ndensity = "1 t/m³"')
    text = text.replace(
        "[[0, 0], [2, 0], [2, 1], [0, 1]]", '[[0, 0], ["2 m", 0], [200, "1 m"], [0, 100]]'
    )
    text = text.replace("size = 1", 'size = "1 m"').replace("thickness = 1", "thickness = 100")
    text = text.replace("[0, 1]]", '[0, "1000 mm"]]').replace("value = 1", 'value = "1 kN/m²"')
    text = text.replace("[2, 0.5]", '["2 m", 50]') + '[[load]]\ntype = "self_weight"\n'
    results = solve(folder, text)
    assert results["units"] == {"force": "kN", "length": "cm"}
    assert results["cases"]["live"]["probes"]["tip"]["w"] == pytest.approx(200)
    assert results["cases"]["default"]["total_load"] == pytest.approx(2 * 9.81)
    assert "Deflection w [mm]" in (folder / "out" / "report.html").read_text()


def test_a_weight_for_a_density_gets_a_note(folder):
    case = read(folder, UNITS + CASE.replace("E = 12", 'E = "30000 mPa"\ndensity = 25'))
    said = " ".join(hhj.solve(case.plate).notes)
    assert "E is 3e-08 GPa" in said
    assert "density is 2.5e+04 kg/m³" in said
