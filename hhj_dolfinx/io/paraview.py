"""A VTK file of Lagrange triangles, with named scalar fields. It keeps their jumps."""

import base64
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np
from isal import isal_zlib

from hhj_dolfinx.adaptivity.modal import Eigenpairs
from hhj_dolfinx.backend import CORNERS, Array, parallel, reference
from hhj_dolfinx.fields import Sites
from hhj_dolfinx.io.summary import field_names
from hhj_dolfinx.io.text import printable
from hhj_dolfinx.results import Combination, Solution, combination_of
from hhj_dolfinx.results.fields import Derived

SIZES = ("full", "light", "none")
_LAGRANGE_TRIANGLE = 69
#: Up to so many numbers a file is full by default, and a light one quadratic.
_FULL, _LIGHT = 4_000_000, 14_000_000
_BASIC = ("w", "Mx", "My", "Mxy", "Qx", "Qy")
#: What ParaView's calculator gives at once.
_LEFT_OUT = ("slope_x", "slope_y", "Q", "stress_x", "stress_y", "stress_xy")


def _nodes(degree: int) -> Array:
    """VTK's order on a lattice: the corners, the sides anticlockwise, and the same again inside."""
    if degree <= 0:
        return np.zeros((int(degree == 0), 2))
    t = np.arange(1, degree)
    sides = np.hstack([[t, 0 * t], [degree - t, t], [0 * t, degree - t]]).T
    return np.vstack([degree * CORNERS, sides, _nodes(degree - 3) + 1])


def _array(values: Array, name: str, components: int = 1, packed: bool = False) -> bytes:
    """A DataArray. ISA-L packs it as zlib would, in a quarter of the time."""
    kind = {"f": "Float", "i": "Int", "u": "UInt"}[values.dtype.kind] + str(8 * values.itemsize)
    data = values.astype(values.dtype.newbyteorder("<"), order="C", copy=False).tobytes()
    text = f'<DataArray type="{kind}" Name={quoteattr(printable(name))} '
    text += f'NumberOfComponents="{components}" format="binary">'
    if not packed:
        return (
            text.encode()
            + base64.b64encode(len(data).to_bytes(8, "little") + data)
            + b"</DataArray>\n"
        )
    body = isal_zlib.compress(data, 1)
    sizes = np.array([1, len(data), len(data), len(body)], dtype="<u8").tobytes()
    return text.encode() + base64.b64encode(sizes) + base64.b64encode(body) + b"</DataArray>\n"


def write_vtu(
    path: Path,
    sites: Sites,
    fields: Iterable[tuple[str, Array]],
    indicators: Array | None,
    light: bool,
) -> None:
    """Write named values at the nodes of VTK's cells, one field at a time. Collective.

    A ``light`` file is compressed, and its fields are in single precision.
    """
    comm, cells, nodes = sites.grid.comm, sites.grid.global_size, sites.shape[0]

    def write(text: str, name: str = "", values: Array | None = None, components: int = 1) -> None:
        def append() -> None:
            with path.open("ab") as stream:
                stream.write(text.encode())
                stream.write(b"" if values is None else _array(values, name, components, light))

        parallel.on_root(comm, append)

    def floats(values: Array) -> Array:
        single = light and 1e-30 < parallel.largest(comm, np.abs(values)) < 1e30
        return parallel.gather(comm, values.astype(np.float32, order="C") if single else values)

    compressor = ' compressor="vtkZLibDataCompressor"' * light
    head = (
        '<?xml version="1.0" encoding="UTF-8"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
        f'byte_order="LittleEndian" header_type="UInt64"{compressor}>\n<UnstructuredGrid>\n'
        f'<Piece NumberOfPoints="{cells * nodes}" NumberOfCells="{cells}">\n<Points>'
    )
    write(head, "Points", parallel.gather(comm, np.pad(sites.x.T, ((0, 0), (0, 0), (0, 1)))), 3)
    own, index = cells * (comm.rank == 0), np.int32 if light and cells * nodes < 2**31 else np.int64
    write("</Points>\n<Cells>", "connectivity", np.arange(own * nodes, dtype=index))
    write("", "offsets", np.arange(1, own + 1, dtype=index) * nodes)
    write("", "types", np.full(own, _LAGRANGE_TRIANGLE, np.uint8))
    for i, (name, values) in enumerate(fields):
        write(
            f"</Cells>\n<PointData Scalars={quoteattr(printable(name))}>" * (i == 0),
            name,
            floats(values.T),
        )
    write(
        "</PointData>\n<CellData>",
        "error_indicator",
        None if indicators is None else floats(indicators),
    )
    write("</CellData>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def _write_cases(
    cases: Mapping[str, Solution],
    names: Sequence[str],
    path: Path,
    indicators: Array | None,
    size: str | None,
) -> None:
    """Write some fields of some cases; their names hold the case if there are several."""
    first = next(iter(cases.values()))
    grid, degree = (
        combination_of(first).grid,
        max(first.degree + 1, combination_of(first).grid.order),
    )
    values = grid.global_size * len(cases) * len(names)
    if light := size == "light" or (size is None and values * reference.dimension(degree) > _FULL):
        degree = 2 if 6 * values <= _LIGHT else 1
    sites = Sites(grid, _nodes(degree) / degree)
    with parallel.shared_failure(grid.comm):
        thickness = combination_of(first).family.problem.snapshot.sections.read("thickness", sites)

    def basic(case: Combination) -> list[Array]:
        return [getattr(case.fields().at(sites), name) for name in _BASIC]

    def fields() -> Iterator[tuple[str, Array]]:
        for case, solution in cases.items():
            sampled = Derived()
            vars(sampled).update(
                zip(_BASIC, combination_of(solution).summed(sites, basic), strict=True),
                thickness=thickness,
                soil_pressure=combination_of(solution).soil_pressure(sites),
            )
            yield from (
                (x if len(cases) == 1 else f"{x} ({case})", getattr(sampled, x)) for x in names
            )

    write_vtu(path, sites, fields(), indicators, light)
    for solution in cases.values():
        combination_of(solution).cases.drop(sites)


def solution_to_vtu(
    solution: Solution, path: Path, indicators: Array | None = None, size: str | None = None
) -> None:
    """Write a solution's cases and combinations; see `Solution.write_vtu`."""
    names = [name for name in field_names(solution) if name not in _LEFT_OUT]
    cases = solution.cases if solution.case is None else {solution.case: solution}
    _write_cases(cases, names, path, indicators, size)


def shapes_to_vtu(found: Eigenpairs, path: Path, size: str | None = None) -> None:
    """Write mode shapes."""
    cases = {f"mode {i}": shape._solution for i, shape in enumerate(found.shapes, 1)}
    _write_cases(cases, _BASIC[:4], path, found._run.estimate.indicators, size)
