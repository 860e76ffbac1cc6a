"""Save a solution, and load it on any number of ranks. Both are collective.

The file is a NumPy archive without pickles. ``header`` holds JSON; arrays named ``cell/…`` have a
row for each cell, and the others are whole.
"""

import json
import os
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from tokenize import TokenError
from typing import Any

from mpi4py import MPI

import numpy as np

from hhj_dolfinx.backend import Array, dolfinx_calls, parallel, reference
from hhj_dolfinx.errors import InputError, SolverError
from hhj_dolfinx.io import stored_items, stored_solutions
from hhj_dolfinx.meshing import Domain
from hhj_dolfinx.meshing.distribute import FlatMesh, distribute, side_keys, spread
from hhj_dolfinx.meshing.readers.files import check_file, naming
from hhj_dolfinx.meshing.refinement import curved_copy
from hhj_dolfinx.meshing.tags import Tags
from hhj_dolfinx.method import Problem, elements
from hhj_dolfinx.model import PlateSnapshot
from hhj_dolfinx.model.values import check_degree
from hhj_dolfinx.results import Solution, combination_of

FORMAT = 1
_KIND = "hhj-dolfinx solution"
_MAX_BYTES, _MAX_ORDER = 50_000_000_000, 20
_OUTDATED = (
    "These results were saved by version 0.3, in which beams were not framed into columns and "
    "springs, and took no heat. Solve the plate again to have its joints act as built."
)
#: What a damaged file can cause.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    LookupError,
    TypeError,
    ValueError,
    AttributeError,
    ArithmeticError,
    RuntimeError,
    TokenError,
    SyntaxError,
)


def _bases(r: int, geometry: Any) -> Array:
    """A sample of the basis functions that the stored dofs and nodes belong to."""
    parts = (elements.deflection(r), elements.slope(r), elements.moment(r), geometry)
    point = np.array([[0.21, 0.47]])
    return np.concatenate([part.basix_element.tabulate(0, point).ravel() for part in parts])


def write(solution: Solution, path: Path) -> None:
    """Write the file; see `Solution.save`."""
    problem = (family := combination_of(solution).family).problem
    grid, snapshot, domain = problem.grid, problem.snapshot, problem.snapshot.domain
    arrays = {"vertices": grid.vertex_halo.global_indices()[grid.vertices], "nodes": grid.nodes}
    if domain.arcs is not None:
        arrays["arcs"] = domain.arcs
    for dim, tags in domain.tags.items():
        arrays |= {f"tags{dim}": tags.values, f"tagged{dim}": tags.present}

    header = {
        "kind": _KIND,
        "format": FORMAT,
        "degree": problem.r,
        "nodal": problem.nodal,
        "framed": snapshot.framed,
        "case": solution.case,
        "cases": list(snapshot.cases),
        "combinations": solution.plate.combinations,
        "notes": [note for note in snapshot.notes if note != _OUTDATED],
        "order": grid.order,
        "variant": int(grid.element.basix_element.lagrange_variant),
        "groups": {
            dim: [[k, list(map(int, v))] for k, v in t.groups.items()]
            for dim, t in domain.tags.items()
        },
    }
    header |= stored_items.describe(snapshot, problem.r, arrays)
    header |= stored_solutions.describe(family, arrays)
    whole = {"header": np.array(json.dumps(header)), "bases": _bases(problem.r, grid.element)}
    for name in (name for name, array in arrays.items() if all(array.shape[:-1])):
        whole[f"cell/{name}"] = parallel.gather(grid.comm, arrays[name].T)

    def save() -> None:
        with path.open("wb") as stream:
            np.savez(stream, allow_pickle=False, **whole)

    parallel.on_root(grid.comm, save)


