"""The ranges that stated values must lie in, and checks on plain arguments."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from enum import Enum, auto
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
import ufl
from dolfinx import fem

from hhj_dolfinx.backend import Array, is_number
from hhj_dolfinx.errors import InputError

#: A number, a ``fem.Constant``, a ``fem.Function`` or a UFL or numpy function of the place.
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


DEFAULT_CASE = "default"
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


def check_name(value: Any, what: str) -> None:
    """Raise InputError unless ``value`` can be a name."""
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{what} must be a non-empty string, not {value!r:.80}.")


class Kind(Enum):
    """The ways in which an item acts on the plate."""

    PRESSURE = auto()
    LINE_FORCE = auto()
    LINE_MOMENT = auto()
    POINT_FORCE = auto()
    CURVATURE = auto()
    FOOTPRINT = auto()
    BEAM = auto()
    BEAM_END = auto()
    MEMBRANE = auto()


def base_kind(kind: Any) -> Any:
    """The `Kind` that an item's own class of term extends; else the kind itself."""
    return getattr(kind, "kind", kind)


#: The kinds of loads that have a resultant force.
FORCES = (Kind.PRESSURE, Kind.LINE_FORCE, Kind.POINT_FORCE)


class Item:
    """A section, support or load, as a frozen dataclass.

    Attributes:
        ranges: The range of each field that is a `Value`.
        optional: Those of them that may be None.
        options: The fields that are plain data, beside its place, name and case.
        per_length: The values that its line has once, however many faces of a slit that lies on.
    """

    ranges: ClassVar[dict[str, Range]] = {}
    optional: ClassVar[tuple[str, ...]] = ()
    options: ClassVar[tuple[str, ...]] = ()
    per_length: ClassVar[tuple[str, ...]] = ()

    def values(self) -> dict[str, Any]:
        """The stated values, by name."""
        stated = {key: getattr(self, key) for key in self.ranges}
        return {k: v for k, v in stated.items() if v is not None or k not in self.optional}

    def resolved(self, section: Any) -> Any:
        """The item with the values that follow from the material of the plate's section."""
        return self

    def material(self, section: Any, key: str, remedy: str) -> float:
        """A number of the section's material; InputError if it is not one number."""
        value: Any = getattr(section, key, None)
        if not is_number(value := float(value) if isinstance(value, fem.Constant) else value):
            raise InputError(f"{self.title}: the plate's section has no single {key}; {remedy}.")
        return float(value)

    @property
    def title(self) -> str:
        """The class, and the name if there is one."""
        name = getattr(self, "name", None)
        return type(self).__name__ + (f" {name!r}" if name else "")

    def __post_init__(self) -> None:
        if (name := getattr(self, "name", None)) is not None:
            check_name(name, f"{type(self).__name__}: name")
        check_name(getattr(self, "case", DEFAULT_CASE), f"{self.title}: case")
        for key, value in self.values().items():
            if not callable(value):  # all that varies is callable, and is checked on the mesh
                self.ranges[key].check(value, f"{self.title}: {key}")
