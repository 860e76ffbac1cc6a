"""The report of a static run, and its parts for notebooks. All functions are collective."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

from hhj_dolfinx.adaptivity.run import Run
from hhj_dolfinx.io.report import charts
from hhj_dolfinx.io.report.canvas import Canvas
from hhj_dolfinx.io.report.markup import (
    Html,
    figure,
    grid,
    join,
    number,
    page,
    place,
    table,
    tag,
    typeset,
)
from hhj_dolfinx.io.report.model import model_section, support_symbols
from hhj_dolfinx.io.text import error_percent, limited, reasons, standing
from hhj_dolfinx.model import layout_of
from hhj_dolfinx.results import Solution, combination_of
from hhj_dolfinx.results.cuts import Cut
from hhj_dolfinx.results.digits import with_error
from hhj_dolfinx.results.fields import FIELDS

_DRAWN = ("w", "Mx", "My", "Mxy")
#: What a combination shows besides, or each case if there is no combination.
_FOR_DESIGN = ("Mx_bottom", "My_bottom", "Mx_top", "My_top", "Q", "von_mises")
_PROBED = ("Mx", "My", "Mxy", "Qx", "Qy")
_PROFILES = {"Mn": "Moment across the cut", "w": "Deflection"}
_CORNERS = 12
_SINGULAR = (
    "Thin-plate theory has no finite moment at a point column, under a point load or at some "
    "corners. So peaks are those outside a disc round each such point, of radius {radius}. A † "
    "says that the field has no bound within one: design there for the force and the moment across "
    "a cut. Pictures mark peaks with ○ and that singular point with ✕; a triangle on the scale "
    "stands for values beyond it."
)
_THICKNESS = "one thickness (at most 5 % of the root of the area)"
_SIGNS = (
    "Units are those of the input. Loads and deflections are positive in the same direction, "
    "sagging moments are positive, and reactions are positive against the load. Moments and shear "
    "forces are per length."
)


def _flagged(value: float, singular: bool, beside: float = 0.0) -> Any:
    if singular:
        return tag("span", "singular", class_="singular")
    return number(value, 4, beside)


def _regular(found: Mapping[str, Any], beside: float = 0.0) -> Html:
    """The peak outside the discs, marked if the field has no bound inside."""
    mark = tag("span", " †", class_="singular") if found["singular"] else ""
    return join([number(found["regular"]["value"], 4, beside), mark])


def _extreme(found: Mapping[str, Any], size: float, beside: float = 0.0) -> list[Any]:
    return [_regular(found, beside), place(found["regular"]["at"], size)]


def _size(extremes: Mapping[str, Any]) -> float:
    return max(abs(found["regular"]["value"]) for found in extremes.values())


def field_figure(
    canvas: Canvas, solution: Solution, name: str, extremes: Mapping[str, Any], *layers: Html
) -> Html:
    """A field's contours, with its extremes marked."""
    fields, size = combination_of(solution).fields(), _size(extremes)
    shown = {key: x for key, x in extremes.items() if abs(x["regular"]["value"]) > 1e-3 * size}
    marks = [canvas.marker(x["at"], True) for x in shown.values() if x["singular"]]
    marks += [canvas.marker(x["regular"]["at"], False) for x in shown.values()]
    title = FIELDS[name].title
    picture = canvas.contours(title, lambda sites: getattr(fields.at(sites), name), *layers, *marks)
    peaks = {key: _extreme(found, canvas.grid.length) for key, found in shown.items()}
    notes = (join([f"{key} ", value, f" at {at}\u2003"]) for key, (value, at) in peaks.items())
    return figure(title, picture, join(notes))


def _title(title: str, case: Mapping[str, Any]) -> str:
    return f"{title} (± {standing(case)})" if "proof" in case else title


