"""The numbers of a run, as results.json holds them. All functions are collective."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

import hhj_dolfinx
from hhj_dolfinx.adaptivity.modal import Eigenpairs, Modes
from hhj_dolfinx.adaptivity.proof import prove
from hhj_dolfinx.adaptivity.run import Run
from hhj_dolfinx.backend import Array
from hhj_dolfinx.fields.locate import locate_inside
from hhj_dolfinx.model import layout_of
from hhj_dolfinx.results import Solution, combination_of, duals
from hhj_dolfinx.results.cuts import Cut
from hhj_dolfinx.results.fields import FIELDS, STRESSES, Probe
from hhj_dolfinx.results.probes import read
from hhj_dolfinx.results.reactions import Reaction

FORMAT = 1
#: The fields whose extremes are not listed: they are components of others that are.
_NOT_SEARCHED = ("slope_x", "slope_y", "Qx", "Qy", "stress_x", "stress_y", "stress_xy")


def field_names(solution: Solution) -> list[str]:
    """The fields that a plate has: all, or without a thickness all but the stresses."""
    thick = all("thickness" in part.formulas for part in layout_of(solution.plate).sections.parts)
    return [name for name in FIELDS if thick or name not in STRESSES]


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
    forces = zip(reaction.point_forces.tolist(), reaction.points.tolist(), strict=True)
    whole = {key: getattr(reaction, key) for key in ("length", "moment", "singular")}
    whole["columns"] = [{"force": force, "at": at} for force, at in forces]
    if soil := reaction.pressure:
        ends = {"min": soil.min, "max": soil.max}
        whole["pressure"] = {key: {"value": x.value, "at": x.at} for key, x in ends.items()}
    return whole


def _cut(cut: Cut) -> dict[str, Any]:
    integrals = {key: cut.integral(key) for key in ("Mn", "Mnt", "Qn")}
    return {"shear": cut.shear, "singular": bool(cut.singular), "length": cut.length, **integrals}


def _points(probes: Mapping[str, Any]) -> Array:
    return np.reshape([np.ravel(point)[:2] for point in probes.values()], (-1, 2))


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


def summarise(
    title: str,
    run: Run,
    probes: Mapping[str, Any],
    cuts: Mapping[str, Mapping[str, Cut]],
    radius: float | None,
    proof: bool,
) -> dict[str, Any]:
    """The content of results.json. ``cuts`` holds each case's cuts."""
    results = summarise_briefly(title, run, probes) | {"radius": radius}
    for name, solution in run.solution.cases.items():
        searched = (field for field in field_names(solution) if field not in _NOT_SEARCHED)
        results["cases"][name] |= {
            "extremes": {
                field: asdict(solution.extremes(field, radius=radius)) for field in searched
            },
            "cuts": {label: _cut(cut) for label, cut in cuts[name].items()},
            "corner_forces": [asdict(corner) for corner in solution.corner_forces],
        }
        errors = asdict(solution.at(_points(probes)).errors) if probes else {}
        for i, probe in enumerate(results["cases"][name]["probes"].values()):
            probe["errors"] = {key: float(values[i]) for key, values in errors.items()}
        if proof:
            results["cases"][name]["proof"] = _proof(solution, probes)
    return results


def summarise_modal(title: str, found: Eigenpairs) -> dict[str, Any]:
    """The content of results.json for vibration or buckling."""
    solution = found._run.solution
    key, numbers = ("buckling_factors", found.eigenvalues)
    if isinstance(found, Modes):
        key, numbers = "frequencies", found.frequencies
    listed = {key: numbers.tolist(), "relative_errors": found.relative_errors.tolist()}
    return {**heading(title, found, solution.degree, solution.dofs), "cases": {}, **listed}


def finite(value: Any) -> Any:
    """A copy for JSON, which has lists for tuples and null for an infinite error. Local."""
    if isinstance(value, dict):
        return {key: finite(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [finite(part) for part in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
