"""The command line, its files, the notebook and the installed package."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import meshio
import numpy as np
import pytest
from plates import WORLD, rate
from test_case_files import CASE
from test_mesh_files import saved
from test_saving import read_vtu

import hhj_dolfinx as hhj
from hhj_dolfinx import cli
from hhj_dolfinx.io import archive

ROOT = Path(__file__).parents[1]
FILES = {"report.html", "results.json", "results.vtu", "probes.csv", "cuts.csv", "solution.npz"}
ROUND = """[geometry]
outline = {{ center = [0, 0], radius = 1 }}
holes = [{holes}]
[section]
E = 10.92
nu = 0.3
thickness = 1
[[support]]
type = "{support}"
along = "outline"
[[load]]
type = "pressure"
value = 1
[probes]
inner = [{x}, 0]
rim = [0, 1]
"""
# The support, the hole and the probe; w and My there; Mr at the rim
DISCS = {
    "clamped disc": ("clamped", "", 0, 1 / 64, 0.08125, -0.125),
    "hinged disc": ("simple", "", 0, 0.06370192308, 0.20625, 0),
    "ring": ("simple", "{ center = [0, 0], radius = 0.5 }", 0.5, 0.06244171726, 0.2404431109, 0),
}


def solve(folder, text, *flags, status=0, command="solve"):
    path = saved(folder, "case.toml", text)
    assert cli.main([command, str(path), "--out", str(folder / "out"), *flags]) == status
    return json.loads((folder / "out" / "results.json").read_text()) if status in (0, 3) else None


@pytest.mark.parametrize(("degree", "tolerance"), [(2, "7e-4"), (3, "1e-4")])
@pytest.mark.parametrize("name", DISCS)
@pytest.mark.slow
def test_discs_and_ring(name, degree, tolerance, folder):
    support, holes, x, w, moment, rim = DISCS[name]
    text = ROUND.format(support=support, holes=holes, x=x)
    results = solve(folder, text, "--degree", str(degree), "--tolerance", tolerance)
    probes = results["cases"]["default"]["probes"]
    assert probes["inner"]["w"] == pytest.approx(w, rel=1e-5)
    assert [probes["inner"]["My"], probes["rim"]["My"]] == pytest.approx(
        [moment, rim], rel=1e-3, abs=1e-4
    )
    text = text.partition("[probes]")[0]  # refining round them costs cells, and gains no energy
    flags = ("--degree", str(degree), "--tolerance", tolerance, "--no-proof")  # one measure
    late = solve(folder, text, *flags)["history"][-5:]
    assert (
        -degree
        < rate([s["cells"] for s in late], [s["relative_error"] for s in late])
        < -0.45 * degree
    )


def test_the_table_of_cuts_has_every_digit_of_the_library(folder):
    lines = {"],[ %s": [[1, -1], [1, 2]], "null": [[0.1, 0.2], [1.7, 0.9]]}
    solve(folder, CASE + "[cuts]\n" + "".join(f'"{k}" = {x}\n' for k, x in lines.items()))
    rows = list(csv.DictReader((folder / "out" / "cuts.csv").read_text().splitlines()))
    solution = hhj.load(folder / "out" / "solution.npz")["ULS"]
    for name, line in lines.items():
        own, cut = [x for x in rows if (x["case"], x["cut"]) == ("ULS", name)], solution.cut(line)
        for key in ("s", "w", "Mn"):
            assert [float(x[key]) for x in own] == pytest.approx(getattr(cut, key), abs=1e-11)
        assert {x["singular"] for x in own} == {"False"}


def test_the_files(folder, capsys):
    results = solve(folder, CASE + "[cuts]\nroot = [[1, -1], [1, 2]]\n", "--degree", "4")
    assert {path.name for path in (folder / "out").iterdir()} == FILES
    assert (results["format"], results["degree"], results["converged"]) == (1, 4, True)
    assert results["cells"] == results["history"][-1]["cells"]
    uls = results["cases"]["ULS"]
    assert [
        uls["total_load"],
        uls["total_reaction"],
        uls["reactions"]["Clamped 1"],
    ] == pytest.approx([3] * 3)
    assert [uls["max_deflection"]["value"], uls["max_deflection"]["at"][0]] == pytest.approx([3, 2])
    assert [uls["cuts"]["root"]["Mn"], uls["cuts"]["root"]["Qn"]] == pytest.approx([-0.75, 1.5])
    probes, cuts = (
        list(csv.DictReader((folder / "out" / f"{n}.csv").read_text().splitlines()))
        for n in ("probes", "cuts")
    )
    assert [(row["case"], float(row["w"])) for row in probes] == [
        ("live", pytest.approx(2)),
        ("ULS", pytest.approx(3)),
    ]
    assert [float(row["Mn"]) for row in cuts if row["case"] == "live"] == pytest.approx([-0.5] * 33)
    x, _, values = read_vtu(folder / "out" / "results.vtu", [(1, (0.2, 0.3))])[1][0]
    assert values["Mx (ULS)"] == pytest.approx(-0.75 * (2 - x) ** 2)
    assert "Mx (ULS)" in meshio.read(folder / "out" / "results.vtu").point_data
    assert hhj.load(folder / "out" / "solution.npz")["live"].at((2, 0)).w[0] == pytest.approx(2)
    printed = capsys.readouterr().out
    words = (
        "largest deflection",
        "reaction Clamped 1",
        "equilibrium",
        "proved error",
        "report.html",
    )
    assert all(word in printed for word in words) if WORLD.rank == 0 else not printed


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


def test_names_stay_text(folder, capsys):
    name = '=1+1,"$x^$<script>alert(1)</script>" onload="x\x1b[2J'
    quoted = json.dumps(name)
    text = CASE.replace('"Büro"', quoted).replace("ULS", quoted).replace("tip =", f"{quoted} =")
    text = text.replace('type = "clamped"', f'type = "clamped"\nname = {quoted}')
    results = solve(folder, f"{text}[cuts]\n{quoted} = [[1, 0], [1, 1]]\n", "--degree", "4")
    assert name in results["cases"][name]["reactions"]
    page, shown = Page((folder / "out" / "report.html").read_text()), name.replace("\x1b", "\\x1b")
    assert shown in page.text
    assert (folder / "out" / "report.html").read_text().count("<script") == 4  # all are our own
    assert not [key for key, _ in page.attributes if key.startswith("on")]
    assert all(
        v.startswith(("#", "data:image/png")) for k, v in page.attributes if k in ("href", "src")
    )
    rows = list(csv.reader((folder / "out" / "probes.csv").read_text().splitlines()))
    assert rows[2][:2] == ["'" + shown] * 2
    assert f"w ({shown})" in read_vtu(folder / "out" / "results.vtu", [(0, (0, 0))])[1][0][2]
    assert "\x1b" not in capsys.readouterr().out


def test_limits_and_failures(folder, monkeypatch, capsys):
    results = solve(folder, CASE, "--degree", "1", "--max-cells", "40", status=3)
    assert (results["converged"], results["reason"]) == (False, "max_cells")
    assert results["cells"] <= 40

    def contents():
        return {path.name: path.read_bytes() for path in (folder / "out").iterdir()}

    def fail(error):
        def failing(*_, **__):
            raise error

        return failing

    before = contents()
    solve(folder, CASE.replace("clamped", "simple"), status=2)
    solve(folder, CASE, "--tolerance", "-1", status=2)
    monkeypatch.setattr(archive, "write", fail(OSError(28, "No space left on device")))
    solve(folder, CASE, "--degree", "4", status=2)
    monkeypatch.setattr(hhj, "adapt", fail(hhj.SolverError("It failed.")))
    solve(folder, CASE, status=1)
    assert (
        cli.main(["solve", str(folder / "case.toml"), "--out", str(folder / "case.toml" / "a")])
        == 2
    )
    WORLD.barrier()
    assert contents() == before
    if WORLD.rank == 0:
        said = capsys.readouterr().err
        assert all(
            x in said for x in ("rigid body", "--tolerance must", "No space", "is not a folder")
        )


def test_modes_and_buckle(folder):
    square = ROUND.format(support="simple", holes="", x=0).replace(
        "thickness = 1", "thickness = 1\ndensity = 1"
    )
    square = square.replace("{ center = [0, 0], radius = 1 }", "[[0, 0], [1, 0], [1, 1], [0, 1]]")
    text = square + "[[mass]]\ntype = 'area'\nvalue = 3\n[membrane]\nNx = -1\n"
    results = solve(folder, text, "--count", "3", "--tolerance", "1e-5", command="modes")
    assert results["frequencies"] == pytest.approx(np.pi / 4 * np.array([2, 5, 5]), rel=1e-5)
    x, y, values = read_vtu(folder / "out" / "results.vtu", [(3, (0.3, 0.3))])[1][0]
    assert values["w (mode 1)"] == pytest.approx(np.sin(np.pi * x) * np.sin(np.pi * y), abs=1e-3)
    assert "Mode 3: frequency" in Page((folder / "out" / "report.html").read_text()).text
    results = solve(folder, text, "--count", "2", command="buckle")
    assert results["buckling_factors"] == pytest.approx(np.pi**2 * np.array([4, 6.25]), rel=1e-3)
    assert max(results["relative_errors"]) <= 1e-3
    solve(folder, text, "--degree=1", "--max-cells=100", command="modes", status=3)
    solve(folder, square, command="buckle", status=2)
    solve(folder, CASE, command="modes", status=2)


def test_new_does_not_overwrite(folder):
    path = saved(folder, "mine.toml", "mine")
    assert cli.main(["new", str(path)]) == 2
    assert path.read_text() == "mine"


@pytest.mark.serial
@pytest.mark.parametrize("launcher", [[], ["mpirun", "-n", "2"]], ids=["serial", "2 ranks"])
def test_ctrl_c_keeps_the_last_step(launcher, tmp_path):
    path = saved(tmp_path, "case.toml", CASE)
    command = [
        *launcher,
        sys.executable,
        "-m",
        "hhj_dolfinx",
        "solve",
        path,
        "--degree=1",
        "--tolerance=0",
    ]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, start_new_session=True
    ) as process:
        next(line for line in process.stdout if line.startswith("   3"))
        os.killpg(process.pid, signal.SIGINT)
        printed = process.communicate(timeout=120)[0]
    results = json.loads((tmp_path / "case-results" / "results.json").read_text())
    assert (process.returncode, results["reason"]) == (3, "stopped")
    assert len(results["history"]) >= 3
    assert "Traceback" not in printed


def test_an_interrupted_large_run_writes_its_numbers_alone(folder, monkeypatch):
    solve(folder, CASE, "--tolerance=0.5")
    steps, watched = [], cli.Watch.__call__

    def interrupt(watch, run):
        watched(watch, run)
        steps.append(run.plate.cells)
        if len(steps) == 2 and WORLD.rank == WORLD.size - 1:
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(cli.Watch, "__call__", interrupt)
    monkeypatch.setattr(cli, "_SMALL", 0)
    results = solve(folder, CASE, "--tolerance=0", "--degree=2", status=3)
    assert (results["reason"], results["cells"]) == ("stopped", steps[1])
    assert results["cases"]["ULS"]["total_reaction"] == pytest.approx(3)
    assert {path.name for path in (folder / "out").iterdir()} == {"results.json", "report.html"}


def test_the_proof_in_the_files(folder, capsys):
    text = ROUND.format(support="simple", holes="", x=0).replace("rim = [0, 1]", "")
    text = text.replace("{ center = [0, 0], radius = 1 }", "[[-1, -1], [1, -1], [1, 1], [-1, 1]]")
    case = solve(folder, text)["cases"]["default"]
    proof, probe = case["proof"], case["probes"]["inner"]
    assert (proof["guaranteed"], proof["reason"]) == (True, None)
    assert proof["relative_error"] == case["relative_error"] <= 1e-3
    assert proof["w"]["inner"][0] < 16 * 0.004062352661 < proof["w"]["inner"][1]
    assert proof["reactions"]["SimplySupported 1"] == pytest.approx([4, 4])
    assert abs(probe["Mx"] - 4 * 0.04788637963) < probe["errors"]["Mx"] < 1e-3 * probe["Mx"]
    page = Page((folder / "out" / "report.html").read_text()).text
    assert all(word in page for word in ("±", "proved", "estimated"))
    capsys.readouterr()
    assert "proof" not in solve(folder, text, "--no-proof")["cases"]["default"]
    assert "proved" not in capsys.readouterr().out


def test_the_demo_floor(folder):
    results = solve(folder, (ROOT / "demos" / "floor.toml").read_text(), "--tolerance", "0.05")
    assert all(case["proof"]["guaranteed"] for case in results["cases"].values())
    area = 18 * 12 + 7.5 - 2.4 * 3 - 1
    assert results["cases"]["live"]["total_reaction"] == pytest.approx(3e3 * area + 4.5e3 * 16)


def test_the_curved_floor(folder):
    text = (ROOT / "demos" / "curved_floor.toml").read_text()
    results = solve(folder, text, "--tolerance", "0.05")
    assert "curved" in results["cases"]["ULS"]["proof"]["reason"]
    sweep = 4 * np.arctan(0.5)
    area = 18 * 12 + 3.75**2 * (sweep - np.sin(sweep)) / 2 - 2.4 * 3 - np.pi / 4
    assert results["cases"]["live"]["total_reaction"] == pytest.approx(
        3e3 * area + 4.5e3 * 16, rel=1e-6
    )
    assert results["cases"]["ULS"]["extremes"]["M2"]["min"]["singular"]


@pytest.mark.serial
def test_the_tutorial(tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.read(ROOT / "demos" / "tutorial.ipynb", 4)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("<iframe" in output.get("data", {}).get("text/html", "") for output in outputs) == 3
    assert (tmp_path / "out" / "tutorial" / "report.html").exists()


@pytest.mark.serial
@pytest.mark.slow
def test_a_wheel_beside_an_existing_dolfinx(tmp_path):
    """The route of the Dockerfile: the files that it copies, and no `binary` extra."""
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "hhj_dolfinx", source / "hhj_dolfinx")
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "-w", tmp_path, source], check=True)
    subprocess.run(
        [*pip, "install", "--no-deps", "--target", site, *tmp_path.glob("*.whl")], check=True
    )
    needs = next(site.glob("*.dist-info/METADATA")).read_text().splitlines()
    assert all("binary" in line for line in needs if line.startswith("Requires-Dist: dolfinx"))

    def run(*command):
        options = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(site)}}
        return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout

    assert str(site) in run(sys.executable, "-c", "import hhj_dolfinx; print(hhj_dolfinx.__file__)")
    program = site / "bin" / "hhj-dolfinx"
    assert run(program, "--version") == f"hhj-dolfinx {hhj.__version__}\n"
    assert "hhj-dolfinx solve case.toml" in run(program, "new")
    assert "Converged" in run(program, "solve", "case.toml")
    results = json.loads((tmp_path / "case-results" / "results.json").read_text())
    assert results["cases"]["live"]["total_reaction"] == pytest.approx(3e3 * 39)
