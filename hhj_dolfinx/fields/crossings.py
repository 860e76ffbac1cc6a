"""Where a path runs through a mesh. All is collective."""

from typing import NamedTuple

import numpy as np

from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.fields.locate import locate
from hhj_dolfinx.fields.sites import SideSites
from hhj_dolfinx.meshing import Path, Triangulation, to_complex, to_points

#: Crossings with a curved side are first looked for on this many chords.
_CHORDS = 16
#: An arc is split into stretches of at most this angle.
_SWEEP = 0.5


class Crossings(NamedTuple):
    """The crossings of a path with this rank's sides.

    Attributes:
        sites: One site for each.
        s: Their distances along the path.
        spans: On every rank, the start and the length of each stretch between crossings.
    """

    sites: SideSites
    s: Array
    spans: Array


def crossings(grid: Triangulation, path: Path) -> Crossings:
    """Cross a path with the sides."""
    t = np.linspace(0, 1, 2 if grid.order == 1 else _CHORDS + 1)
    close = path.near(to_complex(grid.centroids), 0.8 * grid.side_lengths.max(axis=0))
    near = SideSites.where(grid, t, np.tile(close, (3, 1)))
    z, found, marks = to_complex(near.x), [], [path.marks]
    for mark, segment in zip(path.marks, path.segments, strict=False):
        index, u, along = segment.meet(z[:-1].ravel(), z[1:].ravel())
        chord, index = np.divmod(index, max(near.shape[1], 1))
        sites = SideSites(grid, (chord + u)[None] * t[1], near.sides[index], near.cells[index])
        for _ in range(4 * (grid.order > 1)):  # Newton's method on the curved side
            at, step = to_complex(sites.x), 1e-6 * to_complex(sites.tangent)
            with np.errstate(divide="ignore", invalid="ignore"):
                change = (
                    2e-6
                    * segment.offset(at)
                    / (segment.offset(at + step) - segment.offset(at - step))
                )
            change = np.where(np.abs(change) < t[1], change, 0.0)
            sites = SideSites(grid, np.clip(sites.t - change, 0, 1), sites.sides, sites.cells)
            along = np.clip(segment.fraction(to_complex(sites.x)[0]), 0, 1)
        found.append((sites.t[0], sites.sides, sites.cells, mark + segment.length * along))
        parts = int(abs(segment.sweep) / _SWEEP) + 1
        marks.append(mark + segment.length * np.arange(1, parts) / parts)
    at, sides, cells, s = map(np.concatenate, zip(*found, strict=True))
    breaks = np.unique(np.concatenate([*marks, parallel.everywhere(grid.comm, s)]))
    breaks = breaks[np.diff(breaks, prepend=-np.inf) > 1e-13 * path.length]
    return Crossings(
        SideSites(grid, at[None], sides, cells), s, np.array([breaks[:-1], np.diff(breaks)])
    )


def spans_inside(grid: Triangulation, path: Path, label: str) -> Array:
    """Where each stretch of a path within one cell starts, and its length."""
    spans = crossings(grid, path).spans
    spans = spans[:, locate(grid, to_points(path.walk(spans[0] + spans[1] / 2)[0])).counts > 0]
    if spans[1].sum() < 1e-8 * path.length:
        raise InputError(f"{label} lies outside the plate.")
    return spans
