"""The polynomial degree of a UFL expression. Only a polynomial can be integrated exactly."""

import math
from collections.abc import Sequence
from typing import Any

import ufl
from ufl import classes

_LINEAR = (
    classes.Sum
    | classes.Indexed
    | classes.IndexSum
    | classes.ComponentTensor
    | classes.ListTensor
    | classes.Variable
)


def degree_of(nodes: Sequence[Any]) -> float:
    """The degree on each straight cell, or infinity, from an expression's nodes in post-order."""
    degrees: dict[Any, float] = {}
    for node in nodes:
        parts = [degrees[operand] for operand in node.ufl_operands]
        if isinstance(node, ufl.SpatialCoordinate):
            degree = 1.0
        elif isinstance(node, ufl.Coefficient):
            degree = node.ufl_element().embedded_superdegree
        elif not any(parts):
            degree = 0.0
        elif isinstance(node, classes.Product):
            degree = sum(parts)
        elif isinstance(node, _LINEAR) or (isinstance(node, classes.Division) and not parts[1]):
            degree = max(parts)
        elif isinstance(node, classes.Power) and _is_natural(node.ufl_operands[1]):
            degree = parts[0] * float(node.ufl_operands[1])
        else:
            degree = math.inf
        degrees[node] = degree
    return degrees[nodes[-1]]


def _is_natural(node: Any) -> bool:
    return isinstance(node, classes.RealValue) and float(node) > 0 and float(node).is_integer()
