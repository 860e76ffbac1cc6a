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
from hhj_dolfinx.model import PlateSnapshot, layout_of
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


def write_model(
    case: Case, path: Path, warned: Sequence[str]
) -> tuple[dict[str, str], list[str], str]:
    """Write the page of a case's model.

    Returns:
        Its figures, by their titles; its notes; and why it cannot be solved, if it cannot.
    """
    layout, units, fault = layout_of(case.plate), Units.of(case.units), ""
    notes = [
        *thick(layout),
        *layout.notes,
        *check_places(case.plate, case.probes, case.cuts),
        *warned,
    ]
    try:
        check_held(layout.loose)
    except InputError as error:  # a plate without loads may be meant to vibrate freely
        fault, notes = (str(error), notes) if layout.loads else ("", [*notes, str(error)])
    notes, (width, height) = list(dict.fromkeys(notes)), layout.grid.high - layout.grid.low
    figures = {
        titled("size", units, LENGTH): f"{width:.6g} × {height:.6g}",
        titled("area", units, AREA): f"{case.plate.area:.7g}",
        "cells of the first mesh": f"{case.plate.cells:,}",
    }
    figures |= {
        titled(f"total load {name}", units, FORCE): f"{x:.7g}"
        for name, x in total_loads(case).items()
    }
    listed: dict[str, str] = {}
    for i, x in enumerate(layout.supports[:_LISTED], 1):
        text = describe_place(x, units) if x.dim else counted(len(x.place), "point")
        if sides := x.item.footprint:
            text += (
                f" of diameter {x.item.diameter:.4g}"
                if x.item.diameter
                else " of size {:.4g} × {:.4g}".format(*sides)
            )
        title = f"support {x.item.reaction_name(i)}"
        listed[title] = f"{listed[title]}; {text}" if title in listed else text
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
