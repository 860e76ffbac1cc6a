"""Save a solution, and load it on any number of ranks. Both are collective.

The file is a NumPy archive without pickles. ``header`` holds JSON; arrays named ``cell/…`` have a
row for each cell, and the others are whole.
"""

import json
import os
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from hhj_dolfinx.backend import Array, dolfinx_calls, parallel, reference
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.fields import Piecewise, Sites
from hhj_dolfinx.io.item_types import TYPES
from hhj_dolfinx.meshing import Domain, Triangulation
from hhj_dolfinx.meshing.distribute import FlatMesh, distribute, spread
from hhj_dolfinx.meshing.readers.files import check_file, naming
from hhj_dolfinx.meshing.refinement import curved_copy
from hhj_dolfinx.meshing.tags import Tags
from hhj_dolfinx.method import DiscreteSolution, Problem, Space, elements
from hhj_dolfinx.method.records import ElasticSupport
from hhj_dolfinx.method.terms.sampling import dense_rule
from hhj_dolfinx.model import Layout, Placed, Plate, PlateSnapshot, layout_of, with_layout
from hhj_dolfinx.model.loads import Load
from hhj_dolfinx.model.places import Resolved
from hhj_dolfinx.model.sections import Isotropic, Orthotropic, Zone
from hhj_dolfinx.results import LoadCases, Solution, combination_of

FORMAT = 1
_KIND = "hhj-dolfinx solution"
_MAX_BYTES = 50_000_000_000
_CLASSES = {**TYPES, "isotropic": Isotropic, "orthotropic": Orthotropic}
_DOFS = {"deflection_dofs": "whole_dofs"} | {
    k: k for k in ("slope_dofs", "moment_dofs", "floating_dofs")
}


def _bases(r: int, geometry: Any) -> Array:
    """A sample of the basis functions that the stored dofs and nodes belong to."""
    parts = (elements.deflection(r), elements.slope(r), elements.moment(r), geometry)
    point = np.array([[0.21, 0.47]])
    return np.concatenate([part.basix_element.tabulate(0, point).ravel() for part in parts])


def _sampled(placed: Placed[Any], key: str, r: int) -> Array:
    """A varying value on each cell, at the points of a lattice.

    A load over a region is projected, which keeps its work. All else is interpolated, which keeps
    it continuous and within its range.
    """
    grid, points = placed.grid, reference.lattice(r + 3)
    with np.errstate(all="ignore"):  # a value need make sense only in its own place
        if isinstance(placed.item, Load) and placed.dim == 2:
            rule = reference.cell_rule(2 * r + 6, dense_rule(grid, r)[1])
            values = placed.formulas[key].at(Sites(grid, rule.points)) * placed.place
            return Piecewise.project(grid, r + 3, rule, np.nan_to_num(values)).at(
                Sites(grid, points)
            )
        inside = points + 1e-10 * (reference.CENTROID - points)
        return np.nan_to_num(placed.formulas[key].at(Sites(grid, inside)), posinf=0, neginf=0)


def _spring_slots(problem: Problem) -> Iterator[tuple[str, Any, dict[ElasticSupport, Array]]]:
    """For each term with springs: its array's name, and each item's number within its cell."""
    for term in (term for term in problem.terms if term.supports):
        cells = np.concatenate([support.cells for support in term.supports])
        order, slots = np.argsort(cells, kind="stable"), np.empty(len(cells), dtype=int)
        slots[order] = np.arange(len(cells)) - np.searchsorted(cells[order], cells[order])
        parts = np.split(slots, np.cumsum([len(support.cells) for support in term.supports])[:-1])
        yield f"compressions/{term.kind.name}", term, dict(zip(term.supports, parts, strict=True))


