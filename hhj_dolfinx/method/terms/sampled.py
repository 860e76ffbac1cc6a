"""Loads, springs and masses that work on one motion, and are known by their values at sites."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from hhj_dolfinx.backend import Array, parallel, reference
from hhj_dolfinx.fields import Piecewise
from hhj_dolfinx.fields.sites import ALL, Sites
from hhj_dolfinx.method import elements, laws
from hhj_dolfinx.method.discrete import DiscreteSolution
from hhj_dolfinx.method.elastic import ElasticSupport
from hhj_dolfinx.method.kernels import Kernels
from hhj_dolfinx.method.loading import Loading, Projection
from hhj_dolfinx.method.records import (
    CellTensors,
    Forces,
    SupportForce,
    Tie,
    Unknown,
)
from hhj_dolfinx.method.terms.sampling import Part, project
from hhj_dolfinx.method.terms.term import Term
from hhj_dolfinx.method.terms.wide_loads import as_pressure
from hhj_dolfinx.model import Placed, PlateSnapshot, base_kind

#: Springs are stiff from this many times r⁴ the stiffness D/hᵐ of a cell. They then act as rigid
#: supports do, to about the inverse of that number.
STIFF = 1e4

#: The dense rule for a varying load misses less than this part of what its polynomial leaves out.
_MISSED = 0.05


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
    #: The dimension of an item.
    dim: ClassVar[int]
    #: The m for which a cell resists it with D/hᵐ.
    power: ClassVar[int]
    cells: Array
    rule: reference.Rule
    exact_degree: int
    flexibility: float

    def __init__(self, snapshot: PlateSnapshot, kernels: Kernels) -> None:
        super().__init__(snapshot, kernels)
        self.loads = self._own(snapshot.loads)
        self.masses = self._own(snapshot.masses)
        elastic = {i: s for i, s in enumerate(snapshot.supports) if s.item.stiffness_key(self.kind)}
        self._select([*self.loads, *self.masses, *elastic.values()])
        self._uniform = snapshot.uniform(self.loads)
        self.supports = [self._support(*pair) for pair in elastic.items()]

    def _own(self, loads: Sequence[Placed[Any]]) -> list[Placed[Any]]:
        """Those of some loads or masses that are of its kind, as they act."""
        own = (x for x in self.snapshot.with_beams(loads) if base_kind(x.item.kind) is self.kind)
        return [x if x.footprints is None else as_pressure(x) for x in own]

    @abstractmethod
    def _select(self, placed: Sequence[Placed[Any]]) -> None:
        """Set `cells`, `rule`, `exact_degree` and `flexibility`."""

    @abstractmethod
    def chosen(self, placed: Placed[Any]) -> Array:
        """The mask of the items that a load, a mass or a support acts on."""

    @abstractmethod
    def rule_for(self, degree: int, splits: int) -> reference.Rule:
        """A rule on an item, repeated on ``splits``² parts of it."""

    @abstractmethod
    def basis(self, degree: int, points: Array) -> Array:
        """The orthonormal polynomials on an item, at some of its points."""

    @abstractmethod
    def sites_of(self, points: Array, items: Any) -> Any:
        """Points in some items: the same in all, or with a second axis for the items."""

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
        return self.sites_of(self.rule.points, ALL)

    def measure(self, rule: reference.Rule | None = None) -> Array:
        """Weights that integrate values at the `sites`; what two cells share counts once."""
        return (self.sites_of(rule.points, ALL) if rule else self.sites).measure(rule or self.rule)

    def motion(self, u: Piecewise) -> Array:
        """What it works on, for a deflection, at the `sites`."""
        return u.at(self.sites)

    def discrete_motion(self, solution: DiscreteSolution) -> Array:
        """The motion that its springs feel in the discrete equations."""
        return self.motion(solution.u)

    def _read_stiffness(self, index: int, sites: Any) -> Array:
        """The stiffness with which a support holds the slab. Raises as `Placed.read` does."""
        placed = self.snapshot.supports[index]
        return placed.read(placed.item.stiffness_key(self.kind), sites)

    def _support(self, index: int, placed: Placed[Any]) -> ElasticSupport:
        sites, comm = self.sites.subset(chosen := self.chosen(placed)), self.grid.comm
        moves = placed.item.moves and self.unknown == "deflection"
        with parallel.shared_failure(comm):
            stiffness = self._read_stiffness(index, sites)
            settlement = placed.read("settlement", sites) if moves else np.zeros((1, 1))
            bending = self.snapshot.sections.read_rigidity(sites)[0, 0] * self.r**4
        stiffness, misfit, doubt = self._checked(index, np.broadcast_to(stiffness, sites.shape))
        bending = bending / self.grid.heights[sites.cells] ** self.power
        stiffness, shapes, ground = (
            self._limited(stiffness, bending, sites),
            self._shapes(sites),
            None,
        )
        if self.unknown == "deflection" and parallel.count(comm, stiffness > STIFF * bending):
            with parallel.shared_failure(comm):
                ground = self._ground(placed, sites) if moves else np.zeros((sites.shape[1], 1))
            ground = ground * shapes.any(axis=1)
        return ElasticSupport(
            index=index,
            unknown=self.unknown,
            chosen=chosen,
            cells=sites.cells,
            shapes=shapes,
            measure=self._weights[:, chosen],
            stiffness=stiffness,
            settlement=settlement,
            contrast=stiffness / bending,
            misfit=misfit,
            doubt=doubt,
            ground=ground,
            vertical=float(self.unknown == "deflection"),
        )

    def _checked(self, index: int, stiffness: Array) -> tuple[Array, Array, Array]:
        """Compare a stiffness at the sites with denser samples; see `ElasticSupport.misfit`.

        Where it jumps within an item, its mean takes the place of the samples.
        """
        placed = self.snapshot.supports[index]
        chosen = self.chosen(placed)
        key = placed.item.stiffness_key(self.kind)
        if placed.formulas[key].uniform or not self.dim:
            return stiffness, *np.zeros((2, stiffness.shape[1]))  # type: ignore[return-value]
        part = Part(chosen, partial(self._read_stiffness, index), [placed.formulas[key]])
        dense, weights = project(self, [part], self.r, False), self.rule.weights
        table, coefficients = (
            self.basis(dense.degree, self.rule.points),
            dense.coefficients[:, chosen],
        )
        stiffness = np.where(dense.doubt[chosen] > 0, table[:, :1] * coefficients[0], stiffness)
        squares = weights @ (table @ coefficients - stiffness) ** 2 / weights.sum()
        return stiffness, np.sqrt(squares + dense.remainder[chosen] ** 2), dense.doubt[chosen]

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
        parts = [
            Part(
                self.chosen(x),
                partial(self.snapshot.intensity, x),
                [*x.formulas.values()],
                self.snapshot.degree(x),
            )
            for x in loads
        ]
        return project(self, parts, self.r, uniform)

    def loading(self, case: str) -> Loading:
        """See `Term.loading`."""
        loads = [load for load in self.loads if load.item.case == case]
        return Loading({self: self._project(loads, self._uniform)} if loads else {})

    def loading_from(self, values: Array, *errors: Array) -> Loading:
        """The loading with these values at the `sites`, and maybe its remainder and its doubt."""
        coefficients = (self.basis(self.r, self.rule.points).T * self.rule.weights) @ values
        errors = errors or tuple(np.zeros((2, len(self.cells))))
        return Loading({self: Projection(self.r, coefficients, *errors)})

    def projection(self, loading: Loading) -> Projection:
        """Its part of a loading, which may be zero."""
        size = len(self.cells)
        return loading.loads.get(self) or Projection(0, np.zeros((1, size)), *np.zeros((2, size)))

    def applied(self, loading: Loading, rule: reference.Rule | None = None) -> Array:
        """The load at the `sites`, or at the points of another rule."""
        load = self.projection(loading)
        return self.basis(load.degree, (rule or self.rule).points) @ load.coefficients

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

    def unsure_load(self, loading: Loading) -> float:
        """See `Term.unsure_load`. At a kink, quadrature misses a part of the `remainder`."""
        if self not in loading.loads or self.unknown != "deflection":
            return 0.0
        load = self.projection(loading)
        return float((_MISSED * load.remainder + load.doubt) @ self._weights.sum(axis=0))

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
        fit = self.basis(self.r, self.rule.points).T * self.rule.weights
        coefficients = (fit @ self._compression(support, solution)[:, items]).T
        compression = np.einsum("...d,...d->...", self.basis(self.r, points), coefficients)
        if placed.item.unilateral:
            compression = compression * (self.snapshot.down * compression > 0)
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
            self.basis(self.exact_degree, self.rule.points),
        )
        values -= table @ ((table.T * self.rule.weights) @ values)
        left = self.projection(solution.loading).remainder.copy()
        for support in self.supports:  # its misfit has a first moment, as if the degree were 1
            compression = np.abs(solution.compressions[support]).max(axis=0)
            left[support.chosen] += self.r**2 * support.misfit * compression
        return ((values**2 + left**2) * self._weights).sum(axis=0)

    def doubt(self, solution: DiscreteSolution) -> Array:
        """See `Term.doubt`."""
        doubt, work = self.projection(solution.loading).doubt, np.zeros(len(self.cells))
        if not self.supports and not doubt.any():
            return np.zeros(self.grid.size)
        if doubt.any() and self.unknown != "moment":
            work = doubt * np.abs(self.discrete_motion(solution)).max(axis=0)
        for support in self.supports:
            compression = np.abs(solution.compressions[support]).max(axis=0)
            motion = (
                np.abs(self.discrete_motion(solution)).max(axis=0) if support.doubt.any() else work
            )
            work[support.chosen] += support.doubt * compression * motion[support.chosen]
        work = work * self._weights.sum(axis=0)
        for support in self.supports:
            if self.dim and self.snapshot.supports[support.index].item.unilateral:
                work[support.chosen] += self._contact_doubt(support, solution)
        return np.bincount(self.cells, work, self.grid.size)

    def _contact_doubt(self, support: ElasticSupport, solution: DiscreteSolution) -> Array:
        """The work of the force that quadrature misses in the items where the contact ends.

        These errors have either sign, so they are scaled to what their sum is likely to be.
        """
        placed, dense, comm = (
            self.snapshot.supports[support.index],
            self.rule_for(2, 6),
            self.grid.comm,
        )
        compression = self.snapshot.down * solution.compressions[support]
        fit = self.basis(self.r, self.rule.points).T * self.rule.weights
        dense_values = self.basis(self.r, dense.points) @ fit @ compression
        cut = (dense_values > 0).any(axis=0) & (dense_values < 0).any(axis=0)
        mean = dense.weights @ np.maximum(dense_values, 0) - self.rule.weights @ np.maximum(
            compression, 0
        )
        with parallel.shared_failure(comm):
            k = placed.read(placed.item.stiffness_key(self.kind), self.sites.subset(support.chosen))
        missed = cut * mean / dense.weights.sum() * (k * support.measure).sum(axis=0)
        net, gross, squares = parallel.total(
            comm, [missed.sum(), np.abs(missed).sum(), missed @ missed]
        )
        shares = np.abs(missed) * max(abs(net), squares**0.5) / (gross or 1)
        return shares * parallel.largest(comm, np.abs(solution.deflection_dofs))

    def _fine_rule(self, degree: int) -> reference.Rule:
        """A rule that is exact for the squares of the proof's deflections of this degree."""
        return self.rule_for(2 * degree, 1)

    def _jet(self, sites: Any) -> Array:
        """See `Tie.jet`."""
        return np.ones((1, 1, 1))

    def ties(self, degree: int) -> Iterator[Tie]:
        """See `Term.ties`. The reaction is the polynomial that works as the discrete one does."""
        rule, fit = self._fine_rule(degree), self.basis(self.r, self.rule.points).T
        fit = self.basis(self.r, rule.points) @ (fit * self.rule.weights)

        def read(support: ElasticSupport, k: Array, solution: Any) -> tuple[Array, Array]:
            motion = self.discrete_motion(solution)[:, support.chosen]
            compression = solution.compressions[support]
            true = compression * (
                1.0 if self.dim else support.stiffness / (k + (k == 0))
            )  # see `_limited`
            return fit @ (motion - (compression - true)), fit @ true

        for support in self.supports:
            placed = self.snapshot.supports[support.index]
            sites = self.sites_of(rule.points, np.flatnonzero(support.chosen))
            with parallel.shared_failure(self.grid.comm):
                k = self._read_stiffness(support.index, sites)
            k = k * (support.stiffness > 0).mean(axis=0) if placed.item.unilateral else k
            weights, contrast = k * self.measure(rule)[:, support.chosen], support.contrast.max(0)
            yield Tie(sites, self._jet(sites), weights, contrast, partial(read, support, k))

    @property
    def proved_degree(self) -> int:
        """The highest degree of a load that the proof takes exactly."""
        return self.r + 1

    def inexact(self, case: str) -> Iterator[tuple[str, Array]]:
        """See `Term.inexact`."""

        def cells(placed: Placed[Any]) -> Array:
            return np.bincount(self.cells, self.chosen(placed), self.grid.size) > 0

        if type(self).stiffness is not SampledTerm.stiffness:
            yield from super().inexact(case)
        for load in (load for load in self.loads if load.item.case == case and self.dim):
            if self.snapshot.degree(load) > self.proved_degree:
                yield f"{load.label} can only be sampled", cells(load) & self._blind(load)
        for placed in (self.snapshot.supports[x.index] for x in self.supports if self.dim):
            settles = self.unknown == "deflection" and placed.item.case == case
            if placed.formulas[placed.item.stiffness_key(self.kind)].degree:
                yield f"the stiffness of {placed.label} varies", cells(placed)
            elif settles and placed.item.moves and placed.formulas["settlement"].degree > self.r:
                yield f"the settlement of {placed.label} can only be sampled", cells(placed)

    def _blind(self, load: Placed[Any]) -> bool:
        """Whether `remainder` misses what sampling leaves of a load."""
        return True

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
        rule = self.rule_for(self.rule.degree + 2, 1)
        return self.sites_of(rule.points, ALL), self.applied(self._mass, rule) * self.measure(rule)

    def modal_mass(self, v: Piecewise) -> float:
        """See `Term.modal_mass`."""
        return (self._lumps[1] * v.at(self._lumps[0]) ** 2).sum() if self.masses else 0.0

    def inertia(self, u: Piecewise, value: float) -> Loading:
        """See `Term.inertia`."""
        if not self.masses:
            return Loading()
        mass, motion = self.projection(self._mass), value * self.motion(u)
        errors = (error * np.abs(motion).max(axis=0) for error in (mass.remainder, mass.doubt))
        return self.loading_from(self.applied(self._mass) * motion, *errors)

    def energy_gain(self, solution: DiscreteSolution, recovered: Piecewise) -> float:
        """See `Term.energy_gain`. Stiff springs let only a part of u_h* - u_h through.

        Rotational springs gain nothing: they feel the edge slopes, which recovery leaves alone.
        """
        if not self.supports or self.unknown != "deflection":
            return 0.0
        springs, motion = self.springs(), self.motion(solution.u)
        flexibility = self._item_flexibility(solution.problem.mean_rigidity)
        # A mode's inertia acts as a negative spring. On soil it can cancel nearly all of that.
        inertia = 0.0
        if self.masses:
            work = (self.applied(solution.loading) * motion * self._weights).sum(axis=0)
            inertia = work / np.maximum((motion**2 * self._weights).sum(axis=0), 1e-300)
        net = np.maximum(springs - inertia, 0)
        gap = (self.motion(recovered) - motion) / (1 + net * flexibility)
        return (laws.spring_force(springs, gap) * (2 * motion + gap) * self._weights).sum()
