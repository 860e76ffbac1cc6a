"""The shear on a perimeter round each column. All is collective."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing import Path
from hhj_dolfinx.meshing.shapes import Segment
from hhj_dolfinx.results.combination import Combination
from hhj_dolfinx.results.cuts import cut


@dataclass(frozen=True, eq=False)
class Punching:
    """The punching shear of the columns of one name, in the order of `Reaction.points`.

    Attributes:
        points: Where the columns stand.
        forces: What crosses each perimeter: the reactions less the loads inside it. A beam that
            crosses carries a part of that.
        lengths: How much of each perimeter lies on the plate.
        peaks: The plate's largest shear force per length across each, in the sense of its force.
    """

    points: Array
    forces: Array
    lengths: Array
    peaks: Array

    @property
    def per_length(self) -> Array:
        """The mean shear force per length."""
        return self.forces / np.where(self.lengths > 0, self.lengths, 1)


def perimeter(column: Any, centre: complex, distance: float) -> Path:
    """The line at a distance from a column's faces, anticlockwise."""
    if column.size is None:
        radius = distance + (column.diameter or 0) / 2
        return Path(tuple(Segment(centre + x, centre - x, 1.0) for x in (radius, -radius)))
    (a, b), turn = column.footprint, np.exp(1j * np.radians(column.angle))
    corners = np.array([a + 1j * b, -a + 1j * b, -a - 1j * b, a - 1j * b]).repeat(2) / 2
    z = (centre + turn * (corners + distance * np.array([1, 1j, 1j, -1, -1, -1j, -1j, 1]))).tolist()
    bulges = [float(np.tan(np.pi / 8)), 0.0] * 4
    return Path(
        tuple(Segment(*ends, x) for ends, x in zip(pairwise([*z, z[0]]), bulges, strict=True))
    )


def punching(combination: Combination, distance: float) -> dict[str, Punching]:
    """See `Solution.punching`."""
    rows: dict[str, list[tuple[float, ...]]] = {}
    for i, support in enumerate(combination.problem.snapshot.supports, 1):
        for x, y in support.place.tolist() if support.dim == 0 else ():
            try:
                found = cut(
                    combination,
                    perimeter(support.item, complex(x, y), distance),
                    64,
                    False,
                )
                sign = np.sign(found.shear) or 1.0
                values = found.shear, found.length, sign * (sign * found.Qn).max(initial=0)
            except InputError:  # the perimeter lies wholly beyond the edge, as on a small footing
                values = 0.0, 0.0, 0.0
            rows.setdefault(support.item.reaction_name(i), []).append((x, y, *values))
    tables = {name: np.array(sorted(own)) for name, own in rows.items()}
    return {name: Punching(table[:, :2], *table[:, 2:].T) for name, table in tables.items()}
