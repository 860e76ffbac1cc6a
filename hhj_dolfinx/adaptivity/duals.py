"""The dual solutions of deflections and reactions, shared by all load cases. All is collective."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from hhj_dolfinx.adaptivity import energy
from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.bounds.hypercircle import DualWitness
from hhj_dolfinx.errors import SolverError
from hhj_dolfinx.fields.locate import onto_plate
from hhj_dolfinx.method import DiscreteSolution, Loading
from hhj_dolfinx.method.duals import unit_forces, unit_settlement
from hhj_dolfinx.method.solvers.hybrid import HybridSystem
from hhj_dolfinx.method.solvers.system import System
from hhj_dolfinx.results.combination import Combination
from hhj_dolfinx.results.load_cases import LoadCases

#: So many probes, and so many supports, get intervals unasked.
BATCH = 20
#: Duals are solved in batches of this many unknowns a rank, and so many duals are kept.
_UNKNOWNS, _KEPT = 5_000_000, 100
#: So many batches may be solved ahead.
_AHEAD = 12
#: A result: the coordinates of a deflection, or the indices of the supports of a force.
type Result = complex | frozenset[int]
type Solved = dict[Result, DiscreteSolution | None]


class Dual(NamedTuple):
    """What is kept of a dual solution.

    Attributes:
        witness: For the load cases that can be proved, if there are any.
        error: For the others, its estimated error.
        norm: Its energy norm.
    """

    witness: DualWitness | None
    error: float
    norm: float


def _witnessed(cases: LoadCases, solutions: Sequence[DiscreteSolution]) -> Iterator[Dual]:
    names = [f"\0{i}" for i in range(len(solutions))]  # no combination has such a name
    group = LoadCases(dict(zip(names, solutions, strict=True)), like=cases)
    proved = {case: cases.witness(case) for case in cases.solutions if not cases.flaws(case)}
    for dual in (Combination(group, name) for name in names):
        squares = (
            energy.squared_indicators(dual) if len(proved) < len(cases.solutions) else np.zeros(0)
        )
        error = parallel.total(dual.grid.comm, squares.sum()) ** 0.5
        yield Dual(dual.witness.as_dual(proved) if proved else None, error, dual.norm)
    group.release()


def deflections(points: Array) -> list[Result]:
    """The results that stand for the deflections at some points."""
    return [complex(x, y) for x, y in points.tolist()]


def forces(cases: LoadCases) -> dict[str, frozenset[int]]:
    """The result that stands for the force of each name among the supports."""
    members: dict[str, list[int]] = {}
    for i, support in enumerate(cases.problem.snapshot.supports):
        members.setdefault(support.item.reaction_name(i + 1), []).append(i)
    return {name: frozenset(indices) for name, indices in members.items()}


def _loadings(cases: LoadCases, results: Sequence[Result]) -> dict[Result, Loading | None]:
    z = [result for result in results if isinstance(result, complex)]
    points = np.column_stack([np.real(z), np.imag(z)])
    found: dict[Any, Any] = dict(
        zip(z, unit_forces(cases.problem, points) if z else [], strict=True)
    )
    supports = (result for result in results if isinstance(result, frozenset))
    return found | {members: unit_settlement(cases.problem, members) for members in supports}


def _batch_size(cases: LoadCases) -> int:
    grid = cases.problem.grid
    unknowns = grid.global_size * cases.problem.r**2 / grid.comm.size
    return int(np.clip(_UNKNOWNS / unknowns, 1, 2 * BATCH))


def _solve(cases: LoadCases, results: Sequence[Result], system: Callable[[], System]) -> Solved:
    loadings: dict[Result, Any] = _loadings(cases, results)
    if wanted := [result for result, loading in loadings.items() if loading is not None]:
        try:
            loadings |= zip(wanted, system().solve([loadings[x] for x in wanted]), strict=True)
        except SolverError as error:  # the results stand, with intervals that are infinite
            cases.remarks.append(
                f"Some results have no interval, as their dual problems failed. {error}"
            )
            return dict.fromkeys(loadings)
    return loadings


def keep(cases: LoadCases, solved: Solved) -> None:
    """Make the duals of some solutions, a batch at a time. It empties ``solved``."""
    known: dict[Result, Dual | None] = cases.shared("duals", dict)
    while solved:
        batch = {result: solved.pop(result) for result in list(solved)[: _batch_size(cases)]}
        known |= dict.fromkeys(batch)
        if wanted := {result: x for result, x in batch.items() if x is not None}:
            known |= zip(wanted, _witnessed(cases, [*wanted.values()]), strict=True)


def duals(cases: LoadCases, results: Sequence[Result]) -> Iterator[Dual | None]:
    """The dual of each result; None if it has none of finite energy, or its solve has failed.

    Those that are not known yet share one factorisation.
    """
    known: dict[Result, Dual | None] = cases.shared("duals", dict)
    with ExitStack() as stack:

        @cache
        def system() -> System:
            stack.enter_context(cases.gaps.together())
            return stack.enter_context(HybridSystem(cases.problem, {}))

        for start in range(0, len(results), size := _batch_size(cases)):
            batch = results[start : start + size]
            for old in [result for result in known if result not in batch][:-_KEPT]:
                del known[old]
            keep(cases, _solve(cases, [x for x in dict.fromkeys(batch) if x not in known], system))
            yield from (known[result] for result in batch)


def one(cases: LoadCases, result: Result, others: Sequence[Result]) -> Dual | None:
    """One of the `duals`. If it takes a factorisation, that serves some others too."""
    wanted = [result] if result in cases.shared("duals", dict) else [result, *others]
    first, *_ = duals(cases, wanted)
    return first


def usual_supports(cases: LoadCases) -> list[str]:
    """The supports that get an interval unasked: the first few, and those with a name before."""
    named = {support.item.name for support in cases.problem.snapshot.supports}
    return sorted(forces(cases), key=lambda name: name not in named)[:BATCH]


def solve_ahead(cases: LoadCases, points: Array, peak: Sequence[float], system: System) -> Solved:
    """With an open factorisation, solve for a peak, a few points and the `usual_supports`."""
    known, grid, size = forces(cases), cases.problem.grid, _batch_size(cases)
    points = np.vstack(
        [onto_plate(grid, np.array([peak]), cases.problem.snapshot.reach), points[:BATCH]]
    )
    results = [*deflections(points), *(known[name] for name in usual_supports(cases))]
    results = list(dict.fromkeys(results))[: _AHEAD * size]
    solved: Solved = {}
    for start in range(0, len(results), size):
        solved |= _solve(cases, results[start : start + size], lambda: system)
    return solved
