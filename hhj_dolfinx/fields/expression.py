"""Formulas in x and y, as case files have them. They are parsed, and never run as code."""

import ast
import difflib
import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.errors import InputError

MAX_LENGTH, MAX_DEPTH = 500, 40
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "sin", "cos", "tan", "tanh")
}
#: These take two or more arguments.
_FOLDED = {"min": np.minimum, "max": np.maximum, "hypot": np.hypot}
_ALLOWED = f"numbers, x, y, pi, + - * / ^, and {', '.join([*_FUNCTIONS, *_FOLDED])}"


class Expression:
    """A numpy function of points ``(3, n)`` that knows its polynomial degree.

    Attributes:
        text: The formula.
        degree: Its degree; infinite if it is no polynomial.

    Raises:
        InputError: If the text is too long or too deep, or has anything but the known operations.
    """

    def __init__(self, text: str) -> None:
        self.text = text
        if len(text) > MAX_LENGTH:
            raise InputError(f"a formula may have {MAX_LENGTH} characters, not {len(text):,}.")
        plain = " ".join(text.replace("^", "**").replace("−", "-").split())
        try:
            if set(plain) & set("#\\'\"_"):
                raise SyntaxError
            self._tree = ast.parse(plain, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._error(f"cannot be read. It may have {_ALLOWED}; write 2*x for 2x") from None
        self.degree = self._degree(self._tree, 1)

    def _error(self, cause: str) -> InputError:
        return InputError(f"the formula {self.text!r:.80} {cause}.")

    def _unknown(self, name: str, known: list[str]) -> InputError:
        close = difflib.get_close_matches(name.lower(), known, 1)
        hint = f"Is it {close[0]!r}? " if close else ""
        return self._error(f"has the unknown name {name!r:.40}. {hint}It may have {_ALLOWED}")

    def _degree(self, node: ast.expr, depth: int) -> float:
        """Check a node, and return its degree."""
        if depth > MAX_DEPTH:
            raise self._error(f"is nested more than {MAX_DEPTH} deep")
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                if not abs(value) < 1e300:
                    raise self._error("has a number that is too large")
                return 0.0
            case ast.Name(id=name):
                if name not in ("x", "y", "pi"):
                    raise self._unknown(name, ["x", "y", "pi"])
                return float(name != "pi")
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return self._degree(operand, depth + 1)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                a, b = self._degree(left, depth + 1), self._degree(right, depth + 1)
                if isinstance(op, ast.Add | ast.Sub | ast.Mult) or not a + b:
                    return a + b if isinstance(op, ast.Mult) else max(a, b)
                power = 1.0 if isinstance(op, ast.Div) else float(self._value(right, np.zeros(2)))
                return a * power if not b and power > 0 and power.is_integer() else math.inf
            case ast.Call(func=ast.Name(id=name), args=args, keywords=[]):
                if name not in (known := [*_FUNCTIONS, *_FOLDED]):
                    raise self._unknown(name, known)
                if len(args) < 2 if name in _FOLDED else len(args) != 1:
                    raise self._error(f"gives {name} the wrong number of arguments")
                return math.inf if max(self._degree(arg, depth + 1) for arg in args) else 0.0
        comma = " Write a decimal point, not a comma." * isinstance(node, ast.Tuple)
        raise self._error(f"has {ast.unparse(node)!r:.40}.{comma} It may have only {_ALLOWED}")

    def _value(self, node: Any, x: Array) -> Any:
        if isinstance(node, ast.Constant):
            return np.float64(node.value)  # type: ignore[arg-type]
        if isinstance(node, ast.Name):
            return {"x": x[0], "y": x[1], "pi": np.pi}[node.id]
        with np.errstate(all="ignore"):  # what is not finite is refused where it is used
            if isinstance(node, ast.Call):
                name, args = ast.unparse(node.func), [self._value(arg, x) for arg in node.args]
                return reduce(_FOLDED[name], args) if name in _FOLDED else _FUNCTIONS[name](*args)
            parts = [node.left, node.right] if isinstance(node, ast.BinOp) else [node.operand]
            return _OPERATORS[type(node.op)](*(self._value(part, x) for part in parts))

    def __call__(self, x: Array) -> Array:
        """The values at some points."""
        return self._value(self._tree, np.asarray(x, dtype=float))

    def __repr__(self) -> str:
        return repr(self.text)


def parse(text: str) -> float | Expression:
    """A formula; or its value, if it has neither x nor y."""
    expression = Expression(text)
    return expression if expression.degree else float(expression(np.zeros(2)))
