"""Cross-sections: what relates curvatures to moments."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hhj_dolfinx.backend.arrays import Array
from hhj_dolfinx.model.values import POISSON, POSITIVE, Item, Range, Value


class Section(Item):
    """The base of all sections."""

    def rigidity(self, v: Mapping[str, Array]) -> Array:
        """The matrix ``(3, 3, ...)`` from (u_xx, u_yy, 2 u_xy) to (σ_xx, σ_yy, σ_xy).

        Args:
            v: The section's values at some points.
        """
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Isotropic(Section):
    """A solid section of an isotropic material. Each value may vary over the plate.

    Args:
        E: Young's modulus.
        nu: Poisson's ratio.
        thickness: The thickness.
    """

    E: Value
    nu: Value
    thickness: Value

    ranges: ClassVar[dict[str, Range]] = {"E": POSITIVE, "nu": POISSON, "thickness": POSITIVE}

    def rigidity(self, v: Mapping[str, Array]) -> Array:
        """See `Section.rigidity`."""
        nu = v["nu"]
        D = v["E"] * v["thickness"] ** 3 / (12 * (1 - nu**2))
        zero = np.zeros(D.shape)
        return np.array([[D, nu * D, zero], [nu * D, D, zero], [zero, zero, (1 - nu) * D / 2]])
