"""The engineering quantities, by name, and those that follow from the others."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.errors import InputError


class Field(NamedTuple):
    """A quantity's title, and how many derivatives of the deflection it holds."""

    title: str
    order: int


#: The fields that can be probed, plotted and searched for extremes.
FIELDS = {
    "w": Field("Deflection w", 0),
    "slope_x": Field("Slope ∂w/∂x", 1),
    "slope_y": Field("Slope ∂w/∂y", 1),
    "Mx": Field("Bending moment Mx", 2),
    "My": Field("Bending moment My", 2),
    "Mxy": Field("Twisting moment Mxy", 2),
    "M1": Field("Larger principal moment M1", 2),
    "M2": Field("Smaller principal moment M2", 2),
    "Mx_bottom": Field("Wood–Armer moment along x, bottom", 2),
    "My_bottom": Field("Wood–Armer moment along y, bottom", 2),
    "Mx_top": Field("Wood–Armer moment along x, top", 2),
    "My_top": Field("Wood–Armer moment along y, top", 2),
    "Qx": Field("Shear force Qx", 3),
    "Qy": Field("Shear force Qy", 3),
    "Q": Field("Resultant shear force Q", 3),
    "stress_x": Field("Stress σx, bottom face", 2),
    "stress_y": Field("Stress σy, bottom face", 2),
    "stress_xy": Field("Stress τxy, bottom face", 2),
    "von_mises": Field("Von Mises stress at the faces", 2),
}
SOIL_PRESSURE = "soil_pressure"
#: Those of a plate on soil.
WITH_SOIL = FIELDS | {SOIL_PRESSURE: Field("Soil pressure", 0)}
#: The fields that need the section's thickness.
STRESSES = ("stress_x", "stress_y", "stress_xy", "von_mises")


def wood_armer(along: Array, across: Array, twist: Array) -> Array:
    """The sagging moment to reinforce for along one axis, by Wood and Armer's rules."""
    twist = np.abs(twist)
    lifted = across < -twist  # no sagging steel is needed across
    extra = np.where(lifted, twist**2 / np.where(lifted, -across, 1.0), twist)
    return np.maximum(along + extra, 0.0)


class Derived:
    """What follows from the moments, the shear forces and the thickness at some points."""

    Mx: Array
    My: Array
    Mxy: Array
    Qx: Array
    Qy: Array
    thickness: Array

    def _radius(self) -> Array:
        """That of Mohr's circle."""
        return np.abs((self.Mx - self.My) / 2 + 1j * self.Mxy)  # several times as fast as hypot

    @property
    def M1(self) -> Array:
        """The larger principal moment."""
        return (self.Mx + self.My) / 2 + self._radius()

    @property
    def M2(self) -> Array:
        """The smaller principal moment."""
        return (self.Mx + self.My) / 2 - self._radius()

    @property
    def principal_angle(self) -> Array:
        """Degrees, anticlockwise from x, to the direction that M1 stresses."""
        return np.degrees(np.arctan2(2 * self.Mxy, self.Mx - self.My) / 2)

    @property
    def Q(self) -> Array:
        """The largest shear force in any direction."""
        return np.sqrt(self.Qx**2 + self.Qy**2)

    @property
    def Mx_bottom(self) -> Array:
        """The Wood–Armer moment for bottom bars along x; never negative."""
        return wood_armer(self.Mx, self.My, self.Mxy)

    @property
    def My_bottom(self) -> Array:
        """The Wood–Armer moment for bottom bars along y; never negative."""
        return wood_armer(self.My, self.Mx, self.Mxy)

    @property
    def Mx_top(self) -> Array:
        """The Wood–Armer moment for top bars along x; never positive."""
        return 0.0 - wood_armer(-self.Mx, -self.My, self.Mxy)

    @property
    def My_top(self) -> Array:
        """The Wood–Armer moment for top bars along y; never positive."""
        return 0.0 - wood_armer(-self.My, -self.Mx, self.Mxy)

    def _stress(self, moment: Array) -> Array:
        if np.isnan(self.thickness).any():
            raise InputError("The section has no thickness, which a stress needs.")
        return 6 * moment / self.thickness**2

    @property
    def stress_x(self) -> Array:
        """6·Mx/d², the stress on the bottom face of a solid section. The top has the opposite."""
        return self._stress(self.Mx)

    @property
    def stress_y(self) -> Array:
        """6·My/d², the same along y."""
        return self._stress(self.My)

    @property
    def stress_xy(self) -> Array:
        """6·Mxy/d², the shear stress in the bottom face."""
        return self._stress(self.Mxy)

    @property
    def von_mises(self) -> Array:
        """The von Mises stress on either face."""
        return self._stress(np.sqrt(self.Mx**2 - self.Mx * self.My + self.My**2 + 3 * self.Mxy**2))


def _nothing() -> Array:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class ProbeErrors:
    """The estimated absolute errors of a `Probe`, one entry a point; infinite at a singular one."""

    Mx: Array
    My: Array
    Mxy: Array
    Qx: Array
    Qy: Array


@dataclass(frozen=True, eq=False)
class Probe(Derived):
    """Results at some points, one entry a point, the same on every rank.

    Principal moments, Wood–Armer moments and stresses are properties.

    Attributes:
        points: The points ``(points, 2)``.
        w: The deflection, positive in the direction of positive loads.
        Mx: The bending moment per length that stresses the plate along x; sagging is positive.
        My: The same along y.
        Mxy: The twisting moment per length.
        Qx: The shear force per length, ∂Mx/∂x + ∂Mxy/∂y.
        Qy: The shear force per length, ∂Mxy/∂x + ∂My/∂y.
        slope_x: ∂w/∂x.
        slope_y: ∂w/∂y.
        thickness: The thickness; NaN where the section has none.
        singular: Where the true moments are unbounded, so that these depend on the mesh.
        singular_shear: The same for the shear forces.
        soil_pressure: The pressure of the foundations, positive against the load; else zero.
    """

    points: Array
    w: Array
    Mx: Array
    My: Array
    Mxy: Array
    Qx: Array
    Qy: Array
    slope_x: Array = field(default_factory=_nothing)
    slope_y: Array = field(default_factory=_nothing)
    thickness: Array = field(default_factory=_nothing)
    singular: Array = field(default_factory=_nothing)
    singular_shear: Array = field(default_factory=_nothing)
    soil_pressure: Array = field(default_factory=_nothing)

    @cached_property
    def errors(self) -> ProbeErrors:
        """The estimated errors of the moments and the shear forces. For w, see `prove`."""
        if "_estimate" not in vars(self):
            raise AttributeError("Only what Solution.at returns has errors: use at(cut.points).")
        errors = ProbeErrors(*vars(self)["_estimate"]())
        del vars(self)["_estimate"]  # it holds the whole solution
        return errors

    def __getstate__(self) -> dict[str, Any]:
        if "_estimate" in vars(self):
            _ = self.errors
        return vars(self)
