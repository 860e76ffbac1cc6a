"""The adaptive loop: solve, estimate, mark, refine."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hhj_dolfinx.adaptivity.estimators import IN_ENERGY, Estimate
from hhj_dolfinx.adaptivity.floor import Setback, thinnest_cells
from hhj_dolfinx.adaptivity.marking import THETA, bulk
from hhj_dolfinx.adaptivity.planning import refine_ahead, refine_round, singular_places
from hhj_dolfinx.adaptivity.probing import NO_TARGETS, Probes, Targets, for_intervals
from hhj_dolfinx.adaptivity.run import Run, Step, progress
from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.backend.memory import available_memory
from hhj_dolfinx.backend.parallel import rough_place
from hhj_dolfinx.errors import InputError, SolverError
from hhj_dolfinx.method.solvers.iteration import RoundOff
from hhj_dolfinx.model import Plate, layout_of, with_layout
from hhj_dolfinx.model.values import NOT_NEGATIVE, check_count, check_degree
from hhj_dolfinx.results import Solution, combination_of
from hhj_dolfinx.results.digits import rounded_up

#: Beside cells at the floor, the rest is refined until its error is this fraction of theirs.
_NEGLIGIBLE = 0.1
#: By default a first mesh may grow so many times, if there are these bytes times r² for each cell.
_GROWTH, _BYTES = 40, 3500
#: A mesh with this many unknowns takes so long that it is announced.
_LONG = 1_000_000
#: The loop gives up after this many failed solves.
_SETBACKS = 4


def default_max_cells(degree: int, plate: Plate | None = None) -> int:
    """The default limit on cells. It falls with the square of the degree, as memory grows.

    A plate with a large first mesh may grow further, as far as memory allows. Collective.
    """
    least = 1_000_000 // degree**2
    if not isinstance(plate, Plate):
        return least
    memory = parallel.smallest(plate.comm, np.array(available_memory(), dtype=float))
    return max(least, min(_GROWTH * plate.cells, int(memory / (_BYTES * degree**2))))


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
        cls, plate: Plate, degree: Any, tolerance: Any, theta: Any, max_cells: Any, max_steps: Any
    ) -> "Limits":
        """The limits from a user's arguments, or an InputError."""
        cells = default_max_cells(check_degree(degree), plate) if max_cells is None else max_cells
        return cls(
            NOT_NEGATIVE.check(tolerance, "tolerance"),
            THETA.check(theta, "theta"),
            check_count(cells, "max_cells"),
            check_count(max_steps, "max_steps"),
        )


