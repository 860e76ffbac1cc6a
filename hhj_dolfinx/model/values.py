"""The ranges that stated values must lie in, and checks on plain arguments."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
import ufl

from hhj_dolfinx.backend.arrays import Array
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing.formula import is_number

#: A number, a ``fem.Constant``, a ``fem.Function`` or a function of the UFL coordinate.
type Value = float | ufl.core.expr.Expr | Callable[[Any], Any]


@dataclass(frozen=True)
class Range:
    """Finite numbers between ``low`` and ``high``; ``closed`` admits ``low`` itself."""

    text: str
    low: float = -np.inf
    high: float = np.inf
    closed: bool = False

    def holds(self, values: Any) -> Array:
        """Which values are in the range."""
        above = values >= self.low if self.closed else values > self.low
        return np.asarray(above & (values < self.high))

    def check(self, value: Any, what: str) -> float:
        """Return a plain number in the range, or raise InputError."""
        if not is_number(value) or not self.holds(value):
            raise InputError(f"{what} must be {self.text}, not {value!r:.80}.")
        return float(value)


MAX_DEGREE = 10
FINITE = Range("a finite number")
POSITIVE = Range("a positive, finite number", low=0)
NOT_NEGATIVE = Range("a finite number that is not negative", low=0, closed=True)
POISSON = Range("a Poisson's ratio above -1 and below 0.5", low=-1, high=0.5)


def check_count(value: Any, what: str, least: int = 1) -> int:
    """Return a whole number of at least ``least``, or raise InputError."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value!r:.80}.")
    return int(value)


def check_degree(degree: Any) -> int:
    """Return a polynomial degree, or raise InputError."""
    if check_count(degree, "degree") > MAX_DEGREE:
        raise InputError(f"degree must be at most {MAX_DEGREE}, not {degree}.")
    return int(degree)


def check_choice(value: Any, choices: Collection[str], what: str) -> None:
    """Raise InputError unless ``value`` is one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(
            f"Unknown {what} {value!r:.80}; choose from {', '.join(map(repr, choices))}."
        )


def check_type(value: Any, kind: Any, what: str) -> None:
    """Raise InputError unless ``value`` is an instance of ``kind``."""
    if not isinstance(value, kind):
        raise InputError(f"{what} must be a {kind.__name__}, not {type(value).__name__}.")


class Item:
    """A section, support or load, as a frozen dataclass.

    Attributes:
        ranges: The range of each field that is a `Value`.
    """

    ranges: ClassVar[dict[str, Range]] = {}

    def values(self) -> dict[str, Any]:
        """The stated values, by name."""
        return {name: getattr(self, name) for name in self.ranges}

    def __post_init__(self) -> None:
        label = type(self).__name__
        if (name := getattr(self, "name", None)) is not None:
            if not isinstance(name, str) or not name.strip():
                raise InputError(f"{label}: name must be a non-empty string, not {name!r:.80}.")
            label += f" {name!r}"
        for key, value in self.values().items():
            if not callable(value):  # all that varies is callable, and is checked on the mesh
                self.ranges[key].check(value, f"{label}: {key}")
