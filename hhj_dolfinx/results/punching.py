"""The shear on a perimeter round each column, below the plate or on it. All is collective."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.meshing import Path, to_complex
from hhj_dolfinx.model import Layout, Placed
from hhj_dolfinx.model.footprints import outlines
from hhj_dolfinx.results.combination import Combination
from hhj_dolfinx.results.cuts import cut
from hhj_dolfinx.results.perimeters import Perimeter, Slab

#: Openings count within this many thicknesses of a column's faces.
_OPENINGS = 6
#: The peak is sought among so many points of a perimeter.
_SAMPLES = 128


@dataclass(frozen=True, eq=False)
class Punching:
    """The punching shear of the columns of one name, in the order of `Reaction.points`.

    Attributes:
        points: Where the columns stand.
        forces: What crosses each perimeter: the reactions less the loads inside it; round a load,
            the loads less the reactions. A beam that crosses carries a part of that.
        lengths: The effective length of each perimeter.
        peaks: The plate's largest shear force per length across each, in the sense of its force.
            It is at least the mean, which also holds what beams and free edges carry.
    """

    points: Array
    forces: Array
    lengths: Array
    peaks: Array

    @property
    def per_length(self) -> Array:
        """The mean shear force per length."""
        return self.forces / np.where(self.lengths > 0, self.lengths, 1)


class Control(NamedTuple):
    """Where the punching shear of one column is taken.

    Attributes:
        centre: The column's centre.
        sign: 1 for a support, and -1 for a load.
        perimeter: Its perimeter.
        enclosure: A line round the slab that the perimeter parts from the rest.
        basic: If the perimeter runs out to an edge, the control of the one that does not.
    """

    centre: complex
    sign: int
    perimeter: Perimeter
    enclosure: Path
    basic: "Control | None" = None


def _columns(layout: Layout) -> Iterator[tuple[str, int, Placed[Any]]]:
    """The name and the sign of each support at points, and of each load with a size."""
    names = [x.item.reaction_name(i) for i, x in enumerate(layout.supports, 1)]
    for name, support in zip(names, layout.supports, strict=True):
        if support.dim == 0:
            yield name, 1, support
    for i, load in enumerate(layout.loads, 1):
        if load.footprints is not None:
            name = load.item.name or f"PointLoad {i}"
            yield f"{name} (load)" if name in names else name, -1, load


def _controls(layout: Layout, distance: float) -> dict[str, list[Control]]:
    slab = Slab(layout)
    found: dict[str, list[Control]] = {}
    for name, sign, placed in _columns(layout):
        item = placed.item
        # Without a thickness, the distance is taken to be two effective depths.
        thicknesses = np.nan_to_num(layout.thickness_at(placed.place), nan=distance / 2)
        for centre, thickness in zip(to_complex(placed.place.T), thicknesses, strict=True):
            corners = np.array([centre])
            if sign < 0 and any(x.centre == centre for x in found.get(name, [])):
                continue  # the same column in another load case
            if item.size is not None:
                corners = outlines(item, corners, placed.label, layout.grid.length)[0].corners
            radius = (item.diameter or 0) / 2
            basic, shortest = slab.perimeters(corners, radius, distance, _OPENINGS * thickness)
            control = Control(centre, sign, basic, slab.enclosure(basic.path, centre))
            if shortest is not basic:
                enclosure = slab.enclosure(shortest.path, centre)
                control = Control(centre, sign, shortest, enclosure, control)
            found.setdefault(name, []).append(control)
    return {
        name: sorted(own, key=lambda x: (x.centre.real, x.centre.imag))
        for name, own in found.items()
    }


def controls(combination: Combination, distance: float) -> dict[str, list[Control]]:
    """The perimeters at a distance from the columns' faces, by name."""
    layout = combination.problem.snapshot
    return combination.family.shared(("controls", distance), lambda: _controls(layout, distance))


def _shear(combination: Combination, control: Control) -> tuple[float, float, float]:
    """The force, the effective length and the peak."""
    perimeter = control.perimeter
    if not perimeter.length:  # it lies wholly beyond the edge, as on a small footing
        return 0.0, 0.0, 0.0
    force = cut(combination, control.enclosure, _SAMPLES, False).shear
    if basic := control.basic:
        # The shorter perimeter holds more of the soil or the load. That must not lower the mean.
        through_basic = cut(combination, basic.enclosure, _SAMPLES, False).shear
        force = max(force, through_basic * perimeter.length / basic.perimeter.length, key=abs)
    along = cut(combination, perimeter.path, _SAMPLES, False)
    sense = np.sign(force) or 1.0
    mean = abs(force) / perimeter.length
    peak = (sense * along.Qn[perimeter.holds(along.s)]).max(initial=mean)
    return control.sign * force, perimeter.length, control.sign * sense * peak


def punching(combination: Combination, distance: float) -> dict[str, Punching]:
    """See `Solution.punching`."""
    found = {}
    for name, own in controls(combination, distance).items():
        points = np.array([(x.centre.real, x.centre.imag) for x in own])
        found[name] = Punching(points, *np.transpose([_shear(combination, x) for x in own]))
    return found
