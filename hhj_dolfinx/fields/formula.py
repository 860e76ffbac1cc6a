"""Numbers, constants, functions and UFL expressions, evaluated at any points of a mesh."""

import copy
import math
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_type
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.corealg.traversal import unique_post_traversal

from hhj_dolfinx.backend import Array, dolfinx_calls, is_number, parallel
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.fields.callables import NumpyFunction, require_pointwise
from hhj_dolfinx.fields.degrees import degree_of
from hhj_dolfinx.fields.expression import Expression
from hhj_dolfinx.fields.piecewise import Piecewise
from hhj_dolfinx.fields.sites import Sites
from hhj_dolfinx.fields.switches import Bounds, may_jump
from hhj_dolfinx.meshing import Lineage, Triangulation

#: Bounding an expression of more nodes than this would take longer than the solve.
_MAX_BOUNDED = 500
_KINDS = (
    "a number, a fem.Constant, a fem.Function or a function of the coordinate, "
    "such as lambda x: ufl.sin(x[0])"
)


def as_expression(grid: Triangulation, value: Any, what: str, shape: tuple[int, ...] = ()) -> Any:
    """A user's value as a UFL expression."""
    try:
        if callable(value) and not isinstance(value, ufl.core.expr.Expr):
            value = value(ufl.SpatialCoordinate(grid.mesh))
        expression: Any = ufl.as_ufl(value)
    except Exception as error:
        raise InputError(f"{what} must be {_KINDS} ({type(error).__name__}: {error}).") from error
    if expression.ufl_shape != shape or isinstance(expression, ufl.classes.ComplexValue):
        raise InputError(
            f"{what} must be a real {f'tensor of shape {shape}' if shape else 'scalar'}."
        )
    return expression


def as_formula(grid: Triangulation, value: Any, what: str) -> "Formula":
    """A user's scalar. A function that cannot take UFL's coordinate gets arrays. Collective."""
    if is_number(value):
        return Formula(grid, value, what)
    if isinstance(value, Expression):
        formula = Formula(grid, NumpyFunction(value, what), what)
        formula.degree = value.degree
        return formula
    if callable(value) and not isinstance(value, ufl.core.expr.Expr):
        places = grid.low + np.array([(0.21, 0.83), (0.52, 0.14), (0.94, 0.61)]) * (
            grid.high - grid.low
        )
        require_pointwise(value, places.T, what)
        if NumpyFunction(value, what).tests_equality(places.T):
            return Formula(grid, NumpyFunction(value, what), what)
    try:
        expression = as_expression(grid, value, what)
    except InputError as error:
        if error.__cause__ is None or not callable(value) or isinstance(value, ufl.core.expr.Expr):
            raise
        expression = NumpyFunction(value, what)
    return Formula(grid, expression, what)


