"""Added masses, which only vibration feels, and membrane forces."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from hhj_dolfinx.backend import Array
from hhj_dolfinx.model.values import DEFAULT_CASE, FINITE, NOT_NEGATIVE, Item, Kind, Range, Value


@dataclass(frozen=True, eq=False, kw_only=True)
class Mass(Item):
    """The base of added masses. Each is sampled as the load that it is under unit acceleration.

    Args:
        name: The mass's name in messages.
    """

    name: str | None = None

    kind: ClassVar[Kind]
    case: ClassVar[str] = DEFAULT_CASE
    needs: ClassVar[tuple[str, ...]] = ()
    ranges: ClassVar[dict[str, Range]] = {"value": NOT_NEGATIVE}

    def intensity(self, read: Callable[[str], Array]) -> Array:
        """See `Load.intensity`."""
        return read("value")


@dataclass(frozen=True, eq=False)
class AreaMass(Mass):
    """Mass per area that moves with the plate, such as a screed. It is no static load.

    Args:
        value: The mass per area.
        over: The region; by default the whole plate.
        name: See `Mass`.
    """

    value: Value
    over: Any = None

    kind = Kind.PRESSURE


@dataclass(frozen=True, eq=False)
class PointMass(Mass):
    """A mass at any point, without rotary inertia. It is no static load.

    Args:
        value: The mass.
        at: The point.
        name: See `Mass`.
    """

    value: Value
    at: Any

    kind = Kind.POINT_FORCE


@dataclass(frozen=True, eq=False)
class Membrane(Item):
    """Given forces per length in the plate's plane. Tension is positive, and stiffens the plate.

    Args:
        Nx: The force along x. Each force may vary; it is up to you that they are in equilibrium.
        Ny: The force along y.
        Nxy: The shear force.

    Examples:
        >>> pull = hhj.Membrane(Nx=2 * np.pi**2)
        >>> taut = hhj.Plate(mesh, section, plate.supports, plate.loads, membrane=pull)
        >>> print(hhj.solve(taut, degree=4).at((0.5, 0.5)).w.round(6))
        [0.002684]
    """

    Nx: Value = 0.0
    Ny: Value = 0.0
    Nxy: Value = 0.0

    ranges: ClassVar[dict[str, Range]] = dict.fromkeys(("Nx", "Ny", "Nxy"), FINITE)

    @property
    def acts(self) -> bool:
        """Whether any force may differ from zero."""
        return any(callable(force) or force for force in self.values().values())
