"""Given forces in the plate's plane. All is collective."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, chunks, parallel, reference
from hhj_dolfinx.fields import Piecewise, SideSites, Sites, contract
from hhj_dolfinx.method import laws
from hhj_dolfinx.method.discrete import DiscreteSolution
from hhj_dolfinx.method.kernels import Kernels
from hhj_dolfinx.method.loading import Loading
from hhj_dolfinx.method.records import CellTensors, Features, Forces, Spread
from hhj_dolfinx.method.terms.beam import slopes_along
from hhj_dolfinx.method.terms.term import UnloadedTerm
from hhj_dolfinx.model import Kind, PlateSnapshot


class MembraneTerm(UnloadedTerm):
    """The stiffness (N∇u, ∇v) of membrane forces N, and (P u′, v′) of their share P in the beams.

    Less that, their *work* takes the place of the mass in buckling.

    Attributes:
        compression: The largest principal compression.
        tension: The largest principal tension.
    """

    kind = Kind.MEMBRANE

    def __init__(self, snapshot: PlateSnapshot, kernels: Kernels) -> None:
        super().__init__(snapshot, kernels)
        grid, self._rule = self.grid, reference.cell_rule(kernels.load_rule.degree + 2)
        self._sites, self._coarse = (
            Sites(grid, self._rule.points),
            Sites(grid, kernels.load_rule.points),
        )
        self._N, self._fine = self._read(self._coarse), self._read(self._sites)
        N = self._N
        mean, radius = (N[0] + N[1]) / 2, np.hypot((N[0] - N[1]) / 2, N[2])
        self.compression = parallel.largest(grid.comm, radius - mean)
        self.tension = parallel.largest(grid.comm, radius + mean)
        self._taut = np.maximum(mean - radius, 0).mean(axis=0)
        self._axial = [
            self._share(x) for x in snapshot.beams if callable(x.item.area) or x.item.area
        ]

    def _read(self, sites: Sites) -> Array:
        membrane: Any = self.snapshot.membrane
        with parallel.shared_failure(self.grid.comm):
            forces = [membrane.read(key, sites) for key in ("Nx", "Ny", "Nxy")]
        return np.array(np.broadcast_arrays(*forces))

    def _share(self, beam: Any) -> Spread:
        """A beam's axial force, which is its area times the plate's stress along it."""
        self.snapshot.sections.require(
            "thickness", f"the area of {beam.label}", beam.place.any(axis=0)
        )
        sites = SideSites.where(self.grid, self.kernels.line_rule.points, beam.place)
        along = sites.tangent / sites.speed
        with parallel.shared_failure(self.grid.comm):
            ratio = beam.read("area", sites) / self.snapshot.sections.read("thickness", sites)
        return Spread(sites, contract(self._read(sites), along, along) * ratio * sites.shares)

    def work_matrices(self) -> Iterator[CellTensors]:
        """The matrices of the work."""
        kernel, rule = self.kernels.membrane_work(), self.kernels.line_rule
        for cells in chunks(self.grid.size, reference.dimension(self.r) ** 2):
            yield CellTensors("deflection", cells, kernel(cells, self._N))
        for sites, force in self._axial:
            slopes = slopes_along(self.r, sites, rule)
            blocks = -slopes.swapaxes(1, 2) @ ((force * sites.measure(rule)).T[..., None] * slopes)
            for side in range(3):
                yield CellTensors(
                    "deflection", sites.cells[own := sites.sides == side], blocks[own]
                )

    def stiffness(self) -> Iterator[CellTensors]:
        """See `Term.stiffness`."""
        return (part._replace(values=-part.values) for part in self.work_matrices())

    def _in_beams(self, gradient: Piecewise) -> Iterator[tuple[SideSites, Array, Array]]:
        """For each beam: its sites, its axial force, and the gradient's part along it."""
        for sites, force in self._axial:
            along = sites.tangent / sites.speed
            yield sites, force, along * laws.dot(gradient.at(sites), along)

    def work(self, v: Piecewise) -> float:
        """The work at a deflection, on this rank's cells."""
        slopes = (gradient := v.gradient()).at(self._sites)
        work = (
            laws.membrane_work(self._fine, slopes, slopes) * self._sites.measure(self._rule)
        ).sum()
        for sites, force, slope in self._in_beams(gradient):
            work -= (force * slope**2 * sites.measure(self.kernels.line_rule)).sum()
        return work

    def _shear(self, u: Piecewise) -> Piecewise:
        """N∇u."""
        shear = np.array(laws.membrane_shear(self._N, u.gradient().at(self._coarse)))
        return Piecewise.project(self.grid, self.r, self.kernels.load_rule, shear)

    def pressure(self, u: Piecewise) -> Array:
        """The pressure div(N∇u) with which the forces push a plate aside, at the load rule."""
        return self._shear(u).divergence().at(self._coarse)

    def forces(self, solution: DiscreteSolution) -> Forces:
        """See `Term.forces`. They sum to no vertical force, but to a moment."""
        beams = (
            Spread(at, force * slope) for at, force, slope in self._in_beams(solution.u.gradient())
        )
        return Forces(couples=(self._shear(solution.u),), line_couples=tuple(beams))

    def features(self, loading: Loading) -> Features:
        """None: the forces are of lower order than bending."""
        return Features()

    def indicator(self, solution: DiscreteSolution, recovered: Piecewise, rigidity: Array) -> Array:
        """The energy of the force N∇(u_h* - u_h) that the equations miss, in the shortest wave."""
        areas, waves = self.grid.areas, (np.pi * self.r) ** 2
        missed = (self._shear(recovered - solution.u).coefficients ** 2).sum(axis=(0, 1)) * areas
        pressure = (
            self._shear(solution.u).divergence().coefficients[reference.dimension(self.r - 3) :]
        )
        missed += 4 * (pressure**2).sum(axis=0) * areas**2 / waves
        return missed / (rigidity * waves / (2 * areas) + self._taut)

    def released(self, solution: DiscreteSolution, recovered: Piecewise) -> Array:
        """See `Term.released`."""
        return np.array([self.work(solution.u), self.work(recovered)])

    def inexact(self, case: str) -> Iterator[tuple[str, Array]]:
        """See `Term.inexact`."""
        yield "the proof does not cover membrane forces", np.ones(self.grid.size, dtype=bool)

    def energy_gain(self, solution: DiscreteSolution, recovered: Piecewise) -> float:
        """See `Term.energy_gain`."""
        return self.work(solution.u) - self.work(recovered)
