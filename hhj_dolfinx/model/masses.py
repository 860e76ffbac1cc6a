"""Added masses, which only vibration feels, and membrane forces."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from hhj_dolfinx.backend import Array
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
)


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
class LineMass(Mass):
    """Mass per length that moves with the plate, such as a facade. It is no static load.

    Args:
        value: The mass per length.
        along: The line.
        name: See `Mass`.
    """

    value: Value
    along: Any

    kind = Kind.LINE_FORCE
    per_length = ("value",)


@dataclass(frozen=True, eq=False)
class LoadMass(Mass):
    """The mass of the pressures, line loads and point loads in some load cases.

    A `SelfWeight` adds nothing, since the mass of the plate and its beams always counts.

    Args:
        cases: The part of each load case that moves with the plate: ``{"G": 1, "Q": 0.3}``.
        gravity: The acceleration of gravity, in your units.
        name: See `Mass`.

    Examples:
        >>> screed = hhj.LoadMass({"default": 1.0}, gravity=10.0)
        >>> heavy = hhj.Plate(mesh, section, plate.supports, plate.loads, masses=[screed])
        >>> round(hhj.modes(heavy, count=1).mass - hhj.modes(plate, count=1).mass, 9)
        0.1
    """

    cases: Mapping[str, float]
    gravity: float | None = None

    kind = Kind.PRESSURE
    ranges: ClassVar[dict[str, Range]] = {}
    options = ("cases", "gravity")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.cases, Mapping) or not self.cases:
            raise InputError(f"{self.title}: cases must give a factor for each of some load cases.")
        for case, factor in self.cases.items():
            NOT_NEGATIVE.check(factor, f"{self.title}: the factor on {case!r}")
        if self.gravity is None:
            raise InputError(
                f"{self.title}: give the acceleration of gravity in your units as gravity, such "
                "as 9.81 with metres and seconds."
            )
        object.__setattr__(self, "gravity", POSITIVE.check(self.gravity, f"{self.title}: gravity"))
        object.__setattr__(self, "cases", {case: float(x) for case, x in self.cases.items()})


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
