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
from hhj_dolfinx.method import elements, forms, laws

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

    def _kernel(
        self, name: Any, rule: reference.Rule, write: Callable[["_Symbols"], ufl.Form]
    ) -> CellKernel:
        grid = self.grid
        key = (name, self.r, grid.element, rule.degree)
        if parallel.count(grid.comm, key not in _compiled):  # a sub-communicator may have it
            symbols = _Symbols(grid.element, rule, self.side_degree)
            _compiled[key] = CellKernel(grid.comm, write(symbols))
        return _compiled[key]

    def _get(
        self, name: Any, rule: reference.Rule, write: Callable[["_Symbols"], ufl.Form]
    ) -> Callable[..., Array]:
        kernel, mesh = self._kernel(name, rule, write), self.grid.mesh

        def run(cells: slice | Array, values: Array | None = None) -> Array:
            cells = np.arange(cells.start, cells.stop) if isinstance(cells, slice) else cells
            return kernel(mesh, cells, None if values is None else pack(values, rule, cells))

        return run

    def compliance(self) -> Callable[..., Array]:
        """From 𝕄⁻¹ to the matrices of a(σ, τ)."""
        moment = elements.moment(self.r)
        return self._get(
            "compliance",
            self.rule,
            lambda s: forms.compliance(s.given(3, 3), s.trial(moment), s.test(moment), s.dx),
        )

    def coupling(self) -> Callable[..., Array]:
        """The matrices from the deflection and slope to the moment equations."""

        def write(s: _Symbols) -> ufl.Form:
            tau = s.test(elements.moment(self.r))
            u, theta = ufl.split(s.trial(elements.hybrid(self.r)))
            return forms.coupling(tau, u, s.n, s.dx, s.ds) + forms.continuity(tau, theta, s.n, s.ds)

        return self._get("coupling", self.rule, write)

    def over_cells(self, element: Any, motion: Any, bilinear: bool) -> Callable[..., Array]:
        """From a load to its vectors, or from a stiffness to its matrices, at `load_rule`."""
        return self._get(
            ("over cells", element, motion, bilinear),
            self.load_rule,
            lambda s: s.work(s.given(), element, motion, bilinear, s.dx),
        )

    def along_sides(self, element: Any, motion: Any, bilinear: bool) -> Callable[..., Array]:
        """The same along one side of some cells, from values at `line_rule`."""
        rule, mesh = self.line_rule, self.grid.mesh
        carrier = elements.broken(len(rule.points) - 1)  # its trace takes any values there

        def write(s: _Symbols) -> ufl.Form:
            given = ufl.Coefficient(ufl.FunctionSpace(s.domain, carrier))
            return s.work(
                given, element, motion, bilinear, ufl.ds(domain=s.domain, degree=rule.degree)
            )

        kernel = self._kernel(("along sides", element, motion, bilinear), rule, write)

        def run(side: int, cells: Array, values: Array) -> Array:
            table = carrier.tabulate(0, reference.side_points(rule.points)[side])[0]
            return kernel(mesh, cells, (np.linalg.pinv(table) @ values).T, (side,))

        return run

    def membrane_work(self) -> Callable[..., Array]:
        """From membrane forces at `load_rule` to their matrices."""
        element = elements.deflection(self.r)
        return self._get(
            "membrane work",
            self.load_rule,
            lambda s: forms.membrane_work(s.given(3), s.trial(element), s.test(element), s.dx),
        )

    def bubble_bending(self) -> Callable[..., Array]:
        """From 𝕄 to the stiffness matrices of W_h."""
        bubble = elements.bubble(self.r)
        return self._get(
            "bubble bending",
            self.rule,
            lambda s: forms.bending(s.given(3, 3), s.trial(bubble), s.test(bubble), s.dx),
        )

    def bubble_work(self) -> Callable[..., Array]:
        """From a moment to its work on W_h."""
        bubble = elements.bubble(self.r)
        return self._get(
            "bubble work", self.rule, lambda s: forms.moment_work(s.given(3), s.test(bubble), s.dx)
        )


class _Symbols:
    """What a form is written in, on a mesh that stands for all meshes with one kind of cell."""

    def __init__(self, geometry: Any, rule: reference.Rule, side_degree: int) -> None:
        self.domain = ufl.Mesh(geometry)
        self.rule = rule
        self.n = ufl.FacetNormal(self.domain)
        self.dx = ufl.dx(domain=self.domain, degree=rule.degree)
        self.ds = ufl.ds(domain=self.domain, degree=side_degree)

    def test(self, element: Any) -> Any:
        return ufl.TestFunction(ufl.FunctionSpace(self.domain, element))

    def trial(self, element: Any) -> Any:
        return ufl.TrialFunction(ufl.FunctionSpace(self.domain, element))

    def work(self, given: Any, element: Any, motion: Any, bilinear: bool, measure: Any) -> Any:
        load = laws.spring_force(given, motion(self.trial(element), self.n)) if bilinear else given
        return forms.work(load, motion(self.test(element), self.n), measure)

    def given(self, *shape: int) -> Any:
        element = coefficient_element(self.rule, shape)
        return ufl.Coefficient(ufl.FunctionSpace(self.domain, element))
