"""How plates, solutions and runs show themselves in a notebook."""

from dataclasses import asdict
from typing import Any

from hhj_dolfinx.io.report.canvas import Canvas
from hhj_dolfinx.io.report.markup import Html, fragment, grid, number, table, tag
from hhj_dolfinx.io.report.modal import shapes_section
from hhj_dolfinx.io.report.model import model_section, support_symbols
from hhj_dolfinx.io.report.statics import accuracy_section, field_figure, verdict
from hhj_dolfinx.model import Plate, layout_of
from hhj_dolfinx.results import Solution, combination_of


def show_plate(plate: Plate) -> Html:
    """The supports and the loads."""
    layout = layout_of(plate)
    notes = (tag("p", note, class_="bad") for note in layout.notes)
    return fragment(tag("p", repr(plate)[1:-1]), *notes, model_section(Canvas(layout.grid), layout))


def show_solution(solution: Solution) -> Html:
    """The deflection, the moments and the reactions."""
    layout = combination_of(solution).problem.snapshot
    supports = support_symbols(canvas := Canvas(layout.grid), layout)
    figures = (
        field_figure(canvas, solution, name, asdict(solution.extremes(name)), *supports)
        for name in ("w", "Mx", "My", "Mxy")
    )
    rows = [[name, number(reaction.force, 5)] for name, reaction in solution.reactions.items()]
    rows.append(["Sum of loads", number(solution.equilibrium.total_load, 5)])
    together = solution.case is None and len(layout.cases) > 1
    title = repr(solution)[1:-1] + (". All load cases act together, unfactored." * together)
    notes = (tag("p", note, class_="bad") for note in solution.notes)
    return fragment(tag("p", title), *notes, grid(*figures), table(["Support", "Force"], rows))


def show_eigenpairs(found: Any) -> Html:
    """The eigenvalues and the shapes."""
    return fragment(
        verdict(found, found.notes), shapes_section(Canvas(layout_of(found.plate).grid), found)
    )


def show_run(run: Any) -> Html:
    """The verdict, the mesh and the convergence."""
    degree = run.solution.degree
    return fragment(
        verdict(run, run.solution.notes),
        accuracy_section(Canvas(layout_of(run.plate).grid), run, degree, degree / 2),
    )
