"""The size of a column, whether it holds the plate or stands on it."""

import math
from typing import Any

from hhj_dolfinx.errors import InputError
from hhj_dolfinx.model.values import FINITE, POSITIVE


def pair(value: Any) -> tuple[Any, Any]:
    """Two values as they are, or one twice."""
    listed = isinstance(value, list | tuple) or getattr(value, "shape", None) == (2,)
    return (value[0], value[1]) if listed and len(value) == 2 else (value, value)


class Shaped:
    """An item at points that may have a ``size`` or a ``diameter``, and an ``angle``."""

    size: float | tuple[float, float] | None
    diameter: float | None
    angle: float

    def _check_shape(self, title: str) -> None:
        FINITE.check(self.angle, f"{title}: angle")
        if self.size is not None:
            for side in pair(self.size):
                POSITIVE.check(side, f"{title}: size")
        if self.diameter is not None:
            POSITIVE.check(self.diameter, f"{title}: diameter")
        if self.size is not None and self.diameter is not None:
            raise InputError(f"{title}: give a size or a diameter, but not both.")

    @property
    def footprint(self) -> tuple[float, float] | None:
        """The sides of the rectangle that it acts on. For a circle, it is a square of that area."""
        side = self.diameter * math.sqrt(math.pi) / 2 if self.diameter else self.size
        return None if side is None else pair(side)
