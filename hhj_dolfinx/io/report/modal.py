"""The report of vibration or buckling. All functions are collective."""

from collections.abc import Mapping
from typing import Any

from hhj_dolfinx.adaptivity.modal import Eigenpairs, Modes, Shape
from hhj_dolfinx.io.report.canvas import Canvas
from hhj_dolfinx.io.report.markup import Html, figure, grid, join, number, page, percent, table, tag
from hhj_dolfinx.io.report.model import describe_values, model_section, support_symbols
from hhj_dolfinx.io.report.statics import accuracy_section, footer, verdict
from hhj_dolfinx.model import PlateSnapshot, layout_of
from hhj_dolfinx.results import combination_of

_DRAWN = 48


def _picture(canvas: Canvas, shape: Shape, caption: str, layers: list[Html]) -> Html:
    fields = combination_of(shape._solution).fields()
    return figure(caption, canvas.contours(caption, fields.u.at, *layers))


def shapes_section(canvas: Canvas, found: Eigenpairs) -> Html:
    """The table of the eigenvalues, and pictures of the shapes."""
    layout = layout_of(found.plate)
    if isinstance(found, Modes):
        header, values = ["Mode", "Frequency", "Estimated error of ω²"], found.frequencies
        note = "Frequencies are in cycles per unit of time. Each shape has a modal mass of 1."
    else:
        header, values = ["Mode", "Buckling factor", "Estimated error"], found.eigenvalues
        assert layout.membrane is not None
        forces = describe_values(layout.membrane)
        note = f"The factors multiply the membrane forces {forces}; tension is positive."
    rows = [
        [i, number(value, 7), percent(error)]
        for i, (value, error) in enumerate(zip(values, found.relative_errors, strict=True), 1)
    ]
    supports = support_symbols(canvas, layout)
    pictures = (
        _picture(canvas, shape, f"Mode {i}: {header[1].lower()} {value}", supports)
        for (i, value, _), shape in zip(rows[:_DRAWN], found.shapes, strict=False)
    )
    more = f" The first {_DRAWN} are drawn." * (len(rows) > _DRAWN)
    return join([table(header, rows), tag("p", note + more, class_="note"), grid(*pictures)])


def modal_report(found: Eigenpairs, results: Mapping[str, Any]) -> Html:
    """The page. ``results`` is the content of results.json."""
    snapshot = PlateSnapshot.of(found.plate)
    canvas, degree = Canvas(snapshot.grid), results["degree"]
    masses = snapshot.masses if isinstance(found, Modes) else []
    return page(
        results["title"],
        verdict(found, results["notes"]),
        shapes_section(canvas, found),
        tag("h2", "Model"),
        model_section(canvas, snapshot.at_rest(loads=masses)),
        tag("h2", "Accuracy"),
        accuracy_section(canvas, found, degree, degree),
        footer(results),
    )
