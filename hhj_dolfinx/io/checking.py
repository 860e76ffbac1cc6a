"""A case's model as it was read, without a solve. All functions are collective."""

from collections.abc import Sequence
from pathlib import Path

from hhj_dolfinx.backend import parallel
from hhj_dolfinx.backend.units import FORCE, LENGTH, Units
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.io.case_file import Case, check_places
from hhj_dolfinx.io.dimensions import AREA, titled
from hhj_dolfinx.io.output import save_file
from hhj_dolfinx.io.report.markup import table, tag
from hhj_dolfinx.io.report.model import describe_place, model_table
from hhj_dolfinx.io.report.parts import remarks
from hhj_dolfinx.io.report.plan import scripted
from hhj_dolfinx.io.report.views import model_plan
from hhj_dolfinx.meshing.notes import counted
from hhj_dolfinx.method import Problem
from hhj_dolfinx.model import Layout, PlateSnapshot, layout_of
from hhj_dolfinx.model.notes import thick
from hhj_dolfinx.model.rigid import check_held

#: The console lists so many supports; the page has all.
_LISTED = 20


def total_loads(case: Case) -> dict[str, float]:
    """The sum of the forces of each load case and combination."""
    problem = Problem(PlateSnapshot.of(case.plate), 3)
    sums = [problem.total_load(loading)[0] for loading in problem.loadings.values()]
    totals = dict(
        zip(problem.loadings, parallel.total(case.plate.comm, sums).tolist(), strict=True)
    )
    return totals | {
        name: sum(factor * totals[own] for own, factor in factors.items())
        for name, factors in case.plate.combinations.items()
    }


def _figures(case: Case, units: Units | None) -> dict[str, str]:
    """The plate's size and its loads, by their titles."""
    grid = layout_of(case.plate).grid
    loads = total_loads(case).items()
    return {
        titled("size", units, LENGTH): "{:.6g} × {:.6g}".format(*(grid.high - grid.low)),
        titled("area", units, AREA): f"{case.plate.area:.7g}",
        "cells of the first mesh": f"{case.plate.cells:,}",
        **{titled(f"total load {name}", units, FORCE): f"{x:.7g}" for name, x in loads},
    }


def _supports(layout: Layout, units: Units | None) -> dict[str, str]:
    """Where the first supports stand, by their titles."""
    listed: dict[str, list[str]] = {}
    for i, x in enumerate(layout.supports[:_LISTED], 1):
        text = describe_place(x, units) if x.dim else counted(len(x.place), "point")
        if (sides := x.item.footprint) and x.item.diameter:
            text += f" of diameter {x.item.diameter:.4g}"
        elif sides:
            text += " of size {:.4g} × {:.4g}".format(*sides)
        listed.setdefault(f"support {x.item.reaction_name(i)}", []).append(text)
    return {title: "; ".join(texts) for title, texts in listed.items()}


def _findings(case: Case, warned: Sequence[str]) -> tuple[list[str], str]:
    """The notes on a model, and why it cannot be solved, if it cannot."""
    layout, fault = layout_of(case.plate), ""
    moved = check_places(case.plate, case.probes, case.cuts)
    notes = [*thick(layout), *layout.notes, *moved, *warned]
    try:
        check_held(layout.loose)
    except InputError as error:  # a plate without loads may be meant to vibrate freely
        fault, notes = (str(error), notes) if layout.loads else ("", [*notes, str(error)])
    return list(dict.fromkeys(notes)), fault


def write_model(
    case: Case, path: Path, warned: Sequence[str]
) -> tuple[dict[str, str], list[str], str]:
    """Write the page of a case's model.

    Returns:
        Its figures, by their titles; its notes; and why it cannot be solved, if it cannot.
    """
    layout, units = layout_of(case.plate), Units.of(case.units)
    (notes, fault), figures = _findings(case, warned), _figures(case, units)
    listed = _supports(layout, units)
    page = scripted(
        case.title,
        tag("h1", case.title),
        tag(
            "p",
            fault or "The model is valid. It has not been solved.",
            class_="bad" if fault else "good",
        ),
        remarks(notes),
        model_plan(layout, case.probes, case.cuts, units).html(),
        table(["Plate", "Value"], figures.items()),
        tag("h2", "Model"),
        model_table(layout, [*layout.loads, *layout.masses], units),
    )

    def write(to: Path) -> None:
        parallel.on_root(case.plate.comm, lambda: to.write_text(page, encoding="utf-8"))

    save_file(case.plate.comm, path, write)
    return figures | listed, notes, fault
