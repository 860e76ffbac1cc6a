"""Values that are numpy functions of the coordinates, as ``Function.interpolate`` takes them."""

import contextlib
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.errors import InputError

_STEPS = (np.floor, np.ceil, np.rint, np.sign, np.heaviside, np.remainder, np.floor_divide)


class NumpyFunction:
    """A function of points ``(3, n)``. It keeps the variables that it sees now, as UFL does.

    Args:
        function: The function.
        what: The value's name in messages.
    """

    def __init__(self, function: Callable[[Array], Any], what: str) -> None:
        self._function, self._what = function, what
        if isinstance(function, types.FunctionType):
            cells = tuple(map(_copied, function.__closure__ or ()))
            names, defaults = dict(function.__globals__), function.__defaults__
            self._function = types.FunctionType(function.__code__, names, None, defaults, cells)
            self._function.__kwdefaults__ = function.__kwdefaults__

    def __call__(self, x: Array) -> Array:
        """The values at points ``(2, ...)``. Not collective."""
        if not x.size:
            return np.zeros(x.shape[1:])
        try:
            values = np.asarray(self._function(_padded(x)))
        except Exception as error:
            raise InputError(f"{self._what}: the function failed: {error!r}.") from error
        if values.dtype.kind not in "biuf" or values.size not in (1, x[0].size):
            raise InputError(f"{self._what}: the function must return one real number a point.")
        return np.broadcast_to(values.ravel(), x[0].size).astype(float).reshape(x.shape[1:])

    def switches(self, x: Array) -> bool:
        """Whether it compares or rounds the coordinates, tried at some points."""
        return any(ufunc in _STEPS or boolean for ufunc, boolean in self._operations(x))

    def tests_equality(self, x: Array) -> bool:
        """Whether it works on a point as an array, and compares that by == or !=.

        On UFL's coordinate such a comparison is simply false, and raises nothing.
        """
        try:
            with np.errstate(all="ignore"):
                self(x[:, :1])
        except InputError:
            return False
        return any(ufunc in (np.equal, np.not_equal) for ufunc, _ in self._operations(x[:, :1]))

    def _operations(self, x: Array) -> list[tuple[Any, bool]]:
        """Each ufunc that it applies to some points, and whether that gives truth values."""
        seen = []

        class Watched(np.ndarray):
            def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **options: Any) -> Any:
                options.pop("out", None)
                result = getattr(ufunc, method)(*map(np.asarray, inputs), **options)
                seen.append((ufunc, np.asarray(result).dtype == bool))
                return np.asarray(result).view(Watched)

        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            self._function(_padded(x).view(Watched))
        return seen


def require_pointwise(function: Callable[[Array], Any], x: Array, what: str) -> None:
    """Refuse a function whose value at one of the points ``x`` depends on the others.

    It is called on a few cells at a time, so ``np.max(x[0])`` would not be that of the plate.
    """
    try:
        with np.errstate(all="ignore"):
            whole = np.asarray(function(_padded(x)))
            if whole.dtype == object:  # it holds UFL, whose conversion to a float may never end
                return
            each = [
                np.asarray(function(_padded(x[:, [i]])), dtype=float) for i in range(x.shape[1])
            ]
            parts = np.concatenate([value.ravel() for value in each])
            same = np.allclose(whole.ravel(), parts, 1e-9, 1e-12 * np.abs(whole).max(), True)
    except Exception:  # it takes UFL alone, or its fault is named when it is used
        return
    if whole.size in (1, x.shape[1]) and not same:
        raise InputError(
            f"{what}: the function's value at a point depends on the other points, as with max, "
            "mean or a random number. It must depend on that point alone; type in the plate's size."
        )


def _padded(x: Array) -> Array:
    return np.pad(x.reshape(2, -1), ((0, 1), (0, 0)))


def _copied(cell: types.CellType) -> types.CellType:
    try:
        return types.CellType(cell.cell_contents)
    except ValueError:  # it is not set yet
        return cell
