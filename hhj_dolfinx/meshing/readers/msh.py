"""Gmsh's .msh files, of any version, text or binary. Gmsh itself parses them."""

import json
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing.gmsh_calls import run_gmsh
from hhj_dolfinx.meshing.readers.cleaning import Group, RawMesh
from hhj_dolfinx.meshing.readers.files import decode, read_bytes, wide_encoding

_HEADER = re.compile(
    rb"\s*(?:\$Comments.*?\$EndComments\s*)?(\$MeshFormat\s+([234])[.\d]*\s+([01]))", re.S
)
_NAMES = re.compile(rb"^\$PhysicalNames\s(.*?)\$EndPhysicalNames\s*", re.S | re.M)
_CELLS = ("Triangle 3", "Triangle 6", "Quadrilateral 4", "Quadrilateral 8", "Quadrilateral 9")


def read_msh(path: Path) -> RawMesh:
    """Read the cells and the physical groups."""
    data = read_bytes(path)
    data = decode(data).encode() if wide_encoding(data) else data.removeprefix(b"\xef\xbb\xbf")
    # Gmsh goes by the content, and would run anything else as a script.
    if not (header := _HEADER.match(data)):
        raise InputError(
            "This is no Gmsh mesh of format 2 or 4: it does not start with $MeshFormat."
        )
    data = data[header.start(1) :]
    if header[3] == b"0":
        data = re.sub(rb"[ \t]*(?:\r\n?|\n)\s*", b"\n", data).rstrip(b"\x1a\n") + b"\n"
    if b"$EndElements" not in data:
        raise InputError("The file is cut short, or has no elements.")
    listed = decode(found[1]) if (found := _NAMES.search(data)) else ""
    lines = re.findall(r'^\s*(\d)\s+(\d+)\s+"(.*)"', listed, re.M)
    names = {(int(dim), int(number)): name for dim, number, name in lines}

    job = {"task": "read", "by_element": int(header[2] == b"2")}
    made = run_gmsh(job, "The file is damaged", len(data) / 10, _NAMES.sub(b"", data, count=1))
    cells, members, count = [], defaultdict(list), 0
    for i, (dim, kind, numbers) in enumerate(json.loads(made["blocks"].item())):
        block = made[f"block{i}"]
        if dim >= 2 and kind not in _CELLS:
            raise InputError(
                f"The mesh has {kind} cells. A plate needs triangles or quadrilaterals of "
                "order 1 or 2."
            )
        if dim == 2:
            cells.append(block)
            block, count = count + np.arange(len(block)), count + len(block)
        for number in numbers:
            members[dim, number].append(block[:, :2] if dim == 1 else block.ravel())
    groups = [
        Group(dim, names.get((dim, number)), number, np.concatenate(parts))
        for (dim, number), parts in members.items()
    ]
    return RawMesh(made["x"], cells, groups)
