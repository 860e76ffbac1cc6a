"""The elastic supports and beams, as the dofs of a C¹ deflection feel them."""

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.bounds.space import SmoothSpace
from hhj_dolfinx.method.records import Means, Tie

#: A stiffer spring is given this contrast, and its target is moved until it is met.
RIGID = 1e5
#: The weight of a curved cell, which only keeps the matrix regular.
CURVED = 1e-9


class Spring:
    """A `Tie` on the reference dofs, with its items in the order of their cells.

    Attributes:
        shapes: The motions ``(items or 1, points, dofs)`` of the basis. With ``groups``, they are
            each item's part of its group's motions.
        roots: The roots ``(points, items)`` of the tie's weights, in the tie's own order.
        weights: The tie's weights ``(items, points, 1)``.
        eased: The part of those that the descent takes.
    """

    def __init__(self, tie: Tie, space: SmoothSpace) -> None:
        self.tie, self.order = tie, np.argsort(tie.sites.cells, kind="stable")
        self.cells, sites, self.groups = tie.sites.cells[self.order], tie.sites, tie.groups
        self.roots = np.sqrt(tie.weights * np.where(space.grid.curved, CURVED, 1)[sites.cells])
        points = sites.points[:, None] if sites.points.ndim == 2 else sites.points[:, self.order]
        table, jet = space.element.tabulate(points, len(tie.jet)), tie.jet
        if len(jet) > 1:
            jet, G = jet[..., self.order], space.grid.affine_inverse[..., self.cells]
            parts = [jet[0], *np.einsum("ijc,jpc->ipc", G, jet[1:3])]
            if len(jet) > 3:
                H = np.array([[jet[3], jet[4] / 2], [jet[4] / 2, jet[5]]])
                H = np.einsum("ijc,jkpc,lkc->ilpc", G, H, G)
                parts += [H[0, 0], 2 * H[0, 1], H[1, 1]]
            jet = np.array(parts)
        self.shapes = (jet[..., None] * table).sum(axis=0).swapaxes(0, 1)
        self.contrast = np.atleast_2d(tie.contrast).T[self.order]
        if self.groups:
            self.shapes = self._of_groups(self.groups, space)
            self.groups = self.groups._replace(owners=self.groups.owners[self.order])
        else:
            alone = np.count_nonzero(self.shapes.any(axis=1), axis=1) < 2  # one dof can be as stiff
            self.contrast = np.where(alone[:, None], 0.0, self.contrast)
        self.eased = np.minimum(RIGID / np.maximum(self.contrast, 1), 1)[..., None]
        self.weights = self.roots.T[self.order, :, None] ** 2

    def _of_groups(self, groups: Means, space: SmoothSpace) -> Array:
        """Each item's part of its group's motions, from the values of the basis at the sites."""
        shapes = groups.weights.transpose(2, 0, 1)[self.order] @ self.shapes
        if groups.corners is not None:
            # The first nine dofs are the value and the derivatives by X and Y at each corner.
            weights = groups.corners[self.order]
            inverse = space.grid.affine_inverse[..., self.cells]
            weights[..., 1:] = np.einsum("ijc,cmkj->cmki", inverse, weights[..., 1:])
            shapes[..., :9] += weights.reshape(*shapes.shape[:2], 9)
        return shapes

    def within(self, run: slice) -> tuple[slice, Array, Array]:
        """Its items in a run of cells, their cells in it, and their shapes."""
        items = slice(*np.searchsorted(self.cells, [run.start, run.stop]))
        shapes = self.shapes if len(self.shapes) == 1 else self.shapes[items]
        return items, self.cells[items] - run.start, shapes

    def whole(self, parts: Array) -> Array:
        """The motions, from what `shapes` give. Collective."""
        return self.groups.total(parts)[self.groups.owners] if self.groups else parts
