"""A VTK file of Lagrange triangles, with named scalar fields. It keeps their jumps."""

import base64
from collections.abc import Callable, Mapping
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from hhj_dolfinx.backend import CORNERS, Array, parallel
from hhj_dolfinx.fields import Sites
from hhj_dolfinx.io.text import printable
from hhj_dolfinx.meshing import Triangulation

_LAGRANGE_TRIANGLE = 69


def _nodes(degree: int) -> Array:
    """VTK's order on a lattice: the corners, the sides anticlockwise, and the same again inside."""
    if degree <= 0:
        return np.zeros((int(degree == 0), 2))
    t = np.arange(1, degree)
    sides = np.hstack([[t, 0 * t], [degree - t, t], [0 * t, degree - t]]).T
    return np.vstack([degree * CORNERS, sides, _nodes(degree - 3) + 1])


def vtk_sites(grid: Triangulation, degree: int) -> Sites:
    """The nodes of VTK's cells of this degree, or of the geometry's if that is higher."""
    degree = max(degree, grid.order)
    return Sites(grid, _nodes(degree) / degree)


def _array(values: Array, name: str, components: int = 1) -> bytes:
    kind = {"f": "Float64", "i": "Int64", "u": "UInt8"}[values.dtype.kind]
    data = values.astype(values.dtype.newbyteorder("<"), order="C").tobytes()
    head = (
        f'<DataArray type="{kind}" Name={quoteattr(printable(name))} '
        f'NumberOfComponents="{components}" format="binary">'
    )
    return (
        head.encode() + base64.b64encode(len(data).to_bytes(8, "little") + data) + b"</DataArray>\n"
    )


def write_vtu(
    path: Path | None,
    sites: Sites,
    fields: Mapping[str, Callable[[], Array]],
    indicators: Array | None = None,
) -> None:
    """Write fields at `vtk_sites`, one at a time. Collective; only rank 0 needs the path."""
    comm, cells, nodes = sites.grid.comm, sites.grid.global_size, sites.shape[0]

    def write(part: Callable[[], bytes]) -> None:
        def append() -> None:
            assert path is not None
            with path.open("ab") as stream:
                stream.write(part())

        parallel.on_root(comm, append)

    def write_values(name: str, values: Array, before: str = "", components: int = 1) -> None:
        rows = parallel.gather(comm, values)
        write(lambda: before.encode() + _array(rows, name, components))

    head = (
        '<?xml version="1.0" encoding="UTF-8"?>\n<VTKFile type="UnstructuredGrid" version="2.2" '
        'byte_order="LittleEndian" header_type="UInt64">\n<UnstructuredGrid>\n'
        f'<Piece NumberOfPoints="{cells * nodes}" NumberOfCells="{cells}">\n<Points>'
    )
    write_values("Points", np.pad(sites.x.T, ((0, 0), (0, 0), (0, 1))), head, 3)
    write(
        lambda: (
            b"</Points>\n<Cells>"
            + _array(np.arange(cells * nodes), "connectivity")
            + _array(np.arange(1, cells + 1) * nodes, "offsets")
            + _array(np.full(cells, _LAGRANGE_TRIANGLE, np.uint8), "types")
            + f"</Cells>\n<PointData Scalars={quoteattr(printable(next(iter(fields))))}>".encode()
        )
    )
    for name, values in fields.items():
        write_values(name, values().T)
    write(lambda: b"</PointData>\n<CellData>")
    if indicators is not None:
        write_values("error_indicator", indicators)
    write(lambda: b"</CellData>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")
