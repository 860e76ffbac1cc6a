"""Eigenvalues that lie close together, or that coarse cells get wrong."""

import os
import subprocess
import sys

import numpy as np
import pytest
from plates import box

import hhj_dolfinx as hhj

UNIT = hhj.Isotropic(10.92, 0.3, 1.0, density=1.0)


def panel(length):
    return hhj.Plate(hhj.Geometry(box(length, 1)), UNIT, hhj.SimplySupported("boundary"))


@pytest.mark.slow
def test_a_long_panel_buckles():
    found = hhj.buckling(panel(35), Nx=-1.0, tolerance=1e-3, verbose=False)
    assert found.converged
    assert found.factors == pytest.approx([4 * np.pi**2], rel=1e-3)


@pytest.mark.slow
def test_a_long_panel_vibrates():
    found = hhj.modes(panel(200), 3, tolerance=1e-2, verbose=False)
    exact = np.pi**4 * (1 + (np.arange(1, 4) / 200) ** 2) ** 2
    assert found.converged
    assert found.eigenvalues == pytest.approx(exact, rel=1e-2)


@pytest.mark.parametrize(
    ("tension", "r"),
    [(30, 3), *(pytest.param(*x, marks=pytest.mark.slow) for x in [(100, 3), (100, 4)])],
)
def test_cross_tension_is_not_underrated(tension, r):
    exact = min(
        np.pi**2 * (m * m + 1) ** 2 / (m * m - tension) for m in range(6, 60) if m * m > tension
    )
    steps = []
    found = hhj.buckling(
        panel(1), -1.0, tension, degree=r, tolerance=1e-2, callback=steps.append, verbose=False
    )
    assert found.converged
    for step in (step for step in steps if step.relative_errors[0] < 0.1):
        assert abs(step.factors[0] / exact - 1) <= step.relative_errors[0]


@pytest.mark.serial
def test_modes_on_one_rank_of_two_let_the_job_end():
    code = (
        "import hhj_dolfinx as h, dolfinx, mpi4py.MPI as M;"
        "m = dolfinx.mesh.create_unit_square(M.COMM_SELF, 4, 4);"
        "p = h.Plate(m, h.Isotropic(1, 0, 1, 1), h.Clamped('boundary'));"
        "M.COMM_WORLD.rank and print(len(h.modes(p, 1).shapes))"
    )
    command = ["mpirun", "-n", "2", sys.executable, "-c", code]
    assert (
        subprocess.run(command, capture_output=True, env=os.environ, timeout=60, check=True).stdout
        == b"1\n"
    )
