"""The numbers of a run, as results.json holds them. All functions are collective."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

import hhj_dolfinx
from hhj_dolfinx.adaptivity import duals
from hhj_dolfinx.adaptivity.modal import Eigenpairs, Modes
from hhj_dolfinx.adaptivity.proof import prove
from hhj_dolfinx.adaptivity.run import Run
from hhj_dolfinx.backend import Array, parallel, reference
from hhj_dolfinx.fields import Sites
from hhj_dolfinx.fields.locate import locate_inside
from hhj_dolfinx.io.envelopes import envelope
from hhj_dolfinx.io.governing import governing
from hhj_dolfinx.meshing import as_path
from hhj_dolfinx.model import Layout, layout_of
from hhj_dolfinx.results import Solution, combination_of
from hhj_dolfinx.results.cuts import Cut
from hhj_dolfinx.results.extremes import Extreme, Extremes
from hhj_dolfinx.results.fields import FIELDS, STRESSES, WITH_SOIL, Probe
from hhj_dolfinx.results.probes import read
from hhj_dolfinx.results.reactions import Reaction
from hhj_dolfinx.results.soil import foundations

FORMAT = 1
#: The fields whose extremes are not listed: they are components of others that are.
_NOT_SEARCHED = ("slope_x", "slope_y", "Qx", "Qy", "stress_x", "stress_y", "stress_xy")


def _has_thickness(layout: Layout) -> bool:
    return all("thickness" in part.formulas for part in layout.sections.parts)


def field_names(solution: Solution) -> list[str]:
    """The fields that a plate has. Stresses need a thickness, and the soil's pressure soil."""
    layout = layout_of(solution.plate)
    names = WITH_SOIL if foundations(layout) else FIELDS
    return [name for name in names if _has_thickness(layout) or name not in STRESSES]


def columns(probe: Probe, names: list[str]) -> dict[str, list[Any]]:
    """The values of a probe or a cut, by name."""
    return {name: getattr(probe, name).tolist() for name in (*names, "singular", "singular_shear")}


def heading(title: str, run: Any, degree: int, dofs: int) -> dict[str, Any]:
    """What every kind of run records."""
    return {
        "format": FORMAT,
        "version": hhj_dolfinx.__version__,
        "title": title,
        "degree": degree,
        "cells": run.plate.cells,
        "dofs": dofs,
        "converged": run.converged,
        "reason": run.reason,
        "message": run.message,
        "history": [asdict(step) for step in run.history],
    }


def at(solution: Solution, points: Array) -> Probe:
    """Like `Solution.at`, without the errors, which take time."""
    combination = combination_of(solution)
    found = locate_inside(combination.grid, points, "The probe", combination.problem.snapshot.reach)
    return Probe(points, **read(combination, found, False))


def _support(reaction: Reaction) -> dict[str, Any]:
    parts = (reaction.point_forces, reaction.points, reaction.point_moments)
    rows = zip(*(part.tolist() for part in parts), strict=True)
    whole = {key: getattr(reaction, key) for key in ("length", "moment", "singular", "contact")}
    whole["columns"] = [dict(zip(("force", "at", "moments"), row, strict=True)) for row in rows]
    if soil := reaction.pressure:
        ends = {"min": soil.min, "max": soil.max}
        whole["pressure"] = {key: {"value": x.value, "at": x.at} for key, x in ends.items()}
    return whole


def _cut(cut: Cut) -> dict[str, Any]:
    integrals = {key: cut.integral(key) for key in ("Mn", "Mnt", "Qn")}
    return {"shear": cut.shear, "singular": bool(cut.singular), "length": cut.length, **integrals}


def _extreme(found: Extreme) -> dict[str, Any]:
    regular = found.regular and _extreme(found.regular)
    return {"value": found.value, "at": found.at, "singular": found.singular, "regular": regular}


def extremes_of(found: Extremes) -> dict[str, Any]:
    """The least and the greatest value of a field, as results.json has them."""
    return {"min": _extreme(found.min), "max": _extreme(found.max)}


def _beam(found: Extremes) -> dict[str, Any]:
    """A beam's regular extremes, and whether the force has no bound beyond each."""
    numbers: dict[str, Any] = {}
    for end, extreme in (("min", found.min), ("max", found.max)):
        regular = extreme.regular or extreme
        numbers[end] = regular.value
        numbers[f"{end}_at"] = regular.at
        numbers[f"{end}_singular"] = extreme.singular
    return numbers


def _add_punching(case: dict[str, Any], solution: Solution, distance: float) -> None:
    """Add it to the supports' columns, and list the loads that have a size."""
    for name, found in solution.punching(distance).items():
        if name in case["supports"]:
            own = case["supports"][name]["columns"]
        else:
            own = case["loaded_areas"][name] = [{"at": at} for at in found.points.tolist()]
        parts = (found.forces, found.lengths, found.per_length, found.peaks)
        for column, *row in zip(own, *(x.tolist() for x in parts), strict=True):
            column["punching"] = dict(zip(("force", "length", "mean", "peak"), row, strict=True))


def _points(probes: Mapping[str, Any]) -> Array:
    return np.reshape([np.ravel(point)[:2] for point in probes.values()], (-1, 2)).astype(float)


def _proof(solution: Solution, probes: Mapping[str, Any]) -> dict[str, Any]:
    proof, names = prove(solution), list(probes)[: duals.BATCH]
    w = proof.deflection(_points(probes)[: duals.BATCH])
    forces = {
        name: proof.reaction(name) for name in duals.usual_supports(combination_of(solution).cases)
    }
    return {
        **{key: getattr(proof, key) for key in ("guaranteed", "reason", "relative_error")},
        "w": dict(zip(names, np.column_stack([w.lower, w.upper]).tolist(), strict=True)),
        "reactions": {name: [found.lower, found.upper] for name, found in forces.items()},
    }


