"""Wide columns, which follow the plane that fits the deflection on their footprints."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, parallel, reference
from hhj_dolfinx.fields import Piecewise, Sites
from hhj_dolfinx.fields.locate import locate
from hhj_dolfinx.method import elements, laws
from hhj_dolfinx.method.discrete import DiscreteSolution
from hhj_dolfinx.method.elastic import ElasticSupport
from hhj_dolfinx.method.kernels import Kernels
from hhj_dolfinx.method.loading import Loading
from hhj_dolfinx.method.records import (
    CellTensors,
    Features,
    Forces,
    Means,
    SupportForce,
    Tie,
)
from hhj_dolfinx.method.terms.term import UnloadedTerm
from hhj_dolfinx.model import Kind, Placed, PlateSnapshot

#: A rigid column of width a is a spring of so many D/a²: in the equations, and in the proof.
_RIGID, _PROVED = 1e8, 1e12
#: The matrix gets soil of this many D/a⁴ on a footprint, which keeps its first block definite.
_BEDDING = 1e-3


class Footprints:
    """The footprints of one support, and the least-squares plane on each. Collective.

    A plane's three *motions* are its deflection at the centroid, and its slopes along the column's
    axes. Arrays run over the cells under the footprints.

    Attributes:
        cells: Those cells.
        index: The column over each.
        axes: The rows are the column's two axes.
        centroids: Each column's centroid, from its stated centre and along its axes.
        gram: For each column, the integrals of the products of its three motions.
    """

    def __init__(self, placed: Placed[Any], rule: reference.Rule) -> None:
        assert placed.footprints is not None
        self.placed, self.cells = placed, np.flatnonzero(placed.footprints)
        self.index, angle = placed.footprints[self.cells] - 1, np.radians(placed.item.angle)
        self.axes = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        self.centroids, sites = np.zeros((len(placed.place), 2)), self.sites(rule)
        total = Means(np.zeros(0), self.index, len(placed.place), placed.grid.comm).total
        sums = total((self._planes(sites) * sites.measure(rule)).sum(axis=1).T)
        self.centroids = sums[:, 1:] / sums[:, :1]
        planes = self._planes(sites)
        self.gram = total(np.einsum("ipc,jpc,pc->cij", planes, planes, sites.measure(rule)))
        self.gram[:, 0, 1:] = self.gram[:, 1:, 0] = 0.0
        self.shares = sites.measure(rule).sum(axis=0) / sums[self.index, 0]

    def sites(self, rule: reference.Rule) -> Sites:
        """The points of a rule on the cells."""
        return Sites(self.placed.grid, rule.points, self.cells)

    def _planes(self, sites: Sites) -> Array:
        first = self.placed.grid.corners[:, 0, self.cells] - self.placed.place[self.index].T
        x = np.tensordot(self.axes, sites.offsets + first[:, None], 1)
        return np.stack([np.ones(sites.shape), *(x - self.centroids[self.index].T[:, None])])

    def pressures(self, rule: reference.Rule) -> Array:
        """The pressures ``(3, points, cells)`` of a unit force, and of unit moments."""
        inverse = np.linalg.inv(self.gram)[self.index]
        return np.einsum("cij,jpc->ipc", inverse, self._planes(self.sites(rule)))

    def means(self, rule: reference.Rule) -> Means:
        """What gives the three motions from a deflection at the rule's points."""
        weights = self.pressures(rule) * self.sites(rule).measure(rule)
        return Means(weights, self.index, len(self.gram), self.placed.grid.comm)


@dataclass(frozen=True, eq=False, kw_only=True)
class WideSupport(ElasticSupport):
    """Its points are the three motions of a column, which each of its cells repeats.

    Attributes:
        bedding: The cell matrices of a soft soil. The `border` takes it off the three motions
            again, and iterative refinement off the rest.
        bedded: That soil's stiffness ``(columns, 3, 3)`` against the motions.
    """

    bedding: Array
    bedded: Array

    def blocks(self) -> Array:
        """See `ElasticPart.blocks`."""
        return self.bedding

    def group_matrices(self, means: Means) -> Array:
        """See `ElasticPart.group_matrices`."""
        return super().group_matrices(means) - self.bedded


