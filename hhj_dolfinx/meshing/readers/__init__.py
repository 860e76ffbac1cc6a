"""Mesh files and drawings."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from hhj_dolfinx.backend import is_number, parallel
from hhj_dolfinx.backend.units import length_ratio
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing.distribute import distribute
from hhj_dolfinx.meshing.domain import Domain
from hhj_dolfinx.meshing.geometry import Geometry, Plan
from hhj_dolfinx.meshing.layers import Layers
from hhj_dolfinx.meshing.notes import note, noting
from hhj_dolfinx.meshing.readers.abaqus import read_abaqus
from hhj_dolfinx.meshing.readers.cleaning import RawMesh, clean
from hhj_dolfinx.meshing.readers.dxf import plate_in, read_dxf
from hhj_dolfinx.meshing.readers.files import naming
from hhj_dolfinx.meshing.readers.msh import read_msh
from hhj_dolfinx.meshing.readers.others import read_nastran, read_vtk
from hhj_dolfinx.meshing.readers.xdmf import read_xdmf

type File = str | os.PathLike[str]

_READERS: dict[str, Callable[[Path], RawMesh]] = {".msh": read_msh, ".inp": read_abaqus}
_READERS |= dict.fromkeys((".xdmf", ".xmf"), read_xdmf) | dict.fromkeys((".vtu", ".vtk"), read_vtk)
_READERS |= dict.fromkeys((".bdf", ".nas", ".fem"), read_nastran)


def read_mesh(
    path: File,
    *,
    mesh_size: float | None = None,
    layers: str | Sequence[str] | None = None,
    snap: float = 0.0,
    tags: File | Sequence[File] | None = None,
    unit: str | None = None,
    file_unit: str | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Domain | Geometry:
    """Read a mesh or a drawing, for `Plate`. Collective; only rank 0 opens the file.

    What is skipped, joined or guessed comes into `Solution.notes`.

    Args:
        path: A Gmsh .msh, XDMF, Abaqus .inp, VTK or Nastran mesh, or a DXF drawing.
        mesh_size: For a drawing; see `Geometry`.
        layers: For a drawing, the layers of the outline and the openings; by default all that are
            shown. Any layer can then be named in ``at=``, ``along=`` and ``over=``.
        snap: For a drawing; see `Geometry`. It also closes gaps between its lines.
        tags: For XDMF, more files with tags on the mesh's cells, lines or points.
        unit: The unit of length to convert to, such as "m"; by default nothing is converted.
        file_unit: The unit that the file is in; by default the one that a drawing states.
        comm: The communicator of the mesh.

    Returns:
        A `Geometry` for a drawing. For a mesh, an object whose ``mesh`` is the DOLFINx mesh, and
        whose ``groups`` lists the names and numbers that ``at=``, ``along=`` and ``over=`` take.

    Examples:
        >>> slab = hhj.Plate(hhj.read_mesh("slab.msh"), section, hhj.Clamped("Träger"))
        >>> round(slab.area, 9)
        2.0
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_mesh needs the path of a file, not {path!r:.80}.")
    path = Path(path)
    suffix, others = path.suffix.lower(), _listed(tags, str | os.PathLike, "tags") or []
    with naming(path):
        if suffix not in (*_READERS, ".dxf"):
            raise InputError(
                f"Unknown kind of file; its name must end in {', '.join(_READERS)} or .dxf. Save a "
                "drawing as DXF. Gmsh or `meshio convert` can make a .msh of most other meshes."
            )
        if others and _READERS.get(suffix) is not read_xdmf:
            raise InputError("tags is for XDMF files.")
        if file_unit is not None and unit is None:
            raise InputError("file_unit needs a unit to convert to: in a case file, [units].")
        scale = 1.0 if unit is None else length_ratio(file_unit or unit, unit)
        if suffix == ".dxf":
            read = partial(_read_plan, path, _listed(layers, str, "layers"), snap, unit, file_unit)
            places, (outline, *holes) = comm.bcast(parallel.on_root(comm, read))
            with places.drawing.explained():
                return Plan(places, outline, holes, mesh_size, snap=snap, comm=comm)
        if mesh_size is not None or layers is not None or snap:
            raise InputError(
                "snap, mesh_size and layers are for drawings, but this is a mesh already."
            )

        def mesh() -> Any:
            with noting() as notes:
                raw = read_xdmf(path, [*map(Path, others)]) if others else _READERS[suffix](path)
                flat, remarks = clean(replace(raw, x=raw.x * scale))
            return flat, (tuple(f"{path.name}: {text}" for text in notes), remarks)

        flat, said = parallel.on_root(comm, mesh) or (None, None)
        notes, remarks = comm.bcast(said)
        return replace(distribute(comm, flat), notes=notes, remarks=remarks)


def _listed(given: Any, kind: Any, what: str) -> list[Any] | None:
    if given is None or isinstance(given, kind):
        return None if given is None else [given]
    if not (
        isinstance(given, Sequence | set) and given and all(isinstance(x, kind) for x in given)
    ):
        raise InputError(f"{what} must be a name or a list of names, not {given!r:.80}.")
    return list(given)


def _read_plan(
    path: Path, layers: list[str] | None, snap: Any, unit: str | None, file_unit: str | None
) -> tuple[Layers, list[Any]]:
    """The layers of a drawing, and its loops as corners with bulges."""
    snap = float(snap) if is_number(snap) and snap > 0 else 0.0  # Geometry refuses the rest
    with noting() as notes:
        drawing, stated = read_dxf(path)
        if unit and not (file_unit or stated):
            note(f"It states no unit, and was taken to be in {unit}. If it is not, give file_unit.")
        scale = length_ratio(file_unit or stated or unit, unit) if unit else 1.0
        with (drawing := replace(drawing, scale=scale)).explained():
            drawing, loops = plate_in(drawing, layers, snap)
    shapes = [[(x.ends[0].real, x.ends[0].imag, x.segment.bulge) for x in loop] for loop in loops]
    return Layers(drawing, loops, snap, [f"{path.name}: {text}" for text in notes]), shapes
