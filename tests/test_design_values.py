"""The soil's pressure, the stress in beams, and the values that govern."""

import numpy as np
import pytest
from plates import THIN, box, square
from test_command_line import solve

import hhj_dolfinx as hhj

RIGID = hhj.Isotropic(1e16, 0.0, 0.01)


def footing(tension):
    """A rigid unit square under a unit load, off centre by 0.1 and by 0.25."""
    loads = [hhj.PointLoad(1.0, (x, 0.5), case=name) for name, x in (("in", 0.4), ("out", 0.25))]
    soil = hhj.Foundation(100.0, tension=tension)
    return hhj.solve(hhj.Plate(square(4), RIGID, soil, loads), 3)


@pytest.mark.parametrize("tension", [True, False])
def test_the_soils_pressure_is_a_field(tension, folder):
    solution = footing(tension)
    points = [(0, 0.3), (0.375, 0.6), (1, 1)]
    outside = [2.5, 1.375, -0.5] if tension else [8 / 3, 4 / 3, 0]
    assert solution["in"].at(points).soil_pressure == pytest.approx([1.6, 1.15, 0.4], 1e-5)
    assert solution["out"].at(points).soil_pressure == pytest.approx(outside, 1e-5)
    peaks = solution.envelope().extremes("soil_pressure")
    assert (peaks.max.value, peaks.max.case) == (pytest.approx(outside[0], 1e-5), "out")
    assert solution.envelope().at(points).soil_pressure.min_case.tolist() == ["in", "in", "out"]
    assert solution["out"].cut([(0, 0.2), (1, 0.2)]).integral("soil_pressure") == pytest.approx(
        1, 1e-5
    )
    solution["out"].plot("soil_pressure", path=folder / "soil.png")
    assert (folder / "soil.png").stat().st_size > 5000


def test_without_soil_there_is_no_pressure():
    supports = [hhj.Clamped("boundary"), hhj.Foundation(10.0, box(0.5, 1))]
    found = hhj.solve(hhj.Plate(square(2), THIN, supports, hhj.Pressure(1.0)), 3)
    probe = found.at([(0.25, 0.5), (0.75, 0.5)], raw=True)
    assert probe.soil_pressure == pytest.approx([10 * probe.w[0], 0], rel=0.05)
    bare = hhj.solve(hhj.Plate(square(2), THIN, supports[:1], hhj.Pressure(1.0)))
    with pytest.raises(hhj.InputError, match="no Foundation"):
        bare.extremes("soil_pressure")


def test_the_stress_in_beams(folder):
    # Plate and beams bend as one cantilever, so the stress is E·κ·d/2.
    section = hhj.Isotropic(12e6, 0.0, 0.01)
    sizes = {(0, 0.01, 0.05), (1, 0.02, 0.08)}
    EI = {y: 1e6 * b * d**3 for y, b, d in sizes}
    beams = [hhj.Beam([(0, y), (1, y)], width=b, depth=d, name="ribs") for y, b, d in sorted(sizes)]
    beams.append(hhj.Beam([(0, 0.5), (1, 0.5)], 0.0, name="plain"))
    loads = [hhj.Pressure(1.0), *(hhj.LineLoad(EI[y], [(0, y), (1, y)]) for y in EI)]
    plate = hhj.Plate(square(2), section, hhj.Clamped([(0, 0), (0, 1)]), loads, beams=beams)
    hhj.solve(plate, 4).save(folder / "a.npz")
    found = hhj.load(folder / "a.npz").beams
    assert found["ribs"].at([(0, 0), (0.5, 1)]).stress == pytest.approx([-1.5e5, -6e4])
    assert found["ribs"].extremes("stress").min.value == pytest.approx(-2.4e5)
    with pytest.raises(hhj.InputError, match="width and a depth"):
        _ = found["plain"].at((0, 0.5)).stress


def test_the_regular_shear_is_taken_outside_the_footprints():
    # Under a wide load on a wide column the shear is large, but the slab beside them is at rest.
    loads = [hhj.PointLoad(1.0, (1, 1), size=0.2), hhj.Pressure(1e-3)]
    column = hhj.Column((1, 1), size=0.6, rotation=10.0)
    run = hhj.adapt(hhj.Plate(hhj.Geometry(box(2, 2)), THIN, column, loads), 4, 1e-2, verbose=False)
    peak = run.solution.extremes("Q").max
    assert np.abs(np.subtract(peak.at, 1)).max() < 0.3 - 1e-3
    assert np.abs(np.subtract(peak.regular.at, 1)).max() >= 0.3 - 1e-9
    assert peak.regular.value < peak.value / 3


PANEL = """
units = { force = "kN", length = "m" }
geometry = { outline = [[0, 0], [2, 0], [2, 1], [0, 1]] }
section = { E = "MODULUS GPa", nu = 0.0, thickness = 0.1 }
support = [
  { type = "simple", along = [[[0, 0], [0, 1]], [[2, 0], [2, 1]]] },
  { type = "foundation", modulus = 1e-3 },
]
beam = [{ along = [[[0, 0], [2, 0]], [[0, 1], [2, 1]]], width = 0.0625, depth = 0.2, name = "b" }]
load = [
  { type = "pressure", value = 100 },
  { type = "line", value = 50, along = [[[0, 0], [2, 0]], [[0, 1], [2, 1]]] },
]
"""


@pytest.mark.parametrize("modulus", [30, 210])
def test_the_governing_table_suits_the_material(modulus, folder):
    # The slab and its two beams have the same EI, and share the moment 200·2²/8.
    results = solve(folder, PANEL.replace("MODULUS", str(modulus)))
    found = results["governing"]["cases"]
    sag = 5 * 100 * 2**4 / 384 / (modulus * 1e3 / 12)
    assert found["beam_stress"]["value"] == pytest.approx(25 / (0.0625 * 0.04 / 6), rel=1e-5)
    assert found["von_mises"]["value"] == pytest.approx(50 / (0.01 / 6), rel=1e-5)
    assert found["Mx_bottom"]["value"] == pytest.approx(50, rel=1e-5)
    assert found["soil_pressure"]["value"] == pytest.approx(1e-3 * sag, rel=1e-5)

    page = (folder / "out" / "report.html").read_text()
    table = page[page.index("<table") : page.index("</table>")]
    steel = modulus > 100
    assert ("Bending stress in the beams" in table, "Wood–Armer" in table) == (steel, not steel)
    assert "Soil pressure [kN/m²]" in table
    assert f"Deflection w [mm]</td><td>{1e3 * sag:.5f}"[:-2] in table.replace("\u202f", " ")
    assert page.count("Beam: b, from") == 4  # the moment and the shear of each line
