"""What all loads and elastic supports have in common once they act on one mesh."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from hhj_dolfinx.backend import parallel, reference
from hhj_dolfinx.backend.arrays import Array, chunks
from hhj_dolfinx.meshing.piecewise import Piecewise
from hhj_dolfinx.meshing.triangulation import Triangulation
from hhj_dolfinx.method.kernels import Kernels
from hhj_dolfinx.method.loading import Loading, Projection
from hhj_dolfinx.model.placed import Placed
from hhj_dolfinx.model.statement import Statement
from hhj_dolfinx.model.values import Kind


def sampling(grid: Triangulation, r: int) -> tuple[int, int]:
    """The degree and the splits of the rule for a varying load.

    Coarse cells are split, into 4,000 or more in all, so as not to miss a narrow load.
    """
    return 2 * r + 4, min(math.ceil((4000 / grid.global_size) ** 0.5), 8)


@dataclass(frozen=True, eq=False)
class Cushion:
    """One elastic support's part in an action.

    Attributes:
        index: Its place in the plate's supports.
        chosen: Which of the action's items it acts on.
        stiffness: At the action's sites there.
        settlement: The same.
    """

    index: int
    chosen: Array
    stiffness: Array
    settlement: Array


class Action:
    """All loads and springs of one kind. Construction, `add_work` and `matrices` are collective.

    It lives on *items*: cells, sides, or pairs of point and cell.

    Attributes:
        cells: The cell of each item.
        rule: The rule for its work, on an item.
        cushions: The elastic supports.
    """

    kind: ClassVar[Kind]
    #: The unknown that it works on: "deflection", "slope" or "moment".
    unknown: ClassVar[str] = "deflection"
    cells: Array
    rule: reference.Rule

    def __init__(self, stated: Statement, kernels: Kernels) -> None:
        self.grid, self.r, self.kernels, self.stated = kernels.grid, kernels.r, kernels, stated
        loads = stated.loads_of(self.kind)
        springs = stated.springs_of(self.kind)
        self._select([*loads, *(stated.supports[i] for i in springs)])
        with parallel.shared_failure(self.grid.comm):
            self.cushions = [self._cushion(index) for index in springs]

    def _select(self, placed: Sequence[Placed[Any]]) -> None:
        """Set `cells` and `rule`."""
        raise NotImplementedError

    def chosen(self, placed: Placed[Any]) -> Array:
        """The mask of the items that a load or a support acts on."""
        raise NotImplementedError

    def _rule(self, degree: int, splits: int) -> reference.Rule:
        raise NotImplementedError

    def _basis(self, degree: int, rule: reference.Rule) -> Array:
        """The orthonormal polynomials at the rule's points."""
        raise NotImplementedError

    def _sites(self, rule: reference.Rule, items: slice) -> Any:
        raise NotImplementedError

    def _integrate(self, values: Array, bilinear: bool) -> Iterator[tuple[Any, Array]]:
        """Distinct cells, and the vectors or matrices there of values at the `sites`."""
        raise NotImplementedError

    @property
    def seen_degree(self) -> int:
        """The degree up to which the discrete equations balance a load exactly."""
        raise NotImplementedError

    def reach(self) -> Array:
        """For each item, the power of its size that turns an unseen load² into moment² × area."""
        raise NotImplementedError

    def sample(self, loads: Sequence[Placed[Any]]) -> Projection:
        """Project the sum of some loads."""
        degree, rule, size = 0, self._rule(1, 1), len(self.cells)
        if not self.stated.uniform(self.kind):
            degree, rule = self.r + 1, self._rule(*sampling(self.grid, self.r))
        table, masks = self._basis(degree, rule), [self.chosen(load) for load in loads]
        coefficients, remainder = np.zeros((table.shape[1], size)), np.zeros(size)
        with parallel.shared_failure(self.grid.comm):
            for items in chunks(size, len(rule.weights)):
                sites = self._sites(rule, items)
                values = np.zeros(sites.shape)
                for load, mask in zip(loads, masks, strict=True):
                    if (chosen := mask[items]).all():
                        values += self.stated.intensity(load, sites)
                    elif chosen.any():
                        values[:, chosen] += self.stated.intensity(load, sites.subset(chosen))
                coefficients[:, items] = projected = (table.T * rule.weights) @ values
                if degree:
                    left = (values - table @ projected) ** 2
                    remainder[items] = np.sqrt(rule.weights @ left / rule.weights.sum())
        return Projection(degree, coefficients, remainder)

    def loading(self, loads: Sequence[Placed[Any]]) -> Loading:
        """Some loads, as a loading."""
        return Loading({self: self.sample(loads)})

    def _cushion(self, index: int) -> Cushion:
        support = self.stated.supports[index]
        chosen = self.chosen(support)
        sites = self.sites.subset(chosen)
        moved = support.item.moves and self.unknown == "deflection"
        settlement = moved * support.read("settlement", sites)
        return Cushion(
            index, chosen, support.read(support.item.springs[self.kind], sites), settlement
        )

    def loading_from(self, values: Array) -> Loading:
        """The loading that has some values at the `sites`."""
        coefficients = (self._basis(self.r, self.rule).T * self.rule.weights) @ values
        return Loading({self: Projection(self.r, coefficients, np.zeros(len(self.cells)))})

    def projection(self, loading: Loading) -> Projection:
        """A loading's part on this action."""
        size = len(self.cells)
        return loading.loads.get(self) or Projection(0, np.zeros((1, size)), np.zeros(size))

    @cached_property
    def sites(self) -> Any:
        """The points of `rule` on all items."""
        return self._sites(self.rule, slice(None))

    def measure(self) -> Array:
        """Weights that integrate values at the `sites`; what two cells share counts once."""
        return self.sites.measure(self.rule)

    def applied(self, loading: Loading, rule: reference.Rule | None = None) -> Array:
        """A combination's load at the `sites`, or at the points of another rule."""
        load = self.projection(loading)
        return self._basis(load.degree, rule or self.rule) @ load.coefficients

    def stiffness(self) -> Array:
        """The springs' stiffness at the `sites`."""
        out = np.zeros(self.sites.shape)
        for cushion in self.cushions:
            out[:, cushion.chosen] += cushion.stiffness
        return out

    def push(self, cushion: Cushion, loading: Loading, motion: Array) -> Array:
        """One support's reaction at its sites, from the motion at all `sites`."""
        ground = loading.settlements.get(cushion.index, 0.0) * cushion.settlement
        return cushion.stiffness * (motion[:, cushion.chosen] - ground)

    def net(self, loading: Loading, motion: Array | None = None) -> Array:
        """The load less the springs' reaction to a motion (by default none), at the `sites`."""
        values = self.applied(loading)
        for cushion in self.cushions:
            moved = np.zeros(values.shape) if motion is None else motion
            values[:, cushion.chosen] -= self.push(cushion, loading, moved)
        return values

    def motion(self, u: Piecewise) -> Array:
        """What the action works on, for a deflection, at the `sites`."""
        return u.at(self.sites)

    def add_work(self, loading: Loading, out: Array) -> None:
        """Add a combination's load vectors to ``out`` ``(dofs, cells)``."""
        for cells, vectors in self._integrate(self.net(loading), bilinear=False):
            out[:, cells] += vectors.T

    def matrices(self, density: Array | None = None) -> Iterator[tuple[Any, Array]]:
        """Distinct cells, and the matrices there of the springs, or of a density at the `sites`."""
        return self._integrate(self.stiffness() if density is None else density, bilinear=True)

    def unseen(self, loading: Loading, motion: Array | None) -> Array:
        """On each item, the squared norm of the net load's part above `seen_degree`."""
        values = self.net(loading, motion)
        table = self._basis(self.seen_degree, self.rule)
        values -= table @ ((table.T * self.rule.weights) @ values)
        left = self.projection(loading).remainder
        return ((values**2 + left**2) * self.measure()).sum(axis=0)
