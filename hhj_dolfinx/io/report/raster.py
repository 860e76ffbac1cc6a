"""The pixels that a plate covers, found once for all its pictures."""

import base64
import io
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, parallel, reference
from hhj_dolfinx.fields import Sites
from hhj_dolfinx.meshing import Triangulation

#: The largest picture, in pixels.
_WIDTH, _HEIGHT = 900, 700
#: Cells are subdivided until there are about this many linear triangles.
_TRIANGLES = 60_000


class Raster:
    """A grid of pixels over a plate. Construction and `image` are collective.

    Attributes:
        scale: Pixels per length.
        shape: Rows and columns.
        sites: Where a field must be known to be drawn.
        cells: The cell of each of this rank's pixels.
    """

    def __init__(self, grid: Triangulation) -> None:
        self.grid = grid
        extent = grid.high - grid.low
        self.scale = float(min(_WIDTH / extent[0], _HEIGHT / extent[1]))
        self.shape = tuple(np.maximum(np.ceil(extent[::-1] * self.scale - 1e-6), 1).astype(int))
        splits = int(np.clip(np.sqrt(_TRIANGLES / grid.global_size), 1, 16))
        self.sites = Sites(grid, reference.lattice(splits))
        corners = reference.lattice_triangles(splits).T[..., None] * grid.size + np.arange(
            grid.size
        )
        corners = corners.reshape(3, -1)
        u, v = (part.ravel()[corners] - 0.5 for part in self.pixels(self.sites.x))

        left, top = (np.maximum(np.ceil(a.min(axis=0)), 0).astype(int) for a in (u, v))
        wide, high = (
            np.maximum(np.minimum(np.floor(a.max(axis=0)), size - 1).astype(int) - first + 1, 0)
            for a, first, size in ((u, left, self.shape[1]), (v, top, self.shape[0]))
        )
        triangle = np.repeat(np.arange(len(wide)), wide * high)
        step = np.arange(len(triangle)) - (np.cumsum(wide * high) - wide * high)[triangle]
        down, across = np.divmod(step, wide[triangle])
        column, row = left[triangle] + across, top[triangle] + down
        du, dv = u.take(triangle, axis=1) - column, v.take(triangle, axis=1) - row
        weights = du[[1, 2, 0]] * dv[[2, 0, 1]] - du[[2, 0, 1]] * dv[[1, 2, 0]]
        weights /= weights.sum(axis=0)
        inside = weights.min(axis=0) > -1e-9
        self._corners, self._weights = corners[:, triangle[inside]], weights[:, inside]
        self._index = parallel.gather(grid.comm, (row * self.shape[1] + column)[inside])
        self.cells = self._corners[0] % max(grid.size, 1)

    def pixels(self, x: Array) -> Array:
        """Points ``(2, ...)`` as distances from the picture's left and from its top."""
        return np.array([x[0] - self.grid.low[0], self.grid.high[1] - x[1]]) * self.scale

    def interpolate(self, values: Array) -> Array:
        """The values at this rank's pixels, from those at `sites`."""
        return np.einsum("kp,kp->p", values.ravel().take(self._corners), self._weights)

    def image(self, values: Array) -> Array:
        """On rank 0, the picture of values at the ranks' pixels; NaN beside the plate."""
        out = np.full(self.shape, np.nan)
        out.ravel()[self._index] = parallel.gather(self.grid.comm, values)
        return out


def png(colours: Array, palette: Any) -> str:
    """A data address for a picture of palette numbers; NaN is transparent."""
    from PIL import Image

    image = Image.fromarray(np.nan_to_num(colours + 1).astype(np.uint8))
    image.putpalette(b"\xff\xff\xff" + b"".join(bytes.fromhex(colour[1:]) for colour in palette))
    stream = io.BytesIO()
    image.save(stream, "png", transparency=0, compress_level=3)
    return "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()
