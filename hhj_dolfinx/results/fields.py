"""The engineering quantities, by name."""

from dataclasses import dataclass

from hhj_dolfinx.backend.arrays import Array

#: The fields that can be probed and plotted, with their titles.
FIELDS = {
    "w": "Deflection w",
    "Mx": "Bending moment Mx",
    "My": "Bending moment My",
    "Mxy": "Twisting moment Mxy",
    "Qx": "Shear force Qx",
    "Qy": "Shear force Qy",
}


@dataclass(frozen=True, eq=False)
class Probe:
    """Results at some points, one entry a point, the same on every rank.

    Attributes:
        points: The points ``(points, 2)``.
        w: The deflection, positive in the direction of positive loads.
        Mx: The bending moment per length that stresses the plate along x; sagging is positive.
        My: The same along y.
        Mxy: The twisting moment per length.
        Qx: The shear force per length, ∂Mx/∂x + ∂Mxy/∂y.
        Qy: The shear force per length, ∂Mxy/∂x + ∂My/∂y.
    """

    points: Array
    w: Array
    Mx: Array
    My: Array
    Mxy: Array
    Qx: Array
    Qy: Array
