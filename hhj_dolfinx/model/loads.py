"""Loads. Each names the `Kind` of its action, which has its form and its error indicator."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from hhj_dolfinx.backend import Array
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.model.values import DEFAULT_CASE, FINITE, Item, Kind, Range, Value


@dataclass(frozen=True, eq=False, kw_only=True)
class Load(Item):
    """The base of all loads.

    Args:
        name: The load's name in messages.
        case: The load case that it belongs to.

    Attributes:
        kind: How it acts.
        needs: The values of the section that it depends on.
    """

    name: str | None = None
    case: str = DEFAULT_CASE

    kind: ClassVar[Kind]
    needs: ClassVar[tuple[str, ...]] = ()
    ranges: ClassVar[dict[str, Range]] = {"value": FINITE}

    def intensity(self, read: Callable[[str], Array]) -> Array:
        """The action's intensity, from a reader of the load's values and of those it needs."""
        return read("value")


@dataclass(frozen=True, eq=False)
class Pressure(Load):
    """Force per area, positive in the direction of positive deflection.

    Args:
        value: The pressure.
        over: The region; by default the whole plate.
        name: See `Load`.
        case: See `Load`.
    """

    value: Value
    over: Any = None

    kind = Kind.PRESSURE


@dataclass(frozen=True, eq=False)
class SelfWeight(Load):
    """The plate's own weight, from the density and thickness of its sections.

    Args:
        value: The acceleration of gravity. It has no default, because units are yours to choose.
        over: The region; by default the whole plate.
        name: See `Load`.
        case: See `Load`.
    """

    value: Value | None = None
    over: Any = None

    kind = Kind.PRESSURE
    needs = ("density", "thickness")

    def __post_init__(self) -> None:
        if self.value is None:
            raise InputError(
                f"{self.title}: give the acceleration of gravity in your units as its value, "
                "such as 9.81 with metres and seconds."
            )
        super().__post_init__()

    def intensity(self, read: Callable[[str], Array]) -> Array:
        """See `Load.intensity`."""
        return read("value") * read("density") * read("thickness")


@dataclass(frozen=True, eq=False)
class LineLoad(Load):
    """Force per length, along the boundary or inside the plate.

    Args:
        value: The force per length.
        along: The line.
        name: See `Load`.
        case: See `Load`.
    """

    value: Value
    along: Any

    kind = Kind.LINE_FORCE
    per_length = ("value",)


@dataclass(frozen=True, eq=False)
class PointLoad(Load):
    """A force at any point of the plate.

    Args:
        value: The force.
        at: The point.
        name: See `Load`.
        case: See `Load`.
    """

    value: Value
    at: Any

    kind = Kind.POINT_FORCE


@dataclass(frozen=True, eq=False)
class EdgeMoment(Load):
    """A bending moment per length on the boundary. Sagging is positive.

    Args:
        value: The moment, which a hinged or free edge then has as its own.
        along: The line.
        name: See `Load`.
        case: See `Load`.
    """

    value: Value
    along: Any

    kind = Kind.LINE_MOMENT


@dataclass(frozen=True, eq=False)
class ThermalGradient(Load):
    """A temperature that is linear through the thickness d, and curves a free plate by α·ΔT/d.

    Args:
        value: ΔT: how much warmer the bottom face is than the top. Positive makes the plate sag.
        alpha: The coefficient of thermal expansion α.
        over: The region; by default the whole plate.
        name: See `Load`.
        case: See `Load`.
    """

    value: Value
    alpha: Value
    over: Any = None

    kind = Kind.CURVATURE
    needs = ("thickness",)
    ranges: ClassVar[dict[str, Range]] = {"value": FINITE, "alpha": FINITE}

    def intensity(self, read: Callable[[str], Array]) -> Array:
        """See `Load.intensity`."""
        return read("alpha") * read("value") / read("thickness")