def write(solution: Solution, path: Path) -> None:
    """Write the file; see `Solution.save`."""
    problem = (cases := combination_of(solution).cases).problem
    grid, snapshot, domain = problem.grid, problem.snapshot, problem.snapshot.domain
    arrays = {"vertices": grid.vertex_halo.global_indices()[grid.vertices], "nodes": grid.nodes}
    if domain.arcs is not None:
        arrays["arcs"] = domain.arcs
    for dim, tags in domain.tags.items():
        arrays |= {f"tags{dim}": tags.values, f"tagged{dim}": tags.present}

    def describe(placed: Placed[Any], name: str) -> dict[str, Any]:
        kind = next((key for key, cls in _CLASSES.items() if type(placed.item) is cls), None)
        if kind is None:
            raise InputError(f"{placed.label} is of a class of your own, which cannot be saved.")
        values = {}
        for key, formula in placed.formulas.items():
            if formula.uniform:
                values[key] = formula.at(Sites(grid, reference.CENTROID)).item()
            else:
                values[key], arrays[f"{name}/{key}"] = None, _sampled(placed, key, problem.r)
        if placed.dim:
            arrays[name] = placed.place
        named = {
            key: getattr(placed.item, key) for key in ("name", "case") if hasattr(placed.item, key)
        }
        points = None if placed.dim else placed.place.tolist()
        degrees = {k: f.degree for k, f in placed.formulas.items() if f.degree <= problem.r + 3}
        place = {"dim": placed.dim, "points": points}
        return {"type": kind, **place, "values": values, "degrees": degrees, **named}

    header = {
        "kind": _KIND,
        "format": FORMAT,
        "degree": problem.r,
        "nodal": problem.nodal,
        "case": solution.case,
        "cases": list(snapshot.cases),
        "combinations": solution.plate.combinations,
        "notes": snapshot.notes,
        "remarks": cases.remarks,
        "order": grid.order,
        "variant": int(grid.element.basix_element.lagrange_variant),
        "groups": {
            dim: [[k, list(map(int, v))] for k, v in t.groups.items()]
            for dim, t in domain.tags.items()
        },
    }
    for key in ("sections", "supports", "loads", "masses"):
        items = snapshot.sections.parts if key == "sections" else getattr(snapshot, key)
        header[key] = [describe(item, f"{key}{i}") for i, item in enumerate(items)]
    solutions, held = cases.solutions.values(), problem.held[: problem.split]
    for name, key in _DOFS.items():
        arrays[name] = np.array([getattr(discrete, key) for discrete in solutions])
    if arrays["floating_dofs"].shape[1]:
        arrays["bending_dofs"] = np.array([discrete.deflection_dofs for discrete in solutions])
    header["least_deflections"] = [discrete.least_deflection for discrete in solutions]
    header["round_off"] = [discrete.round_off for discrete in solutions]
    for name, term, slots in _spring_slots(problem):
        width = int(parallel.largest(grid.comm, np.concatenate(list(slots.values())) + 1.0))
        arrays[name] = np.zeros((len(solutions), width, len(term.rule.weights), grid.size))
        for support, slot in slots.items():
            values = [discrete.compressions[support].T for discrete in solutions]
            arrays[name][:, slot, :, support.cells] = np.swapaxes(values, 0, 1)
    arrays["reactions"] = np.zeros((len(solutions), *held.shape))
    arrays["reactions"][:, held] = [discrete.nodal_reactions for discrete in solutions]

    whole = {"header": np.array(json.dumps(header)), "bases": _bases(problem.r, grid.element)}
    for name in (name for name, array in arrays.items() if all(array.shape[:-1])):
        whole[f"cell/{name}"] = parallel.gather(grid.comm, arrays[name].T)

    def save() -> None:
        with path.open("wb") as stream:
            np.savez(stream, allow_pickle=False, **whole)

    parallel.on_root(grid.comm, save)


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
        except InputError:
            raise
        except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError) as error:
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


def _function(grid: Triangulation, degree: int, samples: Array) -> fem.Function:
    element = elements.broken(degree)
    table = element.tabulate(0, reference.lattice(degree))[0]
    return Space(grid, element).function(np.linalg.solve(table, samples), "saved")


