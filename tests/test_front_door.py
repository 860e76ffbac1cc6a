"""Plots, the import's messages, the demo and the README's example."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.image
import pytest
from plates import WORLD, loaded, square

import hhj_dolfinx as hhj

ROOT = Path(__file__).parents[1]


def test_plots_show_the_cells_of_all_ranks(folder):
    run = hhj.adapt(loaded(square(4)), degree=3, tolerance=0.02)
    field, mesh = (run.solution.plot(name, path=folder / f"{name}.png") for name in ("w", "mesh"))
    history = run.plot(path=folder / "history.png")
    if WORLD.rank > 0:
        assert (field, mesh, history) == (None, None, None)
        return
    assert field.collections[0].get_array().max() == pytest.approx(0.001265319087, rel=1e-3)
    assert len(mesh.lines[0].get_xdata()) == 9 * run.plate.cells
    assert history.lines[0].get_xdata().tolist() == [step.cells for step in run.history]
    assert matplotlib.image.imread(folder / "w.png").std() > 0.1


def test_a_failed_save_raises_everywhere_and_keeps_the_old_file(folder):
    path = folder / "picture.xyz"
    if WORLD.rank == 0:
        path.write_text("old")
    with pytest.raises(hhj.InputError, match="Cannot save"):
        hhj.solve(loaded(square(2))).plot("Mx", path=path)
    assert [p.read_text() for p in folder.iterdir()] == ["old"]


@pytest.mark.serial
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("sys.modules['dolfinx'] = None", "needs DOLFINx and petsc4py"),
        ("import dolfinx; dolfinx.__version__ = '0.9.0'", "but found 0.9.0"),
        ("import dolfinx; dolfinx.default_scalar_type = complex", "this one is complex128"),
    ],
)
def test_the_import_names_what_is_missing(change, message):
    code = f"import sys; from mpi4py import MPI; {change}; import hhj_dolfinx"
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert message in error and "[binary]" in error


@pytest.mark.slow
def test_the_demo(folder, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["first_run", "--out", str(folder)])
    names = runpy.run_path(str(ROOT / "demos" / "first_run.py"))
    assert names["corner"] == pytest.approx(0.7819116, abs=5e-6)
    assert {p.name for p in folder.iterdir()} == {"mesh.png", "deflection.png", "convergence.png"}


@pytest.mark.slow
def test_the_flat_slab_demo(folder, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["flat_slab", "--out", str(folder), "--cells", "1500"])
    names = runpy.run_path(str(ROOT / "demos" / "flat_slab.py"))
    assert names["uls"].equilibrium.total_reaction == pytest.approx(names["total"], rel=1e-9)
    assert names["across"] == pytest.approx(names["statics"], rel=1e-3)
    assert names["uls"].extremes("Mx").min.singular


@pytest.mark.slow
def test_the_chladni_demo(folder, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["chladni", "--out", str(folder), "--cells", "100"])
    names = runpy.run_path(str(ROOT / "demos" / "chladni.py"))
    assert names["Omega"] == pytest.approx(names["RITZ"], rel=1e-6)


def test_the_readme_example(folder, monkeypatch):
    monkeypatch.chdir(folder)
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1], names)
    D = 210e9 * 0.01**3 / (12 * (1 - 0.3**2))
    assert names["tip"].w[0] == pytest.approx(0.12907463 * 500 / D, rel=1e-6)
