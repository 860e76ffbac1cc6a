"""The loads on one mesh: their work, and what the error indicators need of them."""

from dataclasses import dataclass

import numpy as np

from hhj_dolfinx.backend import parallel, reference
from hhj_dolfinx.backend.arrays import Array, chunks
from hhj_dolfinx.meshing.piecewise import Piecewise
from hhj_dolfinx.meshing.sites import Sites
from hhj_dolfinx.method.kernels import Kernels
from hhj_dolfinx.model.plate import Plate

#: On meshes up to this size a varying load is sampled 16 times as densely, so as not to miss it.
_COARSE = 2000


@dataclass(frozen=True, eq=False)
class Loading:
    """The pressure f as it was when the plate was solved.

    Attributes:
        pressure: Its projection on P_(r+1), which does the same work on P_r and on W_h.
        remainder: On each cell, the mean square of what the projection leaves out.
    """

    pressure: Piecewise
    remainder: Array

    def work(self, kernels: Kernels) -> Array:
        """The load vector ``(dofs, cells)`` of each cell. Collective."""
        grid, run = kernels.grid, kernels.work()
        out = np.empty((reference.dimension(kernels.r), grid.size))
        values = self.pressure.at(Sites(grid, kernels.load_rule.points))
        for cells in chunks(grid.size, len(out)):
            out[:, cells] = run(cells, values).T
        return out


def sample_loads(plate: Plate, r: int) -> Loading:
    """Sum and project the plate's loads. Collective."""
    grid = plate._grid
    uniform = all(f.uniform for load in plate._loads for f in load.formulas.values())
    degree, rule = 0, reference.cell_rule(1)
    if not uniform:
        degree = r + 1
        rule = reference.cell_rule(2 * r + 6, 4 if grid.global_size <= _COARSE else 1)
    coefficients = np.zeros((reference.dimension(degree), grid.size))
    remainder = np.zeros(grid.size)
    with parallel.shared_failure(grid.comm):
        for cells in chunks(grid.size, len(rule.weights)):
            sites = Sites(grid, rule.points, cells)
            values = np.zeros(sites.shape)
            for load in plate._loads:
                if (chosen := load.place[cells]).any():
                    values[:, chosen] += load.read("value", sites.subset(chosen))
            coefficients[:, cells] = reference.projector(degree, rule) @ values
            left = values - sites.evaluate(degree, coefficients)
            remainder[cells] = 2 * rule.weights @ left**2
    return Loading(Piecewise(grid, degree, coefficients), remainder)
