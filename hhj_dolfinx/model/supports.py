"""Supports along lines, at points and over regions."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

from hhj_dolfinx.backend import is_number
from hhj_dolfinx.errors import InputError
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
        name: See `Support`.
        case: See `Support`.
    """

    along: Any
    _: KW_ONLY
    settlement: Value = 0.0

    ranges: ClassVar[dict[str, Range]] = {"settlement": FINITE}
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
        name: See `Support`.
        case: See `Support`.
    """

    along: Any
    stiffness: Value = 0.0
    rotation: Value = 0.0
    _: KW_ONLY
    settlement: Value = 0.0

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
class Column(Support):
    """A point support, free to turn.

    Args:
        at: The point. A rigid column must stand on a vertex of the mesh.
        stiffness: Force per deflection; by default the column is rigid.
        settlement: The deflection of its foot.
        name: See `Support`.
        case: See `Support`.
    """

    at: Any
    stiffness: Value | None = None
    _: KW_ONLY
    settlement: Value = 0.0

    ranges: ClassVar[dict[str, Range]] = {"stiffness": POSITIVE, "settlement": FINITE}
    optional = ("stiffness",)

    @property
    def holds_deflection(self) -> bool:
        """See `Support.holds_deflection`."""
        return self.stiffness is None

    @property
    def springs(self) -> dict[Kind, str]:
        """See `Support.springs`."""
        return {} if self.holds_deflection else {Kind.POINT_FORCE: "stiffness"}


@dataclass(frozen=True, eq=False)
class Foundation(Support):
    """Winkler's soil, which pushes and pulls in proportion to the deflection.

    Args:
        modulus: Pressure per deflection.
        over: The region; by default the whole plate.
        settlement: The deflection of the ground itself.
        name: See `Support`.
        case: See `Support`.
    """

    modulus: Value
    over: Any = None
    _: KW_ONLY
    settlement: Value = 0.0

    ranges: ClassVar[dict[str, Range]] = {"modulus": NOT_NEGATIVE, "settlement": FINITE}

    @property
    def springs(self) -> dict[Kind, str]:
        """See `Support.springs`."""
        return {Kind.PRESSURE: "modulus"}
