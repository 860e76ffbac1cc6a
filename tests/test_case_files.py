"""Case files: what they can say, how people type them, and what is wrong with them."""

from dataclasses import fields
from pathlib import Path

import pytest
from test_mesh_files import MSH, saved

import hhj_dolfinx as hhj
from hhj_dolfinx.io import case_schema
from hhj_dolfinx.io.item_types import TYPES

CASE = """title = "Büro"
[geometry]
outline = [[0, 0], [2, 0], [2, 1], [0, 1]]
mesh_size = 1
[section]
E = 12
nu = 0.0
thickness = 1
[[support]]
type = "clamped"
along = [[0, 0], [0, 1]]
[[load]]
type = "pressure"
value = 1
case = "live"
[combinations]
ULS = { live = 1.5 }
[probes]
tip = [2, 0.5]
"""


def read(folder, content):
    return hhj.read_case(saved(folder, "case.toml", content))


@pytest.mark.parametrize(
    "content",
    [
        CASE.encode("utf-8-sig"),
        CASE.replace("\n", "\r\n").encode("utf-16"),
        CASE.encode("cp1252"),
        CASE.replace("[geometry]", "[GEOMETRY]")
        .replace("E =", "e =")
        .replace("[[load]]", "[[Loads]]")
        .replace('type = "clamped"', 'Type = "Clamped"')
        .replace("{ live", "{ Live"),
        CASE.replace(
            "[[0, 0], [2, 0], [2, 1], [0, 1]]", "[[0, 0], [0, 1], [2, 1], [2, 0], [0, 0]]"
        ),
    ],
    ids=["mark", "UTF-16", "code page", "letter case", "winding and closing corner"],
)
def test_as_people_type_them(content, folder):
    case = read(folder, content)
    assert case.title == "Büro"
    assert hhj.solve(case.plate, 4)["ULS"].at(case.probes["tip"]).w[0] == pytest.approx(3)


def test_a_mesh_file_is_found_beside_the_case(folder):
    saved(folder, "slab.msh", MSH)
    text = CASE.replace(
        "outline = [[0, 0], [2, 0], [2, 1], [0, 1]]\nmesh_size = 1", 'file = "slab.msh"'
    )
    case = read(folder, text.replace("along = [[0, 0], [0, 1]]", 'along = "Träger"'))
    assert hhj.solve(case.plate, 4).at((2, 0.5)).w[0] == pytest.approx(2)


def test_files_can_say_whatever_python_can():
    keys = {name: set(table.model_fields) - {"type"} for name, table in case_schema.TABLES.items()}
    assert keys == {name: {field.name for field in fields(kind)} for name, kind in TYPES.items()}
    exported = {getattr(hhj, name) for name in hhj.__all__}
    assert {k for k in exported if hasattr(k, "kind") or hasattr(k, "springs")} == set(
        TYPES.values()
    )
    sections = {field.name for kind in (hhj.Isotropic, hhj.Orthotropic) for field in fields(kind)}
    assert set(case_schema.SectionTable.model_fields) == sections


