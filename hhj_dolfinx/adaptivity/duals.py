"""The dual solutions of deflections and reactions, shared by all load cases. All is collective."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from hhj_dolfinx.adaptivity import energy
from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.bounds.hypercircle import DualWitness
from hhj_dolfinx.fields.locate import onto_plate
from hhj_dolfinx.method import Loading
from hhj_dolfinx.method.duals import unit_forces, unit_settlement
from hhj_dolfinx.method.solvers.hybrid import HybridSystem
from hhj_dolfinx.method.solvers.system import System
from hhj_dolfinx.results.combination import Combination
from hhj_dolfinx.results.load_cases import LoadCases

#: So many probes, and so many supports, get intervals unasked.
BATCH = 20
#: Duals are solved in batches of this many unknowns a rank, and so many duals are kept.
_UNKNOWNS, _KEPT = 12_000_000, 100
#: A result: the coordinates of a deflection, or the indices of the supports of a force.
type Result = complex | frozenset[int]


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


def _solved(cases: LoadCases, loadings: Sequence[Loading], system: System) -> Iterator[Dual]:
    names = [f"\0{i}" for i in range(len(loadings))]  # no combination has such a name
    group = LoadCases(dict(zip(names, system.solve(loadings), strict=True)), like=cases)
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


def duals(
    cases: LoadCases, results: Sequence[Result], system: System | None = None
) -> Iterator[Dual | None]:
    """The dual of each result; None if it has none of finite energy.

    Those that are not known yet share one factorisation: the open ``system``, if there is one.
    """
    known: dict[Result, Dual | None] = cases.shared("duals", dict)
    grid = cases.problem.grid
    size = int(
        np.clip(_UNKNOWNS * grid.comm.size / (grid.global_size * cases.problem.r**2), 1, 2 * BATCH)
    )
    with ExitStack() as stack:
        for start in range(0, len(results), size):
            batch = results[start : start + size]
            for old in [result for result in known if result not in batch][:-_KEPT]:
                del known[old]
            loadings = _loadings(cases, [x for x in dict.fromkeys(batch) if x not in known])
            known |= {result: None for result, loading in loadings.items() if loading is None}
            if wanted := {result: x for result, x in loadings.items() if x is not None}:
                system = system or stack.enter_context(HybridSystem(cases.problem, {}))
                stack.enter_context(cases.gaps.together())
                known |= dict(zip(wanted, _solved(cases, [*wanted.values()], system), strict=True))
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


def prepare(cases: LoadCases, points: Array, peak: Sequence[float], system: System) -> None:
    """While a factorisation is open, solve for a few points, a peak and the `usual_supports`."""
    known = forces(cases)
    grid, reach = cases.problem.grid, cases.problem.snapshot.reach
    points = np.vstack([points[:BATCH], onto_plate(grid, np.array([peak]), reach)])
    results = [*deflections(points), *(known[name] for name in usual_supports(cases))]
    list(duals(cases, results, system))
