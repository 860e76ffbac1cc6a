"""The pressure of the soil under a plate."""

from collections.abc import Collection

import numpy as np

from hhj_dolfinx.backend import Array, parallel, reference
from hhj_dolfinx.fields import Sites
from hhj_dolfinx.method import Problem
from hhj_dolfinx.method.records import Forces
from hhj_dolfinx.model import Layout


def foundations(layout: Layout) -> list[int]:
    """The indices of the supports that act over a region."""
    return [i for i, support in enumerate(layout.supports) if support.dim == 2]


class Soil:
    """Some foundations in one solution.

    Args:
        problem: The problem.
        forces: The solution's forces.
        members: The foundations' indices among the supports.
    """

    def __init__(self, problem: Problem, forces: Forces, members: Collection[int]) -> None:
        self._problem = problem
        supports = problem.snapshot.supports
        self._parts = [
            (supports[part.index].place, part.intensity)
            for part in forces.supports
            if part.index in members and part.intensity
        ]

    def pressure(self, sites: Sites) -> Array:
        """The pressure at some sites, and zero where there is no soil. Not collective."""
        values = np.zeros(sites.shape)
        for region, intensity in self._parts:
            on = region[sites.cells]
            values[:, on] += intensity(sites.subset(on))
        return values

    def sampled(self) -> tuple[Array, Array]:
        """The pressures on a lattice in each cell that has soil, and their places. Collective."""
        grid = self._problem.grid
        cells = np.flatnonzero(np.any([region for region, _ in self._parts], axis=0))
        sites = Sites(grid, reference.lattice(2 * self._problem.r), cells)
        with parallel.shared_failure(grid.comm):
            values = self.pressure(sites)
        return values.ravel(), sites.x.reshape(2, -1).T
