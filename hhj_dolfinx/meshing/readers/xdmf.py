"""XDMF files as DOLFINx, meshio and ParaView write them, with data inline or in HDF5."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing.geometry import MAX_CELLS
from hhj_dolfinx.meshing.notes import note
from hhj_dolfinx.meshing.readers.cleaning import RawMesh
from hhj_dolfinx.meshing.readers.files import check_file, decode, naming, read_bytes
from hhj_dolfinx.meshing.readers.numbered import chosen_tags, numbered_groups

#: The name, dimension and nodes of each type that a mixed topology may number.
_TYPES = {
    1: ("polyvertex", 0, 1),
    2: ("polyline", 1, 2),
    4: ("triangle", 2, 3),
    5: ("quadrilateral", 2, 4),
    34: ("edge_3", 1, 3),
    35: ("quadrilateral_9", 2, 9),
    36: ("triangle_6", 2, 6),
    37: ("quadrilateral_8", 2, 8),
}
_BY_NAME = {name: (dim, width) for name, dim, width in _TYPES.values()}
_BY_NAME |= {name.replace("angle", "").replace("rilateral", ""): v for name, v in _BY_NAME.items()}

type Element = ElementTree.Element
type _Tagged = dict[int, list[tuple[Array, Array]]]


class _Grid(NamedTuple):
    """A grid's nodes, unless it refers to the mesh's; its `_blocks`; and its tags, if any."""

    name: str
    x: Array | None
    blocks: list[tuple[int, Array]]
    values: Array | None


def read_xdmf(path: Path, others: Sequence[Path] = ()) -> RawMesh:
    """Read the first mesh, and as numbered groups the whole numbers on its entities.

    Tags may also be in ``others``, whose nodes are matched by their coordinates.
    """
    with _damage():
        grids = _grids(path)
        plane = (x for x in grids if x.x is not None and any(dim == 2 for dim, _ in x.blocks))
        if (mesh := next(plane, None)) is None or mesh.x is None:
            raise InputError(
                "The file has only lines or points, and no triangles or quadrilaterals. If it "
                "holds tags, read the mesh's own file, and name this one with tags=."
                if any(grid.x is not None for grid in grids)
                else "The file holds no XDMF grid with a topology and a geometry."
            )
        tagged: _Tagged = {}
        for grid in (mesh, *(grid for grid in grids if grid is not mesh)):
            if not _add_tags(tagged, grid, mesh.x):
                note(f"Its grid {grid.name!r:.60} is another mesh, and was left out.")
    for other in others:
        own: _Tagged = {}
        with naming(other.name), _damage():
            if not all([_add_tags(own, grid, mesh.x) for grid in _grids(other)]):
                raise InputError("Its nodes are not those of the mesh.")
            if not own:
                raise InputError("It has no whole numbers on cells, lines or points.")
        for dim in sorted(set(own) & set(tagged)):
            note(f"The tags of {other.name} replace its own of dimension {dim}.")
        tagged |= own
    with _damage():
        cells = [nodes for dim, nodes in mesh.blocks if dim == 2]
        return RawMesh(mesh.x, cells, numbered_groups(cells, tagged))


@contextmanager
def _damage() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ElementTree.ParseError, ValueError, LookupError, OSError, TypeError) as error:
        cause = f"{type(error).__name__}: {error!s:.200}"
        raise InputError(f"The XDMF file is damaged ({cause}).") from None


def _grids(path: Path) -> list[_Grid]:
    root, grids = ElementTree.fromstring(decode(read_bytes(path)).lstrip()), []
    for grid in root.iter("Grid"):
        if (topology := grid.find("Topology")) is None or topology.get("Reference"):
            continue
        x, geometry = None, grid.find("Geometry")
        if geometry is not None and not geometry.get("Reference"):
            layout = (geometry.get("GeometryType") or geometry.get("Type") or "XYZ").upper()
            if layout not in ("XY", "XYZ"):
                raise InputError(f"The geometry's type is {layout:.40}; only XY and XYZ are read.")
            x = _data(geometry, path.parent, len(layout)).reshape(-1, len(layout))
            x = np.pad(x.astype(float), ((0, 0), (0, 3 - len(layout))))
        blocks = _blocks(topology, path.parent)
        data = {
            a.get("Name", ""): _data(a, path.parent)
            for a in grid.findall("Attribute")
            if a.get("Center", "").lower() == "cell"
            and a.get("AttributeType", "Scalar") == "Scalar"
        }
        count = sum(len(nodes) for _, nodes in blocks)
        values = chosen_tags({name: own for name, own in data.items() if len(own) == count})
        grids.append(_Grid(grid.get("Name", ""), x, blocks, values))
    return grids


def _add_tags(tagged: _Tagged, grid: _Grid, x: Array) -> bool:
    """Add a grid's tags, on dimensions that have none yet. False if its nodes are not ``x``."""
    from scipy.spatial import KDTree

    index = np.arange(len(x))
    if grid.x is not None and not np.array_equal(grid.x, x, equal_nan=True):
        distances, index = KDTree(x).query(grid.x)
        index[distances > 1e-6 * np.ptp(x, axis=0).max()] = -1
    if any(
        nodes.min(initial=0) < 0 or nodes.max(initial=0) >= len(index) for _, nodes in grid.blocks
    ):
        raise InputError("A cell uses a node that the file does not define.")
    if any((index[nodes] < 0).any() for _, nodes in grid.blocks):
        return False
    start, known = 0, set(tagged)
    for dim, nodes in grid.blocks:
        if grid.values is not None and dim not in known:
            tagged.setdefault(dim, []).append(
                (index[nodes], grid.values[start : start + len(nodes)])
            )
        start += len(nodes)
    return True