class _Loop:
    """One adaptive run; see `iterate`."""

    def __init__(
        self,
        plate: Plate,
        analyse: Callable[[Plate], tuple[Solution, Estimate]],
        limits: Limits,
        callback: Callable[[Run], object] | None,
        verbose: bool,
        points: Array,
        prove: Callable[[Solution], Estimate] | None,
    ) -> None:
        self.comm = plate.comm
        self.analyse = analyse
        self.limits = limits
        self.callback = callback
        self.verbose = verbose
        self.points = points
        self.prove = prove
        self.probes = Probes(points, limits.tolerance)
        self.setbacks: list[Setback] = []
        self.converged: Run | None = None
        self.run = self._solved(plate, [], time.perf_counter())

    def _say(self, text: str) -> None:
        if self.verbose and self.comm.rank == 0:
            print(text, flush=True)

    def _announce(self, text: str) -> None:
        getattr(self.callback, "announce", self._say)(text)

    def _solved(self, plate: Plate, history: list[Step], start: float) -> Run:
        solution, error = self.analyse(plate)
        seconds = parallel.largest(self.comm, np.array(time.perf_counter() - start))
        step = Step(solution.plate.cells, solution.dofs, error.total, error.relative_error, seconds)
        self._say(progress([*history, step]))
        return Run(solution, error, [*history, step])

    def step(self) -> tuple[str, str] | None:
        """Take one step; or return why the loop ends, as a `Run.reason` and as a sentence."""
        run = self.run
        limits = self.limits
        if _asks_to_stop(self.callback, run):
            return "stopped", "Stopped on request."
        start = time.perf_counter()
        targets = self.probes.targets(run.solution, run.estimate.relative_error)
        if run.estimate.relative_error <= limits.tolerance:
            self.converged = run
            if not len(targets.points):
                return "tolerance", "Converged."
        if self.prove and len(self.points):
            targets = targets.joined(for_intervals(run.solution, self.points))
        if len(run.history) >= limits.max_steps:
            return "max_steps", f"Stopped at the limit of {limits.max_steps} steps."

        while len(self.setbacks) < _SETBACKS:
            least = self.setbacks[-1].thinnest if self.setbacks else 0.0
            if (finer := _next_plate(run, limits, targets, least)) is None:
                break
            if finer.cells > limits.max_cells:
                return "max_cells", f"Stopped at the limit of {limits.max_cells:,} cells."
            if (unknowns := run.solution.dofs * finer.cells // run.plate.cells) > _LONG:
                size = f"{finer.cells:,} cells, about {unknowns / 1e6:.1f} million unknowns"
                self._announce(f"Solving {size} ...")
            try:
                self.run = self._solved(finer, run.history, start)
                return None
            except SolverError as error:
                good = layout_of(run.plate).grid
                failed = layout_of(finer).grid
                self.setbacks.append(Setback.of(error.with_traceback(None), good, failed, least))
                where = rough_place(self.setbacks[-1].place, good.length)
                self._announce(f"The solve failed; going back, with larger cells near {where}.")
        return self._stuck()

    def _stuck(self) -> tuple[str, str]:
        """Why no further refinement helps."""
        grid = layout_of(self.run.plate).grid
        at_floor = all(isinstance(setback.error, RoundOff) for setback in self.setbacks)
        if len(self.setbacks) == _SETBACKS or not at_floor:
            error, place, _ = self.setbacks[0]
            return "solver", (
                f"Stopped: the solve failed on a mesh that is finer near "
                f"{rough_place(place, grid.length)}. {error} These are the results of the last "
                "good mesh; a looser tolerance or another degree may get further."
            )
        where = rough_place(grid.place_of(self.run.estimate.indicators), grid.length)
        return "round-off", (
            f"Stopped: the error left is in cells at the round-off floor, most of all at {where}. "
            "Values away from there are more accurate. Loosen the tolerance, or change the model "
            "there: round off a corner, close a gap, or give a beam with a kink its GJ."
        )

    def outcome(self, reason: str, cause: str) -> Run:
        """The last good step, with its proof if one was asked for, and its message."""
        run = self.run
        tolerance = self.limits.tolerance
        if self.prove and run.estimate.name != "bound":
            with suppress(SolverError):  # the estimate then stands
                error = self.prove(run.solution)
                last = replace(
                    run.history[-1], estimate=error.total, relative_error=error.relative_error
                )
                run = Run(run.solution, error, [*run.history[:-1], last])
        if run.estimate.relative_error > tolerance and self.converged:
            run = self.converged  # it went on for its probes alone
        if run.estimate.relative_error <= tolerance:
            reason = "tolerance"
            cause = "Converged."
            combination_of(run.solution).family.remarks += self.probes.notes(run.solution)
        figure = f"The estimated relative error is {run.estimate.relative_error:.2e}"
        if run.estimate.guaranteed:
            most = rounded_up(run.estimate.relative_error, ".2e", 3)
            figure = f"The relative error is proved to be at most {most}"
        message = f"{cause} {figure}; the tolerance is {tolerance:g}."
        self._say(message)
        return replace(run, reason=reason, message=message)


def iterate(
    plate: Plate,
    analyse: Callable[[Plate], tuple[Solution, Estimate]],
    limits: Limits,
    callback: Callable[[Run], object] | None,
    verbose: bool,
    points: Array = NO_TARGETS.points,
    prove: Callable[[Solution], Estimate] | None = None,
) -> Run:
    """The loop of `adapt`, for any analysis that estimates its error. Collective.

    A ``callback`` with a method ``announce`` is told of long steps beforehand, and of failed ones.
    After a failed solve the loop goes back, keeps the cells larger, and refines the rest.
    If it ends on a step without a bound, it calls ``prove`` for one.
    """
    check_callback(callback)
    parallel.require_same(plate.comm, limits, "The tolerance or a limit")
    loop = _Loop(plate, analyse, limits, callback, verbose, points, prove)
    while (ending := loop.step()) is None:
        pass
    return loop.outcome(*ending)


def _next_plate(run: Run, limits: Limits, targets: Targets, least: float) -> Plate | None:
    """Refine among the cells above the floor and the ``least`` height; None if that is no help."""
    tolerance, theta, max_cells, _, power = limits
    error, plate, layout = run.estimate, run.plate, layout_of(run.plate)
    thinnest = np.maximum(thinnest_cells(combination_of(run.solution).family), least)
    if error.relative_error <= tolerance:
        finer = refine_round(layout, targets, thinnest, max_cells)
        return None if finer is layout else with_layout(plate, finer)
    frozen = (layout.grid.heights < thinnest) | (error.indicators < error._noise)
    squares = np.where(frozen, 0.0, error.indicators**2)
    sums = parallel.total(plate.comm, [squares.sum(), (error.indicators[frozen] ** 2).sum()])
    rest, stuck = np.sqrt(sums)
    goal = error.total * (tolerance / error.relative_error) ** (1 / power)
    if rest <= _NEGLIGIBLE * stuck or rest <= goal <= stuck:
        return None
    if error.name in IN_ENERGY and theta < 1:
        goal = goal**2 - stuck**2 if stuck < goal else max(goal, _NEGLIGIBLE * stuck) ** 2
        singular = singular_places(run.solution, squares)
        degree = run.solution.degree
        finer = refine_ahead(
            layout, degree, squares, singular, thinnest, theta, goal, max_cells, targets
        )
        if plate.cells < finer.grid.global_size <= max_cells:
            return with_layout(plate, finer)
    return with_layout(plate, layout.refined(bulk(plate.comm, squares, theta)))
