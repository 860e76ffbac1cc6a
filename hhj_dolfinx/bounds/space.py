"""The C¹ deflections on a mesh that meet the rigid supports. All but `to_cells` is collective."""

from functools import cached_property

import numpy as np
from scipy.sparse import csc_array

from hhj_dolfinx.backend import SIDE_ENDS, Array, fold_at, parallel, reference
from hhj_dolfinx.bounds.clough_tocher import MEDIANS, clough_tocher
from hhj_dolfinx.fields import Piecewise
from hhj_dolfinx.meshing import to_complex
from hhj_dolfinx.method import Problem
from hhj_dolfinx.method.prescribed import Prescribed

#: The rows of the corners' values among a cell's dofs.
_VALUES = np.array([0, 3, 6])


class SmoothSpace:
    """The Clough–Tocher space of degree r + 2.

    A vertex has its value, and the amplitudes of its `Vertices.gradients`. An edge has the moments
    of its value and of its normal slope, and on a hinge those of a jump in that slope. Vectors are
    ``(local dofs, columns)``, and cell values ``(cells, dofs, columns)``.

    A cell's dofs begin as the element's outer ones do, with two modes of the gradient at each
    corner. Any further modes follow, and then any jumps.

    Attributes:
        vertices: What meets at each vertex.
        may_kink: Whether there are such further dofs.
        dofs: Each cell's dofs.
        free: Which local dofs no support holds.
        blocks: The dofs of each vertex, those of each edge, and any further ones of either.
        entities: For each of those blocks, its halo, and the entity at each corner or side.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.grid = grid = problem.grid
        self.element = clough_tocher(problem.r + 2)
        k = self.element.degree
        restraints = problem.restraints
        self._way = np.where(grid.flipped, -1.0, 1.0)
        self._normals = -1j * self._way * to_complex(grid.chords) / grid.side_lengths
        self._signs = self._way[:, None] ** np.arange(k - 2)[:, None]
        self._held = restraints.resting & ~grid.bent
        self._level = restraints.slope & ~grid.bent

        self.vertices = problem.snapshot.vertices
        if problem.snapshot.unilateral:
            self.vertices = problem.snapshot.vertices_with(restraints.resting)
        # The gradient that each mode has at each corner, as ``(3, cells, modes)``.
        self._modes = self.vertices.gradients.modes[grid.vertices, :, self.vertices.fans.numbers]
        self._number_dofs()
        self.may_kink = self.dofs.shape[1] > self.element.outer

        held = np.zeros(self.dofs.T.shape, dtype=bool)
        held[_VALUES] = problem.held[:3]
        held[self._gradient_rows] = ~self.vertices.gradients.free[grid.vertices].swapaxes(1, 2)
        held[self.element.values] = self._held[:, None]
        held[self.element.slopes] = self._level[:, None]
        held[self._jump_rows] = ~restraints.hinged[:, None]
        marked = np.zeros(self.halo.size, dtype=bool)
        marked[self.dofs.T[held]] = True
        self.free = ~self.halo.reduce(marked, np.logical_or)

    def _number_dofs(self) -> None:
        """Set the `blocks`, the `dofs`, and the rows of a cell's gradients and jumps among them."""
        grid = self.grid
        element = self.element
        on_vertices = grid.vertex_halo, grid.vertices
        on_edges = grid.edge_halo, grid.edges
        further = self._modes.shape[2] - 2
        jumps = element.slopes.shape[1] if self.problem.snapshot.hinges else 0
        kinds = [
            (on_vertices, 3),
            (on_edges, 2 * element.degree - 5),
            (on_vertices, further),
            (on_edges, jumps),
        ]
        kinds = [(entity, width) for entity, width in kinds if width]
        self.entities = [entity for entity, _ in kinds]
        self.halo, self.blocks = parallel.Halo.joined([(halo, n) for (halo, _), n in kinds])
        self.dofs = np.hstack(
            [
                rows[index.T].reshape(grid.size, 3 * rows.shape[1])
                for rows, (_, index) in zip(self.blocks, self.entities, strict=True)
            ]
        )

        first_modes = _VALUES[:, None] + np.array([1, 2])
        further_modes = element.outer + np.arange(3 * further).reshape(3, further)
        self._gradient_rows = np.hstack([first_modes, further_modes])
        self._jump_rows = element.outer + 3 * further + np.arange(3 * jumps).reshape(3, jumps)
        # Across a hinge, one cell adds the jump to the mean slope and the other takes it off.
        numbers = np.tile(grid.global_cells, (3, 1))
        self._jump_signs = np.sign(2 * numbers - grid.edge_sum(numbers)) if jumps else None

    def to_cells(self, x: Array, cells: slice | Array) -> Array:
        """The reference element's outer dofs, from cell values of ours on some cells."""
        grid = self.grid
        element = self.element
        kind = x.dtype
        out = x[:, : element.outer].copy()
        J = to_complex(grid.affine_jacobian[..., cells])
        for corner, rows in enumerate(self._gradient_rows):
            # The derivatives by X and Y are the gradient's products with the columns of J.
            products = (J.T[:, :, None] * self._modes[corner, cells][:, None].conj()).real
            out[:, rows[:2]] = products.astype(kind) @ x[:, rows]
        for side, slopes in enumerate(element.slopes):
            values = slice(slopes[0] - len(slopes) + 1, slopes[0])
            own = slice(slopes[0], slopes[-1] + 1)
            if self._jump_signs is not None:
                jump = x[:, self._jump_rows[side]]
                out[:, own] += self._jump_signs[side, cells][:, None, None] * jump
            signs = self._signs[side][:, cells].T[..., None].astype(kind)
            out[:, values] *= signs[:, :-1]

            # The element takes its slopes along the median, which runs both across and along.
            median = MEDIANS[side] @ J
            across = (median / self._normals[side, cells]).real[:, None, None].astype(kind)
            skew = (median / to_complex(grid.chords[:, side, cells])).real[:, None, None]
            on_side = out[:, [*_VALUES[SIDE_ENDS[side]], *element.values[side]]]
            out[:, own] *= across * signs
            out[:, own] += (skew * element.along).astype(kind) @ on_side
        return out

    def levelled(self, x: Array) -> Array:
        """Cell values less the first corner's deflection, which would round the curvature away."""
        out = x.copy()
        out[:, [*_VALUES, *self.element.values[:, :1].ravel()]] -= x[:, :1]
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
        gradient = corners[1] * X + corners[2] * Y
        out[_VALUES] = corners[0]
        out[self._gradient_rows] = (gradient[..., None] * self._modes.conj()).real.swapaxes(1, 2)
        out[element.values] = (sides[0] * self._signs)[:, :-1]
        across = (
            sides[1] * (X / self._normals).real[:, None]
            + sides[2] * (Y / self._normals).real[:, None]
        )
        out[element.slopes] = across * self._signs
        return out

    def mean(self, values: Array, weights: Array) -> Array:
        """The vector that averages cell values with a weight for each cell; 0 where held."""
        grid = self.grid
        fans = self.vertices.fans
        shares = np.repeat(weights[:, None, None], self.dofs.shape[1], axis=1)
        totals = self.scatter(shares)[self.dofs]
        if fans.most > 1:  # a cell knows the gradient of its own fan alone
            in_fan = fans.numbers == np.arange(fans.most)[:, None, None]
            of_fan = (grid.vertex_sum(in_fan * weights) * in_fan).sum(axis=0)
            totals[:, self._gradient_rows, 0] = of_fan.T[..., None]
        return self.scatter(values * (shares / totals)) * self.free[:, None]

    def held_values(self, given: Prescribed) -> tuple[Array, bool]:
        """The held dofs of a motion of the supports, and whether they take all of that motion."""
        grid = self.grid
        element = self.element
        k = self.element.degree
        rule, restraints = given.rule, self.problem.restraints
        top = len(rule.points) - 1
        project = reference.legendre(top, rule.points).T * rule.weights
        ends = reference.to_side_ends(rule)
        held, level = self._held[restraints.deflection], self._level[restraints.slope]
        corners = given.corners[SIDE_ENDS.T][:, self._held]
        rise = given.settlements[:, held] - corners[0]
        outward = (to_complex(given.turned.normal)[0][level] / self._normals[self._level]).real
        slopes = given.slopes[:, level] * np.sign(outward)

        values = np.zeros(self.dofs.T.shape)
        values[_VALUES] = given.corners
        fit = given.fit(self.vertices)
        amplitudes = (self.vertices.gradients.modes.conj() @ fit.gradients[..., None])[..., 0].real
        values[self._gradient_rows] = amplitudes[grid.vertices].swapaxes(1, 2)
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

        missed = fit.misfit[grid.vertices] * grid.side_lengths.min(axis=0)
        reach = grid.side_lengths[self._level]
        left = [missed / k**2, ends @ rise - (corners - corners[0]), project[k + 1 :] @ rise]
        left.append(project[k:] @ slopes * reach)
        sizes = [given.corners, given.settlements, slopes * grid.length]
        gap, size = (max(parallel.largest(grid.comm, np.abs(a)) for a in x) for x in (left, sizes))
        return np.where(self.free, 0.0, np.nan_to_num(vector, neginf=0)), gap <= 1e-12 * size
