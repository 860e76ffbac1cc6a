"""Loads, springs and masses that work on one motion, and are known by their values at sites."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from hhj_dolfinx.backend import Array, chunks, parallel, reference
from hhj_dolfinx.fields import Piecewise
from hhj_dolfinx.fields.sites import ALL, Sites
from hhj_dolfinx.meshing import Triangulation
from hhj_dolfinx.method import elements, laws
from hhj_dolfinx.method.discrete import DiscreteSolution
from hhj_dolfinx.method.kernels import Kernels
from hhj_dolfinx.method.loading import Loading, Projection
from hhj_dolfinx.method.records import CellTensors, ElasticSupport, Forces, SupportForce, Unknown
from hhj_dolfinx.method.terms.term import Term
from hhj_dolfinx.model import Placed, PlateSnapshot, base_kind

#: Springs are stiff from this many times r⁴ the stiffness D/hᵐ of a cell. They then act as rigid
#: supports do, to about the inverse of that number.
STIFF = 1e4


def sampling(grid: Triangulation, r: int) -> tuple[int, int]:
    """The degree and the splits of the rule for a varying load.

    Coarse cells are split, into 4,000 or more in all, so as not to miss a narrow load.
    """
    return 2 * r + 4, min(math.ceil((4000 / grid.global_size) ** 0.5), 8)


class SampledTerm(Term):
    """The work ∫ (f - k (u - g)) v of loads f, and of springs k whose far ends move by g.

    It lives on *items*: cells, sides, or pairs of point and cell. A subclass says what those are.

    Attributes:
        cells: The cell of each item.
        rule: The quadrature rule for its work on an item.
        exact_degree: The discrete equations balance a load of this degree exactly, by the
            commuting property (2.12a) of the interpolant I_h.
        flexibility: The energy of a unit load in the longest wave that the degree cannot follow,
            with the wave number πr, in a plate of unit rigidity.
    """

    #: The unknown that it works on.
    unknown: ClassVar[Unknown] = "deflection"
    #: The m for which a cell resists it with D/hᵐ.
    power: ClassVar[int]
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
    def _shapes(self, sites: Any) -> Array:
        """The motions ``(items or 1, points, dofs)`` of the basis functions at some `sites`."""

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

    def _support(self, index: int, placed: Placed[Any]) -> ElasticSupport:
        sites, comm = self.sites.subset(chosen := self.chosen(placed)), self.grid.comm
        moves = placed.item.moves and self.unknown == "deflection"
        with parallel.shared_failure(comm):
            stiffness = placed.read(placed.item.stiffness_key(self.kind), sites)
            settlement = placed.read("settlement", sites) if moves else np.zeros((1, 1))
            bending = self.snapshot.sections.read_rigidity(sites)[0, 0] * self.r**4
        bending = bending / self.grid.heights[sites.cells] ** self.power
        stiffness, shapes, ground = (
            self._limited(stiffness, bending, sites),
            self._shapes(sites),
            None,
        )
        if moves and parallel.count(comm, stiffness > STIFF * bending):
            with parallel.shared_failure(comm):
                ground = self._ground(placed, sites) * shapes.any(axis=1)
        stiffness, measure = np.broadcast_to(stiffness, sites.shape), self._weights[:, chosen]
        return ElasticSupport(
            index,
            self.unknown,
            chosen,
            sites.cells,
            shapes,
            measure,
            stiffness,
            settlement,
            stiffness / bending,
            ground,
        )

    def _limited(self, stiffness: Array, bending: Array, sites: Any) -> Array:
        """The stiffness that the equations get, beside that of the cells."""
        return stiffness

    def _ground(self, placed: Placed[Any], sites: Any) -> Array:
        """The dofs ``(items, dofs)`` that interpolate a support's settlement."""
        nodes = Sites(self.grid, elements.deflection(self.r).basix_element.points, sites.cells)
        with np.errstate(all="ignore"):  # it need make sense only on the support
            values = np.nan_to_num(placed.formulas["settlement"].at(nodes), posinf=0, neginf=0)
        return np.broadcast_to(values, nodes.shape).T

    @cached_property
    def _weights(self) -> Array:
        return self.measure()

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

    def reaction(self, support: ElasticSupport, solution: DiscreteSolution) -> Array:
        """A support's reaction at its sites."""
        return laws.spring_force(support.stiffness, solution.compressions[support])

    def net(self, solution: DiscreteSolution) -> Array:
        """The load less the supports' reactions, at the `sites`."""
        values = self.applied(solution.loading)
        for support in self.supports:
            values[:, support.chosen] -= self.reaction(support, solution)
        return values

    def stiffness(self) -> Iterator[CellTensors]:
        """None but that of its `supports`."""
        yield from ()

    def load(self, loading: Loading) -> Iterator[CellTensors]:
        """See `Term.load`."""
        if self in loading.loads:
            yield from self._integrate(self.applied(loading), bilinear=False)

    def total_load(self, loading: Loading) -> Array:
        """See `Term.total_load`. Only what works on the deflection is a force."""
        if self not in loading.loads or self.unknown != "deflection":
            return np.zeros(2)
        load = self.applied(loading) * self._weights
        return np.array([load.sum(), np.abs(load).sum()])

    def totals(self, solution: DiscreteSolution) -> Forces:
        """The `forces` without their distribution: the sum of each reaction."""
        supports = (
            self._carried(support, solution, self.reaction(support, solution) * support.measure)
            for support in self.supports
        )
        return Forces(tuple(supports))

    def _carried(
        self, support: ElasticSupport, solution: DiscreteSolution, parts: Array
    ) -> SupportForce:
        """What a support carries, from its reaction times the `measure`."""
        intensity = partial(self._intensity, support, solution)
        return SupportForce(support.index, parts.sum(), intensity=intensity)

    def _intensity(
        self, support: ElasticSupport, solution: DiscreteSolution, sites: Sites
    ) -> Array:
        """The reaction at any sites on a support, from the polynomial through its compression."""
        placed, (items, points) = self.snapshot.supports[support.index], self._find(support, sites)
        fit = self._basis(self.r, self.rule).T * self.rule.weights
        coefficients = (fit @ self._compression(support, solution)[:, items]).T
        table = self._basis(self.r, reference.Rule(0, points.reshape(-1, *points.shape[2:]), fit))
        compression = (table.reshape(*points.shape[:2], len(fit)) * coefficients).sum(axis=-1)
        return laws.spring_force(
            placed.read(placed.item.stiffness_key(self.kind), sites), compression
        )

    def _compression(self, support: ElasticSupport, solution: DiscreteSolution) -> Array:
        """The compression to report."""
        return solution.compressions[support]

    def _find(self, support: ElasticSupport, sites: Sites) -> tuple[Array, Array]:
        """Which of a support's items holds each cell's sites, and their coordinates in it."""
        points = sites.points if sites.points.ndim == 3 else sites.points[:, None]
        return np.searchsorted(support.cells, sites.cells), points

    def oscillation(self, solution: DiscreteSolution) -> Array:
        """On each item, the squared L² norm of the net load's part above `exact_degree`."""
        values, table = (
            self.net(solution),
            self._basis(self.exact_degree, self.rule),
        )
        values -= table @ ((table.T * self.rule.weights) @ values)
        left = self.projection(solution.loading).remainder
        return ((values**2 + left**2) * self._weights).sum(axis=0)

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
            stored = laws.spring_force(springs, gap) * gap * self._weights
            for support in self.supports:
                if support.ground is None:
                    continue
                factor = solution.loading.settlements.get(support.index, 0.0)
                missed = factor * (support.motion(support.ground[..., None]).T - support.settlement)
                stored[:, support.chosen] += support.stiffness * missed[0] ** 2 * support.measure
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
        return (laws.spring_force(springs, gap) * (2 * motion + gap) * self._weights).sum()