class Formula:
    """A value that may vary over the plate.

    An expression is compiled once, as a function of position. Its numbers and constants become
    parameters, so that neither a new mesh nor a new number compiles again. Constants are read at
    each evaluation; functions too, until the first refinement copies them to the new cells.
    Construction is collective, evaluation is not.

    Args:
        grid: The first mesh.
        value: A number, a UFL expression, a `Piecewise` or a `NumpyFunction`.
        what: The value's name in messages.

    Attributes:
        uniform: Whether the value is the same everywhere.
        degree: Its polynomial degree on each cell; infinite if it can only be sampled.
        approximate: Whether it only comes close to the value that the plate was solved with.
        switches: Whether it has a condition on the place, so that sampling may miss a patch.
    """

    def __init__(self, grid: Triangulation, value: Any, what: str) -> None:
        self._value = value
        self._kernel: dolfinx_calls.PointKernel | None = None
        self._parameters: list[Any] = []
        self._functions: list[Any] = []
        self._expression: Any = None
        self._factors: Array | None = None
        self.approximate = False
        self.uniform, self.switches, self.degree = True, False, 0.0
        if isinstance(value, NumpyFunction):
            self.uniform, self.degree = False, math.inf
            self.switches = parallel.count(grid.comm, value.switches(grid.centroids[:, :8])) > 0
        elif isinstance(value, fem.Function):
            self._functions, self.uniform = [_checked(grid, value, what)], False
            self.degree = degree_of([value])
        elif isinstance(value, Piecewise):
            self._functions = [value]
            self.uniform = False
            self.degree = value.degree
        elif isinstance(value, ufl.classes.Zero):
            self._value = np.zeros(value.ufl_shape)
        elif not is_number(value) and not isinstance(value, fem.Constant | ufl.classes.ScalarValue):
            self._compile(grid, apply_derivatives(apply_algebra_lowering(value)), what)

    def _compile(self, grid: Triangulation, expression: Any, what: str) -> None:
        nodes = list(unique_post_traversal(expression))
        coordinates = [n for n in nodes if isinstance(n, ufl.SpatialCoordinate)]
        self._functions = [_checked(grid, n, what) for n in nodes if isinstance(n, ufl.Coefficient)]
        self._parameters = [
            n for n in nodes if isinstance(n, fem.Constant | ufl.classes.ScalarValue)
        ]
        self.uniform, self.degree = not coordinates and not self._functions, degree_of(nodes)
        conditions = (n for n in nodes if isinstance(n, ufl.classes.Condition))
        self.switches = any(extract_type(n, ufl.SpatialCoordinate) for n in conditions)
        if self.switches and len(nodes) <= _MAX_BOUNDED:
            self._expression = expression, coordinates, self._parameters, self._functions
        self._constant = fem.Constant(dolfinx_calls.scratch_mesh(), self._parameter_values())
        inputs = dolfinx_calls.PointKernel.inputs(2 + len(self._functions))

        new = {x: ufl.as_vector([inputs[0], inputs[1], 0][: len(x)]) for x in coordinates}
        new |= {function: inputs[2 + i] for i, function in enumerate(self._functions)}
        slots = (self._constant[i] for i in range(self._constant.ufl_shape[0]))
        for parameter in self._parameters:
            entries = np.empty(parameter.ufl_shape, dtype=object)
            for i in np.ndindex(entries.shape):
                entries[i] = next(slots)
            new[parameter] = ufl.as_tensor(entries.tolist()) if entries.ndim else entries[()]
        unsupported = ufl.classes.GeometricQuantity | ufl.classes.Grad | ufl.Argument | ufl.Constant
        for node in (n for n in nodes if n not in new):
            if isinstance(node, unsupported):
                raise InputError(
                    f"{what} contains {type(node).__name__}. Interpolate it into a fem.Function."
                )
            operands = [new[operand] for operand in node.ufl_operands]
            if isinstance(node, ufl.classes.Power | ufl.classes.BesselFunction):
                order = int(isinstance(node, ufl.classes.Power))
                if isinstance(node.ufl_operands[order], ufl.classes.IntValue):
                    operands[order] = node.ufl_operands[order]
            new[node] = node._ufl_expr_reconstruct_(*operands) if operands else node
        self._kernel = dolfinx_calls.PointKernel(grid.comm, new[expression])

    def _parameter_values(self) -> Array:
        return np.concatenate([*(_current(p).ravel() for p in self._parameters), [0.0]])

    def times(self, factors: Array) -> "Formula":
        """The value with a factor on each cell."""
        other = copy.copy(self)
        other._factors = factors
        other.uniform = False
        return other

    def at(self, sites: Sites) -> Array:
        """Values ``(..., points, cells)``; the last two axes have length 1 if it is uniform."""
        if self._factors is None:
            return self._unscaled(sites)
        return self._unscaled(sites) * np.broadcast_to(self._factors[sites.cells], sites.shape)

    def _unscaled(self, sites: Sites) -> Array:
        if isinstance(self._value, NumpyFunction):
            return self._value(sites.x)
        functions = [_piecewise(sites.grid, f, sites.cells).at(sites) for f in self._functions]
        if self._kernel is None:
            return functions[0] if functions else _current(self._value)[..., None, None]
        self._constant.value = self._parameter_values()
        inputs = np.zeros((1, 1, 2)) if self.uniform else np.stack([*sites.x, *functions], axis=-1)
        values = self._kernel(inputs.reshape(-1, inputs.shape[-1]))
        return np.moveaxis(values, 0, -1).reshape(*self._kernel.shape, *inputs.shape[:2])

    def may_jump(self, corners: Sites) -> Array:
        """Whether a UFL condition may switch the value between the sites of each cell."""
        if self._expression is None:
            return np.zeros(corners.shape[1], dtype=bool)
        expression, coordinates, parameters, functions = self._expression
        x = np.pad(corners.x, ((0, 1), (0, 0), (0, 0)))
        ranges = dict.fromkeys(coordinates, x)
        for node, value in zip(parameters, self._parameters, strict=True):
            ranges[node] = _current(value)[..., None, None]
        for node, function in zip(functions, self._functions, strict=True):
            ranges[node] = _piecewise(corners.grid, function, corners.cells).at(corners)
        terminals = {node: Bounds(v.min(axis=-2), v.max(axis=-2)) for node, v in ranges.items()}
        return np.broadcast_to(may_jump(expression, terminals), corners.shape[1:])

    def frozen(self, grid: Triangulation) -> "Formula":
        """The value as it is now, whatever becomes of its constants and functions."""
        other = copy.copy(self)
        other._value = (
            _current(self._value) if isinstance(self._value, fem.Constant) else self._value
        )
        other._parameters = [_current(p) for p in self._parameters]
        other._functions = [_piecewise(grid, f, slice(None)) for f in self._functions]
        return other

    def refined(self, lineage: Lineage, grid: Triangulation) -> "Formula":
        """The same value on the refined mesh ``grid``. Collective."""
        other = self if self._factors is None else self.times(lineage.cells(self._factors))
        if not self._functions:
            return other
        other = copy.copy(other)
        other._value = None
        other._functions = [
            _piecewise(lineage.old, f, slice(None)).refined(lineage, grid) for f in self._functions
        ]
        return other


