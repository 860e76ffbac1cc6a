"""Mesh files and drawings."""

import os
from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

from hhj_dolfinx.backend import parallel
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing.distribute import distribute
from hhj_dolfinx.meshing.domain import Domain
from hhj_dolfinx.meshing.geometry import Geometry
from hhj_dolfinx.meshing.readers.abaqus import read_abaqus
from hhj_dolfinx.meshing.readers.cleaning import clean
from hhj_dolfinx.meshing.readers.dxf import read_dxf
from hhj_dolfinx.meshing.readers.files import naming
from hhj_dolfinx.meshing.readers.msh import read_msh
from hhj_dolfinx.meshing.readers.xdmf import read_xdmf

_READERS = {".msh": read_msh, ".xdmf": read_xdmf, ".xmf": read_xdmf, ".inp": read_abaqus}


def read_mesh(
    path: str | os.PathLike[str],
    *,
    mesh_size: float | None = None,
    layers: str | Sequence[str] | None = None,
    snap: float = 0.0,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Domain | Geometry:
    """Read a mesh or a drawing, for `Plate`. Collective; only rank 0 opens the file.

    Args:
        path: A Gmsh .msh, XDMF or Abaqus .inp mesh, or a DXF drawing of an outline with holes.
        mesh_size: For a drawing; see `Geometry`.
        layers: For a drawing, the layers to read; by default all that are switched on.
        snap: For a drawing; see `Geometry`.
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
    suffix = path.suffix.lower()
    with naming(path):
        if suffix == ".dxf":
            names = [layers] if isinstance(layers, str) else layers
            outline, *holes = comm.bcast(parallel.on_root(comm, lambda: read_dxf(path, names)))
            return Geometry(outline, holes, mesh_size, snap=snap, comm=comm)
        if suffix not in _READERS:
            raise InputError(
                "Unknown kind of file; its name must end in .msh, .xdmf, .inp or .dxf."
            )
        if mesh_size is not None or layers is not None or snap:
            raise InputError(
                "snap, mesh_size and layers are for drawings, but this is a mesh already."
            )
        return distribute(comm, parallel.on_root(comm, lambda: clean(_READERS[suffix](path))))
