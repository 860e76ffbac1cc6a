"""Lines that run along a slit of the mesh, and so lie on both of its faces. All is collective."""

from dataclasses import replace
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.fields import SideSites
from hhj_dolfinx.fields.locate import locate
from hhj_dolfinx.meshing import Triangulation
from hhj_dolfinx.meshing.shapes import is_shape
from hhj_dolfinx.model.members import Beam
from hhj_dolfinx.model.named import leaves
from hhj_dolfinx.model.placed import Placed


def _doubled(grid: Triangulation, sides: Array) -> Array:
    """Those of some sides that lie on the boundary, and on another of them that does."""
    outer = sides & grid.on_boundary
    middles = SideSites.where(grid, np.array([0.5]), outer).x[:, 0].T
    first = parallel.offset(grid.comm, len(middles))
    found = locate(grid, parallel.everywhere(grid.comm, middles))
    on = outer[:, found.sites.cells] & (found.sites.barycentric < found.slack)
    faces = parallel.total(grid.comm, np.bincount(found.index, on.any(axis=0), len(found.counts)))
    doubled = np.zeros_like(outer)
    doubled[outer] = faces[first : first + len(middles)] > 1
    return doubled


def counted_once(line: Placed[Any]) -> Placed[Any]:
    """An item with half of its `Item.per_length` values on each face of a slit.

    That is for a line given by coordinates or a marker. A tag or a name means each face it has.
    """
    grid = line.grid
    parts = leaves(getattr(line.item, "along", None))
    counts = line.item.per_length or isinstance(line.item, Beam)
    if not (counts and any(is_shape(part) or callable(part) for part in parts)):
        return line
    doubled = _doubled(grid, line.place)
    if not parallel.count(grid.comm, doubled):
        return line
    if isinstance(line.item, Beam):
        message = f"{line.label} runs along a slit at {{}}. Name the face that it lies on by a tag."
        parallel.refuse_where(grid.comm, doubled, grid.midpoints, message)
    halved = doubled.any(axis=0)
    message = f"{line.label} turns off a slit within one cell at {{}}. State the two parts apart."
    parallel.refuse_where(grid.comm, line.place & ~doubled & halved, grid.midpoints, message)
    factors = np.where(halved, 0.5, 1.0)
    halves = {key: line.formulas[key].times(factors) for key in line.item.per_length}
    return replace(line, formulas={**line.formulas, **halves})
