"""How plates, solutions and runs show themselves in a notebook."""

from typing import Any

from hhj_dolfinx.adaptivity import duals
from hhj_dolfinx.adaptivity.proof import Proof, prove
from hhj_dolfinx.io.report.canvas import Canvas
from hhj_dolfinx.io.report.markup import (
    Html,
    fragment,
    grid,
    join,
    number,
    place,
    table,
    tag,
    typeset,
)
from hhj_dolfinx.io.report.modal import shapes_section
from hhj_dolfinx.io.report.model import model_section, support_symbols
from hhj_dolfinx.io.report.statics import accuracy_section, field_figure, verdict
from hhj_dolfinx.io.summary import extremes_of
from hhj_dolfinx.io.text import error_percent, limited, standing
from hhj_dolfinx.model import Plate, layout_of
from hhj_dolfinx.results import Solution, combination_of


def show_plate(plate: Plate) -> Html:
    """The supports and the loads."""
    layout = layout_of(plate)
    notes = (tag("p", note, class_="bad") for note in layout.notes)
    return fragment(tag("p", repr(plate)[1:-1]), *notes, model_section(Canvas(layout.grid), layout))


def _figures(proof: Proof, solution: Solution) -> Html:
    """The error, the largest deflection and the reactions, each with its ±."""
    at = solution.extremes("w").largest.at
    w, case = proof.deflection(at), {"proof": vars(proof)}
    where = place(at, layout_of(solution.plate).grid.length)
    rows = [["Error of the moments", error_percent(case)]]
    rows.append([f"Largest deflection, at {where}", limited([w.lower[0], w.upper[0]], "")])
    usual = duals.usual_supports(combination_of(solution).cases)
    for name, reaction in solution.reactions.items():
        found = proof.reaction(name) if name in usual else None
        limits = [found.lower, found.upper] if found else None
        rows.append([f"Force in {name}", limited(limits, number(reaction.force, 5))])
    rows.append(["Sum of loads", number(solution.equilibrium.total_load, 5)])
    shown = table(["Result", f"Value (± {standing(case)})"], ([a, typeset(b)] for a, b in rows))
    return join([shown, tag("p", proof.reason or "", class_="note")])


def show_proof(proof: Proof, solution: Solution) -> Html:
    """The main results with their limits."""
    return fragment(_figures(proof, solution))


def show_solution(solution: Solution) -> Html:
    """The deflection, the moments and the reactions."""
    layout = combination_of(solution).family.problem.snapshot
    supports = support_symbols(canvas := Canvas(layout.grid), layout)
    figures = (
        field_figure(canvas, solution, name, extremes_of(solution.extremes(name)), *supports)
        for name in ("w", "Mx", "My", "Mxy")
    )
    together = solution.case is None and len(layout.cases) > 1
    title = repr(solution)[1:-1] + (". All load cases act together, unfactored." * together)
    notes = (tag("p", note, class_="bad") for note in solution.notes)
    return fragment(tag("p", title), *notes, grid(*figures), _figures(prove(solution), solution))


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
