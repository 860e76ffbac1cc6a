"""Supports along lines, at points and over regions."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

from hhj_dolfinx.backend import Array, is_number
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.model.shaped import Shaped, pair
from hhj_dolfinx.model.values import (
    DEFAULT_CASE,
    FINITE,
    NOT_NEGATIVE,
    POSITIVE,
    Item,
    Kind,
    Range,
    Value,
    base_kind,
)

_MOTIONS = ("settlement", "slope", "slope_x", "slope_y")


@dataclass(frozen=True, eq=False, kw_only=True)
class Support(Item):
    """The base of all supports.

    Args:
        name: The support's name in messages and reactions. Supports may share one.
        case: The load case in which it settles or turns.
    """

    name: str | None = None
    case: str = DEFAULT_CASE

    holds_slope: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(tension := getattr(self, "tension", True), bool):
            raise InputError(f"{self.title}: tension must be true or false, not {tension!r:.80}.")
        if self.unilateral and any(self._nonzero(k) for k in self.values() if "rotation" in k):
            raise InputError(
                f"{self.title}: a support that does not pull cannot hold a moment once the plate "
                "lifts. Give it rotation=0, or leave out tension."
            )

    @property
    def unilateral(self) -> bool:
        """Whether it does not pull, so that the plate may lift off."""
        return not getattr(self, "tension", True)

    @property
    def footprint(self) -> tuple[float, float] | None:
        """The sides of the rectangle that it acts on, if it is a wide column."""
        return None

    def resists(self, read: Callable[[str], Array]) -> tuple[Any, Any, Any]:
        """Where it resists deflection, and slopes along its two axes, from a reader of its values.

        The first axis of a line is its normal.
        """
        stiff = {base_kind(kind): read(key) > 0 for kind, key in self.springs.items()}
        turns = stiff.pop(Kind.LINE_MOMENT, self.holds_slope)
        return next(iter(stiff.values()), self.holds_deflection), turns, False

    @property
    def holds_deflection(self) -> bool:
        """Whether the deflection is prescribed."""
        return False

    @property
    def springs(self) -> dict[Kind, str]:
        """For each way in which it pushes back elastically, the value that is the stiffness."""
        return {}

    def stiffness_key(self, kind: Any) -> str | None:
        """The value that is its stiffness in the term of this kind, if it has one."""
        return next((key for k, key in self.springs.items() if base_kind(k) is kind), None)

    @property
    def moves(self) -> bool:
        """Whether it may settle or turn."""
        return any(self._nonzero(key) for key in self.values() if key in _MOTIONS)

    def reaction_name(self, number: int) -> str:
        """Its name among the reactions, if it is this ``number`` in the list of supports."""
        return self.name or f"{self.title} {number}"

    def _nonzero(self, key: str) -> bool:
        value = self.values()[key]
        return not (is_number(value) and value == 0)


@dataclass(frozen=True, eq=False)
class SimplySupported(Support):
    """A hinged edge, or an inner wall with the plate continuous over it.

    Args:
        along: The line.
        settlement: Its deflection.
        tension: Whether it pulls as well as pushes. If not, the plate may lift off.
        name: See `Support`.
        case: See `Support`.
    """

    along: Any
    _: KW_ONLY
    settlement: Value = 0.0
    tension: bool = True

    ranges: ClassVar[dict[str, Range]] = {"settlement": FINITE}
    options = ("tension",)
    holds_deflection = True


@dataclass(frozen=True, eq=False)
class Clamped(Support):
    """A line, on the boundary or inside, whose deflection and slope are held.

    Args:
        along: The line.
        settlement: Its deflection.
        slope: On the boundary, the slope ∂w/∂n out of the plate. Anywhere, a pair
            (∂w/∂x, ∂w/∂y), of which the part across the line is taken.
        name: See `Support`.
        case: See `Support`.
    """

    along: Any
    _: KW_ONLY
    settlement: Value = 0.0
    slope: Value | tuple[Value, Value] = 0.0

    ranges: ClassVar[dict[str, Range]] = dict.fromkeys(_MOTIONS, FINITE)
    holds_deflection = True
    holds_slope = True

    def values(self) -> dict[str, Any]:
        """See `Item.values`."""
        if isinstance(self.slope, list | tuple) and len(self.slope) == 2:
            x, y = self.slope
            return {"settlement": self.settlement, "slope_x": x, "slope_y": y}
        return {"settlement": self.settlement, "slope": self.slope}


@dataclass(frozen=True, eq=False)
class Symmetry(Support):
    """A line of symmetry: it deflects freely, with no slope across it.

    Args:
        along: The line.
        name: See `Support`.
    """

    along: Any

    holds_slope = True


@dataclass(frozen=True, eq=False)
class Spring(Support):
    """An elastic line. With `SimplySupported` on the same line, it is a partly fixed edge.

    Args:
        along: The line.
        stiffness: Force per length, per deflection.
        rotation: Moment per length, per slope across the line.
        settlement: The deflection of the springs' far ends.
        tension: See `SimplySupported`.
        name: See `Support`.
        case: See `Support`.
    """

    along: Any
    stiffness: Value = 0.0
    rotation: Value = 0.0
    _: KW_ONLY
    settlement: Value = 0.0
    tension: bool = True

    options = ("tension",)
    per_length = ("stiffness", "rotation")
    ranges: ClassVar[dict[str, Range]] = {
        "stiffness": NOT_NEGATIVE,
        "rotation": NOT_NEGATIVE,
        "settlement": FINITE,
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.moves and not self._nonzero("stiffness"):
            raise InputError(f"{self.title}: a settlement needs a stiffness to act through.")

    @property
    def springs(self) -> dict[Kind, str]:
        """See `Support.springs`."""
        both = {Kind.LINE_FORCE: "stiffness", Kind.LINE_MOMENT: "rotation"}
        return {kind: key for kind, key in both.items() if self._nonzero(key)}


@dataclass(frozen=True, eq=False)
class Column(Shaped, Support):
    """A column: a point support that is free to turn, or a wide one if it has a size.

    A wide column follows the plane that fits the deflection on its footprint. It pushes with an
    even pressure, and exerts its moments by a linear one. So the moments over it are finite.

    Args:
        at: Its centre, or a list of them. A rigid point column must stand on a vertex of the mesh.
            The closed shapes on a layer of a drawing also give the size and the angle.
        stiffness: Force per deflection; by default the column is rigid.
        size: The sides of its footprint, along its own two axes; one number for a square. The mesh
            must follow it. Of a footprint that reaches past the edge, the part on the plate counts.
        angle: Degrees, anticlockwise from the x axis to its first axis.
        rotation: Moment per slope, by default 0; or a pair, for the slopes along its two axes.
        diameter: In place of ``size``. The footprint is the square of the same area.
        height: The storey height h. It gives the stiffness E·A/h and the rotation 4·E·I/h of one
            column whose far end is fixed, unless those are given.
        E: Young's modulus for that; by default the plate's.
        settlement: The deflection of its foot.
        tension: See `SimplySupported`.
        name: See `Support`.
        case: See `Support`.

    Examples:
        >>> column = hhj.Column((0.5, 0.5), size=0.25, rotation=5.0, name="middle")
        >>> propped = hhj.Plate(mesh, section, [*plate.supports, column], plate.loads)
        >>> print(hhj.solve(propped, degree=4).reactions["middle"].point_forces.round(3))
        [0.394]
    """

    at: Any
    stiffness: Value | None = None
    size: float | tuple[float, float] | None = None
    angle: float = 0.0
    rotation: Value | tuple[Value, Value] | None = None
    _: KW_ONLY
    diameter: float | None = None
    height: float | None = None
    E: float | None = None
    settlement: Value = 0.0
    tension: bool = True

    ranges: ClassVar[dict[str, Range]] = {
        "stiffness": POSITIVE,
        "settlement": FINITE,
        **dict.fromkeys(("rotation", "rotation_x", "rotation_y"), NOT_NEGATIVE),
    }
    options = ("size", "diameter", "angle", "tension")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_shape(self.title)
        for key in ("height", "E"):
            if getattr(self, key) is not None:
                POSITIVE.check(getattr(self, key), f"{self.title}: {key}")
        if self.E and not self.height:
            raise InputError(f"{self.title}: E is used only with a height.")
        if not all(
            isinstance(x, str) for x in (self.at if isinstance(self.at, list) else [self.at])
        ):
            self._need_size()  # a layer may yet give one

    def _need_size(self) -> None:
        turns = any(self._nonzero(key) for key in self.values() if "rotation" in key)
        if not self.footprint and (turns or self.height):
            raise InputError(
                f"{self.title}: a {'height' if self.height else 'rotation'} needs a size or a "
                "diameter, since a point cannot hold a moment."
            )

    def values(self) -> dict[str, Any]:
        """See `Item.values`."""
        stated = {"stiffness": self.stiffness, "settlement": self.settlement}
        if self.rotation is not None:
            first, second = pair(self.rotation)
            same = first is self.rotation
            stated |= {"rotation": first} if same else {"rotation_x": first, "rotation_y": second}
        return {k: value for k, value in stated.items() if value is not None or k != "stiffness"}

    def resolved(self, section: Any) -> "Column":
        """See `Item.resolved`."""
        self._need_size()
        if not self.height or not self.footprint:
            return self
        E, (a, b) = self.E or self.material(section, "E", "give the column its E"), self.footprint
        inertia = (b * a**3 / 12, a * b**3 / 12)
        if self.diameter:
            inertia = (math.pi * self.diameter**4 / 64,) * 2
        x, y = (4 * E * each / self.height for each in inertia)
        rotation = (x if x == y else (x, y)) if self.rotation is None else self.rotation
        stiffness = E * a * b / self.height if self.stiffness is None else self.stiffness
        return replace(self, stiffness=stiffness, rotation=rotation, height=None, E=None)

    def rotations(self, read: Callable[[str], Array]) -> list[Any]:
        """Its stiffness against the slopes along its two axes, from a reader of its values."""
        keys = [key for key in self.values() if "rotation" in key]
        return [read(key) for key in (keys * 2)[:2]] if keys else [0.0, 0.0]

    def resists(self, read: Callable[[str], Array]) -> tuple[Any, Any, Any]:
        """See `Support.resists`."""
        first, second = self.rotations(read)
        return True, first > 0, second > 0

    @property
    def holds_deflection(self) -> bool:
        """See `Support.holds_deflection`."""
        return self.stiffness is None and not self.footprint

    @property
    def springs(self) -> dict[Kind, str]:
        """See `Support.springs`. A rigid, wide column counts as a very stiff one."""
        kind = Kind.FOOTPRINT if self.footprint else Kind.POINT_FORCE
        return {} if self.holds_deflection else {kind: "stiffness"}


@dataclass(frozen=True, eq=False)
class Foundation(Support):
    """Winkler's soil, which reacts in proportion to the deflection.

    Args:
        modulus: Pressure per deflection.
        over: The region; by default the whole plate.
        settlement: The deflection of the ground itself.
        tension: See `SimplySupported`.
        name: See `Support`.
        case: See `Support`.
    """

    modulus: Value
    over: Any = None
    _: KW_ONLY
    settlement: Value = 0.0
    tension: bool = True

    options = ("tension",)
    ranges: ClassVar[dict[str, Range]] = {"modulus": NOT_NEGATIVE, "settlement": FINITE}

    @property
    def springs(self) -> dict[Kind, str]:
        """See `Support.springs`."""
        return {Kind.PRESSURE: "modulus"}