class ColumnTerm(UnloadedTerm):
    """The energy Σ k·(P u - g)² of wide columns, where P u are the motions of the fitted plane."""

    kind = Kind.FOOTPRINT

    def __init__(self, snapshot: PlateSnapshot, kernels: Kernels) -> None:
        super().__init__(snapshot, kernels)
        self.rule = reference.cell_rule(2 * self.r + 3 * self.grid.order - 1)
        wide = {i: x for i, x in enumerate(snapshot.supports) if x.footprints is not None}
        self._footprints = {i: Footprints(placed, self.rule) for i, placed in wide.items()}
        self._stated: dict[int, tuple[Array, Array]] = {}
        self.supports = [self._support(i, footprints) for i, footprints in self._footprints.items()]

    def _support(self, index: int, footprints: Footprints) -> WideSupport:
        placed, means, own = footprints.placed, footprints.means(self.rule), footprints.index
        found, sites = locate(self.grid, placed.place), footprints.sites(self.rule)
        with parallel.shared_failure(self.grid.comm):
            read = partial(placed.read, sites=found.sites)
            given = [read("stiffness") if "stiffness" in placed.formulas else np.inf]
            given += [*placed.item.rotations(read), read("settlement")]
            D = self.snapshot.sections.read_rigidity(sites)[0, 0].mean(axis=0)
        stated = found.mean(np.array([np.broadcast_to(x, found.sites.shape) for x in given]))
        D, width = means.total(D * footprints.shares), max(placed.item.footprint)
        bending = (D * np.array([[width**-2], [1], [1]]))[:, own]
        self._stated[index] = np.minimum(stated[:3, own], _PROVED * bending), bending
        stiffness = np.minimum(stated[:3, own], _RIGID * bending)
        table = elements.deflection(self.r).tabulate(0, self.rule.points)[0]
        soil, vertical = _BEDDING * D / width**4, np.eye(3, 1)
        masses = (table.T * (soil[own] * sites.measure(self.rule)).T[:, None]) @ table
        return WideSupport(
            index=index,
            unknown="deflection",
            cells=footprints.cells,
            shapes=means.weights.transpose(2, 0, 1) @ table,
            measure=np.tile(footprints.shares, (3, 1)),
            stiffness=stiffness,
            settlement=vertical * stated[3, own],
            contrast=stiffness / bending,
            vertical=vertical,
            means=means,
            bedding=masses,
            bedded=soil[:, None, None] * footprints.gram,
        )

    def stiffness(self) -> Iterator[CellTensors]:
        """None but that of its `supports`."""
        yield from ()

    def _reaction(self, support: ElasticSupport, solution: DiscreteSolution) -> Array:
        """Each column's force and moments, as ``(3, cells)``."""
        return laws.spring_force(support.stiffness, solution.compressions[support])

    def _pressure(self, solution: DiscreteSolution) -> Piecewise:
        """The net pressure that the columns exert."""
        degree = self.grid.order
        values, project = (
            np.zeros((reference.dimension(degree), self.grid.size)),
            reference.projector,
        )
        for support in self.supports:
            unit = self._footprints[support.index].pressures(self.rule)
            pressure = (unit * self._reaction(support, solution)[:, None]).sum(axis=0)
            values[:, support.cells] -= project(degree, self.rule) @ pressure
        return Piecewise(self.grid, degree, values)

    def forces(self, solution: DiscreteSolution) -> Forces:
        """See `Term.forces`. A column's moments are those about its stated centre."""
        carried = []
        for support in self.supports:
            footprints = self._footprints[support.index]
            force, *moments = self._reaction(support, solution) * support.measure
            moments = (
                moments + force * footprints.centroids[footprints.index].T
            ).T @ footprints.axes
            rows = np.column_stack([footprints.placed.place[footprints.index], force, moments])
            carried.append(SupportForce(support.index, moment=np.sum(moments, 0), columns=rows))
        return Forces(tuple(carried), (self._pressure(solution),))

    def features(self, loading: Loading) -> Features:
        """None: a bounded pressure leaves the moments and the shear forces continuous."""
        return Features()

    def _motions(self, support: Any, u: Piecewise) -> Array:
        """P u, as ``(3, cells)``."""
        values = u.at(self._footprints[support.index].sites(self.rule))
        return support.means.total((support.means.weights * values).sum(axis=1).T)[
            support.means.owners
        ].T

    def indicator(self, solution: DiscreteSolution, recovered: Piecewise, rigidity: Array) -> Array:
        """The energy of the pressure that I_h misses, and of the columns' gaps to u_h*.

        Such a gap meets the column and the plate around it in series.
        """
        areas, missed = self.grid.areas, self._pressure(solution).coefficients
        missed = 2 * (missed[reference.dimension(self.r - 3) :] ** 2).sum(axis=0)
        energy = missed * areas**3 * 4 / (np.pi * self.r) ** 4 / rigidity
        for support in self.supports if self.r < 4 else ():  # from there on, P u_h* is P u_h
            gap = self._motions(support, recovered - solution.u)
            stored = laws.spring_force(support.stiffness, gap) * gap / (1 + support.contrast)
            energy[support.cells] += (stored * support.measure).sum(axis=0)
        return energy

    def residual(self, solution: DiscreteSolution, recovered: Piecewise, rigidity: Array) -> Array:
        """None: η holds the columns' pressure in its cell residual."""
        return np.zeros(self.grid.size)

    def energy_gain(self, solution: DiscreteSolution, recovered: Piecewise) -> float:
        """See `Term.energy_gain`. It is twice the work of the reactions on u_h* - u_h."""
        gains = (
            self._reaction(x, solution) * self._motions(x, recovered - solution.u) * x.measure
            for x in self.supports
        )
        return 2 * sum(gain.sum() for gain in gains)

    def inexact(self, case: str) -> Iterator[tuple[str, Array]]:
        """Nothing: the pressures are linear."""
        yield from ()

    def ties(self, degree: int) -> Iterator[Tie]:
        """See `Term.ties`."""

        def read(support: ElasticSupport, k: Array, solution: Any) -> tuple[Array, Array]:
            compression = solution.compressions[support]
            true = compression * support.stiffness / np.where(k > 0, k, 1)
            return self._motions(support, solution.u) - (compression - true), true

        rule = reference.split_rule(degree + 1)
        for support in self.supports:
            footprints, (k, bending) = self._footprints[support.index], self._stated[support.index]
            k = k * (support.stiffness > 0)
            sites, jet, means = footprints.sites(rule), np.ones((1, 1, 1)), footprints.means(rule)
            yield Tie(
                sites, jet, k * support.measure, k / bending, partial(read, support, k), means
            )
