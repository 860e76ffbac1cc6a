"""Read a case file into the objects of the Python interface."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from hhj_dolfinx.backend import parallel
from hhj_dolfinx.backend.units import Units
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.fields.crossings import spans_inside
from hhj_dolfinx.fields.locate import as_points, locate_inside, onto_plate
from hhj_dolfinx.io.dimensions import ACCELERATION
from hhj_dolfinx.io.item_types import TYPES
from hhj_dolfinx.io.plausibility import implausible
from hhj_dolfinx.meshing import as_path, to_complex
from hhj_dolfinx.meshing.geometry import Geometry
from hhj_dolfinx.meshing.readers import read_mesh
from hhj_dolfinx.meshing.readers.files import decode, naming, read_bytes
from hhj_dolfinx.model import Plate, layout_of, with_layout
from hhj_dolfinx.model.cases import case_names, checked_envelopes
from hhj_dolfinx.model.fitting import moved_note
from hhj_dolfinx.model.masses import Membrane
from hhj_dolfinx.model.members import Beam, Hinge
from hhj_dolfinx.model.notes import UNUSED_MEMBRANE, capped
from hhj_dolfinx.model.sections import Isotropic, Orthotropic, Section, Zone
from hhj_dolfinx.model.values import check_name, check_type

MAX_BYTES = 2_000_000
MAX_NESTING = 16
_GRAVITY = 9.81
_MATERIALS = (
    {"E", "nu"},
    {"E1", "E2", "G12", "nu12", "angle"},
    {"D11", "D22", "D12", "D66", "angle"},
)
_STRING_OR_COMMENT = re.compile(
    r'"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*+"?|\'[^\'\n]*\'?|#.*'
)


@dataclass(frozen=True, eq=False)
class Case:
    """What a case file states.

    Attributes:
        title: The title; by default the file's name.
        plate: The plate on its first mesh.
        probes: Points, by name.
        cuts: Lines, by name.
        solver: Arguments for `adapt`.
        membrane: Arguments for `buckling`.
        radius: That of the discs round singular points; see `Solution.extremes`.
        envelopes: The cases of each envelope, by name.
        punching: The distance of the punching perimeters from the columns' faces, if any.
        units: The units of "force" and "length", if the file has any.
    """

    title: str
    plate: Plate
    probes: dict[str, Any]
    cuts: dict[str, Any]
    solver: dict[str, Any]
    membrane: dict[str, Any]
    radius: float | None = None
    envelopes: dict[str, list[str]] = field(default_factory=dict)
    punching: float | None = None
    units: dict[str, str] | None = None


def read_case(path: str | os.PathLike[str], *, comm: MPI.Comm = MPI.COMM_WORLD) -> Case:
    """Read a TOML case file, and make its plate. Collective; only rank 0 opens files.

    Raises:
        InputError: Naming the file, the place in it and the cause.

    Examples:
        >>> case = hhj.read_case("slab.toml")
        >>> run = hhj.adapt(case.plate, **case.solver, verbose=False)
        >>> list(run.solution.cases)
        ['live', 'ULS']
    """
    from hhj_dolfinx.io.case_schema import validate

    path = Path(path)
    with naming(path):
        file: Any = validate(comm.bcast(parallel.on_root(comm, lambda: _parse(path))))
        units = file.units.given() if file.units else None
        cases: dict[str, str] = {}
        stated = {
            table: [
                _item(row.given(), f"[[{table}]] number {i}", cases, Units.of(units))
                for i, row in enumerate(rows, 1)
            ]
            for table, rows in (("load", file.load), ("support", file.support), ("mass", file.mass))
        }
        with naming("[section]"):
            section = _section(file.section.given())
        zones = [_zone(row.given(), file.section.given(), i) for i, row in enumerate(file.zone, 1)]
        combinations = {name: _factors(name, row, cases) for name, row in file.combinations.items()}
        beams, hinges = (
            [_member(kind, row.given(), i) for i, row in enumerate(rows, 1)]
            for kind, rows in ((Beam, file.beam), (Hinge, file.hinge))
        )
        known = [*case_names(stated["support"], stated["load"]), *combinations]
        envelopes = checked_envelopes(_spelled(file.envelopes, known), known)
        membrane = file.membrane.given("second_order")
        mesh = _mesh(file.geometry.given(), path.parent, units, comm)
        plate = Plate(
            mesh,
            section,
            stated["support"],
            stated["load"],
            zones=zones,
            masses=stated["mass"],
            combinations=combinations,
            beams=beams,
            hinges=hinges,
            membrane=Membrane(**membrane) if file.membrane.second_order else None,
        )
        check_places(plate, file.probes, file.cuts)
        layout, known_units = layout_of(plate), Units.of(units)
        notes = capped(implausible(layout, known_units)) if known_units else []
        notes += [UNUSED_MEMBRANE] * (any(membrane.values()) and not file.membrane.second_order)
        if notes:
            plate = with_layout(plate, replace(layout, notes=(*layout.notes, *notes)))
    solver = file.solver.given()
    if "method" in solver:
        solver["method"] = solver["method"].replace("_", "-")
    asked = file.results.radius, envelopes, file.results.punching, units
    return Case(file.title or path.stem, plate, file.probes, file.cuts, solver, membrane, *asked)


def check_places(plate: Plate, probes: Mapping[str, Any], cuts: Mapping[str, Any]) -> list[str]:
    """Raise InputError unless each probe and some of each cut is on the plate. Collective.

    Returns:
        Notes on the probes that lie just outside.
    """
    grid, reach, notes = layout_of(plate).grid, layout_of(plate).reach, []
    for kind, places in (("probe", probes), ("cut", cuts)):
        check_type(places, Mapping, f"{kind}s")
        for name, place in places.items():
            check_name(name, f"The name of a {kind}")
            label = f"The {kind} {name!r}"
            if kind == "cut":
                spans_inside(grid, as_path(place, False, label), label)
            elif len(point := as_points(place, label)) == 1:
                locate_inside(grid, moved := onto_plate(grid, point, reach), label)
                notes += moved_note(label, to_complex(point.T), to_complex(moved.T), grid.length)
            else:
                raise InputError(f"{label} must be one point.")
    return notes


def _parse(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path, MAX_BYTES))
    bare = _STRING_OR_COMMENT.sub("x", text)
    codes = np.frombuffer(bare.encode(), dtype=np.uint8)
    depth = np.cumsum(np.isin(codes, list(b"[{")) * 1 - np.isin(codes, list(b"]}")))
    if depth.max(initial=0) > MAX_NESTING or re.search(rf"(?:\.[\w \t-]++){{{MAX_NESTING}}}", bare):
        raise InputError(f"Lists, tables or dotted keys are nested more than {MAX_NESTING} deep.")
    try:
        return tomllib.loads(text)
    except ValueError as error:
        line = re.search(r"at line (\d+)", str(error))
        shown = f"\n  {text.split(chr(10))[int(line[1]) - 1].strip():.100}" if line else ""
        if re.search(r"\d,\d|[^\d]\.\d|\d\.(?!\d)", shown):
            shown += "\n  Write numbers as 0.25, 2.0 or 33e9, with digits on both sides of a point."
        if re.search("[“”‘’−\xa0]", shown):
            shown += "\n  It has a curly quote, a long minus or a hard space from a word processor."
        if "\\" in shown:
            shown += "\n  Write a path with / or between 'single quotes'."
        raise InputError(f"This is not valid TOML: {error}.{shown}") from None


def _item(keys: dict[str, Any], place: str, cases: dict[str, str], units: Units | None) -> Any:
    """A support or a load. A case keeps the letter case in which it was first written."""
    if "case" in keys:
        keys["case"] = cases.setdefault(keys["case"].strip().casefold(), keys["case"].strip())
    if units and keys["type"] == "self_weight" and "value" not in keys:
        keys["value"] = units.convert(_GRAVITY, "m/s²", ACCELERATION)
    if keys["type"] == "load_mass":
        keys["cases"] = {cases.get(k.strip().casefold(), k): x for k, x in keys["cases"].items()}
        if units:
            keys.setdefault("gravity", units.convert(_GRAVITY, "m/s²", ACCELERATION))
    with naming(place):
        return TYPES[keys.pop("type")](**keys)


def _member(kind: Any, keys: dict[str, Any], number: int) -> Any:
    with naming(f"[[{kind.__name__.lower()}]] number {number}"):
        return kind(**keys)


def _spelled(envelopes: dict[str, list[str]], known: list[str]) -> dict[str, list[str]]:
    """Envelopes with the names of their cases in the letter case that those have."""
    folded = {name.casefold(): name for name in known}
    return {
        name: [x if x in known else folded.get(x.strip().casefold(), x) for x in cases]
        for name, cases in envelopes.items()
    }


def _factors(name: str, factors: dict[str, float], cases: dict[str, str]) -> dict[str, float]:
    cases = {"default": "default"} | cases
    spelled = {cases.get(case.strip().casefold(), case): value for case, value in factors.items()}
    if len(spelled) < len(factors):
        raise InputError(f"Combination {name!r} gives one load case twice.")
    return spelled


def _section(keys: dict[str, Any]) -> Section:
    isotropic, *orthotropic = _MATERIALS
    if others := [key for key in keys if any(key in material for material in orthotropic)]:
        if both := [key for key in keys if key in isotropic]:
            raise InputError(f"{both[0]} is for an isotropic section, but {others[0]} is not.")
        return Orthotropic(**keys)
    if missing := [key for key in ("E", "nu", "thickness") if key not in keys]:
        raise InputError(f"{missing[0]} is missing.")
    return Isotropic(**keys)


def _zone(keys: dict[str, Any], base: dict[str, Any], number: int) -> Zone:
    """A zone. One that names another kind of material inherits none of the plate's moduli."""
    over, name = keys.pop("over"), keys.pop("name", None)
    material = set(keys) - {"thickness", "density"}
    if not any(material | set(base) <= kind | {"thickness", "density"} for kind in _MATERIALS):
        base = {
            key: value for key, value in base.items() if key in ("thickness", "density", "angle")
        }
        if material & _MATERIALS[0]:
            base.pop("angle", None)
    with naming(f"[[zone]] number {number}"):
        return Zone(over, _section(base | keys) if keys else None, name=name)


def _mesh(keys: dict[str, Any], folder: Path, units: dict[str, str] | None, comm: MPI.Comm) -> Any:
    with naming("[geometry]"):
        if ("file" in keys) == ("outline" in keys):
            raise InputError("give either an outline or a file.")
        source = "a file" if "file" in keys else "an outline"
        for stray in ("holes",) if "file" in keys else ("layers", "tags", "file_unit"):
            if stray in keys:
                raise InputError(f"{stray} does not go with {source}.")
        if "file" in keys:
            names = [keys.pop("file"), *np.ravel(keys.pop("tags", [])).tolist()]
            path, *tags = (folder / name.replace("\\", "/") for name in names)
            unit = units["length"] if units else None
            return read_mesh(path, tags=tags or None, unit=unit, **keys, comm=comm)
        return Geometry(**keys, comm=comm)
