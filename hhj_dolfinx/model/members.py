"""Beams and hinges: the lines that stiffen the plate, and those that release it."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.model.loads import Load
from hhj_dolfinx.model.values import FINITE, NOT_NEGATIVE, POSITIVE, Item, Kind, Range, Value


def torsion_constant(width: float, depth: float) -> float:
    """Saint-Venant's J of a solid rectangle."""
    short, long, n = min(width, depth), max(width, depth), np.arange(1, 200, 2)
    series = (np.tanh(n * np.pi * long / (2 * short)) / n**5).sum()
    return float(long * short**3 / 3 * (1 - 192 / np.pi**5 * short / long * series))


@dataclass(frozen=True, eq=False)
class Beam(Item):
    """A beam or a rib along a line, centred on the plate's mid-plane. It adds to the plate.

    Beams that meet are joined rigidly. They rest on the supports that they touch, and frame into
    the wide columns whose footprints they reach. They take the plate's `ThermalGradient`.

    Args:
        along: The line, on the edge or inside.
        EI: Its bending stiffness.
        GJ: Its torsional stiffness; by default 0.
        mass: Its mass per length; by default 0. A `SelfWeight` acts on it too.
        area: The area that takes its share of a membrane stress; by default 0.
        width: With ``depth``, a rectangle in the material of the plate, or of its zone there. It
            gives those of the four values above that are left out.
        depth: See ``width``.
        name: Its name in messages and in `Solution.beams`. Beams may share one.

    Examples:
        >>> rib = hhj.Beam([(0, 0.5), (1, 0.5)], EI=5.0, name="rib")
        >>> ribbed = hhj.Plate(mesh, section, plate.supports, plate.loads, beams=[rib])
        >>> print(hhj.solve(ribbed, degree=4).beams["rib"].at((0.5, 0.5)).moment.round(3))
        [0.054]
    """

    along: Any
    EI: Value | None = None
    GJ: Value | None = None
    mass: Value | None = None
    area: Value | None = None
    _: KW_ONLY
    width: float | None = None
    depth: float | None = None
    name: str | None = None

    options = ("width", "depth")
    optional = ("EI", "GJ", "mass", "area")
    ranges: ClassVar[dict[str, Range]] = dict.fromkeys(optional, NOT_NEGATIVE)

    def __post_init__(self) -> None:
        super().__post_init__()
        sides = {k: v for k, v in vars(self).items() if k in ("width", "depth") and v is not None}
        for key, value in sides.items():
            POSITIVE.check(value, f"{self.title}: {key}")
        if len(sides) == 1 or (self.EI is None and not sides):
            raise InputError(f"{self.title}: give EI, or both a width and a depth.")

    def resolved(self, section: Any) -> "Beam":
        """See `Item.resolved`. All four values are then given."""
        b, d = self.width or 0.0, self.depth or 0.0

        def of(key: str, value: str) -> float:
            return self.material(section, key, f"give the beam its {value}")

        derived: dict[str, Callable[[], float]] = {
            "EI": lambda: of("E", "EI") * b * d**3 / 12,
            "GJ": lambda: of("E", "GJ") / (2 + 2 * of("nu", "GJ")) * torsion_constant(b, d),
            "mass": lambda: 0.0 if section.density is None else of("density", "mass") * b * d,
            "area": lambda: b * d,
        }
        values: Any = {k: b and find() for k, find in derived.items() if getattr(self, k) is None}
        return replace(self, **values, width=None, depth=None)

    @property
    def section_modulus(self) -> float:
        """The moment per stress at the top and the bottom of its rectangle; NaN without one."""
        return self.width * self.depth**2 / 6 if self.width and self.depth else np.nan

    def result_name(self, number: int) -> str:
        """Its name among the results, if it is this ``number`` in the list of beams."""
        return self.name or f"Beam {number}"


@dataclass(frozen=True, eq=False)
class Hinge(Item):
    """A line inside the plate that passes shear but no bending moment.

    A beam that crosses it stays continuous.

    Args:
        along: The line.
        name: Its name in messages.

    Examples:
        >>> joint = hhj.Hinge([(0, 0.5), (1, 0.5)])
        >>> folded = hhj.Plate(mesh, section, plate.supports, plate.loads, hinges=[joint])
        >>> print(hhj.solve(folded, degree=4).at((0.5, 0.5)).w.round(6))
        [0.007094]
    """

    along: Any
    _: KW_ONLY
    name: str | None = None


@dataclass(frozen=True, eq=False)
class BeamWeight(Load):
    """What a `SelfWeight` with the acceleration ``value`` does to a beam of this mass."""

    value: Value
    mass: Value

    kind = Kind.LINE_FORCE
    ranges: ClassVar[dict[str, Range]] = {"value": FINITE, "mass": NOT_NEGATIVE}

    def intensity(self, read: Callable[[str], Array]) -> Array:
        """See `Load.intensity`."""
        return read("value") * read("mass")