def _restore_degrees(layout: Layout, header: dict[str, Any]) -> None:
    """A value that was sampled for the file is a polynomial now, but must not count as exact."""
    for key in ("sections", "supports", "loads", "masses"):
        items = layout.sections.parts if key == "sections" else getattr(layout, key)
        for placed, saved in zip(items, header[key], strict=True):
            for name, formula in placed.formulas.items():
                if not formula.uniform:
                    formula.degree = float(saved.get("degrees", {}).get(name, "inf"))


def _rebuild(comm: MPI.Comm, header: dict[str, Any], rows: dict[str, Array]) -> Solution:
    domain, arrays = _domain(comm, header, rows)
    grid, r = domain.grid, header["degree"]

    def item(name: str, saved: dict[str, Any]) -> Any:
        keys = {
            key: _function(grid, r + 3, arrays[f"{name}/{key}"]) if value is None else value
            for key, value in saved["values"].items()
        }
        kind = _CLASSES[saved["type"]]
        if "slope_x" in keys:
            keys["slope"] = keys.pop("slope_x"), keys.pop("slope_y")
        if "case" in saved:  # all but a section
            place = Resolved(arrays[name]) if saved["dim"] else saved["points"]
            keys[("at", "along", "over")[saved["dim"]]] = place
            keys |= {f.name: saved[f.name] for f in fields(kind) if f.name in ("name", "case")}
        return kind(**keys)

    sections, supports, loads, masses = (
        [item(f"{key}{i}", saved) for i, saved in enumerate(header[key])]
        for key in ("sections", "supports", "loads", "masses")
    )
    zones = [Zone(Resolved(arrays[f"sections{i}"]), sections[i]) for i in range(1, len(sections))]
    with warnings.catch_warnings(action="ignore"):  # they were given when the plate was made
        plate = Plate(domain, sections[0], supports, loads, zones=zones, masses=masses)
    plate.cases, plate.combinations = tuple(header["cases"]), header["combinations"]
    layout = replace(layout_of(plate), cases=plate.cases, combinations=plate.combinations)
    layout = replace(layout, notes=tuple(header.get("notes", layout.notes)))
    _restore_degrees(layout, header)
    problem = Problem(PlateSnapshot.of(with_layout(plate, layout)), r, header["nodal"])
    for name in ("slope_dofs", "floating_dofs"):
        arrays.setdefault(name, np.zeros((len(plate.cases), 0, grid.size)))
    arrays["deflection_dofs"] = arrays.get("bending_dofs", arrays["deflection_dofs"])
    least = header.get(
        "least_deflections", [x.thermal_deflection for x in problem.loadings.values()]
    )
    solutions, springs = {}, list(_spring_slots(problem))
    for i, (case, loading) in enumerate(problem.loadings.items()):
        dofs: Any = {name: arrays[name][i] for name in _DOFS}
        compressions = {}
        for name, _, slots in springs:
            for support, slot in slots.items():
                if name in arrays:
                    compressions[support] = arrays[name][i, slot, :, support.cells].T
                else:  # the file is from before they were stored
                    own = dofs[f"{support.unknown}_dofs"][:, support.cells].T[..., None]
                    ground = loading.settlements.get(support.index, 0.0) * support.settlement
                    compressions[support] = support.motion(own)[..., 0].T - ground
        dofs["nodal_reactions"] = arrays["reactions"][i][problem.held[: problem.split]]
        dofs |= {"compressions": compressions, "least_deflection": least[i], "round_off": 0.0}
        solution = DiscreteSolution(problem, loading, **dofs)
        # For a file without that figure, take the most that the solver accepts.
        left = 1e-6 * problem.stiffness_scale**0.5 * solution.typical_deflection
        solutions[case] = replace(
            solution, round_off=header["round_off"][i] if "round_off" in header else left
        )
    cases = LoadCases(solutions)
    cases.remarks = header.get("remarks", [])
    return Solution(cases, header["case"])
