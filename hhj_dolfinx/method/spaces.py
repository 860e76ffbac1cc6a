"""Move numbers between cells and DOLFINx function spaces."""

from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import basix.ufl
import numpy as np
from dolfinx import fem

from hhj_dolfinx.backend import Array, parallel, reference, sum_by
from hhj_dolfinx.fields import Piecewise, SideSites
from hhj_dolfinx.meshing.triangulation import Triangulation, determinant
from hhj_dolfinx.method import elements

#: Each function space uses up an MPI communicator, so the solutions on a mesh share theirs.
_shared: WeakValueDictionary[Any, Any] = WeakValueDictionary()


class Space:
    """A function space of an element without a block size. All but `gather` is collective.

    A *vector* is ``(local dofs, k)``, ghosts included. *Cell values* are ``(k, dofs, cells)``, in
    the reference orientation.

    Attributes:
        space: The DOLFINx function space.
        dofs: The local dofs ``(dofs, cells)`` of the owned cells.
        signs: What turns them to the reference orientation.
    """

    def __init__(self, grid: Triangulation, element: Any) -> None:
        self.grid = grid
        self.element = element
        key = (id(grid.current_mesh()), element)
        self.space: Any = _shared.get(key)
        if parallel.count(grid.comm, self.space is None):
            self.space = _shared[key] = fem.functionspace(grid.mesh, element)
        self.halo = parallel.Halo(grid.comm, self.space.dofmap.index_map)
        self.dofs = np.ascontiguousarray(self.space.dofmap.list[: grid.size].T)
        self.signs = np.ones(self.dofs.shape, dtype=np.int8)
        on_sides = elements.side_dofs(element)
        reversal = elements.reversal_signs(element)[on_sides]
        self.signs[on_sides] = np.where(grid.flipped[:, None], reversal[..., None], 1)

    def gather(self, vector: Array, cells: Any = slice(None), rows: slice = slice(None)) -> Array:
        """The cell values of a vector; or some rows of them, on some cells."""
        return vector.T.take(self.dofs[rows, cells], axis=1) * self.signs[rows, cells]

    def scatter(self, values: Array) -> Array:
        """The vector that sums cell values."""
        return self.halo.reduce(sum_by(self.dofs, values * self.signs, self.halo.size))

    def mean(self, values: Array) -> Array:
        """The vector that averages cell values."""
        return self.scatter(values) / self._sharing[:, None]

    @cached_property
    def _sharing(self) -> Array:
        return self.halo.reduce(np.bincount(self.dofs.ravel(), minlength=self.halo.size))

    def marked(self, where: Array) -> Array:
        """Which local dofs any cell marks in ``where`` ``(dofs, cells)``."""
        mask = np.zeros(self.halo.size, dtype=bool)
        mask[self.dofs[where]] = True
        return self.halo.reduce(mask, np.logical_or)

    def unknowns(self, free: Array) -> Array:
        """The owned dofs in a mask, with those of each vertex, edge and cell together.

        DOLFINx parts them, which can double the work of a minimum-fill factorisation.
        """
        first = np.arange(self.halo.size, dtype=np.int32)
        for rows in (rows for entities in self.element.entity_dofs for rows in entities):
            if len(rows) > 1:
                first[self.dofs[rows]] = self.dofs[rows].min(axis=0)
        unknown = np.flatnonzero(free[: self.halo.owned])
        return unknown[np.argsort(first[unknown], kind="stable")]

    def oriented(self, matrices: Array, cells: Any) -> Array:
        """Turn cell matrices ``(cells, dofs, dofs)`` to the global orientation."""
        signs = self.signs[:, cells].T
        return matrices * (signs[:, :, None] * signs[:, None, :])

    def function(self, values: Array, name: str) -> fem.Function:
        """The function with the cell values ``(dofs, cells)``."""
        parallel.require_communicators(self.grid.comm, 16)
        function = fem.Function(self.space, name=name)
        function.x.array[:] = self.mean(values[None])[:, 0]
        return function


def lagrange_function(field: Piecewise, name: str) -> fem.Function:
    """A continuous scalar field as a Lagrange function. Collective."""
    element = elements.deflection(field.degree)
    return Space(field.grid, element).function(field.dofs(element.basix_element), name)


def tensor_function(field: Piecewise, element: Any, name: str) -> fem.Function:
    """A symmetric tensor field as a 2×2 function of a scalar element that holds it. Collective."""
    scalar = Space(field.grid, element)
    values = scalar.mean(field.dofs(element.basix_element))[:, [0, 2, 2, 1]]
    space = fem.functionspace(field.grid.mesh, basix.ufl.blocked_element(element, shape=(2, 2)))
    function = fem.Function(space, name=name)
    function.x.array.reshape(-1, 4)[space.dofmap.list] = values[scalar.space.dofmap.list]
    return function


def on_sides(element: Any, sides: Array, closure: bool = False) -> Array:
    """Which cell dofs ``(dofs, cells)`` lie on the masked sides."""
    mask = np.zeros((element.dim, sides.shape[1]), dtype=bool)
    for side, dofs in enumerate(elements.side_dofs(element, closure)):
        mask[dofs] |= sides[side]
    return mask


def _fluxes(r: int, sites: SideSites) -> tuple[Array, Array, Array]:
    """Each side's slope dofs, their fluxes ``(sides, points, r)``, and flux per slope."""
    element, points = elements.slope(r), reference.side_points(sites.t)
    dofs = elements.side_dofs(element)
    tables = [
        element.basix_element.tabulate(0, points[side])[0][:, dofs[side]] @ normal
        for side, normal in enumerate(reference.SIDE_NORMALS)
    ]
    scale = sites.speed * np.sign(determinant(sites.jacobian))
    return dofs[sites.sides].T, np.array(tables)[sites.sides], scale


def slope_shapes(r: int, sites: SideSites) -> Array:
    """The basis of `elements.slope` at sites on sides, as normals ``(2, dofs, points, sides)``."""
    dofs, fluxes, scale = _fluxes(r, sites)
    slopes = np.zeros((3 * r, *sites.shape))
    slopes[dofs, :, np.arange(sites.shape[1])] = fluxes.transpose(2, 0, 1)
    return slopes / scale * sites.normal[:, None]


def edge_slope_dofs(r: int, sites: SideSites, rule: reference.Rule, slopes: Array) -> Array:
    """The cell values of `elements.slope`, from slopes out of the cells at the rule's points."""
    dofs, fluxes, scale = _fluxes(r, sites)
    values = np.zeros((3 * r, sites.grid.size))
    moments = np.einsum("spd,p,ps->ds", fluxes, rule.weights, slopes * scale)
    values[dofs, sites.cells] = moments / np.einsum("spd,p->ds", fluxes**2, rule.weights)
    return values