def _reactions(case: Mapping[str, Any], size: float) -> Html:
    rows, gross = [], sum(map(abs, case["reactions"].values()))
    for name, force in case["reactions"].items():
        support = case["supports"][name]
        columns = support["columns"]
        spread = force - sum(column["force"] for column in columns)
        per_length = (
            number(spread / support["length"], 4, gross / size) if support["length"] else ""
        )
        note = tag("span", " *", class_="singular") if support["singular"] else ""
        limits = case.get("proof", {}).get("reactions", {}).get(name)
        rows.append(
            [join([name, note]), typeset(limited(limits, number(force, 5, gross))), per_length]
        )
        for end, peak in support.get("pressure", {}).items():
            text = f"\u2003{end} pressure, at {place(peak['at'], size)}"
            rows.append([text, number(peak["value"], 4, gross / size**2), ""])
        for column in columns if len(columns) > 1 else ():
            rows.append(
                [f"\u2003at {place(column['at'], size)}", number(column["force"], 5, gross), ""]
            )
    for title, key in (("Sum of reactions", "total_reaction"), ("Sum of loads", "total_load")):
        rows.append([tag("b", title), tag("b", number(case[key], 7, gross)), ""])
    parts = [
        tag("h3", "Reactions"),
        table(["Support", _title("Force", case), "Mean per length"], rows),
    ]
    if any(support["singular"] for support in case["supports"].values()):
        text = "* These meet at a singular point: their sum is right, but not its split."
        parts.append(tag("p", text, class_="note"))
    if corners := sorted(case["corner_forces"], key=lambda corner: -abs(corner["force"]))[
        :_CORNERS
    ]:
        listed = (
            [place(c["at"], size), _flagged(c["force"], c["singular"], gross)] for c in corners
        )
        parts.append(table(["Corner force, part of the above", "Force"], listed))
    return tag("div", *parts)


def _cuts(cuts: Mapping[str, Any], load: float) -> Html:
    rows = []
    for name, cut in cuts.items():
        mark = tag("span", " †", class_="singular") if cut["singular"] else ""
        moments = (number(value, 4, load) for value in (cut["Mn"], cut["Mn"] / cut["length"]))
        rows.append(
            [join([name, mark]), number(cut["shear"], 4, load), *moments, number(cut["length"])]
        )
    parts = [table(["Cut", "Shear", "Moment ∫ Mn", "Mean Mn", "Length"], rows)]
    if any(cut["singular"] for cut in cuts.values()):
        text = (
            "† It runs through a singular point. Its shear is reliable only if the cut parts the "
            "plate in two; a force that stands on it then counts half on each side."
        )
        parts.append(tag("p", text, class_="note"))
    return join(parts)


def _probes(case: Mapping[str, Any]) -> Html:
    rows = []
    for name, at in case["probes"].items():
        rows.append(
            [name, typeset(limited(case.get("proof", {}).get("w", {}).get(name), number(at["w"])))]
        )
        for key, error in at["errors"].items():
            text = typeset(with_error(at[key], error))
            rows[-1].append(text if math.isfinite(error) else _flagged(0.0, True))
    header = ["Probe", _title("w", case), *(f"{key} (± estimated)" for key in _PROBED)]
    return table(header, rows)


def _tables(case: Mapping[str, Any], size: float) -> Html:
    extremes = (
        [
            FIELDS[name].title,
            *(cell for end in ("min", "max") for cell in _extreme(found[end], size, _size(found))),
        ]
        for name, found in case["extremes"].items()
    )
    head = [tag("h3", "Extremes"), table(["Field", "Least", "at", "Greatest", "at"], extremes)]
    parts: list[Html] = []
    if case["probes"]:
        head += [tag("h3", "Probes"), _probes(case)]
    if case["cuts"]:
        parts += [tag("h3", "Cuts"), _cuts(case["cuts"], abs(case["total_load"]))]
    return join([*head, grid(_reactions(case, size), tag("div", *parts))])


def verdict(run: Any, notes: Sequence[str] = ()) -> Html:
    """Whether the tolerance was met, and any warnings."""
    outcome = tag("p", run.message or "Still running.", class_="good" if run.converged else "bad")
    return join([outcome, *(tag("p", note, class_="bad") for note in notes)])


