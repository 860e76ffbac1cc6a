"""Forces per area."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, chunks, parallel, reference
from hhj_dolfinx.fields import Piecewise, Sites
from hhj_dolfinx.method import elements, forms
from hhj_dolfinx.method.discrete import DiscreteSolution
from hhj_dolfinx.method.loading import Loading
from hhj_dolfinx.method.records import CellTensors, Features, Forces
from hhj_dolfinx.method.terms.sampled import SampledTerm
from hhj_dolfinx.method.terms.sampling import MAX_EXACT
from hhj_dolfinx.model import Kind, Placed


class AreaTerm(SampledTerm):
    """Pressure, soil and mass per area. I_h keeps the cell moments up to degree r-3."""

    kind, dim, power = Kind.PRESSURE, 2, 4

    def _select(self, placed: Sequence[Placed[Any]]) -> None:
        self.cells, self.rule = np.arange(self.grid.size), self.kernels.load_rule
        self.exact_degree, self.flexibility = self.r - 3, 4 / (np.pi * self.r) ** 4

    def chosen(self, placed: Placed[Any]) -> Array:
        """The cells of a region."""
        return placed.place

    def rule_for(self, degree: int, splits: int) -> reference.Rule:
        """See `SampledTerm.rule_for`."""
        return reference.cell_rule(degree, splits)

    def basis(self, degree: int, points: Array) -> Array:
        """See `SampledTerm.basis`."""
        return reference.basis(max(degree, 0), points)[..., : reference.dimension(degree)]

    def sites_of(self, points: Array, items: Any) -> Any:
        """See `SampledTerm.sites_of`."""
        return Sites(self.grid, points, items)

    def _shapes(self, sites: Sites) -> Array:
        return elements.deflection(self.r).tabulate(0, sites.points)[:1]

    def _kernel(self, bilinear: bool) -> Any:
        return self.kernels.over_cells(elements.deflection(self.r), forms.deflection, bilinear)

    def _integrate(self, values: Array, bilinear: bool) -> Iterator[CellTensors]:
        kernel = self._kernel(bilinear)
        for cells in chunks(self.grid.size, len(values) * (len(values) if bilinear else 3)):
            yield CellTensors(self.unknown, cells, kernel(cells, values))

    @cached_property
    def _unit_load(self) -> list[CellTensors]:
        one = self.basis(0, self.rule.points)
        if self.unknown != "deflection":
            return list(self._integrate(one, bilinear=False))
        vectors = np.outer(
            2 * self.grid.areas, (self.rule.weights * one.T) @ self._shapes(self.sites)[0]
        )
        if parallel.count(self.grid.comm, self.grid.curved):
            vectors[self.grid.curved] = self._kernel(False)(np.flatnonzero(self.grid.curved), one)
        return [CellTensors(self.unknown, slice(None), vectors)]

    def measure(self, rule: reference.Rule | None = None) -> Array:
        """See `SampledTerm.measure`."""
        own = rule or self.rule
        return self.grid.by_shape(lambda part, _: Sites(part, own.points).measure(own))

    def _constant(self, loading: Loading) -> Array | None:
        """The load on each cell, if it is constant there."""
        load = self.projection(loading)
        return (
            None if load.degree else load.coefficients[0] * self.basis(0, reference.CENTROID).item()
        )

    def total_load(self, loading: Loading) -> Array:
        """See `Term.total_load`."""
        if self.unknown != "deflection" or (load := self._constant(loading)) is None:
            return super().total_load(loading)
        return np.array([load, np.abs(load)]) @ self.grid.measures

    def oscillation(self, solution: DiscreteSolution) -> Array:
        """See `SampledTerm.oscillation`."""
        if self.supports or (load := self._constant(solution.loading)) is None:
            return super().oscillation(solution)
        return load**2 * self.grid.measures * (self.exact_degree < 0)

    def load(self, loading: Loading) -> Iterator[CellTensors]:
        """See `Term.load`. Loads that are constant on cells share one integration."""
        if (load := loading.loads.get(self)) is None or load.degree:
            yield from super().load(loading)
        else:
            for unknown, cells, unit in self._unit_load:
                yield CellTensors(unknown, cells, unit * load.coefficients[0, cells, None])

    def field(self, loading: Loading) -> Piecewise:
        """The applied load."""
        load = self.projection(loading)
        return Piecewise(self.grid, load.degree, load.coefficients)

    def forces(self, solution: DiscreteSolution) -> Forces:
        """See `Term.forces`. The soil's pressure is projected on P_r."""
        pressure = self.field(loading := solution.loading)
        if self.supports:
            soil = self.net(solution) - self.applied(loading)
            pressure += Piecewise.project(self.grid, self.r, self.rule, soil)
        return self.totals(solution) + Forces(pressures=(pressure,))

    def features(self, loading: Loading) -> Features:
        """None: a bounded pressure leaves the moments and the shear forces continuous."""
        return Features()

    def _fine_rule(self, degree: int) -> reference.Rule:
        return reference.split_rule(2 * degree)

    @property
    def proved_degree(self) -> int:
        """See `SampledTerm.proved_degree`."""
        return max(MAX_EXACT, self.r + 1)

    def _blind(self, load: Placed[Any]) -> bool:
        return any(formula.switches for formula in load.formulas.values())

    def remainder(self, solution: DiscreteSolution) -> Array:
        """See `Term.remainder`. It is orthogonal to P_1, so Payne–Weinberger applies twice."""
        left = self.projection(solution.loading).remainder * np.sqrt(self.grid.areas)
        return left * (self.grid.side_lengths.max(axis=0) / np.pi) ** 2

    def mesh_weight(self) -> Array:
        """h⁴, where h² is the cell's area."""
        return self.grid.areas**2

    def residual(self, solution: DiscreteSolution, recovered: Piecewise, rigidity: Array) -> Array:
        """What the projection left of the load. η holds the net pressure in its cell residual."""
        left = self.projection(solution.loading).remainder
        return self.mesh_weight() * left**2 * self.grid.measures
