"""The elastic parts beside the plate itself: springs, soil, columns and beams.

Each rank's records hold its own cells, and their arrays are ``(points, items)``.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.backend.linear import Border
from hhj_dolfinx.method import laws
from hhj_dolfinx.method.loading import Loading
from hhj_dolfinx.method.records import Means, Unknown


@dataclass(frozen=True, eq=False, kw_only=True)
class ElasticPart:
    """Something that stores the energy ½ Σ stiffness·measure·compression².

    Its *compression* is its motion less its `far_end`. The solvers keep that as an unknown, since
    for a stiff part it is lost in the rounding of the deflection.

    Attributes:
        unknown: What it works on.
        cells: The cell of each item.
        shapes: The motion ``(items or 1, points, dofs)`` of that unknown's basis functions.
        measure: The weights that integrate over it.
        stiffness: Its stiffness.
        vertical: 1 at the points whose reaction is a force on the ground, and otherwise 0.
        means: If given, the motions are sums over groups of items. Each item then repeats its
            group's compression and stiffness, and the measures of a group sum to 1.
    """

    unknown: Unknown
    cells: Array
    shapes: Array
    measure: Array
    stiffness: Array
    vertical: Array | float = 0.0
    means: Means | None = None

    #: Whether its matrices resist a translation of the plate.
    grounded: ClassVar[bool] = False

    @property
    def extent(self) -> Array:
        """What each point stands for: the `measure`, unless several items repeat one value."""
        return np.ones(self.measure.shape) if self.means else self.measure

    def far_end(self, loading: Loading) -> Array:
        """The motion at which it is free of stress."""
        return np.zeros((1, 1))

    def motion(self, dofs: Array) -> Array:
        """The motion ``(items, points, columns)`` for the dofs ``(items, dofs, columns)``.

        With `means` it is collective.
        """
        motion = self.shapes @ dofs
        return self.means.total(motion)[self.means.owners] if self.means else motion

    def forces(self, compression: Array) -> Array:
        """The reaction times the measure, for compressions ``(items, points, columns)``."""
        return laws.spring_force((self.stiffness * self.measure).T[..., None], compression)

    def work(self, compression: Array) -> Array:
        """The work ``(items, dofs, columns)`` of its reactions on the basis functions."""
        forces = laws.spring_force((self.stiffness * self.extent).T[..., None], compression)
        return self.shapes.swapaxes(1, 2) @ forces

    def blocks(self) -> Array | None:
        """Its cell matrices ``(items, dofs, dofs)``, for the matrix to factorise."""
        return None if self.means else self.work(self.shapes)

    def group_matrices(self, means: Means) -> Array:
        """The stiffness ``(groups, points, points)`` that its `border` stands for. Collective."""
        diagonals = means.total((self.stiffness * self.measure).T)
        return diagonals[..., None] * np.eye(len(self.stiffness))

    def border(self, dofs: Array, size: int) -> Border | None:
        """What it adds to that matrix beyond its `blocks`. Collective.

        Args:
            dofs: The local dofs ``(items, dofs)`` of its items.
            size: The number of local dofs.
        """
        if not self.means:
            return None
        # The first motion is a deflection, and the others are slopes that it is not coupled to.
        matrices = self.group_matrices(self.means)
        strengths = matrices[:, 0].copy()
        modes = np.tile(np.eye(3), (self.means.size, 1, 1))
        strengths[:, 1:], modes[:, 1:, 1:] = np.linalg.eigh(matrices[:, 1:, 1:])
        roots = np.sqrt(np.abs(strengths))[..., None] * modes.swapaxes(1, 2)
        values = roots[self.means.owners] @ self.shapes
        signs = np.where(strengths < 0, -1.0, 1.0)
        return Border.of_squares(size, dofs, values, self.means.owners, signs)


@dataclass(frozen=True, eq=False, kw_only=True)
class ElasticSupport(ElasticPart):
    """The springs or the soil of one support in one term.

    Attributes:
        index: Its place in the plate's supports.
        chosen: Which of the term's items it acts on.
        settlement: The stated motion of its far end.
        contrast: Its stiffness over that of the cell, r⁴·D/hᵐ.
        misfit: On each item, the root mean square of what ``stiffness`` misses of a varying one.
        doubt: How far its mean over each item may be off.
        ground: If it is far stiffer than the plate, the dofs ``(items, dofs)`` with which the
            plate follows its settlement. They then stand for that.
    """

    index: int
    settlement: Array
    chosen: Any = None
    contrast: Any = None
    misfit: Any = 0.0
    doubt: Any = 0.0
    ground: Array | None = None

    grounded = True

    @property
    def holds(self) -> set[tuple[int, bool]]:
        """What it stands for, as `free_motions` names it: its index, and whether it is a turn."""
        return {(self.index, not vertical) for vertical in np.ravel(self.vertical).tolist()}

    def far_end(self, loading: Loading) -> Array:
        """See `ElasticPart.far_end`."""
        motion = self.settlement * loading.settlements.get(self.index, 0.0)
        if self.index in loading.raised:
            motion = motion + np.reshape(self.vertical, (-1, 1))
        return motion
