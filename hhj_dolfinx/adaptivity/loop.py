"""The adaptive loop: solve, estimate, mark, refine."""

import os
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hhj_dolfinx.adaptivity.estimators import Estimate, check_estimator, estimate
from hhj_dolfinx.adaptivity.floor import thinnest_cells
from hhj_dolfinx.adaptivity.marking import THETA, bulk
from hhj_dolfinx.adaptivity.planning import refine_ahead, singular_places
from hhj_dolfinx.backend import parallel
from hhj_dolfinx.errors import InputError, SolverError
from hhj_dolfinx.model import Plate, check_type, layout_of, with_layout
from hhj_dolfinx.model.values import NOT_NEGATIVE, POSITIVE, check_count, check_degree
from hhj_dolfinx.results import Solution, combination_of
from hhj_dolfinx.results.solve import solve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Beside cells at the floor, the rest is refined until its error is this fraction of theirs.
_NEGLIGIBLE = 0.1


@dataclass(frozen=True)
class Step:
    """One step of an adaptive run.

    Attributes:
        cells: The number of cells.
        dofs: The number of moment and deflection dofs.
        estimate: The estimated error.
        relative_error: The same, relative to the moments.
        seconds: The time to refine to this mesh, solve and estimate.
    """

    cells: int
    dofs: int
    estimate: float
    relative_error: float
    seconds: float


@dataclass(frozen=True, eq=False)
class Run:
    """The outcome of `adapt`.

    Attributes:
        solution: The last solution.
        estimate: Its estimate.
        history: One record a step.
        reason: Why the loop stopped: "tolerance", "max_cells", "max_steps", "round-off",
            "solver" or "stopped". A callback sees "running".
        message: The same in a sentence.
    """

    solution: Solution
    estimate: Estimate
    history: list[Step]
    reason: str = "running"
    message: str = ""

    @property
    def converged(self) -> bool:
        """Whether the tolerance was met."""
        return self.reason == "tolerance"

    @property
    def plate(self) -> Plate:
        """The plate on the last mesh."""
        return self.solution.plate

    def plot(
        self, ax: "Axes | None" = None, path: str | os.PathLike[str] | None = None
    ) -> "Axes | None":
        """Draw the estimated error against the number of cells; see `Solution.plot`. Collective."""
        from hhj_dolfinx.io import plots

        degree, name = self.solution.degree, self.estimate.name
        return plots.plot_convergence(self, name, degree, degree / 2, ax, path)

    def _repr_html_(self) -> str | None:
        from hhj_dolfinx.io.report import notebook

        return notebook.show_run(self) if self.plate.comm.size == 1 else None

    def __repr__(self) -> str:
        return f"<Run: {len(self.history)} steps, {self.plate.cells:,} cells. {self.message}>"


def progress(history: list[Step]) -> str:
    """The last step's line in the table of a run, under the heading if it is the first."""
    step, head = history[-1], "step      cells    unknowns   estimate  relative seconds\n"
    return (
        f"{head * (len(history) == 1)}{len(history):4} {step.cells:10,} {step.dofs:11,} "
        f"{step.estimate:10.3e} {step.relative_error:9.2e} {step.seconds:7.2f}"
    )


def default_max_cells(degree: int) -> int:
    """The default limit on cells. It falls with the square of the degree, as memory grows."""
    return 1_000_000 // degree**2


def check_callback(callback: Any) -> None:
    """Raise InputError unless this is a function or None."""
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function, not {callback!r:.80}.")


