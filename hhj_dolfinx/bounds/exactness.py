"""What keeps a figure from being a proof. All is collective."""

from collections.abc import Iterator, Sequence

import numpy as np

from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.bounds.gap import Gaps


def flaws(gaps: Gaps, cases: Sequence[str], admissible: bool) -> Iterator[tuple[str, Array]]:
    """Each exactness that fails in some load cases, and the cells whose error the gap then misses.

    Args:
        gaps: The problem's gaps.
        cases: The load cases.
        admissible: See `Gap.admissible`.
    """
    problem, grid = gaps.problem, gaps.grid
    nowhere = np.zeros(grid.size, dtype=bool)
    if problem.snapshot.unilateral:
        yield "the proof does not cover lift-off", ~nowhere
        return
    if parallel.count(grid.comm, grid.curved):
        yield "the plate has curved cells", grid.curved
    if kink := gaps.space.vertices.slight_kink():
        where = parallel.point_text(kink)
        yield f"a line bends by under 0.06° at {where}, and is taken as straight", nowhere
    for part in problem.snapshot.sections.parts:
        if any(formula.degree for key, formula in part.formulas.items() if key != "density"):
            yield f"{part.label.replace('The', 'the', 1)} varies within cells", nowhere
    for placed in (*problem.snapshot.supports, *problem.snapshot.loads):
        if any(formula.approximate for formula in placed.formulas.values()):
            yield f"an earlier version saved only roughly the values of {placed.label}", nowhere
    for case in cases:
        for term in problem.terms:
            yield from term.inexact(case)
    for support in problem.snapshot.supports:
        if support.item.holds_deflection and support.item.case in cases and support.dim:
            degree = max(formula.degree for formula in support.formulas.values())
            if degree > gaps.element.degree:
                yield (
                    f"the motion of {support.label} can only be sampled",
                    support.place.any(axis=0),
                )
                admissible = True
    if not admissible:
        held = problem.restraints.deflection | problem.restraints.slope
        yield "no smooth deflection takes the motion of all supports", held.any(axis=0)
