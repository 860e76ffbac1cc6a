"""What all reports share. Nothing is collective."""

from collections.abc import Mapping, Sequence
from typing import Any

from hhj_dolfinx.io.report.markup import Html, folded, join, percent, small, table, tag

#: Beyond so many notes, the rest fold away.
_NOTES = 8


def remarks(notes: Sequence[str]) -> Html:
    """The notes on a model."""
    shown = [tag("p", note, class_="heed") for note in notes]
    if len(shown) > _NOTES + 1:
        shown[_NOTES:] = [folded(f"{len(shown) - _NOTES} more notes", *shown[_NOTES:])]
    return join(shown)


def verdict(run: Any, notes: Sequence[str] = ()) -> Html:
    """Whether the tolerance was met, and the notes."""
    outcome = tag("p", run.message or "Still running.", class_="good" if run.converged else "bad")
    return join([outcome, remarks(notes)])


def history_of(run: Any) -> list[list[float]]:
    """The cells and the error of each step, for the chart."""
    return [
        [step.cells, step.relative_error] for step in run.history if step.relative_error < 1e300
    ]


def accuracy(run: Any, degree: int) -> Html:
    """The steps of a run, beside the place for their chart."""
    rows = (
        [i, f"{x.cells:,}", f"{x.dofs:,}", percent(x.relative_error), f"{x.seconds:.1f}"]
        for i, x in enumerate(run.history, 1)
    )
    steps = table(["Step", f"Cells of degree {degree}", "Unknowns", "Error", "Seconds"], rows)
    return tag("div", steps, tag("div", id="convergence"), class_="grid pair")


def footer(results: Mapping[str, Any]) -> Html:
    """What made the page."""
    return small(
        f"Kirchhoff–Love plate theory, solved by hhj-dolfinx {results['version']}. "
        "Errors are those against that theory's exact solution, not against the real slab."
    )