def test_format_1_equals_the_same_plate_in_python():
    case = hhj.read_case(Path(__file__).parent / "data" / "case-format-1.toml")
    patch, wall = [[1, 0], [2, 0], [2, 1], [1, 1]], [[0, 0], [0, 1]]
    plate = hhj.Plate(
        hhj.Geometry(
            [[0, 0], [3, 0, 0.3], [3, 2], [0, 2]], [{"center": [2, 1.5], "radius": 0.2}], 0.8
        ),
        hhj.Orthotropic(20, 8, 4, 0.25, 1, 30, 2),
        [
            hhj.Clamped(wall, slope=0.01, settlement=0.02, case="ground", name="wall"),
            hhj.SimplySupported([[0, 2], [1, 2]]),
            hhj.Symmetry([[1, 0], [2, 0]]),
            hhj.Spring("holes", 3, 0.5),
            hhj.Column([2.5, 0.5], 40),
            hhj.Foundation(5, patch),
        ],
        [
            hhj.Pressure(2, patch, case="live"),
            hhj.SelfWeight(9.81),
            hhj.ThermalGradient(10, 1e-3),
            hhj.LineLoad(1, "outline"),
            hhj.EdgeMoment(0.5, [[2, 2], [3, 2]]),
            hhj.PointLoad(3, [0.5, 1.5], case="live"),
        ],
        zones=[
            hhj.Zone(patch, thickness=1.2),
            hhj.Zone([[0, 0], [1, 0], [0, 1]], hhj.Isotropic(30, 0.2, 1, 2)),
        ],
        combinations={"ULS": {"default": 1.35, "live": 1.5, "ground": 1}},
    )
    a, b = (hhj.solve(p, 2)["ULS"].at(case.probes["P"]) for p in (case.plate, plate))
    assert [*a.w, *a.Mx, *a.Qy] == pytest.approx([*b.w, *b.Mx, *b.Qy], rel=1e-9)
    assert [(type(m), m.value) for m in case.plate.masses] == [
        (hhj.AreaMass, 0.5),
        (hhj.PointMass, 2),
    ]
    assert case.membrane == {"Nx": -1, "Nxy": 0.5}
    assert case.solver == {"degree": 2, "tolerance": 0.1, "solver": "mixed", "max_cells": 500}


BAD = {
    r"\[section\]: unknown key 'thicknes'. Did you mean 'thickness'": ("thickness", "thicknes"),
    r"top of the file: unknown key 'suport'. Did you mean 'support'": ("[[support]]", "[[suport]]"),
    r"\[\[support\]\] number 1: unknown type 'clampd'. Did you mean 'clamped'": (
        "clamped",
        "clampd",
    ),
    r"\[\[load\]\] number 1: unknown key 'along'": ("value = 1", "value = 1\nalong = 'outline'"),
    r"\[\[load\]\] number 1: value is missing": ("value = 1", ""),
    r"\[\[load\]\] number 1: type is missing": ('type = "pressure"', ""),
    r"\[section\], E: the formula 'twelve'": ("E = 12", 'E = "twelve"'),
    r"\[section\], nu: it must be a number, not True": ("nu = 0.0", "nu = true"),
    r"\[section\]: nu is missing": ("nu = 0.0", ""),
    "E is given twice": ("E = 12", "E = 12\ne = 13"),
    "E is for an isotropic section, but E1 is not": ("E = 12", "E = 12\nE1 = 3"),
    r"\[section\]: Isotropic: thickness must be a positive": ("thickness = 1", "thickness = -1"),
    r"\[geometry\]: give either an outline or a file": ("mesh_size = 1", "file = 'a.msh'"),
    r"\[geometry\]: The outline crosses .* at \(1, 0.5\)": ("[2, 0], [2, 1]", "[2, 1], [2, 0]"),
    "unknown key 'radios'. Did you mean 'radius'": (
        "mesh_size = 1",
        "holes = [{center = [1, 1], radios = 1}]",
    ),
    "unknown load case 'lve'": ("{ live", "{ lve"),
    r"probe 'tip' at \(3, 0.5\) lies outside": ("tip = [2,", "tip = [3,"),
    "cut 'far' lies outside": ("[probes]", "[cuts]\nfar = [[5, 5], [6, 6]]\n[probes]"),
    r"(?s)not valid TOML.*line 7.*nu = 0,3.*0\.25": ("nu = 0.0", "nu = 0,3"),
    "has format 2, but this version reads up to 1": (
        "[geometry]",
        "format = 2\nnew = 1\n[geometry]",
    ),
    "nested more than 16 deep": ("mesh_size = 1", "holes = " + "[" * 5000 + "]" * 5000),
    "dotted keys are nested": ("mesh_size = 1", "a." * 5000 + "b = 1"),
    "the limit is 2,000,000": ("mesh_size = 1", "#" * 2_000_000),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_cases(message, folder):
    with pytest.raises(hhj.InputError, match=message) as caught:
        read(folder, CASE.replace(*BAD[message]))
    assert "case.toml: " in str(caught.value)
