"""What a solution shows to be wrong with its model. All is collective."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hhj_dolfinx.backend import parallel
from hhj_dolfinx.backend.parallel import rough_place
from hhj_dolfinx.fields import Sites
from hhj_dolfinx.meshing import Triangulation
from hhj_dolfinx.method import elements
from hhj_dolfinx.model.notes import capped, downwards, loads_at_points, thick
from hhj_dolfinx.results.combination import Combination
from hhj_dolfinx.results.extremes import extremes
from hhj_dolfinx.results.reactions import Reaction

#: A pull counts from this part of the sum of the forces, or of the peak pressure.
_FORCE, _PRESSURE = 1e-4, 1e-2


class Judged(NamedTuple):
    """A load case or combination with its reactions, if they are to be judged."""

    combination: Combination
    reactions: dict[str, Reaction]


def _in_case(combination: Combination) -> str:
    if len(combination.family.names) == 1:
        return ""
    return f" in {combination.name!r}" if combination.name else " under all loads together"


def _large_deflection(combinations: Sequence[Combination]) -> Iterator[str]:
    """The worst case, if any. A plate that only sinks is not stretched, and does not count."""
    problem, grid = combinations[0].problem, combinations[0].grid
    nodes = Sites(grid, elements.deflection(problem.r).basix_element.points)
    with parallel.shared_failure(grid.comm):
        thickness = problem.snapshot.sections.read("thickness", nodes)

    def ratio(combination: Combination) -> float:
        (w,) = combination.summed("nodes", lambda case: [case.discrete.whole_dofs])
        spread = parallel.largest(grid.comm, w) - parallel.smallest(grid.comm, w)
        return parallel.largest(grid.comm, np.nan_to_num(np.minimum(np.abs(w), spread) / thickness))

    if ratio(worst := max(combinations, key=ratio)) > 0.5:
        peak = extremes(worst, "w", False, None).largest
        times = abs(peak.value) / problem.snapshot.thickness_at(np.array([peak.at]))[0]
        times = max(times, ratio(worst))
        yield (
            f"The deflection{_in_case(worst)} reaches {peak.value:.3g} at "
            f"{rough_place(peak.at, grid.length)}, and {times:,.{2 * (times < 100)}f} times the "
            "thickness. Linear theory fails beyond half a thickness, where membrane action sets "
            "in; or the units are mixed."
        )


def _pulls(
    r: Reaction, down: float, least: float, grid: Triangulation
) -> Iterator[tuple[str, float, str]]:
    """Each way in which a support pulls by more than ``least``: what, how much, and in words."""
    soil, size = r.pressure, grid.length
    if soil:
        low, high = (soil.min, soil.max) if down > 0 else (soil.max, soil.min)
        if down * low.value < -max(_PRESSURE * down * high.value, least / grid.area):
            start = f"{low.value:.3g} at {rough_place(low.at, size)}"
            yield "soil", down * low.value, f"its pressure runs from {start} to {high.value:.3g}"
    if r.singular:  # its share is not determined
        return
    if count := int(np.count_nonzero(down * r.point_forces < -least)):
        force, at = r.point_forces[i := (down * r.point_forces).argmin()], r.points[i]
        more = f", and {count} of that name pull in all" * (count > 1)
        yield "column", down * force, f"its force is {force:.3g} at {rough_place(at, size)}{more}"
    if r.length and not soil and down * (force := r.force - r.point_forces.sum()) < -least:
        yield "wall", down * force, f"its whole force is {force:.3g}"


def _pulling(cases: Sequence[Judged]) -> Iterator[str]:
    """A note for each support that pulls, in the case in which it pulls most."""
    worst: dict[tuple[str, str], tuple[float, str]] = {}
    for combination, reactions in cases:
        gross = sum(max(abs(r.force), np.abs(r.point_forces).sum()) for r in reactions.values())
        # Where heat or settlement causes no forces, what is left of them is round-off.
        noise = (
            1e-6
            * combination.problem.stiffness_scale
            * combination.cases.typical_deflection(combination.name)
        )
        down, least = downwards(combination.problem.snapshot), _FORCE * gross + noise
        for name, reaction in reactions.items():
            for what, amount, text in _pulls(reaction, down, least, combination.grid):
                pull = amount, f"The {what} {name!r} pulls{_in_case(combination)}: {text}."
                worst[what, name] = min(pull, worst.get((what, name), pull))
    effect = "Unless it is anchored there, the plate would lift off; tension=False lets it."
    return (f"{text} {effect}" for _, text in worst.values())


def notes_of(combinations: Sequence[Combination], judged: Sequence[Judged]) -> list[str]:
    """All notes on a solution: on the deflections of some cases, and the reactions of others."""
    snapshot = combinations[0].problem.snapshot
    solved = [*_large_deflection(combinations), *capped(_pulling(judged))]
    return [
        *thick(snapshot),
        *solved,
        *snapshot.notes,
        *loads_at_points(snapshot),
        *combinations[0].family.remarks,
    ]
