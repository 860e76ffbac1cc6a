"""VTK and Nastran meshes, read with meshio."""

import io
import re
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing.notes import note
from hhj_dolfinx.meshing.readers.cleaning import RawMesh
from hhj_dolfinx.meshing.readers.files import check_file, decode, read_bytes
from hhj_dolfinx.meshing.readers.numbered import chosen_tags, numbered_groups

_DIMENSIONS = {"vertex": 0, "line": 1, "line3": 1}
_DIMENSIONS |= dict.fromkeys(("triangle", "triangle6", "quad", "quad8", "quad9"), 2)
_CARDS = re.compile(r"GRID|C(TRIA[36R]|QUAD[48R]|BAR|BEAM|ROD)|ENDDATA|PARAM")


def _read(format_: str, source: Any) -> Any:
    import meshio

    try:
        with redirect_stderr(said := io.StringIO()):
            mesh = getattr(meshio, format_).read(source)
    except Exception as error:  # meshio has no one class for what a damaged file can cause
        raise InputError(
            f"The file is damaged, or meshio cannot read it ({type(error).__name__}: "
            f"{error!s:.200}). Save it as an unstructured grid, or open it in Gmsh and save a .msh."
        ) from None
    if complaint := " ".join(said.getvalue().split()):
        raise InputError(f"The file cannot be read in full. {complaint:.300}")
    return mesh


def _raw(mesh: Any) -> RawMesh:
    if others := [block.type for block in mesh.cells if block.type not in _DIMENSIONS]:
        raise InputError(
            f"The mesh has {others[0]} cells. A plate needs triangles or quadrilaterals of "
            "order 1 or 2."
        )
    blocks = [(_DIMENSIONS[x.type], np.asarray(x.data, dtype=np.int64)) for x in mesh.cells]
    ends = np.cumsum([0, *(len(nodes) for _, nodes in blocks)])
    data = {name: np.concatenate([*map(np.ravel, x)]) for name, x in mesh.cell_data.items() if x}
    values = chosen_tags({name: x for name, x in data.items() if len(x) == ends[-1]})
    tagged: dict[int, list[tuple[Array, Array]]] = {}
    if values is not None:
        for (dim, nodes), own in zip(blocks, np.split(values, ends[1:-1]), strict=True):
            tagged.setdefault(dim, []).append((nodes, own))
    cells, x = [nodes for dim, nodes in blocks if dim == 2], np.atleast_2d(mesh.points)
    return RawMesh(np.pad(x, ((0, 0), (0, 3 - x.shape[1]))), cells, numbered_groups(cells, tagged))


def read_vtk(path: Path) -> RawMesh:
    """Read an unstructured grid, and as numbered groups the whole numbers on its cells."""
    check_file(path)
    return _raw(_read(path.suffix.lower()[1:], str(path)))


def read_nastran(path: Path) -> RawMesh:
    """Read bulk data. The groups are the numbers of the elements' properties."""
    bulk = re.split(r"(?im)^[ \t]*BEGIN +BULK.*", decode(read_bytes(path)))[-1].upper()
    cards = dict.fromkeys(re.findall(r"(?m)^[A-Z][A-Z0-9]{0,7}", bulk))
    if refused := [card for card in ("INCLUDE", "GRDSET", "BEGIN") if card in cards]:
        raise InputError(f"{refused[0]} is not supported. Export the mesh written out in full.")
    if "ENDDATA" not in cards:
        note("It does not end with ENDDATA. Make sure that it is not cut short.")
    # After the nodes come angles and offsets, which meshio would take for more nodes.
    bulk = bulk.expandtabs(8)
    for card, count in (("CTRIA3|CTRIAR", 5), ("CQUAD4|CQUADR", 6)):
        bulk = re.sub(rf"(?m)^((?:{card}) *(?:,[^,\n]*){{{count}}}).*", r"\1", bulk)
        bulk = re.sub(rf"(?m)^((?:{card})  [^,\n]{{{8 * count}}}).*(\n[ +].*)*", r"\1", bulk)
    mesh = _read("nastran", io.StringIO(f"BEGIN BULK\n{bulk}\nENDDATA\n"))
    if np.any(mesh.point_data.get("nastran:ref", 0)):
        raise InputError(
            "Its nodes are in a local coordinate system. Export them in the basic one."
        )
    if skipped := [card for card in cards if not _CARDS.fullmatch(card)]:
        note(f"Only its mesh was read, and not {', '.join(skipped[:12])}.")
    return _raw(mesh)
