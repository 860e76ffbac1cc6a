"""The diagrams of beams and cuts. Each has a row of values for every base case. All collective."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.backend.units import Dimension
from hhj_dolfinx.io import dimensions
from hhj_dolfinx.io.report.markup import place
from hhj_dolfinx.io.report.plan import Plan
from hhj_dolfinx.io.text import printable
from hhj_dolfinx.results import Solution
from hhj_dolfinx.results.beams import FIELDS, line_diagrams
from hhj_dolfinx.results.cuts import Cut

#: For each field of a cut: its title, and the flag of the samples at which it has no value.
_CUTS = {
    "Mn": ("Moment Mn", "singular"),
    "Qn": ("Shear force Qn", "singular_shear"),
    "w": ("Deflection w", ""),
}
#: The evenly spaced samples of each line of a beam.
_SAMPLES = 241


def _add(plan: Plan, name: str, title: str, dimension: Dimension, s: Array, rows: Array) -> None:
    unit, factor = plan.shown(dimension)
    words = {"name": printable(name), "title": title, "unit": unit}
    if len(s):
        axis = {"s": plan.pack.add(s), "length": float(s.max())}
        plan.meta["diagrams"].append(words | axis | plan.pack.scaled(factor * rows))


def _peaks(results: Mapping[str, Any], name: str) -> Array:
    """The places of a beam's extremes in the tables, so that its diagrams reach those values."""
    places = [
        span[f"{end}_at"]
        for case in results.get("cases", {}).values()
        for span in case["beams"][name].values()
        for end in ("min", "max")
    ]
    return np.unique(np.reshape(places, (-1, 2)), axis=0)


def add_beam_diagrams(plan: Plan, bases: Sequence[Solution], results: Mapping[str, Any]) -> None:
    """Add the forces along each line of each beam. ``results`` may hold keys of results.json."""
    size = plan.layout.grid.length
    for name in bases[0].beams:
        peaks = _peaks(results, name)
        in_bases = [line_diagrams(base.beams[name], _SAMPLES, peaks) for base in bases]
        for line in zip(*in_bases, strict=True):
            start, end = line[0].points[[0, -1]]
            title = f"Beam: {name}, from {place(start, size)} to {place(end, size)}"
            moment = max(np.abs(x.moment).max() for x in line)
            for field in FIELDS:
                rows = np.array([getattr(x, field) for x in line])
                if field != "torque" or np.abs(rows).max() > 1e-9 * moment:
                    _add(
                        plan, title, field.capitalize(), dimensions.IN_BEAMS[field], line[0].s, rows
                    )


def add_cut_diagrams(plan: Plan, cuts: Sequence[Mapping[str, Cut]]) -> None:
    """Add the fields along each cut, from the cuts of each base."""
    if not cuts:
        return
    for name, cut in cuts[0].items():
        lines = [own[name] for own in cuts]
        for field, (title, flag) in _CUTS.items():
            rows = np.array([getattr(line, field) for line in lines])
            if flag:  # at a singular point the value would be that of the mesh
                rows[np.array([getattr(line, flag) for line in lines], dtype=bool)] = np.nan
            _add(plan, f"Cut: {name}", title, dimensions.of_field(field), cut.s, rows)
