"""The estimate and the bound over the true error, as the docs have them. Run it on one rank."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np

import hhj_dolfinx as hhj
from hhj_dolfinx.backend.arrays import invert_symmetric, multiply
from hhj_dolfinx.backend.reference import cell_rule
from hhj_dolfinx.fields import Sites
from hhj_dolfinx.fields.locate import locate
from hhj_dolfinx.results import combination_of

sys.path.insert(0, str(Path(__file__).parents[1] / "demos"))
from exact_plates import PLATES, UNIT_D, hinged, steps, true_error
from lshape import lshape

MAX_CELLS = {1: 2500, 2: 1000, 3: 600, 4: 400}
RULE = cell_rule(10)
Q, S = hhj.Pressure(1.0), hhj.SimplySupported


def square(*supports: Any, section: Any = UNIT_D, angle: float = 90, **options: Any) -> hhj.Plate:
    """A rhombus under unit pressure."""
    left = dolfinx.mesh.DiagonalType.left
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 4, 4, diagonal=left)
    skew = [[1, 0], [np.cos(np.radians(angle)), np.sin(np.radians(angle))]]
    mesh.geometry.x[:, :2] = mesh.geometry.x[:, :2] @ skew
    return hhj.Plate(mesh, section, supports, Q, **options)


DROP = hhj.Zone([(0.25, 0.25), (0.75, 0.25), (0.75, 0.75), (0.25, 0.75)], thickness=1.6)
CORNERS, ACROSS = [(0, 0), (1, 0), (1, 1), (0, 1)], [(0, 0.5), (1, 0.5)]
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
    "edge beams": lambda: square(hhj.Column(CORNERS), beams=[hhj.Beam("boundary", 1.0, 0.5)]),
    "ribs that cross": lambda: hinged(Q, beams=[hhj.Beam([ACROSS, [(0.25, 0), (0.25, 1)]], 2.0)]),
    "end of a rib": lambda: hinged(Q, beams=[hhj.Beam([(0, 0.5), (0.5, 0.5)], 1.0, 1.0)]),
    "wide column": lambda: hinged(hhj.Column((0.375, 0.375), size=0.25, rotation=5.0), Q),
    "hinge": lambda: square(hhj.Clamped("boundary"), hinges=[hhj.Hinge(ACROSS)]),
    "end of a hinge": lambda: hinged(Q, hinges=[hhj.Hinge([(0, 0.5), (0.5, 0.5)])]),
    "corners that lift": lambda: square(S("boundary", tension=False)),
    "soil that does not pull": lambda: hhj.Plate(
        square().mesh,
        UNIT_D,
        hhj.Foundation(3000.0, tension=False),
        hhj.PointLoad(1.0, (0.25, 0.5)),
    ),
    "tension": lambda: square(hhj.Clamped("boundary"), membrane=hhj.Membrane(1000.0, 300.0)),
    "compression": lambda: hinged(Q, membrane=hhj.Membrane(-36.0)),
}


def against_degree_6(plate: hhj.Plate) -> tuple[Callable[[hhj.Solution], float], float]:
    """The relative distance of a solution from a far better one, and the error of that."""
    reference = hhj.adapt(plate, 6, 3e-6, max_cells=700, verbose=False).solution
    best = combination_of(reference)

    def squares(one: Any, other: Any, ties: bool) -> float:
        """The squared distance on the cells of one solution that lie within those of the other."""
        grid = one.grid
        around = locate(other.grid, grid.centroids.T)
        size = around.mean(other.grid.areas[None, around.sites.cells])
        cells = np.flatnonzero(grid.areas < size * (1.01 if ties else 1 / 1.01))
        sites = Sites(grid, RULE.points, cells)
        found = locate(other.grid, sites.x.reshape(2, -1).T)
        own = one.discrete.sigma.at(sites)
        error = own - found.mean(other.discrete.sigma.at(found.sites)).reshape(own.shape)
        C = invert_symmetric(one.problem.snapshot.sections.read_rigidity(sites))
        return (multiply(C, error) * error * sites.measure(RULE)).sum()

    def distance(solution: hhj.Solution) -> float:
        own = combination_of(solution)
        error = squares(own, best, True) + squares(best, own, False)
        return float(error**0.5 / best.witness.moment_norm)

    return distance, hhj.prove(reference).relative_error


def ratios(name: str) -> list[np.ndarray]:
    """At each degree, rows of the step, the estimate and the bound over the true error, N and that.

    Without a closed form, they stop once the error is under eight times the reference's.
    A bound that is not proved is NaN.
    """
    if name in PLATES:
        plate, moments = PLATES[name]()
        distance, doubt = partial(true_error, moments=moments), 0.0
    else:
        distance, doubt = against_degree_6(plate := OTHERS[name]())
    found = []
    for r, cells in MAX_CELLS.items():
        rows = [
            (
                i,
                run.estimate.relative_error / true,
                proof.relative_error / true
                if (proof := hhj.prove(run.solution)).guaranteed
                else np.nan,
                run.plate.cells,
                true,
            )
            for i, run in enumerate(steps(plate, r, cells), 1)
            if (true := distance(run.solution)) > 8 * doubt
        ]
        found.append(np.reshape(rows, (-1, 5)))
    return found


if __name__ == "__main__":
    measured = {name: ratios(name) for name in sys.argv[1:] or [*PLATES, *OTHERS]}
    for column, title in ((1, "estimate"), (2, "bound")):
        known = {k: x for k, x in measured.items() if np.isfinite(x[0][:, column]).all()}
        least = min(rows[:, column].min(initial=np.inf) for each in known.values() for rows in each)
        print(f"\nThe {title}, after the third step. From the first on, the least is {least:.4f}.")
        for name, each in known.items():
            late = (rows[rows[:, 0] > 3, column] for rows in each)
            ranges = (f"{x.min():.2f}–{x.max():.2f}" if len(x) else "" for x in late)
            print(f"| {name[0].upper()}{name[1:]} | {' | '.join(ranges)} |")
    print("\nThe order of the true error in the number of cells, after the third step.")
    for name, each in measured.items():
        late = (np.log(rows[rows[:, 0] > 3, 3:].T) for rows in each)
        orders = (f"{np.polyfit(*x, 1)[0]:.2f}" if x.shape[1] > 1 else "" for x in late)
        print(f"| {name[0].upper()}{name[1:]} | {' | '.join(orders)} |")
