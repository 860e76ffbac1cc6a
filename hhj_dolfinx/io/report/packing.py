"""Arrays for the report's script, made small. results.js reads them. All is collective."""

import base64
import zlib
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, parallel, reference
from hhj_dolfinx.fields import Piecewise, Sites
from hhj_dolfinx.meshing import Triangulation

#: Coefficients are rounded to this part of the field's size.
_STEP = 4e-5
#: With more coefficients than this, they are rounded more coarsely, by at most that factor.
_MANY, _COARSEST = 6_000_000, 16
#: Cells below this part of the plate's size crowd round singular points, and are kept linear.
_TINY = 2e-4
#: The reference points of the middles of the sides.
_MIDDLES = np.array([(0.5, 0.5), (0, 0.5), (0.5, 0)])


def monomials(degree: int) -> Array:
    """Each function of the orthonormal basis in powers of X - 1/3 and Y - 1/3. Not collective."""
    points = reference.cell_rule(2 * degree).points
    X, Y = (points - 1 / 3).T
    powers = np.array([X ** (n - k) * Y**k for n in range(degree + 1) for k in range(n + 1)]).T
    return np.linalg.lstsq(powers, reference.basis(degree, points))[0].T


class Pack:
    """Bytes on rank 0, and where each array lies in them.

    Args:
        grid: The mesh.
        numbers: About how many coefficients will be added.
    """

    def __init__(self, grid: Triangulation, numbers: int) -> None:
        self.grid, self._size = grid, 0
        self._parts: list[bytes] = []
        self._step = _STEP * float(np.clip((numbers / _MANY) ** 2, 1, _COARSEST))
        self._tiny = grid.side_lengths.max(axis=0, initial=0) < _TINY * grid.length

    def add(self, array: Array, kind: str = "<f4") -> list[int]:
        """Add rank 0's array, and return its start and its length in bytes. Not collective."""
        data = np.ascontiguousarray(array, dtype=kind).tobytes()
        self._parts += [data, bytes(-len(data) % 4)]
        start, self._size = self._size, self._size + len(data) + -len(data) % 4
        return [start, len(data)]

    def scaled(self, rows: Any) -> dict[str, Any]:
        """Add numbers of any size, in single precision. Not collective."""
        scale = float(np.nanmax(np.abs(rows), initial=0)) or 1.0
        return {"values": self.add(np.divide(rows, scale)), "scale": scale}

    def shapes(self) -> list[int]:
        """Add each cell's first corner, its two sides from there, and the bows of its sides."""
        grid, corners = self.grid, self.grid.corners
        bows = (
            Sites(grid, _MIDDLES).x - corners[:, reference.SIDE_ENDS].mean(axis=2)
        ) * grid.curved
        parts = [corners[:, :1] - grid.low[:, None, None], corners[:, 1:] - corners[:, :1], bows]
        return self.add(parallel.gather(grid.comm, np.hstack(parts).T.astype(np.float32)))

    def field(self, field: Piecewise, size: float) -> dict[str, Any]:
        """Add a scalar field of about this size: a power of two a cell, times 16-bit integers."""
        step = self._step * size or 1.0
        values = field.coefficients / step
        values[3:, self._tiny] = 0
        exponents = np.maximum(np.frexp(np.abs(values).max(axis=0))[1] - 14, 0)
        whole = np.rint(np.ldexp(values, -exponents)).astype(np.int16)
        codes = parallel.gather(self.grid.comm, ((whole << 1) ^ (whole >> 15)).T).T
        planes = {"low": codes & 255, "high": (codes >> 8) & 255}
        planes["exponents"] = parallel.gather(self.grid.comm, exponents.clip(0, 100))
        return {"step": step} | {key: self.add(x, "u1") for key, x in planes.items()}

    def size_of(self, *fields: Piecewise) -> float:
        """The root mean square of some fields, which singular points hardly touch."""
        grid, peak = (
            self.grid,
            max(parallel.largest(self.grid.comm, np.abs(x.coefficients)) for x in fields),
        )
        squares = sum(((x.coefficients / (peak or 1)) ** 2).sum(axis=0) for x in fields)
        return float(peak * parallel.total(grid.comm, 2 * squares @ grid.areas / grid.area) ** 0.5)

    def text(self) -> str:
        """All arrays, compressed. Not collective."""
        packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
        data = b"".join([*map(packer.compress, self._parts), packer.flush()])
        return base64.b64encode(data).decode()