def _case(solution: Solution, error: float, probes: Mapping[str, Any]) -> dict[str, Any]:
    """The numbers that take no time to find."""
    points = _points(probes)
    probed = columns(at(solution, points), field_names(solution)) if probes else {}
    deepest = solution.extremes("w").largest
    return {
        "relative_error": error,
        **asdict(solution.equilibrium),
        "reactions": {name: reaction.force for name, reaction in solution.reactions.items()},
        "max_deflection": {"value": deepest.value, "at": deepest.at},
        "probes": {
            name: {key: values[i] for key, values in probed.items()}
            for i, name in enumerate(probes)
        },
        "supports": {name: _support(found) for name, found in solution.reactions.items()},
        "extremes": {},
        "cuts": {},
        "beams": {},
        "loaded_areas": {},
        "corner_forces": [],
    }


def summarise_briefly(title: str, run: Run, probes: Mapping[str, Any]) -> dict[str, Any]:
    """The content of results.json without the extremes, the cuts and the corner forces."""
    cases = {
        name: _case(solution, run.estimate.cases[name].relative_error, probes)
        for name, solution in run.solution.cases.items()
    }
    head = heading(title, run, run.solution.degree, run.solution.dofs)
    return {**head, "estimator": run.estimate.name, "cases": cases}


class Asked(NamedTuple):
    """What to report; see `write_results`."""

    probes: Mapping[str, Any]
    cuts: Mapping[str, Any]
    radius: float | None
    proof: bool
    envelopes: Mapping[str, Sequence[str]]
    punching: float | None


def _whole_case(
    solution: Solution, error: float, asked: Asked, cuts: Mapping[str, Cut]
) -> dict[str, Any]:
    searched = (field for field in field_names(solution) if field not in _NOT_SEARCHED)
    case = _case(solution, error, asked.probes) | {
        "extremes": {x: extremes_of(solution.extremes(x, radius=asked.radius)) for x in searched},
        "cuts": {label: _cut(cut) for label, cut in cuts.items()},
        "corner_forces": [asdict(corner) for corner in solution.corner_forces],
        "beams": {
            label: {field: _beam(beam.extremes(field)) for field in beam.fields}
            for label, beam in solution.beams.items()
        },
    }
    if asked.punching:
        _add_punching(case, solution, asked.punching)
    errors = asdict(solution.at(_points(asked.probes)).errors) if asked.probes else {}
    for i, probe in enumerate(case["probes"].values()):
        probe["errors"] = {key: float(values[i]) for key, values in errors.items()}
    return case | ({"proof": _proof(solution, asked.probes)} if asked.proof else {})


def summarise(
    title: str, run: Run, asked: Asked, progress: Callable[[str], None]
) -> tuple[dict[str, Any], dict[str, dict[str, Cut]]]:
    """The content of results.json but its notes, and each case's cuts."""
    cases, cuts = {}, {}
    paths = {label: as_path(along, False, "The cut") for label, along in asked.cuts.items()}
    for i, (name, solution) in enumerate(run.solution.cases.items(), 1):
        progress(f"Finding the results of case {i} of {len(run.solution.cases)}")
        cuts[name] = {label: solution.cut(path) for label, path in paths.items()}
        cases[name] = _whole_case(
            solution, run.estimate.cases[name].relative_error, asked, cuts[name]
        )
        combination_of(solution).forget()
    envelopes = {
        name: envelope({x: cases[x] for x in own}) for name, own in asked.envelopes.items()
    }
    head = heading(title, run, run.solution.degree, run.solution.dofs) | {
        "estimator": run.estimate.name
    }
    progress("Finding the errors of the governing values")
    design = governing(run.solution, cases, asked.envelopes, asked.proof)
    asked_for = {"radius": asked.radius, "punching": asked.punching}
    return {**head, **asked_for, "cases": cases, "envelopes": envelopes, "governing": design}, cuts


def _compression(layout: Layout) -> float | None:
    """The largest compressive principal stress of the membrane forces, if there is a thickness."""
    if not layout.membrane or not _has_thickness(layout):
        return None
    sites = Sites(layout.grid, reference.lattice(4))
    with parallel.shared_failure(layout.grid.comm):
        xx, yy, xy = (layout.membrane.read(key, sites) for key in ("Nx", "Ny", "Nxy"))
        stress = (np.hypot((xx - yy) / 2, xy) - (xx + yy) / 2) / layout.sections.read(
            "thickness", sites
        )
    return float(parallel.largest(layout.grid.comm, np.broadcast_to(stress, sites.shape)))


def summarise_modal(title: str, found: Eigenpairs) -> dict[str, Any]:
    """The content of results.json for vibration or buckling."""
    solution = found._run.solution
    key, numbers = ("buckling_factors", found.eigenvalues)
    if isinstance(found, Modes):
        key, numbers = "frequencies", found.frequencies
    listed: dict[str, Any] = {
        key: numbers.tolist(),
        "relative_errors": found.relative_errors.tolist(),
    }
    if isinstance(found, Modes):
        listed |= {"mass": found.mass, "effective_masses": found.effective_masses.tolist()}
    elif (stress := _compression(layout_of(found.plate))) is not None:
        listed["critical_stresses"] = (stress * numbers).tolist()
    return {**heading(title, found, solution.degree, solution.dofs), "cases": {}, **listed}


def finite(value: Any) -> Any:
    """A copy for JSON, which has lists for tuples and null for an infinite error. Local."""
    if isinstance(value, dict):
        return {key: finite(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [finite(part) for part in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
