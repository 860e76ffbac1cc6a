"""The values that govern a design, with their errors. All functions are collective."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from hhj_dolfinx.adaptivity import duals
from hhj_dolfinx.adaptivity.proof import deepest, prove
from hhj_dolfinx.backend import is_number
from hhj_dolfinx.backend.units import Units
from hhj_dolfinx.io.dimensions import PRESSURE
from hhj_dolfinx.model import Layout
from hhj_dolfinx.results import Solution, combination_of

_MOMENTS = ("Mx", "My", "Mxy")
#: The end at which each design field governs, and the fields whose errors add up to its own.
_DESIGN = {
    "Mx_bottom": ("max", _MOMENTS),
    "My_bottom": ("max", _MOMENTS),
    "Mx_top": ("min", _MOMENTS),
    "My_top": ("min", _MOMENTS),
    "Q": ("max", ("Qx", "Qy")),
}
#: The rows of reinforcement, which a metal plate does without.
_REINFORCEMENT = ("Mx_bottom", "My_bottom", "Mx_top", "My_top")
_STRESSES = ("beam_stress", "von_mises")
#: Metals and glass have a modulus above this many GPa, and concrete has not.
_METAL_MODULUS = 60
#: Without units, Poisson's ratio alone hints at a metal.
_METAL_NU = 0.25


def _regular_peak(cases: Mapping[str, Any], field: str, end: str) -> dict[str, Any]:
    peaks = {name: case["extremes"][field][end] for name, case in cases.items()}
    name = max(peaks, key=lambda name: abs(peaks[name]["regular"]["value"]))
    regular = peaks[name]["regular"]
    singular = any(peak["singular"] for peak in peaks.values())
    return {"value": regular["value"], "at": regular["at"], "case": name, "singular": singular}


def _peak(solution: Solution, cases: Mapping[str, Any], field: str) -> dict[str, Any]:
    end, parts = _DESIGN[field]
    found = _regular_peak(cases, field, end)
    errors = solution[found["case"]].at(found["at"]).errors
    return found | {"error": float(sum(getattr(errors, key)[0] for key in parts))}


def _stress(solution: Solution, cases: Mapping[str, Any]) -> dict[str, Any]:
    """The largest von Mises stress in the plate."""
    found = _regular_peak(cases, "von_mises", "max")
    probe = solution[found["case"]].at(found["at"])
    errors = probe.errors
    moments = errors.Mx[0] + errors.My[0] + 3**0.5 * errors.Mxy[0]
    return found | {"error": float(6 * moments / probe.thickness[0] ** 2)}


def _largest(candidates: Iterable[tuple[float, Any, str]]) -> dict[str, Any] | None:
    """Of some values with their places and cases, the largest in magnitude."""
    best = max(candidates, key=lambda candidate: abs(candidate[0]), default=None)
    return None if best is None else dict(zip(("value", "at", "case"), best, strict=True))


def _further(solution: Solution, cases: Mapping[str, Any]) -> dict[str, Any]:
    """The values that only some plates have: stresses, and the pressure of the soil."""
    fields = next(iter(cases.values()))["extremes"]
    in_beams = (
        (abs(beam["stress"][end]), beam["stress"][f"{end}_at"], name)
        for name, case in cases.items()
        for beam in case["beams"].values()
        if "stress" in beam
        for end in ("min", "max")
    )
    of_soil = (
        (end["value"], end["at"], name)
        for name, case in cases.items()
        for end in case["extremes"].get("soil_pressure", {}).values()
    )
    found = {
        "von_mises": _stress(solution, cases) if "von_mises" in fields else None,
        "beam_stress": _largest(in_beams),
        "soil_pressure": _largest(of_soil),
    }
    return {field: value for field, value in found.items() if value}


def leading_fields(layout: Layout, units: Units | None) -> list[str]:
    """The governing values that suit a plate, in the order in which to show them."""
    section = layout.sections.parts[0].item
    modulus: Any = getattr(section, "E", None)
    nu: Any = getattr(section, "nu", None)
    common = ["Q", "soil_pressure"]
    if units and is_number(modulus):
        if modulus > units.convert(_METAL_MODULUS, "GPa", PRESSURE):
            return [*_STRESSES, "w", *common]
    elif is_number(nu) and nu >= _METAL_NU:
        return [*_STRESSES, "w", *_REINFORCEMENT, *common]
    return ["w", *_REINFORCEMENT, *common]


def governing(
    solution: Solution,
    cases: Mapping[str, Any],
    envelopes: Mapping[str, Sequence[str]],
    proof: bool,
) -> dict[str, Any]:
    """For each envelope, or else for all cases: the largest deflection and the design values.

    Args:
        solution: The solution.
        cases: Its cases in results.json.
        envelopes: The cases of each envelope.
        proof: Whether the deflection gets an interval.
    """
    groups = envelopes or {"cases": [*cases]}
    lowest = {group: deepest(solution, names) for group, names in groups.items()}
    if proof and combination_of(solution).family.together:  # so that they share a factorisation
        points = np.array([peak.at for _, peak in lowest.values()])[: duals.BATCH]
        prove(solution[next(iter(cases))]).deflection(points)
    found = {}
    for group, (name, peak) in lowest.items():
        w: dict[str, Any] = {"value": peak.value, "at": peak.at, "case": name}
        if proof:
            limits = prove(solution[name]).deflection(peak.at)
            w["limits"] = [float(limits.lower[0]), float(limits.upper[0])]
        own = {name: cases[name] for name in groups[group]}
        found[group] = {"w": w} | {field: _peak(solution, own, field) for field in _DESIGN}
        found[group] |= _further(solution, own)
    return found