def _current(value: Any) -> Array:
    """A copy of what a number, an array or a constant holds."""
    value = value.value if isinstance(value, fem.Constant) else value
    return np.array(value if isinstance(value, np.ndarray) else float(value), dtype=float)


def _checked(grid: Triangulation, function: Any, what: str) -> fem.Function:
    if not isinstance(function, fem.Function) or not dolfinx_calls.same_topology(
        function.function_space.mesh, grid.mesh
    ):
        raise InputError(f"{what} is a function on another mesh than the plate's.")
    element = function.ufl_element()
    if function.ufl_shape or element.is_quadrature or element.family_name not in ("P", "CR"):
        raise InputError(f"{what} uses a function that is not a scalar Lagrange or DG function.")
    return function


def _in_double_precision(element: Any) -> Any:
    """A Basix element. In single precision its basis would not even sum to 1."""
    if element.dtype == np.float64:
        return element
    kind = element.family, element.cell_type, element.degree, element.lagrange_variant
    return basix.create_element(*kind, discontinuous=element.discontinuous)


def _piecewise(grid: Triangulation, function: Any, cells: Any) -> Piecewise:
    """A function as a `Piecewise`, filled on ``cells`` only."""
    if isinstance(function, Piecewise):
        return function
    element = _in_double_precision(function.ufl_element().basix_element)
    dofs = function.x.array[function.function_space.dofmap.list[: grid.size][cells].T]
    coefficients = np.zeros((element.coefficient_matrix.shape[1], grid.size))
    coefficients[:, cells] = element.coefficient_matrix.T @ dofs
    return Piecewise(grid, element.embedded_superdegree, coefficients)
