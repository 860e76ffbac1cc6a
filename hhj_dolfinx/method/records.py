"""What terms hand to the solvers and the results. Each rank's records hold its own cells."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from hhj_dolfinx.backend import Array, fold_at, parallel
from hhj_dolfinx.fields import Piecewise, Sites
from hhj_dolfinx.meshing import Triangulation

type Unknown = Literal["moment", "deflection", "slope", "motion"]


class CellTensors(NamedTuple):
    """Matrices or load vectors on the dofs of one unknown, one for each of some distinct cells."""

    unknown: Unknown
    cells: Array | slice
    values: Array


@dataclass(frozen=True, eq=False)
class Tie:
    """An elastic support as any smooth deflection v feels it. Arrays are ``(points, items)``.

    The squared gap Σ weights·(motion of v - target)² is ∫(p - k·(v - g))²/k, for its reaction p.

    Attributes:
        sites: Points of quadrature.
        jet: The motion there, as factors on v and its derivatives by x, y, xx, xy and yy; those
            that are zero may be left off the end.
        weights: The stiffness times the weights of the quadrature.
        contrast: On each item, its stiffness over that of the cell.
        read: From a discrete solution to the target, and to the compression p/k.
        groups: If given, the motions are means over groups of items; see `Means`.
        rigid: Where it is a very stiff spring that stands for something stiffer still.
    """

    sites: Sites
    jet: Array
    weights: Array
    contrast: Array
    read: Callable[[Any], tuple[Array, Array]]
    groups: "Means | None" = None
    rigid: Array | bool = False


class Means(NamedTuple):
    """Motions that are weighted sums over all sites of a group of items, on all ranks.

    Attributes:
        weights: ``(motions, points, items)``.
        owners: The group of each item.
        size: The number of groups.
        comm: The communicator.
        corners: Further weights ``(items, motions, 3, 3)``, if any: at each corner of the item's
            cell, on the deflection and on its derivatives by x and y.
    """

    weights: Array
    owners: Array
    size: int
    comm: Any
    corners: Array | None = None

    def total(self, values: Array) -> Array:
        """The sums ``(groups, ...)`` of values ``(items, ...)``. Collective."""
        sums = np.zeros((self.size, *values.shape[1:]))
        fold_at(np.add, sums, self.owners, values)
        return parallel.total(self.comm, sums)


class Spread(NamedTuple):
    """Values at sites on sides or at points. Cells that share a place each hold their share."""

    sites: Any
    values: Array


def on_all_sides(parts: Iterable[Spread], points: int, cells: int) -> Array:
    """The sum ``(points, 3, cells)`` of values on sides."""
    out = np.zeros((points, 3, cells))
    for sites, values in parts:
        out[:, sites.sides, sites.cells] += values
    return out


@dataclass(frozen=True, eq=False)
class _Additive:
    """A record that adds field by field: numbers add up, masks unite and tuples join."""

    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))


@dataclass(frozen=True, eq=False)
class SupportForce:
    """What one elastic support carries through one term. Forces are positive against the load.

    Attributes:
        index: The support's place in the plate's list.
        force: The force along its lines or over its area.
        moment: See `Reaction.moment`.
        columns: Rows of x, y, force and two moments, for columns.
        intensity: Gives the force per length or area at any sites on the support.
    """

    index: int
    force: float = 0.0
    moment: Array | float = 0.0
    columns: Array | None = None
    intensity: Callable[[Sites], Array] | None = None


@dataclass(frozen=True, eq=False)
class Forces(_Additive):
    """The forces of some terms in one solution. *Net* forces are loads less elastic reactions.

    Attributes:
        supports: The reactions of the elastic supports.
        pressures: The net forces per area.
        line_forces: The net forces per length, at the points of ``kernels.line_rule``.
        line_moments: The net moments per length, at the same points.
        point_forces: The net concentrated forces.
        beams: Each beam's index, and its moment vector M·t + T·n at the points of the line rule.
            Here t runs along the side, and n points to its left.
        end_springs: At both ends of some sides, the force and the two moments with which springs
            hold the beams there, with the signs of `Reaction`.
        frames: The same for the columns that beams frame into. To statics these are inner forces:
            ``pressures`` has the whole of a column's reaction, spread over its footprint.
        reliefs: The pressures that take the ``frames`` off the slab again.
        couples: N∇u, the vertical force per length that membrane forces carry.
        line_couples: The same for the axial forces in beams, as shares of a vector.
    """

    supports: tuple[SupportForce, ...] = ()
    pressures: tuple[Piecewise, ...] = ()
    line_forces: tuple[Spread, ...] = ()
    line_moments: tuple[Spread, ...] = ()
    point_forces: tuple[Spread, ...] = ()
    beams: tuple[tuple[int, Spread], ...] = ()
    end_springs: tuple[Spread, ...] = ()
    frames: tuple[Spread, ...] = ()
    reliefs: tuple[Piecewise, ...] = ()
    couples: tuple[Piecewise, ...] = ()
    line_couples: tuple[Spread, ...] = ()

    def on_slab(self, grid: Triangulation) -> Piecewise:
        """The net pressure that the slab itself bears."""
        return sum((*self.pressures, *self.reliefs), Piecewise.constant(grid, 0.0))


@dataclass(frozen=True, eq=False)
class Features(_Additive):
    """Where some terms keep the solution of one loading from being smooth.

    Attributes:
        seams: The sides across which the moments kink or jump, so that recovery must stop there.
        line_forces: The line loads at both ends of the sides on which a load or a spring acts.
            Where they end or jump, the shear force is unbounded.
        line_moments: The edge moments at both ends of their sides.
        points: Where concentrated forces act, under which the moments are unbounded.
        walls: The sides that act as a wall on the smallest scale, as a beam does.
        clamps: Those that also keep the plate from turning there.
        held_ends: The local vertices at which a column or a spring puts a moment on the beams.
    """

    seams: Array | np.bool = np.False_
    line_forces: tuple[Spread, ...] = ()
    line_moments: tuple[Spread, ...] = ()
    points: tuple[Sites, ...] = ()
    walls: Array | np.bool = np.False_
    clamps: Array | np.bool = np.False_
    held_ends: Array | np.bool = np.False_
