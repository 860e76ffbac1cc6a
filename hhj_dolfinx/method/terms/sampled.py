"""Loads, springs and masses that work on one motion, and are known by their values at sites."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from hhj_dolfinx.backend import Array, chunks, parallel, reference
from hhj_dolfinx.fields import Piecewise
from hhj_dolfinx.fields.sites import ALL, Sites
from hhj_dolfinx.meshing import Triangulation
from hhj_dolfinx.method import laws
from hhj_dolfinx.method.discrete import DiscreteSolution
from hhj_dolfinx.method.kernels import Kernels
from hhj_dolfinx.method.loading import Loading, Projection
from hhj_dolfinx.method.records import CellTensors, Forces, SupportForce, Unknown
from hhj_dolfinx.method.terms.term import Term
from hhj_dolfinx.model import Placed, PlateSnapshot, base_kind


def sampling(grid: Triangulation, r: int) -> tuple[int, int]:
    """The degree and the splits of the rule for a varying load.

    Coarse cells are split, into 4,000 or more in all, so as not to miss a narrow load.
    """
    return 2 * r + 4, min(math.ceil((4000 / grid.global_size) ** 0.5), 8)


@dataclass(frozen=True, eq=False)
class ElasticSupport:
    """The springs or the soil of one support.

    Attributes:
        index: Its place in the plate's supports.
        chosen: Which of the term's items it acts on.
        stiffness: Its stiffness at the term's sites there.
        settlement: The stated motion of its far end, at the same sites.
    """

    index: int
    chosen: Array
    stiffness: Array
    settlement: Array


class SampledTerm(Term):
    """The work ∫ (f - k (u - g)) v of loads f, and of springs k whose far ends move by g.

    It lives on *items*: cells, sides, or pairs of point and cell. A subclass says what those are.

    Attributes:
        cells: The cell of each item.
        rule: The quadrature rule for its work on an item.
        supports: Its elastic supports.
        exact_degree: The discrete equations balance a load of this degree exactly, by the
            commuting property (2.12a) of the interpolant I_h.
        flexibility: The energy of a unit load in the longest wave that the degree cannot follow,
            with the wave number πr, in a plate of unit rigidity.
    """

    #: The unknown that it works on.
    unknown: ClassVar[Unknown] = "deflection"
    cells: Array
    rule: reference.Rule
    exact_degree: int
    flexibility: float

    def __init__(self, snapshot: PlateSnapshot, kernels: Kernels) -> None:
        super().__init__(snapshot, kernels)
        self.loads = [load for load in snapshot.loads if base_kind(load.item.kind) is self.kind]
        self.masses = [mass for mass in snapshot.masses if base_kind(mass.item.kind) is self.kind]
        elastic = {i: s for i, s in enumerate(snapshot.supports) if s.item.stiffness_key(self.kind)}
        self._select([*self.loads, *self.masses, *elastic.values()])
        self._uniform = snapshot.uniform(self.loads)
        with parallel.shared_failure(self.grid.comm):
            self.supports = [self._support(*pair) for pair in elastic.items()]

    @abstractmethod
    def _select(self, placed: Sequence[Placed[Any]]) -> None:
        """Set `cells`, `rule`, `exact_degree` and `flexibility`."""

    @abstractmethod
    def chosen(self, placed: Placed[Any]) -> Array:
        """The mask of the items that a load, a mass or a support acts on."""

    @abstractmethod
    def _rule(self, degree: int, splits: int) -> reference.Rule:
        """A rule on an item, repeated on ``splits``² parts of it."""

    @abstractmethod
    def _basis(self, degree: int, rule: reference.Rule) -> Array:
        """The orthonormal polynomials on an item, at the rule's points."""

    @abstractmethod
    def _sites(self, rule: reference.Rule, items: slice) -> Any:
        """The rule's points on some items."""

    @abstractmethod
    def _integrate(self, values: Array, bilinear: bool) -> Iterator[CellTensors]:
        """The load vectors of values at the `sites`, or the matrices with them as coefficient."""

    @abstractmethod
    def mesh_weight(self) -> Array:
        """Each item's power of the mesh size in a residual estimator, such as h⁴ for a pressure."""

    @cached_property
    def sites(self) -> Any:
        """The points of `rule` on all items."""
        return self._sites(self.rule, ALL)

    def measure(self, rule: reference.Rule | None = None) -> Array:
        """Weights that integrate values at the `sites`; what two cells share counts once."""
        return (self._sites(rule, ALL) if rule else self.sites).measure(rule or self.rule)

    def motion(self, u: Piecewise) -> Array:
        """What it works on, for a deflection, at the `sites`."""
        return u.at(self.sites)

    def discrete_motion(self, solution: DiscreteSolution) -> Array:
        """The motion that its springs feel in the discrete equations."""
        return self.motion(solution.u)

    def _support(self, index: int, support: Placed[Any]) -> ElasticSupport:
        sites = self.sites.subset(chosen := self.chosen(support))
        moves = support.item.moves and self.unknown == "deflection"
        settlement = support.read("settlement", sites) if moves else np.zeros((1, 1))
        stiffness = support.read(support.item.stiffness_key(self.kind), sites)
        return ElasticSupport(index, chosen, stiffness, settlement)

    def _project(self, loads: Sequence[Placed[Any]], uniform: bool) -> Projection:
        """The sum of some loads, in P_(r+1): that does the same work on P_r as they do."""
        degree, rule, size = 0, self._rule(1, 1), len(self.cells)
        if not uniform:
            degree, rule = self.r + 1, self._rule(*sampling(self.grid, self.r))
        table, masks = self._basis(degree, rule), [self.chosen(load) for load in loads]
        coefficients, remainder = np.zeros((table.shape[1], size)), np.zeros(size)
        with parallel.shared_failure(self.grid.comm):
            for items in chunks(size, len(rule.weights)):
                sites = self._sites(rule, items)
                values = np.zeros(sites.shape)
                for load, mask in zip(loads, masks, strict=True):
                    if (chosen := mask[items]).all():
                        values += self.snapshot.intensity(load, sites)
                    elif chosen.any():
                        values[:, chosen] += self.snapshot.intensity(load, sites.subset(chosen))
                coefficients[:, items] = projected = (table.T * rule.weights) @ values
                if degree:
                    left = (values - table @ projected) ** 2
                    remainder[items] = np.sqrt(rule.weights @ left / rule.weights.sum())
        return Projection(degree, coefficients, remainder)

    def loading(self, case: str) -> Loading:
        """See `Term.loading`."""
        loads = [load for load in self.loads if load.item.case == case]
        return Loading({self: self._project(loads, self._uniform)} if loads else {})

    def loading_from(self, values: Array) -> Loading:
        """The loading with these values at the `sites`, projected on P_r."""
        coefficients = (self._basis(self.r, self.rule).T * self.rule.weights) @ values
        return Loading({self: Projection(self.r, coefficients, np.zeros(len(self.cells)))})

    def projection(self, loading: Loading) -> Projection:
        """Its part of a loading, which may be zero."""
        size = len(self.cells)
        return loading.loads.get(self) or Projection(0, np.zeros((1, size)), np.zeros(size))

    def applied(self, loading: Loading, rule: reference.Rule | None = None) -> Array:
        """The load at the `sites`, or at the points of another rule."""
        load = self.projection(loading)
        return self._basis(load.degree, rule or self.rule) @ load.coefficients

    def springs(self) -> Array:
        """The stiffness of all its supports, at the `sites`."""
        out = np.zeros(self.sites.shape)
        for support in self.supports:
            out[:, support.chosen] += support.stiffness
        return out

    def reactions(self, loading: Loading, solution: DiscreteSolution | None) -> Iterator[Array]:
        """Each support's reaction at its sites; without a solution, for a plate held at rest."""
        if self.supports:
            motion = self.discrete_motion(solution) if solution else np.zeros(self.sites.shape)
        for support in self.supports:
            ground = loading.settlements.get(support.index, 0.0) * support.settlement
            yield laws.spring_force(support.stiffness, motion[:, support.chosen], ground)

    def net(self, loading: Loading, solution: DiscreteSolution | None) -> Array:
        """The load less the `reactions`, at the `sites`."""
        values = self.applied(loading)
        for support, reaction in zip(self.supports, self.reactions(loading, solution), strict=True):
            values[:, support.chosen] -= reaction
        return values

    def stiffness(self) -> Iterator[CellTensors]:
        """See `Term.stiffness`."""
        if self.supports:
            yield from self._integrate(self.springs(), bilinear=True)

    def load(self, loading: Loading) -> Iterator[CellTensors]:
        """See `Term.load`."""
        if self in loading.loads or any(s.index in loading.settlements for s in self.supports):
            yield from self._integrate(self.net(loading, None), bilinear=False)

    def totals(self, solution: DiscreteSolution) -> Forces:
        """The `forces` without their distribution: the sums of the load and of each reaction."""
        loading, measure = solution.loading, self.measure()
        load = self.applied(loading) * measure
        supports = (
            self._carried(support, solution, reaction * measure[:, support.chosen])
            for support, reaction in zip(
                self.supports, self.reactions(loading, solution), strict=True
            )
        )
        return Forces(load.sum(), np.abs(load).sum(), tuple(supports))

    def _carried(
        self, support: ElasticSupport, solution: DiscreteSolution, parts: Array
    ) -> SupportForce:
        """What a support carries, from its reaction times the `measure`."""
        intensity = partial(self._intensity, support.index, solution)
        return SupportForce(support.index, parts.sum(), intensity=intensity)

    def _intensity(self, index: int, solution: DiscreteSolution, sites: Sites) -> Array:
        support, ground = self.snapshot.supports[index], np.zeros(1)
        if factor := solution.loading.settlements.get(index):
            ground = factor * support.read("settlement", sites)
        stiffness = support.read(support.item.stiffness_key(self.kind), sites)
        return laws.spring_force(stiffness, solution.u.at(sites), ground)

    def oscillation(self, solution: DiscreteSolution) -> Array:
        """On each item, the squared L² norm of the net load's part above `exact_degree`."""
        values, table = (
            self.net(solution.loading, solution),
            self._basis(self.exact_degree, self.rule),
        )
        values -= table @ ((table.T * self.rule.weights) @ values)
        left = self.projection(solution.loading).remainder
        return ((values**2 + left**2) * self.measure()).sum(axis=0)

    def _item_flexibility(self, rigidity: Array) -> Array:
        return self.flexibility * self.mesh_weight() / rigidity[self.cells]

    def indicator(self, solution: DiscreteSolution, recovered: Piecewise, rigidity: Array) -> Array:
        """The energy of the `oscillation`, which the discrete equations do not see.

        That load meets the cell's flexibility and the springs in parallel. The springs also feel
        the difference between u_h and u_h*, in series with the same flexibility. So the term stays
        sharp however stiff they are.
        """
        flexibility = self._item_flexibility(rigidity)
        energy = self.oscillation(solution) * flexibility
        if self.supports:
            springs, gap = self.springs(), self.motion(recovered) - self.discrete_motion(solution)
            stored = laws.spring_force(springs, gap) * gap * self.measure()
            energy += stored.sum(axis=0) * (flexibility > 0)
            energy /= 1 + springs.mean(axis=0) * flexibility
        return np.bincount(self.cells, energy, self.grid.size)

    def residual(self, solution: DiscreteSolution, recovered: Piecewise, rigidity: Array) -> Array:
        """The `indicator` with the weight 1 in place of `flexibility`, as η has its terms."""
        return rigidity * self.indicator(solution, recovered, rigidity * self.flexibility)

    @cached_property
    def _mass(self) -> Loading:
        """The load that its masses are under a unit acceleration."""
        return Loading({self: self._project(self.masses, self.snapshot.uniform(self.masses))})

    def mass(self) -> Iterator[CellTensors]:
        """See `Term.mass`."""
        if self.masses:
            yield from self._integrate(self.applied(self._mass), bilinear=True)

    @cached_property
    def _lumps(self) -> tuple[Sites, Array]:
        """Sites that integrate products of two recovered deflections, and the mass at each."""
        rule = self._rule(self.rule.degree + 2, 1)
        return self._sites(rule, ALL), self.applied(self._mass, rule) * self.measure(rule)

    def modal_mass(self, v: Piecewise) -> float:
        """See `Term.modal_mass`."""
        return (self._lumps[1] * v.at(self._lumps[0]) ** 2).sum() if self.masses else 0.0

    def inertia(self, u: Piecewise, value: float) -> Loading:
        """See `Term.inertia`."""
        if not self.masses:
            return Loading()
        return self.loading_from(value * self.applied(self._mass) * self.motion(u))

    def energy_gain(self, solution: DiscreteSolution, recovered: Piecewise) -> float:
        """See `Term.energy_gain`. Stiff springs let only a part of u_h* - u_h through.

        Rotational springs gain nothing: they feel the edge slopes, which recovery leaves alone.
        """
        if not self.supports or self.unknown != "deflection":
            return 0.0
        springs, motion = self.springs(), self.motion(solution.u)
        flexibility = self._item_flexibility(solution.problem.mean_rigidity)
        gap = (self.motion(recovered) - motion) / (1 + springs * flexibility)
        return (laws.spring_force(springs, gap) * (2 * motion + gap) * self.measure()).sum()
