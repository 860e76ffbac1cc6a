"""How plates, solutions and runs show themselves in a notebook."""

import html
from typing import Any

from hhj_dolfinx.adaptivity import duals
from hhj_dolfinx.adaptivity.proof import Proof, prove
from hhj_dolfinx.io.report.markup import Html, fragment, join, number, place, table, tag, typeset
from hhj_dolfinx.io.report.modal import eigenvalue_table, shapes_plan
from hhj_dolfinx.io.report.model import model_table
from hhj_dolfinx.io.report.parts import accuracy, remarks, verdict
from hhj_dolfinx.io.report.plan import Plan, scripted
from hhj_dolfinx.io.report.views import model_plan, solution_plan
from hhj_dolfinx.io.summary import summarise_modal
from hhj_dolfinx.io.text import error_percent, limited, standing
from hhj_dolfinx.model import Plate, layout_of
from hhj_dolfinx.results import Solution, combination_of


def _framed(plan: Plan) -> Html:
    """The report's plan, in a frame that keeps its script and the notebook apart."""
    width, height = plan.meta["extent"]
    diagrams = tag("div", id="diagrams", class_="grid")
    inner = Html(html.escape(scripted("Plan", plan.html(), diagrams)))
    tall = 230 + round(min(max(700 * height / width, 300), 480))
    return tag("iframe", srcdoc=inner, sandbox="allow-scripts", title="Plan", height=tall)


def show_plate(plate: Plate) -> Html:
    """The supports and the loads."""
    layout = layout_of(plate)
    return fragment(
        tag("p", repr(plate)[1:-1]),
        remarks(layout.notes),
        _framed(model_plan(layout, {}, {}, None)),
        model_table(layout, [*layout.loads, *layout.masses], None),
    )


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
    """The fields of its cases, and the main results with their limits."""
    together = solution.case is None and len(solution.plate.cases) > 1
    caption = "In this table all load cases act together, unfactored." * together
    return fragment(
        tag("p", repr(solution)[1:-1]),
        remarks(solution.notes),
        _framed(solution_plan(solution, {}, {}, {}, {})),
        tag("p", caption),
        _figures(prove(solution), solution),
    )


def show_eigenpairs(found: Any) -> Html:
    """The eigenvalues and the shapes."""
    values = eigenvalue_table(found, summarise_modal("", found))
    return fragment(verdict(found, found.notes), values, _framed(shapes_plan(found, None)))


def show_run(run: Any) -> Html:
    """The verdict, the steps and the fields."""
    plan = solution_plan(run.solution, {}, {}, {}, {})
    return fragment(
        verdict(run, run.solution.notes), accuracy(run, run.solution.degree), _framed(plan)
    )
