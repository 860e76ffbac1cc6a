"""The report of a static run. All functions are collective."""

from collections.abc import Mapping
from typing import Any

from hhj_dolfinx.adaptivity.run import Run
from hhj_dolfinx.backend.units import LENGTH, Units
from hhj_dolfinx.io.dimensions import label, of_deflections
from hhj_dolfinx.io.report.markup import Html, folded, number, page, place, small, table, tag
from hhj_dolfinx.io.report.model import model_table
from hhj_dolfinx.io.report.parts import accuracy, footer, history_of, verdict
from hhj_dolfinx.io.report.plan import scripted
from hhj_dolfinx.io.report.tables import Tables
from hhj_dolfinx.io.report.views import solution_plan
from hhj_dolfinx.io.text import reasons
from hhj_dolfinx.model import layout_of
from hhj_dolfinx.results.cuts import Cut

_SINGULAR = (
    "† Thin-plate theory has no finite value at a point column, under a point load, at some "
    "corners, and where beams end or meet. Peaks are those outside a disc round each such point, "
    "of radius {radius}. Within one, design for the force and the moment across a cut."
)
_THICKNESS = "one thickness (at most 5 % of the root of the area)"
_SIGNS = (
    "Loads and deflections are positive in the same direction, sagging moments are positive, and "
    "reactions are positive against the load. The plate's moments and shear forces are per length. "
    "A triangle on the scale stands for values beyond it. Zoom in for the labels that find no room."
)


def statics_report(
    run: Run,
    results: Mapping[str, Any],
    probes: Mapping[str, Any],
    cuts: Mapping[str, Any],
    sampled: Mapping[str, Mapping[str, Cut]],
) -> Html:
    """The page. ``results`` is the content of results.json, and ``sampled`` each case's cuts."""
    plan = solution_plan(run.solution, results, probes, cuts, sampled)
    plan.meta["history"], layout, units = history_of(run), plan.layout, plan.units
    plan.meta["leading"] = results["leading"]
    tables, cases = Tables(results, layout.grid.length), results["cases"]
    radius = (
        f"{number(results['radius'])} {label(units, LENGTH)}".strip()
        if results["radius"]
        else _THICKNESS
    )
    singular = any(x["singular"] for case in cases.values() for x in case["extremes"]["Q"].values())
    envelopes = {name: x for name, x in results["envelopes"].items() if len(x["cases"]) > 1}
    parts = [tag("h2", "Diagrams"), tag("div", id="diagrams", class_="grid")] * bool(
        plan.meta["diagrams"]
    )
    for name, found in envelopes.items():
        parts += [
            tag("h2", f"Envelope {name}"),
            small(f"Of {', '.join(found['cases'])}."),
            tables.envelope(found),
        ]
    parts += [tag("h2", "Cases"), tables.overview()]
    for name, case in cases.items():
        combined = name in layout.combinations
        shown = not envelopes and len(cases) <= 6 and (combined or not layout.combinations)
        parts.append(
            folded(
                f"{'Combination' if combined else 'Load case'} {name}",
                tables.case(case),
                shown=shown,
            )
        )
    return scripted(
        results["title"],
        tag("h1", results["title"]),
        verdict(run, results["notes"]),
        *map(small, reasons(results)),
        *map(tables.governing, results["governing"]),
        *[small(_SINGULAR.format(radius=radius))] * singular,
        plan.html(),
        small("Units are those of the input. " * (units is None) + _SIGNS),
        *parts,
        tag("h2", "Model"),
        model_table(layout, layout.loads, units),
        tag("h2", "Accuracy"),
        accuracy(run, run.solution.degree),
        footer(results),
    )


def brief_report(run: Any, results: Mapping[str, Any]) -> Html:
    """The page of an interrupted run: its verdict and its main numbers."""
    size, parts = layout_of(run.plate).grid.length, []
    for name, case in results["cases"].items():
        deepest = case["max_deflection"]
        unit, factor = of_deflections(Units.of(results.get("units")))
        w = number(factor * deepest["value"])
        text = f"Largest deflection {w} {unit} at {place(deepest['at'], size)}."
        parts += [tag("h2", name), tag("p", text), Tables(results, size).reactions(case)]
    for key in {"frequencies", "buckling_factors"} & set(results):
        rows = ([i, number(value, 7)] for i, value in enumerate(results[key], 1))
        parts.append(table(["Mode", key.replace("_", " ").capitalize()], rows))
    title = results["title"]
    return page(title, tag("h1", title), verdict(run, results["notes"]), *parts, footer(results))
