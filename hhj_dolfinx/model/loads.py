"""Loads. Each names the `Kind` of its action, which has its form and its error indicator."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

from hhj_dolfinx.backend import Array
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.model.shaped import Shaped, pair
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
class PointLoad(Shaped, Load):
    """A force at any point of the plate; with a size, a column or a wheel that stands on it.

    With a size it is an even pressure on a footprint like that of a `Column`. So the moments under
    it are finite, and it has a `Solution.punching`.

    Args:
        value: The force.
        at: The point.
        size: The sides of its footprint, along its own two axes; one number for a square. Of a
            footprint that reaches past the edge, the part on the plate takes the whole force.
        diameter: In place of ``size``. The footprint is the square of the same area.
        angle: Degrees, anticlockwise from the x axis to its first axis.
        moment: Two moments, which need a size. The first presses harder on the +x side of the
            footprint, and the second on its +y side, as `Reaction.point_moments` do.
        name: See `Load`.
        case: See `Load`.

    Examples:
        >>> wheel = hhj.PointLoad(1.0, (0.5, 0.5), size=0.25)
        >>> loaded = hhj.solve(hhj.Plate(mesh, section, plate.supports, [wheel]), degree=4)
        >>> print(loaded.at((0.5, 0.5)).Mx.round(2))
        [0.19]
    """

    value: Value
    at: Any
    _: KW_ONLY
    size: float | tuple[float, float] | None = None
    diameter: float | None = None
    angle: float = 0.0
    moment: tuple[Value, Value] | None = None

    ranges: ClassVar[dict[str, Range]] = dict.fromkeys(("value", "moment_x", "moment_y"), FINITE)
    options = ("size", "diameter", "angle")

    def __post_init__(self) -> None:
        if self.moment is not None and pair(self.moment)[0] is self.moment:
            raise InputError(f"{self.title}: moment must be two values, for x and for y.")
        super().__post_init__()
        self._check_shape(self.title)
        if self.moment is not None and not self.footprint:
            raise InputError(
                f"{self.title}: a moment needs a size or a diameter, since a point cannot pass one."
            )

    def values(self) -> dict[str, Any]:
        """See `Item.values`."""
        moments = () if self.moment is None else pair(self.moment)
        return {"value": self.value} | dict(zip(("moment_x", "moment_y"), moments, strict=False))

    @property
    def kind(self) -> Kind:  # type: ignore[override]
        """How it acts."""
        return Kind.PRESSURE if self.footprint else Kind.POINT_FORCE

    def resultant(self, read: Callable[[str], Array]) -> list[Any]:
        """Its force and its two moments, from a reader of its values."""
        moments = [0.0, 0.0] if self.moment is None else [read("moment_x"), read("moment_y")]
        return [read("value"), *moments]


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