def _asks_to_stop(callback: Callable[[Any], object] | None, run: Any) -> bool:
    """Call back, and return whether any rank raised StopIteration. Collective."""
    stop = False
    if callback is not None:
        with parallel.shared_failure(run.plate.comm):
            try:
                callback(run)
            except StopIteration:
                stop = True
    return parallel.count(run.plate.comm, stop) > 0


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
) -> Run:
    """Refine a plate until its estimated relative error is at most ``tolerance``. Collective.

    Args:
        plate: The plate on its first mesh.
        degree: See `solve`.
        tolerance: The goal for the relative error of every load case and combination; 0 runs to
            one of the limits.
        estimator: See `estimate`. The default is "energy", and "eta" for Herrmann–Miyoshi.
        length: See `estimate`.
        theta: See `mark`. With "energy", a step bisects cells as often as it takes to remove this
            share of the squared error, and goes straight to the tolerance once that is near.
        max_cells: No refined mesh with more cells is solved; by default 1,000,000 / degree².
        max_steps: The most solves.
        callback: Called on every rank after each step, with the run so far. It may raise
            StopIteration to end the run there.
        verbose: Print a line a step on rank 0.
        method: See `solve`.
        solver: See `solve`.
        petsc_options: See `solve`.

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

    def analyse(current: Plate) -> tuple[Solution, Estimate]:
        solution = solve(current, degree, method=method, solver=solver, petsc_options=petsc_options)
        return solution, estimate(solution, estimator, length=length)

    limits = Limits.checked(degree, tolerance, theta, max_cells, max_steps)
    return iterate(plate, analyse, limits, callback, verbose)


class Limits(NamedTuple):
    """When the loop stops, and how fast it goes; see `adapt`.

    The relative error goes as the indicators to the ``power``: 2 for an eigenvalue.
    """

    tolerance: float
    theta: float
    max_cells: int
    max_steps: int
    power: int = 1

    @classmethod
    def checked(
        cls, degree: Any, tolerance: Any, theta: Any, max_cells: Any, max_steps: Any
    ) -> "Limits":
        """The limits from a user's arguments, or an InputError."""
        cells = default_max_cells(check_degree(degree)) if max_cells is None else max_cells
        return cls(
            NOT_NEGATIVE.check(tolerance, "tolerance"),
            THETA.check(theta, "theta"),
            check_count(cells, "max_cells"),
            check_count(max_steps, "max_steps"),
        )


def iterate(
    plate: Plate,
    analyse: Callable[[Plate], tuple[Solution, Estimate]],
    limits: Limits,
    callback: Callable[[Run], object] | None,
    verbose: bool,
) -> Run:
    """The loop of `adapt`, for any analysis that estimates its error. Collective."""
    check_callback(callback)
    parallel.require_same(plate.comm, limits, "The tolerance or a limit")

    def say(text: str) -> None:
        if verbose and plate.comm.rank == 0:
            print(text, flush=True)

    def advance(current: Plate, history: list[Step], start: float) -> Run:
        solution, error = analyse(current)
        seconds = parallel.largest(plate.comm, np.array(time.perf_counter() - start))
        step = Step(solution.plate.cells, solution.dofs, error.total, error.relative_error, seconds)
        say(progress([*history, step]))
        return Run(solution, error, [*history, step])

    def stop(reason: str, cause: str) -> Run:
        message = (
            f"{cause} The estimated relative error is {run.estimate.relative_error:.2e}; "
            f"the tolerance is {limits.tolerance:g}."
        )
        say(message)
        return replace(run, reason=reason, message=message)

    run = advance(plate, [], time.perf_counter())
    while True:
        stopped = _asks_to_stop(callback, run)
        start = time.perf_counter()
        if run.estimate.relative_error <= limits.tolerance:
            return stop("tolerance", "Converged.")
        if stopped:
            return stop("stopped", "Stopped on request.")
        if len(run.history) >= limits.max_steps:
            return stop("max_steps", f"Stopped at the limit of {limits.max_steps} steps.")
        finer = _next_plate(run, limits)
        if finer is None:
            return stop("round-off", "Stopped: the error left is in cells at the round-off floor.")
        if finer.cells > limits.max_cells:
            return stop("max_cells", f"Stopped at the limit of {limits.max_cells:,} cells.")
        try:
            run = advance(finer, run.history, start)
        except SolverError as error:
            return stop("solver", f"Stopped: the solve on the next mesh failed. {error}")


def _next_plate(run: Run, limits: Limits) -> Plate | None:
    """Refine among the cells above the floor; None if that no longer helps."""
    tolerance, theta, max_cells, _, power = limits
    error, plate, layout = run.estimate, run.plate, layout_of(run.plate)
    thinnest = thinnest_cells(combination_of(run.solution).cases)
    frozen = (layout.grid.heights < thinnest) | (error.indicators < error._noise)
    squares = np.where(frozen, 0.0, error.indicators**2)
    sums = parallel.total(plate.comm, [squares.sum(), (error.indicators[frozen] ** 2).sum()])
    rest, stuck = np.sqrt(sums)
    goal = error.total * (tolerance / error.relative_error) ** (1 / power)
    if rest <= _NEGLIGIBLE * stuck or rest <= goal <= stuck:
        return None
    if error.name == "energy" and theta < 1:
        goal = goal**2 - stuck**2 if stuck < goal else max(goal, _NEGLIGIBLE * stuck) ** 2
        singular = singular_places(run.solution, squares)
        degree = run.solution.degree
        finer = refine_ahead(layout, degree, squares, singular, thinnest, theta, goal, max_cells)
        if plate.cells < finer.grid.global_size <= max_cells:
            return with_layout(plate, finer)
    return with_layout(plate, layout.refined(bulk(plate.comm, squares, theta)))
