"""Given forces in the plate's plane."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hhj_dolfinx.backend import chunks, parallel, reference
from hhj_dolfinx.fields import Piecewise, Sites
from hhj_dolfinx.method import laws
from hhj_dolfinx.method.loading import Loading
from hhj_dolfinx.method.records import CellTensors
from hhj_dolfinx.method.terms.area import AreaTerm
from hhj_dolfinx.method.terms.term import Term
from hhj_dolfinx.model import Kind, Placed


class MembraneForces:
    """The work -(N∇u, ∇v) of membrane forces N, which takes the place of the mass in buckling.

    Construction and `work_matrices` are collective.

    Args:
        membrane: The forces.
        terms: The plate's terms. That of its pressures carries the load of a buckling mode.

    Attributes:
        compression: The largest principal compression.
        tension: The largest principal tension.
    """

    def __init__(self, membrane: Placed[Any], terms: Sequence[Term]) -> None:
        area = next(t for t in terms if isinstance(t, AreaTerm) and t.kind is Kind.PRESSURE)
        self._area, grid = area, area.grid
        self._rule = reference.cell_rule(area.rule.degree + 2)  # for recovered deflections
        self._sites = Sites(grid, self._rule.points)
        with parallel.shared_failure(grid.comm):
            N, self._fine = (
                np.array(
                    np.broadcast_arrays(*(membrane.read(key, at) for key in ("Nx", "Ny", "Nxy")))
                )
                for at in (area.sites, self._sites)
            )
        self._N, mean, radius = N, (N[0] + N[1]) / 2, np.hypot((N[0] - N[1]) / 2, N[2])
        self.compression = parallel.largest(grid.comm, radius - mean)
        self.tension = parallel.largest(grid.comm, radius + mean)

    def work_matrices(self) -> Iterator[CellTensors]:
        """The matrices of the work."""
        kernel = self._area.kernels.membrane_work()
        for cells in chunks(self._area.grid.size, reference.dimension(self._area.r) ** 2):
            yield CellTensors("deflection", cells, kernel(cells, self._N))

    def work(self, v: Piecewise) -> float:
        """-(N∇v, ∇v) on this rank's cells."""
        slopes = v.gradient().at(self._sites)
        density = laws.membrane_work(self._fine, slopes, slopes)
        return (density * self._sites.measure(self._rule)).sum()

    def loading(self, u: Piecewise, factor: float) -> Loading:
        """The pressure div(N∇u) with which the forces, times a factor, push a mode u aside."""
        area = self._area
        shear = np.array(laws.membrane_shear(self._N, u.gradient().at(area.sites)))
        pressure = Piecewise.project(area.grid, area.r, area.rule, shear).divergence()
        return area.loading_from(factor * pressure.at(area.sites))
