"""The paper's experiments: each demo at a small size, and Problem 1 at higher degrees."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import paper
import pytest
from lshape import corner_solution, lshape
from plates import rate

import hhj_dolfinx as hhj

DEMOS = Path(__file__).parents[1] / "demos"


@pytest.fixture(params=[1, 2], ids=["serial", "2 ranks"])
def demo(request, tmp_path):
    def run(name, cells):
        launcher = ["mpirun", "-n", "2"] if request.param == 2 else []
        script = [DEMOS / f"{name}.py", "--cells", str(cells), "--out", tmp_path]
        # os.environ leaves out what MPI added to this process's environment when it started.
        done = subprocess.run(
            [*launcher, sys.executable, *script],
            capture_output=True,
            text=True,
            env=os.environ,
            timeout=240,
        )
        assert done.returncode == 0, done.stderr
        assert list(tmp_path.glob("*.png"))
        return done.stdout

    return run


def number(text, label):
    return float(re.search(re.escape(label) + r"(-?[\d.]*\d)", text)[1])


@pytest.mark.slow
@pytest.mark.serial
def test_problem_1(demo):
    text = demo("problem1", 6000)
    assert 0.8 < number(text, "E_h/eta = ") < 1
    assert 0.95 < number(text, "e_h/zeta = ") < 1.05
    assert number(text, "e_h ∝ N^") == pytest.approx(-0.5, abs=0.05)
    assert number(text, "R_h σ_h‖ ∝ N^") < -0.55


@pytest.mark.slow
@pytest.mark.serial
def test_problem_2(demo):
    text = demo("problem2", 25_000)
    for name in ("\neta", "\nzeta"):
        assert number(text, f"{name}: adaptive ∝ N^") == pytest.approx(-0.5, abs=0.05)
        assert number(text, f"{name}: uniform ∝ N^") > -0.44
    assert number(text, "u(0, 0) = ") == pytest.approx(0.78191, rel=2e-3)


@pytest.mark.slow
@pytest.mark.serial
def test_problem_3(demo):
    lines = demo("problem3", 8192).splitlines()[-5:]
    *rows, orders = (
        np.array(re.findall(r"\d\.\d+(?:e-\d+)?", line), dtype=float) for line in lines
    )
    ours, published, default = (
        np.array(rows)[:, 0:8:2],
        np.array(rows)[:, 1:8:2],
        np.array(rows)[:, 8],
    )
    assert published[0, 0] == 3.348e-2
    assert ours[:, :3] == pytest.approx(published[:, :3], rel=1e-3)
    assert ours[1:, 3] == pytest.approx(published[1:, 3], rel=2e-2)
    assert orders[6] == pytest.approx(1.98, abs=0.03)
    assert (default[1:] < 0.85 * published[1:, 3]).all()


# At degree 2 the load term leads the marking on coarse meshes, and the rate sets in late.
@pytest.mark.parametrize(("r", "first", "cells"), [(2, 10_000, 45_000), (3, 1000, 8000)])
@pytest.mark.slow
def test_problem_1_at_higher_degrees(r, first, cells):
    found = []

    def measure(run):
        if run.plate.cells > first:
            found.append((run.plate.cells, hhj.true_errors(run.solution, corner_solution).E_h))

    hhj.adapt(
        paper.clamped(lshape(), corner_solution),
        r,
        0,
        estimator="eta",
        max_cells=cells,
        callback=measure,
    )
    assert rate(*np.transpose(found)) == pytest.approx(-r / 2, rel=0.1)
