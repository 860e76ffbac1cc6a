"""Refine a plate under its loads."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from hhj_dolfinx.adaptivity import duals
from hhj_dolfinx.adaptivity.coarse import fine_enough
from hhj_dolfinx.adaptivity.estimators import Estimate, check_estimator, estimate
from hhj_dolfinx.adaptivity.loop import Limits, iterate
from hhj_dolfinx.adaptivity.modal import buckling_factor
from hhj_dolfinx.adaptivity.probing import probe_points
from hhj_dolfinx.adaptivity.proof import deepest
from hhj_dolfinx.adaptivity.run import Run
from hhj_dolfinx.model import Plate, check_type
from hhj_dolfinx.model.values import POSITIVE
from hhj_dolfinx.results import Solution, combination_of
from hhj_dolfinx.results.solve import solving

#: The bound is mostly below the energy estimate, so the proof is tried from this many tolerances.
_WORTH_PROVING = 1.6


def adapt(
    plate: Plate,
    degree: int = 3,
    tolerance: float = 1e-3,
    *,
    estimator: str | None = None,
    length: float | None = None,
    theta: float = 0.6,
    max_cells: int | None = None,
    max_steps: int = 200,
    callback: Callable[[Run], object] | None = None,
    verbose: bool = True,
    method: str = "hhj",
    solver: str | None = None,
    petsc_options: Mapping[str, Any] | None = None,
    probes: Any = None,
) -> Run:
    """Refine a plate until its estimated relative error is at most ``tolerance``. Collective.

    Args:
        plate: The plate on its first mesh.
        degree: See `solve`.
        tolerance: The goal for the relative error of every load case and combination; 0 runs to
            one of the limits.
        estimator: See `estimate`. The default is "energy", and "eta" for Herrmann–Miyoshi. With
            "bound" the loop steers by "energy", and its last steps have the proved bound.
        length: See `estimate`.
        theta: See `mark`. With "energy", a step bisects cells as often as it takes to remove this
            share of the squared error, and goes straight to the tolerance once that is near.
        max_cells: No refined mesh with more cells is solved; by default 1,000,000 / degree², or
            40 times the first mesh if that is more and memory allows.
        max_steps: The most solves.
        callback: Called on every rank after each step, with the run so far. It may raise
            StopIteration to end the run there.
        verbose: Print a line a step on rank 0.
        method: See `solve`.
        solver: See `solve`.
        petsc_options: See `solve`.
        probes: Points, or a mapping of names to points. The loop also refines round them, until
            the errors of their moments meet the tolerance and those of their shear forces ten times
            it, relative to the largest regular value. One that it cannot resolve gets a note.

    Returns:
        The run. If a limit or round-off came first, it holds the last good solution, and
        ``converged`` is false.

    Examples:
        >>> run = hhj.adapt(plate, degree=4, tolerance=1e-4, verbose=False)
        >>> print(run.converged, run.solution.at((0.5, 0.5)).Mx.round(4))
        True [0.0479]
    """
    estimator = check_estimator(method, estimator)
    check_type(plate, Plate, "plate")
    if length is not None:
        POSITIVE.check(length, "length")

    limits = Limits.checked(plate, degree, tolerance, theta, max_cells, max_steps)
    points, proving = probe_points(plate, probes), estimator == "bound"
    steering = "energy" if proving and method == "hhj" else estimator

    def solved(current: Plate) -> tuple[Solution, Estimate | None, duals.Solved | None]:
        """The solution; and its estimate, or else the duals of a proof that is worth trying."""
        with solving(current, degree, method, solver, petsc_options) as (solution, system):
            if steering != estimator:
                error = estimate(solution, steering)
                if error.relative_error > _WORTH_PROVING * limits.tolerance:
                    return solution, error, None
                if system:
                    _, peak = deepest(solution, [*(plate.combinations or plate.cases)])
                    cases = combination_of(solution).cases
                    return solution, None, duals.solve_ahead(cases, points, peak.at, system)
        return solution, None, None

    def analyse(current: Plate) -> tuple[Solution, Estimate]:
        solution, error, ahead = solved(current)  # the factorisation is freed before the proof
        if ahead is None:
            return solution, error or estimate(solution, estimator, length=length)
        with (cases := combination_of(solution).cases).gaps.together():
            if (error := estimate(solution, estimator)).relative_error <= limits.tolerance:
                duals.keep(cases, ahead)
        return solution, error

    def proved(solution: Solution) -> Estimate:
        return estimate(solution, "bound")

    step = partial(fine_enough, analyse, buckling_factor, limits.max_cells)
    return iterate(plate, step, limits, callback, verbose, points, proved if proving else None)
