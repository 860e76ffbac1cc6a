"""DXF drawings, read with ezdxf."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing.drawing import Drawing
from hhj_dolfinx.meshing.linework import Chain, path_of, polygon_of
from hhj_dolfinx.meshing.loops import Tolerances, note_left_out
from hhj_dolfinx.meshing.outline import outline_and_holes
from hhj_dolfinx.meshing.readers.dxf.document import opened
from hhj_dolfinx.meshing.readers.dxf.figures import figures_of
from hhj_dolfinx.meshing.shapes import to_points


def read_dxf(path: Path) -> tuple[Drawing, str | None]:
    """The drawing, and the unit of length that it states."""
    with opened(path) as (document, unit):
        return Drawing(figures_of(document)), unit


def plate_in(
    drawing: Drawing, layers: Sequence[str] | None, snap: float
) -> tuple[Drawing, list[Chain]]:
    """The drawing in the plate's coordinates, and the outline and the holes on some layers."""
    figures = drawing.on(layers)
    drawing = drawing.in_plane(figures)
    if not (curves := drawing.chains(figures)):
        raise InputError("The drawing's lines have no length.")
    corners = to_points(np.concatenate([path_of(curve).flattened() for curve in curves]))
    # A stray line far away must not make the tolerances coarse.
    size = min(np.hypot(*np.ptp(corners, axis=0)), sum(path_of(x).length for x in curves) / 2)
    near = Tolerances.of(float(size), snap)
    loops = outline_and_holes(curves, near, layers is not None)
    areas = np.array([abs(path_of(loop).area) for loop in loops])
    bare = (
        x
        for x in drawing.chains(figures, "fill")
        if np.abs(polygon_of(x).area / areas - 1).min() > 0.01
    )
    note_left_out([x for fill in bare for x in fill], "round hatches, which make no hole", near)
    return drawing, loops
