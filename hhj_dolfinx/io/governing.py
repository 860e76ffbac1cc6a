"""The values that govern a design, with their errors. All functions are collective."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hhj_dolfinx.adaptivity import duals
from hhj_dolfinx.adaptivity.proof import deepest, prove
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


def _peak(solution: Solution, cases: Mapping[str, Any], field: str) -> dict[str, Any]:
    end, parts = _DESIGN[field]
    peaks = {name: case["extremes"][field][end] for name, case in cases.items()}
    name = max(peaks, key=lambda name: abs(peaks[name]["regular"]["value"]))
    value, at = (peaks[name]["regular"][key] for key in ("value", "at"))
    errors = solution[name].at(at).errors
    error = float(sum(getattr(errors, key)[0] for key in parts))
    singular = any(peak["singular"] for peak in peaks.values())
    return {"value": value, "at": at, "case": name, "error": error, "singular": singular}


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
    return found
