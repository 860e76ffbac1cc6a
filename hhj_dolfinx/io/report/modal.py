"""The report of vibration or buckling. All functions are collective."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hhj_dolfinx.adaptivity.modal import Eigenpairs, Modes
from hhj_dolfinx.backend.units import Units
from hhj_dolfinx.io.dimensions import MASS, PRESSURE, label, titled
from hhj_dolfinx.io.report.markup import Html, join, number, percent, small, table, tag
from hhj_dolfinx.io.report.model import describe_values, model_table
from hhj_dolfinx.io.report.parts import accuracy, footer, history_of, verdict
from hhj_dolfinx.io.report.plan import Plan, scripted
from hhj_dolfinx.io.report.views import modal_plan
from hhj_dolfinx.model import layout_of


def eigenvalue_table(found: Eigenpairs, results: Mapping[str, Any]) -> Html:
    """The frequencies with their effective masses, or the factors with their critical stresses."""
    units, membrane = Units.of(results.get("units")), layout_of(found.plate).membrane
    errors, columns = [*map(percent, found.relative_errors)], {}
    if isinstance(found, Modes):
        shares = found.effective_masses / found.mass
        columns["Frequency" + " [Hz]" * bool(units)] = [number(x, 7) for x in found.frequencies]
        columns["Estimated error of ω²"] = errors
        masses = [number(x, 4, 1e3 * found.mass) for x in found.effective_masses]
        columns[titled("Effective mass", units, MASS)] = masses
        for title, own in (("Of the whole", shares), ("So far", np.cumsum(shares))):
            columns[title] = [f"{100 * x:.1f}\u202f%" for x in own]
        note = (
            f"The whole mass is {number(found.mass, 5)} {label(units, MASS)}".strip()
            + ". The effective mass is the part that a mode moves when all supports shake "
            "together. Frequencies are in cycles per unit of time; each modal mass is 1."
        )
    else:
        assert membrane is not None
        columns = {
            "Buckling factor": [number(x, 7) for x in found.eigenvalues],
            "Estimated error": errors,
        }
        note = f"The factors multiply the membrane forces {describe_values(membrane, units)}"
        note += "; tension is positive."
        if stresses := results.get("critical_stresses"):
            columns[titled("Critical stress", units, PRESSURE)] = [number(x, 5) for x in stresses]
            note += " The critical stress is the largest principal compression at that factor."
    rows = ([i, *row] for i, row in enumerate(zip(*columns.values(), strict=True), 1))
    return join([table(["Mode", *columns], rows), small(note)])


def shapes_plan(found: Eigenpairs, units: Units | None) -> Plan:
    """The plan of the shapes."""
    return modal_plan(found, [shape._solution for shape in found.shapes], units)


def modal_report(found: Eigenpairs, results: Mapping[str, Any]) -> Html:
    """The page. ``results`` is the content of results.json."""
    plan = shapes_plan(found, Units.of(results.get("units")))
    plan.meta["history"], masses = history_of(found), plan.layout.masses
    return scripted(
        results["title"],
        tag("h1", results["title"]),
        verdict(found, results["notes"]),
        eigenvalue_table(found, results),
        plan.html(),
        tag("h2", "Model"),
        model_table(plan.layout, masses if isinstance(found, Modes) else [], plan.units),
        tag("h2", "Accuracy"),
        accuracy(found, results["degree"]),
        footer(results),
    )