def _check(header: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Raise ValueError for what would not get a clean error later, from compiled code."""
    check_degree(header["degree"])
    if not isinstance(header["nodal"], bool):
        raise ValueError("its method is unknown")
    if header["order"] not in range(1, _MAX_ORDER + 1) or header["variant"] not in range(12):
        raise ValueError("its cells have an unknown order")
    for name, array in arrays.items():
        if array.dtype.kind not in "biuf" or not array.ndim or not np.isfinite(array).all():
            raise ValueError(f"its array {name!r} holds other than finite numbers")
    cells, nodes = arrays["vertices"], arrays["nodes"]
    if nodes.shape != (len(cells), reference.dimension(header["order"]), 2) or not len(cells):
        raise ValueError("its nodes do not fit its cells")
    numbers = np.unique(cells)
    if (
        cells.dtype.kind != "i"
        or cells.shape[1:] != (3,)
        or (numbers != np.arange(len(numbers))).any()
    ):
        raise ValueError("its cells do not number their vertices")
    sharing = np.unique(side_keys(cells), return_counts=True)[1]
    if sharing.max() > 2 or (cells == np.roll(cells, 1, axis=1)).any():
        raise ValueError("its cells overlap")


def _open(path: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    check_file(path, _MAX_BYTES)
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
            raise InputError(f"Its content is over the limit of {_MAX_BYTES:,} bytes.")
    with np.load(path, allow_pickle=False) as file:
        header = json.loads(file["header"].item())
        if header["kind"] != _KIND:
            raise ValueError("its header is of another kind")
        if header["format"] > FORMAT:
            raise InputError(
                f"It has format {header['format']}; this version reads up to {FORMAT}."
            )
        arrays = {name.removeprefix("cell/"): file[name] for name in file if name != "header"}
    _check(header, arrays)
    geometry = dolfinx_calls.geometry_element(header["order"], header["variant"])
    if not np.allclose(arrays.pop("bases"), _bases(header["degree"], geometry), atol=1e-9):
        raise InputError("It was saved with a Basix whose elements have other basis functions.")
    if len({len(array) for array in arrays.values()}) != 1:
        raise ValueError("its arrays differ in length")
    return header, arrays


def load(path: str | os.PathLike[str], *, comm: MPI.Comm = MPI.COMM_WORLD) -> Solution:
    """Load what `Solution.save` wrote, on any number of ranks. Collective.

    The solution has all its cases, and its plate can be refined and solved again. Values that vary
    over the plate come back as DG functions of degree r + 3.

    Examples:
        >>> hhj.solve(plate, degree=3).save("square.npz")
        >>> print(hhj.load("square.npz").at((0.5, 0.5)).w.round(5))
        [0.00406]
    """
    with naming(Path(path)):
        try:
            header, arrays = parallel.on_root(comm, lambda: _open(Path(path))) or ({}, {})
            return _rebuild(comm, comm.bcast(header), arrays)
        except (InputError, SolverError):
            raise
        except _DAMAGE as error:
            raise InputError(f"This is no saved solution, or it is damaged ({error}).") from None


def _domain(
    comm: MPI.Comm, header: dict[str, Any], rows: dict[str, Array]
) -> tuple[Domain, dict[str, Array]]:
    """The mesh, and the arrays on its owned cells."""

    def straight() -> FlatMesh:
        x = np.zeros((len(np.unique(rows["vertices"])), 2))
        x[rows["vertices"]] = rows["nodes"][:, :3]
        return FlatMesh(x, rows["vertices"])

    grid = distribute(comm, parallel.on_root(comm, straight)).grid
    arrays = {name: spread(grid, rows.get(name)) for name in comm.bcast(list(rows))}
    if header["order"] > 1:
        element = dolfinx_calls.geometry_element(header["order"], header["variant"])
        grid = curved_copy(grid, element, arrays["nodes"])
    tags = {
        int(dim): Tags(
            int(dim), arrays[f"tags{dim}"], arrays[f"tagged{dim}"], {k: tuple(v) for k, v in groups}
        )
        for dim, groups in header["groups"].items()
    }
    return Domain(grid, tags, arrays.get("arcs")), arrays


def _rebuild(comm: MPI.Comm, header: dict[str, Any], rows: dict[str, Array]) -> Solution:
    domain, arrays = _domain(comm, header, rows)
    snapshot = PlateSnapshot.of(stored_items.rebuild(domain, header, arrays))
    snapshot = replace(snapshot, framed=bool(header.get("framed")))
    if snapshot.outdated:
        snapshot = replace(snapshot, notes=tuple(dict.fromkeys([*snapshot.notes, _OUTDATED])))
    problem = Problem(snapshot, header["degree"], header["nodal"])
    return Solution(stored_solutions.rebuild(problem, header, arrays), header["case"])
