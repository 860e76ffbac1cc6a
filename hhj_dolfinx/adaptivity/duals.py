"""The dual solutions of deflections and reactions, shared by all load cases. All is collective."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.method import Loading
from hhj_dolfinx.method.duals import unit_forces, unit_settlement
from hhj_dolfinx.method.solvers.hybrid import HybridSystem
from hhj_dolfinx.method.solvers.system import System
from hhj_dolfinx.results.combination import Combination
from hhj_dolfinx.results.load_cases import LoadCases

#: So many are solved together, and about twice as many are kept.
BATCH = 20
#: A result: the coordinates of a deflection, or the indices of the supports of a force.
type Result = complex | frozenset[int]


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
    found: dict[Any, Any] = dict(zip(z, unit_forces(cases.problem, points), strict=True))
    supports = (result for result in results if isinstance(result, frozenset))
    return found | {members: unit_settlement(cases.problem, members) for members in supports}


def duals(
    cases: LoadCases, results: Sequence[Result], system: System | None = None
) -> Iterator[Combination | None]:
    """The dual solution of each result; None if it has none of finite energy.

    Those that are not known yet share one factorisation: the open ``system``, if there is one.
    """
    known: dict[Result, Combination | None] = cases.shared("duals", dict)
    with ExitStack() as stack:
        for start in range(0, len(results), BATCH):
            batch = results[start : start + BATCH]
            for old in [result for result in known if result not in batch][: -2 * BATCH]:
                del known[old]
            loadings = _loadings(cases, [x for x in dict.fromkeys(batch) if x not in known])
            known |= {result: None for result, loading in loadings.items() if loading is None}
            if wanted := {result: x for result, x in loadings.items() if x is not None}:
                system = system or stack.enter_context(HybridSystem(cases.problem, {}))
                names = [f"\0{i}" for i in range(len(wanted))]  # no combination has such a name
                solved = dict(zip(names, system.solve([*wanted.values()]), strict=True))
                group = LoadCases(solved, like=cases)
                known |= {
                    x: Combination(group, name) for x, name in zip(wanted, names, strict=True)
                }
            yield from (known[result] for result in batch)


def one(cases: LoadCases, result: Result, others: Sequence[Result]) -> Combination | None:
    """One of the `duals`. If it takes a factorisation, that serves some others too."""
    wanted = [result] if result in cases.shared("duals", dict) else [result, *others]
    first, *_ = duals(cases, wanted)
    return first


def usual_supports(cases: LoadCases) -> list[str]:
    """The supports that get an interval unasked: the first few, and those with a name before."""
    named = {support.item.name for support in cases.problem.snapshot.supports}
    return sorted(forces(cases), key=lambda name: name not in named)[:BATCH]


def prepare(cases: LoadCases, points: Array, system: System) -> None:
    """Solve for the first few points and the `usual_supports`, while a factorisation is open."""
    known = forces(cases)
    for results in (deflections(points[:BATCH]), [known[name] for name in usual_supports(cases)]):
        list(duals(cases, results, system))