def accuracy_section(canvas: Canvas, run: Any, degree: int, rate: float) -> Html:
    """The last mesh and the way to it."""
    last = run.history[-1]
    mesh = figure(
        f"Final mesh: {last.cells:,} cells of degree {degree}, {last.dofs:,} unknowns",
        canvas.mesh(),
    )
    seconds = sum(step.seconds for step in run.history)
    steps = f"Convergence: {len(run.history)} steps in {seconds:.1f} s"
    return grid(mesh, figure(steps, charts.convergence(run.history, rate)))


def statics_report(
    run: Run,
    results: Mapping[str, Any],
    probes: Mapping[str, Any],
    cuts: Mapping[str, Any],
    sampled: Mapping[str, Mapping[str, Cut]],
) -> Html:
    """The page. ``results`` is the content of results.json, and ``sampled`` each case's cuts."""
    layout = combination_of(run.solution).family.problem.snapshot
    canvas, size = Canvas(layout.grid), layout.grid.length
    supports = support_symbols(canvas, layout)
    overview, sections = [], []
    for i, (name, case) in enumerate(results["cases"].items()):
        deepest, extremes = case["max_deflection"], case["extremes"]
        peaks = (*_extreme(extremes["M1"]["max"], size), *_extreme(extremes["M2"]["min"], size))
        row = [number(deepest["value"]), place(deepest["at"], size), *peaks]
        row += [number(case["total_load"], 6), f"{case['imbalance']:.0e}"]
        overview.append(
            [tag("a", name, href=f"#case{i}"), *row, f"{error_percent(case)}, {standing(case)}"]
        )
        design = name in layout.combinations or not layout.combinations
        drawn = [field for field in (*_DRAWN, *_FOR_DESIGN * design) if field in extremes]
        figures = [
            field_figure(canvas, run.solution[name], f, extremes[f], *supports) for f in drawn
        ]
        kind = "Combination" if name in layout.combinations else "Load case"
        heading = tag("h2", f"{kind}: {name}", id=f"case{i}")
        sections += [heading, grid(*figures), _tables(case, size)]
    profiles = []
    for name, (field, title) in product(cuts, _PROFILES.items()):
        series = {c: (x[name].s, getattr(x[name], field)) for c, x in sampled.items()}
        profiles.append(figure(f"{name}: {field}", charts.profile(name, title, series)))
    header = ["Case", "Largest w", "at", "Sagging M1", "at", "Hogging M2", "at"]
    radius = number(results["radius"]) if results["radius"] else _THICKNESS
    return page(
        results["title"],
        verdict(run, results["notes"]),
        *(tag("p", reason, class_="note") for reason in reasons(results)),
        table([*header, "Load", "Imbalance", "Error"], overview),
        tag("p", _SIGNS, " ", _SINGULAR.format(radius=radius), class_="note"),
        tag("h2", "Model"),
        model_section(canvas, layout, probes, cuts),
        *sections,
        *([tag("h2", "Along the cuts"), grid(*profiles)] if cuts else []),
        tag("h2", "Accuracy"),
        accuracy_section(canvas, run, run.solution.degree, run.solution.degree / 2),
        footer(results),
    )


def brief_report(run: Any, results: Mapping[str, Any]) -> Html:
    """The page of an interrupted run: its verdict and its main numbers."""
    size, parts = layout_of(run.plate).grid.length, []
    for name, case in results["cases"].items():
        deepest = case["max_deflection"]
        text = f"Largest deflection {number(deepest['value'])} at {place(deepest['at'], size)}."
        parts += [tag("h2", name), tag("p", text), _reactions(case, size)]
    for key in {"frequencies", "buckling_factors"} & set(results):
        rows = ([i, number(value, 7)] for i, value in enumerate(results[key], 1))
        parts.append(table(["Mode", key.replace("_", " ").capitalize()], rows))
    return page(results["title"], verdict(run, results["notes"]), *parts, footer(results))


def footer(results: Mapping[str, Any]) -> Html:
    """What made the page."""
    text = f"Kirchhoff–Love plate theory, solved by hhj-dolfinx {results['version']}. "
    text += "Errors are those against that theory's exact solution, not against the real slab."
    return tag("p", text, class_="note")
