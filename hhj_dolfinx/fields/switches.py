"""Where a UFL expression may jump, by interval arithmetic over boxes. Nothing is collective.

No set of samples is sure to hit a small patch of ``ufl.conditional``. Bounds over a box are.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from ufl import classes as node_types

from hhj_dolfinx.backend import Array

_RISING: dict[str, Callable[[Any], Any]] = {
    "Sqrt": lambda x: np.sqrt(np.maximum(x, 0)),
    "Exp": np.exp,
    "Ln": np.log,
    "Atan": np.arctan,
    "Tanh": np.tanh,
    "Sinh": np.sinh,
}


class Bounds(NamedTuple):
    """The range of a value over each box, and where it may jump. A condition is 0 or 1."""

    low: Any
    high: Any
    jumps: Any = np.False_

    @property
    def nonzero(self) -> Any:
        """Where the value may differ from zero."""
        return (self.low != 0) | (self.high != 0)


def _hull(*values: Any) -> tuple[Any, Any]:
    stacked = np.nan_to_num(np.broadcast_arrays(*values), nan=0.0, posinf=np.inf, neginf=-np.inf)
    return stacked.min(axis=0), stacked.max(axis=0)


def _product(a: Bounds, b: Bounds) -> Bounds:
    ends = _hull(a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high)
    return Bounds(*ends, (a.jumps & b.nonzero) | (b.jumps & a.nonzero))


def _inverse(a: Bounds) -> Bounds:
    through = (a.low <= 0) & (a.high >= 0)
    low, high = np.divide(1.0, a.high), np.divide(1.0, a.low)
    return Bounds(np.where(through, -np.inf, low), np.where(through, np.inf, high), a.jumps)


def _magnitude(a: Bounds) -> Bounds:
    return Bounds(np.maximum(np.maximum(a.low, -a.high), 0), np.maximum(-a.low, a.high), a.jumps)


def _power(a: Bounds, exponent: float) -> Bounds:
    if exponent < 0:
        return _inverse(_power(a, -exponent))
    a = _magnitude(a) if exponent % 2 != 1 else a
    return Bounds(np.power(a.low, exponent), np.power(a.high, exponent), a.jumps)


def _less(a: Bounds, b: Bounds) -> Bounds:
    """Whether a < b. If the bounds are not known, it counts as not jumping."""
    always, maybe = a.high < b.low, a.low < b.high
    known = np.isfinite(a.high - a.low + b.high - b.low)
    return Bounds(always * 1.0, maybe * 1.0, (always != maybe) & known)


def _either(condition: Bounds, a: Bounds, b: Bounds) -> Bounds:
    """The bounds of ``a`` where the condition holds, and else ``b``."""
    may, may_not = condition.high > 0, condition.low < 1
    low = np.minimum(np.where(may, a.low, np.inf), np.where(may_not, b.low, np.inf))
    high = np.maximum(np.where(may, a.high, -np.inf), np.where(may_not, b.high, -np.inf))
    return Bounds(
        low, high, (condition.jumps & (low < high)) | (may & a.jumps) | (may_not & b.jumps)
    )


def _apply(name: str, a: Bounds, b: Any = None, c: Any = None) -> Bounds:
    """The bounds of an operation on scalars, by the name of its UFL class."""
    jumps, true, false = a.jumps | (b or a).jumps, Bounds(1.0, 1.0), Bounds(0.0, 0.0)
    match name:
        case "Sum":
            return Bounds(a.low + b.low, a.high + b.high, jumps)
        case "Product":
            return _product(a, b)
        case "Division":
            return _product(a, _inverse(b))
        case "Power" if np.ndim(b.low) == 0 and b.low == b.high:
            return _power(a, float(b.low))
        case "Abs":
            return _magnitude(a)
        case "MinValue" | "MaxValue":
            pick = np.minimum if name == "MinValue" else np.maximum
            return Bounds(pick(a.low, b.low), pick(a.high, b.high), jumps)
        case "Sin" | "Cos":
            middle, reach = getattr(np, name.lower())((a.low + a.high) / 2), (a.high - a.low) / 2
            return Bounds(np.fmax(middle - reach, -1), np.fmin(middle + reach, 1), jumps)
        case "LT" | "LE":
            return _less(a, b)
        case "GT" | "GE":
            return _less(b, a)
        case "EQ" | "NE":  # equality holds on no area
            return false if name == "EQ" else true
        case "AndCondition":
            return _either(a, b, false)
        case "OrCondition":
            return _either(a, true, b)
        case "NotCondition":
            return _either(a, false, true)
        case "Conditional":
            return _either(a, b, c)
        case _ if name in _RISING:
            return Bounds(_RISING[name](a.low), _RISING[name](a.high), jumps)
    return Bounds(-math.inf, math.inf, jumps)


def may_jump(expression: Any, terminals: Mapping[Any, Bounds]) -> Array:
    """Over which boxes a scalar expression may jump.

    Args:
        expression: The expression, without derivatives or compound operators.
        terminals: The bounds of its coordinate, constants and functions, with their components
            on the first axes.
    """
    known: dict[Any, Bounds] = {}

    def bounds(node: Any, part: tuple[int, ...], indices: Mapping[int, int]) -> Bounds:
        key = (id(node), part, *indices.items())
        if key not in known:
            known[key] = evaluate(node, part, indices)
        return known[key]

    def evaluate(node: Any, part: tuple[int, ...], indices: Mapping[int, int]) -> Bounds:
        operands = node.ufl_operands
        if isinstance(node, node_types.ConstantValue):
            value = (
                np.eye(3)[part]
                if isinstance(node, node_types.Identity)
                else node.evaluate((), {}, part, {})
            )
            return Bounds(np.float64(value), np.float64(value))
        if not operands:
            return Bounds(terminals[node].low[part], terminals[node].high[part])
        if isinstance(node, node_types.Indexed):
            chosen = (
                indices[i.count()] if isinstance(i, node_types.Index) else int(i)
                for i in operands[1]
            )
            return bounds(operands[0], tuple(chosen), indices)
        if isinstance(node, node_types.ListTensor):
            return bounds(operands[part[0]], part[1:], indices)
        if isinstance(node, node_types.ComponentTensor):
            named = dict(zip((i.count() for i in operands[1]), part, strict=True))
            return bounds(operands[0], (), {**indices, **named})
        if isinstance(node, node_types.IndexSum):
            index = node.index().count()
            terms = [
                bounds(operands[0], part, {**indices, index: i}) for i in range(node.dimension())
            ]
            return reduce(partial(_apply, "Sum"), terms)
        if isinstance(node, node_types.Variable | node_types.Conj | node_types.Real):
            return bounds(operands[0], part, indices)
        scalar = (isinstance(x, node_types.Condition) or not x.ufl_shape for x in operands)
        parts = (
            bounds(x, () if plain else part, indices)
            for x, plain in zip(operands, scalar, strict=True)
        )
        return _apply(type(node).__name__, *parts)

    with np.errstate(all="ignore"):
        return np.asarray(bounds(expression, (), {}).jumps)
