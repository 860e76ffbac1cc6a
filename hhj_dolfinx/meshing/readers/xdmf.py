"""XDMF files as DOLFINx, meshio and ParaView write them, with data inline or in HDF5."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing.geometry import MAX_CELLS
from hhj_dolfinx.meshing.readers.cleaning import Group, RawMesh
from hhj_dolfinx.meshing.readers.files import check_file, decode, read_bytes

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


def read_xdmf(path: Path) -> RawMesh:
    """Read the first mesh, and as numbered groups the first whole-number data on its entities."""
    try:
        root = ElementTree.fromstring(decode(read_bytes(path)).lstrip())
        return _read(root, path.parent)
    except InputError:
        raise
    except (ElementTree.ParseError, ValueError, KeyError, IndexError, OSError) as error:
        raise InputError(f"The XDMF file is damaged ({type(error).__name__}: {error}).") from None


def _read(root: Element, folder: Path) -> RawMesh:
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    meshes = [grid for grid in grids if grid.find("Geometry") is not None]
    if not meshes:
        raise InputError("The file holds no XDMF grid with a topology and a geometry.")
    geometry = next(meshes[0].iter("Geometry"))
    layout = (geometry.get("GeometryType") or geometry.get("Type") or "XYZ").upper()
    if layout not in ("XY", "XYZ"):
        raise InputError(f"The geometry's type is {layout}; only XY and XYZ are read.")
    x = _data(geometry, folder).reshape(-1, len(layout))

    cells: list[Array] = []
    tagged: dict[int, list[tuple[Array, Array]]] = {}
    others = [grid for grid in grids if grid not in meshes] if len(meshes) == 1 else []
    for grid in (meshes[0], *others):
        blocks = _blocks(next(grid.iter("Topology")), folder)
        if grid is meshes[0]:
            cells = [nodes for dim, nodes in blocks if dim == 2]
        values, start, known = _tags(grid, folder), 0, set(tagged)
        for dim, nodes in blocks:
            if values is not None and dim not in known:
                tagged.setdefault(dim, []).append((nodes, values[start : start + len(nodes)]))
            start += len(nodes)
    groups = []
    for dim, parts in tagged.items():
        values = np.concatenate([part[1] for part in parts])
        if dim == 2:
            members = _find(cells, [part[0] for part in parts])
        else:
            members = np.concatenate([part[0][:, :2] if dim else part[0][:, 0] for part in parts])
        groups += [Group(dim, None, int(v), members[values == v]) for v in np.unique(values)]
    return RawMesh(np.pad(x, ((0, 0), (0, 3 - x.shape[1]))), cells, groups)


def _data(parent: Element, folder: Path) -> Array:
    item = parent.find("DataItem")
    if item is None or item.get("Format", "XML").upper() not in ("XML", "HDF"):
        raise InputError(f"The {parent.tag} has no data inline or in HDF5.")
    if item.get("Format", "XML").upper() == "XML":
        return np.array((item.text or "").split(), dtype=float)
    import h5py

    name, _, dataset = (item.text or "").strip().rpartition(":")
    try:
        check_file(folder / name)
    except InputError as error:
        raise InputError(f"Its data file {name}: {error}") from None
    with h5py.File(folder / name, "r") as file:
        if file[dataset].size > 12 * MAX_CELLS:
            raise InputError(f"The mesh is over the limit of {MAX_CELLS:,} cells.")
        return np.array(file[dataset]).ravel()


def _blocks(topology: Element, folder: Path) -> list[tuple[int, Array]]:
    """The dimension and the nodes of each run of entities of one type."""
    kind = (topology.get("TopologyType") or topology.get("Type") or "").lower()
    data = _data(topology, folder).astype(np.int64)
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


def _tags(grid: Element, folder: Path) -> Array | None:
    found = [a for a in grid.findall("Attribute") if a.get("Center", "").lower() == "cell"]
    for attribute in sorted(found, key=lambda a: "physical" not in a.get("Name", "")):
        values = _data(attribute, folder)
        if attribute.get("AttributeType", "Scalar") == "Scalar" and (values % 1 == 0).all():
            return values.astype(np.int64)
    return None


def _find(cells: list[Array], wanted: list[Array]) -> Array:
    """The index, among all ``cells``, of each cell in ``wanted``."""
    keys = [
        np.sort(block[:, : 3 if block.shape[1] in (3, 6) else 4])[:, :3] for block in cells + wanted
    ]
    _, first, index = np.unique(np.vstack(keys), axis=0, return_index=True, return_inverse=True)
    count = sum(map(len, cells))
    if (found := first[index.ravel()[count:]]).max(initial=0) >= count:
        raise ValueError("it tags cells that are not in the mesh")
    return found
