"""The C¹ deflections on a mesh that meet the rigid supports. All but `to_cells` is collective."""

from functools import cached_property

import numpy as np
from scipy.sparse import csc_array

from hhj_dolfinx.backend import SIDE_ENDS, Array, fold_at, parallel, reference, sum_by
from hhj_dolfinx.bounds.clough_tocher import MEDIANS, clough_tocher
from hhj_dolfinx.bounds.kinks import Kinks
from hhj_dolfinx.fields import Piecewise
from hhj_dolfinx.meshing import to_complex
from hhj_dolfinx.method import Problem
from hhj_dolfinx.method.prescribed import Prescribed

#: Held lines that meet at less than this angle are taken to be straight, as the mesh means them.
_STRAIGHT = 1e-3


class SmoothSpace:
    """The Clough–Tocher space of degree r + 2.

    A vertex has its value, and its gradient in a frame whose first axis is the direction that a
    support holds, if any. An edge has the moments of its value and of its normal slope. Vectors
    are ``(local dofs, columns)``, and cell values ``(cells, outer dofs, columns)``.

    With hinges, each vertex also has its `Kinks`, and each edge the moments of a jump in its slope.

    Attributes:
        dofs: Each cell's outer dofs.
        free: Which local dofs no support holds.
        blocks: The dofs of each vertex, and those of each edge; and those of their kinks.
        entities: For each of those blocks, its halo, and the entity at each corner or side.
        kink: The place of a bend in a held line that was taken to be straight, if there is one.
    """

    kink: list[float] | None

    def __init__(self, problem: Problem) -> None:
        grid, self.element = problem.grid, clough_tocher(problem.r + 2)
        self.problem, self.grid, k = problem, grid, self.element.degree
        self._way = np.where(grid.flipped, -1.0, 1.0)
        self._normals = -1j * self._way * to_complex(grid.chords) / grid.side_lengths
        self._signs = self._way[:, None] ** np.arange(k - 2)[:, None]
        held = problem.restraints
        self._held, self._level = (mask & ~grid.bent for mask in (held.resting, held.slope))
        self._frames, fixed = self._directions()

        self.entities, widths = (
            [(grid.vertex_halo, grid.vertices), (grid.edge_halo, grid.edges)],
            [3, 2 * k - 5],
        )
        self.kinks = None
        if problem.snapshot.hinges:
            axes = np.array([self._frames, 1j * self._frames]) * ~fixed.T
            self.kinks = Kinks(problem, axes, self._held, self._level)
            self.entities, widths = self.entities * 2, [*widths, len(self.kinks.gradients), k - 2]
            self.kink = self.kink or self._first(self.kinks.slight)
        self.halo, self.blocks = parallel.Halo.joined(
            [(x[0], n) for x, n in zip(self.entities, widths, strict=True)]
        )
        parts = (rows[index.T] for rows, (_, index) in zip(self.blocks, self.entities, strict=True))
        self.dofs = np.hstack([a.reshape(grid.size, 3 * a.shape[2]) for a in parts])
        mask = np.zeros(self.halo.size, dtype=bool)
        mask[self.blocks[0][grid.vertices[problem.held[:3]], 0]] = True
        if self.kinks:
            mask[self.blocks[2]] = ~self.kinks.active
            mask[self.blocks[3][grid.edges[~held.hinged]]] = True
        mask[self.blocks[0][:, 1:]] = fixed
        for rows, sides in ((self.element.values, self._held), (self.element.slopes, self._level)):
            mask[self.dofs.T[rows].transpose(0, 2, 1)[sides]] = True
        self.free = ~self.halo.reduce(mask, np.logical_or)

    @cached_property
    def _conditions(self) -> tuple[Array, Array, Array]:
        """For each slope that a support holds at a side's end: the vertex, direction and length."""
        grid, along = self.grid, to_complex(self.grid.chords) / self.grid.side_lengths
        ends = grid.vertices[SIDE_ENDS.T]
        vertices = np.hstack([ends[:, self._held], ends[:, self._level]])
        directions = np.append(along[self._held], self._normals[self._level])
        lengths = np.append(grid.side_lengths[self._held], grid.side_lengths[self._level])
        return vertices, np.tile(directions, (2, 1)), np.tile(lengths, (2, 1))

    def _directions(self) -> tuple[Array, Array]:
        """Each vertex's first axis, and which of its two slopes are held."""
        grid, halo, (vertices, directions, lengths) = (
            self.grid,
            self.grid.vertex_halo,
            self._conditions,
        )
        doubled = directions**2
        parts = np.array([doubled.real, doubled.imag, np.ones(doubled.shape)])
        sums = halo.reduce(sum_by(vertices, parts, halo.size))
        frames = np.exp(0.5j * np.angle(to_complex(sums.T) * (np.hypot(*sums.T[:2]) > 1e-3) + 0.0))
        angles, worst = np.abs((directions / frames[vertices]).imag), np.zeros((halo.size, 2))
        fold_at(
            np.maximum, worst, vertices, np.stack([angles, 8 * grid.resolution / lengths], axis=-1)
        )
        angle, noise = halo.reduce(worst, np.maximum).T
        bends = angle > np.maximum(_STRAIGHT / 2, noise)
        self.kink = self._first(~bends & (angle > noise + 1e-14))
        return frames, np.column_stack([sums[:, 2] > 0, bends])

    def _first(self, vertices: Array) -> list[float] | None:
        """The first place of some vertices."""
        places = np.unique(self.grid.corners[:, vertices[self.grid.vertices]].T, axis=0)[:1]
        return min(parallel.everywhere(self.grid.comm, places).tolist(), default=None)

    def _folded(self, x: Array, cells: slice | Array) -> Array:
        """Cell values with their kinks added to the gradients and the slopes."""
        if not self.kinks:
            return x
        element, modes = self.element, len(self.kinks.gradients)
        out, kinks, jumps = np.split(x.copy(), [element.outer, element.outer + 3 * modes], axis=1)
        turned = self.kinks.gradients[..., cells] / self._frames[self.grid.vertices[:, cells]]
        gradients = np.einsum("mkc,ckmn->ckn", turned, kinks.reshape(len(x), 3, modes, x.shape[2]))
        out[:, 1:9:3] += gradients.real
        out[:, 2:9:3] += gradients.imag
        signs = self.kinks.signs[:, cells].T.repeat(element.slopes.shape[1], axis=1)
        out[:, element.slopes.ravel()] += signs[..., None] * jumps
        return out

    def to_cells(self, x: Array, cells: slice | Array) -> Array:
        """The reference element's dofs, from values ``(cells, outer dofs, columns)`` of ours."""
        x = self._folded(x, cells)
        grid, element, out, kind = self.grid, self.element, x.copy(), x.dtype
        J, frames = (
            to_complex(grid.affine_jacobian[..., cells]),
            self._frames[grid.vertices[:, cells]],
        )
        for corner in range(3):
            rows, turned = slice(3 * corner + 1, 3 * corner + 3), (J / frames[corner]).T
            out[:, rows] = np.stack([turned.real, turned.imag], axis=-1).astype(kind) @ x[:, rows]
        for side, slopes in enumerate(element.slopes):
            values, own = (
                slice(slopes[0] - len(slopes) + 1, slopes[0]),
                slice(slopes[0], slopes[-1] + 1),
            )
            signs, median = self._signs[side][:, cells].T[..., None].astype(kind), MEDIANS[side] @ J
            out[:, values] *= signs[:, :-1]
            across = (median / self._normals[side, cells]).real[:, None, None].astype(kind)
            shear = (median / to_complex(grid.chords[:, side, cells])).real[:, None, None]
            along = (shear * element.along).astype(kind) @ out[
                :, [*(3 * SIDE_ENDS[side]), *element.values[side]]
            ]
            out[:, own] *= across * signs
            out[:, own] += along
        return out

    def levelled(self, x: Array) -> Array:
        """Cell values less the first corner's deflection, which would round the curvature away."""
        out = x.copy()
        out[:, [0, 3, 6, *self.element.values[:, :1].ravel()]] -= x[:, :1]
        return out

    @cached_property
    def _scatter(self) -> csc_array:
        count = self.dofs.size
        return csc_array(
            (np.ones(count), self.dofs.ravel(), np.arange(count + 1)), (self.halo.size, count)
        )

    def scatter(self, values: Array) -> Array:
        """The vector that sums cell values."""
        return self.halo.reduce(self._scatter @ values.reshape(self.dofs.size, values.shape[2]))

    def cell_dofs(self, u: Piecewise) -> Array:
        """Each cell's own view ``(dofs, cells)`` of the dofs of a deflection that is not C¹."""
        grid, element, k = self.grid, self.element, self.element.degree
        rule, out = reference.side_rule(k), np.zeros(self.dofs.T.shape)
        moments = reference.legendre(k - 3, rule.points).T * rule.weights
        corners = reference.basis(u.degree, reference.CORNERS, 1) @ u.coefficients
        sides = moments @ reference.basis(u.degree, reference.side_points(rule.points), 1)
        sides = sides @ u.coefficients
        X, Y = to_complex(grid.affine_inverse.swapaxes(0, 1))
        gradient = (corners[1] * X + corners[2] * Y) / self._frames[grid.vertices]
        out[0:9:3], out[1:9:3], out[2:9:3] = corners[0], gradient.real, gradient.imag
        out[element.values] = (sides[0] * self._signs)[:, :-1]
        across = (
            sides[1] * (X / self._normals).real[:, None]
            + sides[2] * (Y / self._normals).real[:, None]
        )
        out[element.slopes] = across * self._signs
        return out

    def mean(self, values: Array, weights: Array) -> Array:
        """The vector that averages cell values with a weight for each cell; 0 where held."""
        values = values * weights[:, None, None]
        sums = self.scatter(np.broadcast_to(weights[:, None, None], (*self.dofs.shape, 1)))
        return self.scatter(values) * (self.free[:, None] / np.where(sums > 0, sums, 1))

    def held_values(self, given: Prescribed) -> tuple[Array, bool]:
        """The held dofs of a motion of the supports, and whether they take all of that motion."""
        grid, element, halo, k = self.grid, self.element, self.grid.vertex_halo, self.element.degree
        rule, restraints = given.rule, self.problem.restraints
        top = len(rule.points) - 1
        project = reference.legendre(top, rule.points).T * rule.weights
        ends = reference.legendre(top, reference.ENDS.points) @ project
        held, level = self._held[restraints.deflection], self._level[restraints.slope]
        corners = given.corners[SIDE_ENDS.T][:, self._held]
        rise = given.settlements[:, held] - corners[0]
        outward = (to_complex(given.turned.normal)[0][level] / self._normals[self._level]).real
        slopes = given.slopes[:, level] * np.sign(outward)

        values = np.zeros(self.dofs.T.shape)
        values[0:9:3] = given.corners
        for rows, sides, moments in (
            (element.values, self._held, project @ rise + corners[0] * np.eye(top + 1, 1)),
            (element.slopes, self._level, project @ slopes),
        ):
            side, cell = np.nonzero(sides)
            count = rows.shape[1]
            values[rows[side].T, cell] = moments[:count] * self._signs[side, :count, cell].T
        vector = np.full(self.halo.size, -np.inf)
        fold_at(np.maximum, vector, self.dofs.T, values)
        vector = self.halo.reduce(vector, np.maximum)

        # The gradient at a vertex fits the slopes that the sides there ask for, by least squares.
        vertices, directions, lengths = self._conditions
        along = ends @ reference.side_differentiator(rule) @ rise / grid.side_lengths[self._held]
        wanted, local = np.hstack([along, ends @ slopes]), directions / self._frames[vertices]
        rows = np.array([local.real, local.imag]) * ~self.free[
            self.blocks[0][vertices, 1:]
        ].transpose(2, 0, 1)
        matrices = halo.reduce(sum_by(vertices, rows[:, None] * rows * lengths**2, halo.size))
        sums = halo.reduce(sum_by(vertices, rows * wanted * lengths**2, halo.size))
        touched, gradients = matrices.any(axis=(1, 2)), np.zeros((halo.size, 2))
        gradients[touched] = (np.linalg.pinv(matrices[touched]) @ sums[touched, :, None])[..., 0]
        vector[self.blocks[0][:, 1:]] = gradients

        missed = (wanted - (rows * gradients[vertices].transpose(2, 0, 1)).sum(axis=0)) * lengths
        reach = grid.side_lengths[self._level]
        left = [missed / k**2, ends @ rise - (corners - corners[0]), project[k + 1 :] @ rise]
        left.append(project[k:] @ slopes * reach)
        sizes = [given.corners, given.settlements, slopes * grid.length]
        gap, size = (max(parallel.largest(grid.comm, np.abs(a)) for a in x) for x in (left, sizes))
        return np.where(self.free, 0.0, np.nan_to_num(vector, neginf=0)), gap <= 1e-12 * size
