"""The terms of the weak form as cell kernels, compiled once for a degree and a kind of cell."""

import math
from collections.abc import Callable
from typing import Any

import basix.ufl
import numpy as np
import ufl

from hhj_dolfinx.backend import Array, parallel, reference
from hhj_dolfinx.backend.dolfinx_calls import CellKernel
from hhj_dolfinx.fields import Sites
from hhj_dolfinx.meshing import Triangulation
from hhj_dolfinx.method import elements, forms

type Writer = Callable[["Symbols"], ufl.Form]

_compiled: dict[Any, CellKernel] = {}


def coefficient_element(rule: reference.Rule, shape: tuple[int, ...] = ()) -> Any:
    """The element of a coefficient given by its values at the rule's points."""
    return basix.ufl.quadrature_element("triangle", shape, degree=rule.degree)


def pack(values: Array, rule: reference.Rule, cells: Array) -> Array:
    """Values ``(..., points, cells)`` on some cells, in the layout of `coefficient_element`."""
    size = len(cells)
    values = values[..., cells] if values.shape[-1] > 1 else values[..., :size]
    full = np.broadcast_to(values, (*values.shape[:-2], len(rule.weights), size))
    return np.moveaxis(full, (-1, -2), (0, 1)).reshape(size, math.prod(full.shape[:-1]))


class Kernels:
    """The kernels for a plate at degree r. Asking for one is collective; running it is not.

    Attributes:
        rule: The rule for products of moments and curvatures; exact for uniform sections on
            straight cells.
        load_rule: The rule for the work of a pressure.
        line_rule: The rule for the work of a line load.
        side_degree: The degree of the rule for the moments along the sides.
    """

    def __init__(self, grid: Triangulation, r: int, nodal: bool, uniform: bool) -> None:
        self.grid = grid
        self.r = r
        self.moment_element = elements.nodal_moment(r) if nodal else elements.moment(r)
        exact = grid.order == 1 and uniform
        self.rule = reference.cell_rule(max(2 * (r - 1 + nodal), 1) if exact else 2 * r + 2)
        self.load_rule = reference.cell_rule(2 * r + 2 * grid.order - 1)
        self.line_rule = reference.side_rule(r + grid.order + 1)
        self.side_degree = 2 * r - 1 if grid.order == 1 else 2 * r + 3
        self.sites = Sites(grid, self.rule.points)

    def _compiled(self, write: Writer, rule: reference.Rule, *key: Any) -> CellKernel:
        key = (write.__code__, *key, self.r, self.grid.element, rule.degree)
        if parallel.count(self.grid.comm, key not in _compiled):  # a sub-communicator may have it
            symbols = Symbols(self.grid.element, rule, self.side_degree)
            _compiled[key] = CellKernel(self.grid.comm, write(symbols))
        return _compiled[key]

    def of(self, write: Writer, rule: reference.Rule, *key: Any) -> Callable[..., Array]:
        """The kernel of a form: a function of some cells, and of its coefficient at the rule.

        That is given on the ``whole`` mesh, or on those cells.

        Args:
            write: Writes the form.
            rule: The quadrature rule on the cells.
            key: What the form depends on, other than the degree.
        """
        kernel, mesh = self._compiled(write, rule, *key), self.grid.current_mesh()

        def run(cells: slice | Array, values: Array | None = None, whole: bool = True) -> Array:
            cells = np.arange(cells.start, cells.stop) if isinstance(cells, slice) else cells
            own = cells if whole else np.arange(len(cells))
            return kernel(mesh, cells, None if values is None else pack(values, rule, own))

        return run

    def compliance(self) -> Callable[..., Array]:
        """From 𝕄⁻¹ to the matrices of a(σ, τ)."""
        moment = elements.moment(self.r)
        return self.of(lambda s: forms.compliance(s.given(3, 3), *s.pair(moment), s.dx), self.rule)

    def coupling(self) -> Callable[..., Array]:
        """The matrices from the deflection and slope to the moment equations."""

        def write(s: Symbols) -> ufl.Form:
            tau = s.pair(elements.moment(self.r))[1]
            u, theta = ufl.split(s.pair(elements.hybrid(self.r))[0])
            return forms.coupling(tau, u, s.n, s.dx, s.ds) + forms.continuity(tau, theta, s.n, s.ds)

        return self.of(write, self.rule)

    def over_cells(self, element: Any, motion: Any, bilinear: bool) -> Callable[..., Array]:
        """From a load to its vectors, or from a mass to its matrices, at `load_rule`."""
        key = (element, motion, bilinear)
        return self.of(lambda s: s.work(s.given(), *key, s.dx), self.load_rule, *key)

    def along_sides(self, element: Any, motion: Any, bilinear: bool) -> Callable[..., Array]:
        """The same along one side of some cells, from values at `line_rule`."""
        rule, mesh, key = self.line_rule, self.grid.current_mesh(), (element, motion, bilinear)
        carrier = elements.broken(len(rule.points) - 1)  # its trace takes any values there

        def write(s: Symbols) -> ufl.Form:
            given = ufl.Coefficient(ufl.FunctionSpace(s.domain, carrier))
            return s.work(given, *key, ufl.ds(domain=s.domain, degree=rule.degree))

        kernel = self._compiled(write, rule, *key)

        def run(side: int, cells: Array, values: Array) -> Array:
            table = carrier.tabulate(0, reference.side_points(rule.points)[side])[0]
            return kernel(mesh, cells, (np.linalg.pinv(table) @ values).T, (side,))

        return run

    def membrane_work(self) -> Callable[..., Array]:
        """From membrane forces at `load_rule` to their matrices."""
        P = elements.deflection(self.r)
        return self.of(lambda s: forms.membrane_work(s.given(3), *s.pair(P), s.dx), self.load_rule)

    def bubble_bending(self) -> Callable[..., Array]:
        """From 𝕄 to the stiffness matrices of W_h."""
        W = elements.bubble(self.r)
        return self.of(lambda s: forms.bending(s.given(3, 3), *s.pair(W), s.dx), self.rule)

    def bubble_work(self) -> Callable[..., Array]:
        """From a moment to its work on W_h."""
        W = elements.bubble(self.r)
        return self.of(lambda s: forms.moment_work(s.given(3), s.pair(W)[1], s.dx), self.rule)


class Symbols:
    """What a form is written in, on a mesh that stands for all meshes with one kind of cell."""

    def __init__(self, geometry: Any, rule: reference.Rule, side_degree: int) -> None:
        self.domain = ufl.Mesh(geometry)
        self.rule = rule
        self.n = ufl.FacetNormal(self.domain)
        self.dx = ufl.dx(domain=self.domain, degree=rule.degree)
        self.ds = ufl.ds(domain=self.domain, degree=side_degree)

    def pair(self, element: Any) -> tuple[Any, Any]:
        """The trial and the test function of an element."""
        space = ufl.FunctionSpace(self.domain, element)
        return ufl.TrialFunction(space), ufl.TestFunction(space)

    def work(self, given: Any, element: Any, motion: Any, bilinear: bool, measure: Any) -> Any:
        """The work on a motion of a given load; if ``bilinear``, the matrix of a given mass."""
        u, v = (motion(function, self.n) for function in self.pair(element))
        return forms.work(given * u if bilinear else given, v, measure)

    def given(self, *shape: int) -> Any:
        """The form's coefficient, known at the points of the rule."""
        element = coefficient_element(self.rule, shape)
        return ufl.Coefficient(ufl.FunctionSpace(self.domain, element))
