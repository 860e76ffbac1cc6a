"""The reported error over the true one, as docs/verification.md has it. Run it on one rank."""

import sys
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np

import hhj_dolfinx as hhj
from hhj_dolfinx.adaptivity.energy import energy
from hhj_dolfinx.fields.locate import locate

sys.path.insert(0, str(Path(__file__).parents[1] / "demos"))
from exact_plates import PLATES, UNIT_D, effectivity, hinged
from lshape import lshape

MAX_CELLS = {1: 2500, 2: 1000, 3: 600, 4: 400}
Q, S = hhj.Pressure(1.0), hhj.SimplySupported


def square(*supports: Any, section: Any = UNIT_D, angle: float = 90) -> hhj.Plate:
    """A rhombus under unit pressure."""
    left = dolfinx.mesh.DiagonalType.left
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 4, 4, diagonal=left)
    skew = [[1, 0], [np.cos(np.radians(angle)), np.sin(np.radians(angle))]]
    mesh.geometry.x[:, :2] = mesh.geometry.x[:, :2] @ skew
    return hhj.Plate(mesh, section, supports, Q)


DROP = hhj.Zone([(0.25, 0.25), (0.75, 0.25), (0.75, 0.75), (0.25, 0.75)], thickness=1.6)
#: Plates with no closed form.
OTHERS = {
    "cantilever": lambda: square(hhj.Clamped([(0, 0), (0, 1)])),
    "Morley's rhombus": lambda: square(S("boundary"), angle=30),
    "simply supported L": lambda: hhj.Plate(lshape(), UNIT_D, S("boundary"), Q),
    "end of a wall": lambda: hinged(S([(0, 0.5), (0.5, 0.5)]), Q),
    "column with a drop panel": lambda: hinged(hhj.Column((0.5, 0.5)), Q, zones=[DROP]),
    "orthotropic at 30°": lambda: square(
        hhj.Clamped("boundary"), section=hhj.Orthotropic(25, 1, 0.5, 0.25, 1, angle=30)
    ),
    "line load": lambda: hinged(hhj.LineLoad(1.0, [(0.25, 0.5), (0.75, 0.5)])),
    "springs": lambda: square(hhj.Spring("boundary", 500.0, 5.0)),
    "heat": lambda: hinged(hhj.ThermalGradient(1.0, 1.0)),
}


def against_degree_6(plate: hhj.Plate) -> list[list[float]]:
    """The ratios at each degree, while the error is at least eight times the reference's."""
    reference = hhj.adapt(plate, 6, 3e-6, max_cells=700, verbose=False)
    problem = reference.solution._combination.problem
    sites = problem.kernels.sites
    exact = reference.solution._combination.discrete.sigma.at(sites)
    ratios: list[list[float]] = []
    for r, cells in MAX_CELLS.items():
        runs: list[hhj.Run] = []
        hhj.adapt(
            plate, r, 3e-5, max_cells=cells, max_steps=20, callback=runs.append, verbose=False
        )
        ratios.append([])
        for run in runs[3:]:
            found = locate(run.plate._layout.grid, sites.x.reshape(2, -1).T)
            error = exact - found.mean(
                run.solution._combination.discrete.sigma.at(found.sites)
            ).reshape(exact.shape)
            true = np.sqrt(energy(problem, error).sum() / energy(problem, exact).sum())
            if true > 8 * reference.estimate.relative_error:
                ratios[-1].append(run.estimate.relative_error / true)
    return ratios


def row(name: str, ratios: list[list[float]]) -> None:
    """Print the range at each degree."""
    ranges = (f"{min(part):.2f}–{max(part):.2f}" if part else "" for part in ratios)
    print(f"| {name[0].upper()}{name[1:]} | {' | '.join(ranges)} |", flush=True)


for name, make in PLATES.items():
    row(name, [effectivity(*make(), r, cells) for r, cells in MAX_CELLS.items()])
for name, build in OTHERS.items():
    row(name, against_degree_6(build()))
