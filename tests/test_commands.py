"""`check` and `export`, what `solve` chooses and sums up, and the tutorials."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from plates import WORLD
from test_case_files import CASE
from test_command_line import ROOT, solve
from test_mesh_files import saved
from test_saving import read_vtu

import hhj_dolfinx as hhj
from hhj_dolfinx import cli
from hhj_dolfinx.adaptivity import loop
from hhj_dolfinx.io import paraview

SQUARE = """[geometry]
outline = [[0, 0], [1, 0], [1, 1], [0, 1]]
[section]
E = 10.92e6
nu = 0.3
thickness = 0.01
density = 100
[[support]]
type = "simple"
along = "outline"
[[load]]
type = "pressure"
value = "sin(pi*x) * sin(pi*y)"
[membrane]
Nx = -1
Nxy = 0
"""


def test_check(folder, capsys, monkeypatch):
    monkeypatch.setattr(hhj, "adapt", None)
    path = saved(folder, "a.toml", CASE + "[membrane]\nNx = -1\n")
    assert cli.main(["check", str(path)]) == 0
    page, printed = (folder / "a-check" / "model.html").read_text(), capsys.readouterr().out
    assert "<td>total load ULS</td><td>3</td>" in page
    assert "[membrane] is not used" in page
    assert WORLD.rank or "degree 4, tolerance 0.001" in printed  # as `solve` would choose
    assert WORLD.rank or re.search(r"(?s)total load live +2\n.*\[membrane\] is not", printed)
    for text in (
        CASE.replace("clamped", "simple"),
        CASE + "[solver]\ntheta = 2\n",
        CASE + "a = [9, 9]\n",
    ):
        assert cli.main(["check", str(saved(folder, "b.toml", text))]) == 2


def test_the_sizes_of_the_paraview_file(folder, monkeypatch):
    def moment(path):
        x, _, values = read_vtu(path, [(1, (0.2, 0.3))])[1][0]
        return values["Mx (ULS)"] / (-0.75 * (2 - x) ** 2), sorted(values)

    path = folder / "out" / "results.vtu"
    solve(folder, CASE)
    (full, names), size = moment(path), path.stat().st_size
    WORLD.barrier()
    monkeypatch.setattr(paraview, "_FULL", 100)
    solve(folder, CASE)
    assert moment(path) == (pytest.approx(1, rel=1e-6), names)
    assert path.stat().st_size < size / 2
    WORLD.barrier()
    solve(folder, CASE, "--vtu", "none")
    assert not path.exists()
    WORLD.barrier()
    assert cli.main(["export", str(folder / "out" / "solution.npz")]) == 0
    assert [full, moment(path)[0]] == pytest.approx([1, 1], rel=1e-9)
    assert cli.main(["export", str(folder / "case.toml")]) == 2


@pytest.mark.parametrize(("more", "degree"), [("", 4), ("tolerance = 0.01", 3), ("degree = 5", 5)])
def test_the_degree_follows_the_tolerance(more, degree, folder):
    assert solve(folder, f"{CASE}[solver]\n{more}\n", "--no-proof")["degree"] == degree


def test_a_large_first_mesh_may_grow_as_memory_allows(folder, monkeypatch):
    square = hhj.Geometry([(0, 0), (1, 0), (1, 1), (0, 1)], mesh_size=0.06)
    plate, limits = hhj.Plate(square, hhj.Isotropic(1, 0, 1)), []
    for memory in (1e6, 4.2e9, 1e12):
        monkeypatch.setattr(loop, "available_memory", lambda memory=memory: memory)
        limits.append(loop.default_max_cells(10, plate))
    assert limits == [10_000, 12_000, 40 * plate.cells]


def test_the_governing_values_hold_the_closed_form(folder):
    text = SQUARE + "[combinations]\nup = { default = -2 }\ndown = { default = 1 }\n"
    found = solve(folder, text, "--tolerance=0.01")["governing"]["combinations"]
    x, y = np.pi * np.array(found["w"]["at"])
    lower, upper = found["w"]["limits"]
    assert lower <= -2 * np.sin(x) * np.sin(y) / (4 * np.pi**4) <= upper < 0.999 * lower
    for field, case, exact in (("Mx_top", "up", -2.6 / 4 / np.pi**2), ("Q", "up", 1 / np.pi)):
        assert found[field]["case"] == case
        assert abs(found[field]["value"] - exact) <= found[field]["error"] < 0.2 * abs(exact)


def test_effective_masses_and_the_critical_stress(folder):
    text = SQUARE + "[[mass]]\ntype = 'area'\nvalue = 2\n"
    results = solve(folder, text, "--count=6", "--tolerance=1e-5", command="modes")
    masses = np.array(results["effective_masses"]) / 3
    assert results["mass"] == pytest.approx(3)
    sums = [masses[0], masses[1:4].sum(), masses[4:].sum()]
    assert sums == pytest.approx(64 / np.pi**4 * np.array([1, 0, 2 / 9]), abs=1e-5)
    results = solve(folder, text, command="buckle")
    assert results["critical_stresses"] == pytest.approx([400 * np.pi**2], rel=1e-3)


def test_results_of_format_1_keep_their_keys_and_meaning(folder):
    def check(old, new, place):
        if isinstance(old, dict):
            for key in old.keys() - {"version", "history", "message", "at", "cells", "dofs"}:
                check(old[key], new[key], (*place, key))
        elif isinstance(old, float) and not {"relative_error", "imbalance"} & {*place}:
            assert new == pytest.approx(old, abs=1e-6), place

    old = json.loads((Path(__file__).parent / "data" / "results-format-1.json").read_text())
    check(old, solve(folder, CASE + "[cuts]\nroot = [[1, 0], [1, 1]]\n", "--degree=4"), ())


def blocks(name, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", (ROOT / "docs" / name).read_text())


@pytest.mark.slow
def test_the_tutorial_for_engineers(folder, monkeypatch):
    monkeypatch.chdir(folder)
    saved(folder, "slab.toml", blocks("tutorial-engineers.md", "toml")[0])
    for command in blocks("tutorial-engineers.md", "sh"):
        assert cli.main(shlex.split(command)[1:]) == 0
    results = json.loads((folder / "slab-results" / "results.json").read_text())
    assert results["cases"]["live"]["total_load"] == pytest.approx(210)
    assert results["cases"]["ULS"]["proof"]["guaranteed"]
    assert ([*results["governing"]], results["notes"]) == (["strength", "service"], [])


@pytest.mark.slow
def test_the_tutorial_for_fenicsx_users(folder, monkeypatch):
    monkeypatch.chdir(folder)
    exec("".join(blocks("tutorial-fenicsx.md", "python")), names := {})
    coarse, fine = names["proof"].deflection((1, 0)), names["run"].solution.at((1, 0)).w
    assert names["proof"].guaranteed
    assert coarse.lower < fine < coarse.upper