def _data(parent: Element, folder: Path, width: int = 0) -> Array:
    """The numbers of an element, which must be as many as it says, in rows of some ``width``."""
    item = parent.find("DataItem")
    if item is None or item.get("Format", "XML").upper() not in ("XML", "HDF"):
        raise InputError(f"The {parent.tag} has no data inline or in HDF5.")
    text = (item.text or "").strip()
    inline = item.get("Format", "XML").upper() == "XML"
    data = np.array(text.split(), dtype=float) if inline else _dataset(folder, text)
    shape = [*map(int, item.get("Dimensions", "").split())] or [len(data)]
    if math.prod(shape) != len(data) or (width and shape[1:] not in ([], [width])):
        raise ValueError(f"the data of its {parent.tag} does not have the stated dimensions")
    return data


def _dataset(folder: Path, address: str) -> Array:
    import h5py

    name, _, dataset = address.rpartition(":")
    with naming(f"Its data file {name:.200}"):
        check_file(folder / name)
    with h5py.File(folder / name, "r") as file:
        if not isinstance(file[dataset], h5py.Dataset) or file[dataset].dtype.kind not in "iuf":
            raise ValueError(f"{dataset} holds no numbers")
        if file[dataset].size > 12 * MAX_CELLS:
            raise InputError(f"The mesh is over the limit of {MAX_CELLS:,} cells.")
        return np.array(file[dataset]).ravel()


def _blocks(topology: Element, folder: Path) -> list[tuple[int, Array]]:
    """The dimension and the nodes of each run of entities of one type."""
    kind = (topology.get("TopologyType") or topology.get("Type") or "").lower()
    data = _data(topology, folder, _BY_NAME.get(kind, (0, 0))[1])
    if not (np.abs(data) < 2**40).all() or (data % 1).any():
        raise ValueError("its topology has other than whole numbers")
    data = data.astype(np.int64)
    if kind in _BY_NAME:
        dim, width = _BY_NAME[kind]
        return [(dim, data.reshape(-1, width))]
    blocks = []
    while kind == "mixed" and len(data) and data[0] in _TYPES:
        name, dim, width = _TYPES[data[0]]
        stride = 1 + name.startswith("poly") + width
        rows = data[: len(data) // stride * stride].reshape(-1, stride)
        run = int(np.argmin(np.append(rows[:, 0] == data[0], False)))
        if not run:
            raise ValueError("its topology is cut short")
        blocks.append((dim, rows[:run, -width:]))
        data = data[run * stride :]
    if len(data):
        raise InputError(
            f"The mesh has {kind} cells that a plate cannot use. It needs triangles or "
            "quadrilaterals of order 1 or 2."
        )
    return blocks
