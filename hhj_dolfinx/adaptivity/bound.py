"""The bound on the error of one load case; an estimate where an exactness fails. All collective."""

from functools import partial
from typing import NamedTuple

import numpy as np

from hhj_dolfinx.adaptivity import energy
from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.method import Problem
from hhj_dolfinx.method.solvers.hybrid import HybridSystem
from hhj_dolfinx.method.solvers.iteration import ratio
from hhj_dolfinx.results import Combination, LoadCases


class Bound(NamedTuple):
    """The error of the moments in the energy norm.

    Attributes:
        squares: The parts of its square on the cells.
        error: The whole.
        relative_error: That over the norm of the exact moments.
        reason: Why it is only an estimate, if it is.
        noise: On each cell, the part that is an allowance for round-off.
    """

    squares: Array
    error: float
    relative_error: float
    reason: str | None
    noise: Array


def in_equilibrium(combination: Combination) -> Combination:
    """The case itself; in place of Herrmann–Miyoshi's, that of HHJ one degree higher."""
    if not combination.problem.nodal:
        return combination

    def solve() -> dict[str | None, Combination]:
        problem = Problem(combination.problem.snapshot, combination.problem.r + 1)
        with HybridSystem(problem, {}) as system:
            solutions = system.solve([*problem.loadings.values()])
        cases = LoadCases(dict(zip(problem.loadings, solutions, strict=True)))
        return {name: Combination(cases, name) for name in [None, *cases.names]}

    return combination.cases.shared("in equilibrium", solve)[combination.name]


def bound_of(combination: Combination) -> Bound:
    """The bound of a load case or combination."""
    return combination.cases.shared(("bound", combination.name), partial(_bound, combination))


def _bound(combination: Combination) -> Bound:
    proved, comm = in_equilibrium(combination), combination.grid.comm
    witness, flaws = proved.witness, proved.cases.flaws(proved.name)
    squares, reasons = witness.squares, list(dict.fromkeys(reason for reason, _ in flaws))
    blind = np.any([np.zeros(len(squares), dtype=bool), *(cells for _, cells in flaws)], axis=0)
    covered = parallel.count(comm, ~blind)
    if parallel.count(comm, blind):
        squares = np.maximum(squares * bool(covered), blind * energy.squared_indicators(proved))
    if proved is not combination:
        reasons.insert(0, "the moments of Herrmann–Miyoshi are not in equilibrium")
        difference = combination.discrete.sigma - proved.discrete.sigma
        squares = squares + proved.problem.metric.energy(
            difference.at(proved.problem.kernels.sites)
        )
    error = parallel.total(comm, squares.sum()) ** 0.5
    floor = energy.reference_norm(proved, witness.moment_norm, strict=not reasons, error=error)
    reason = "; ".join(reasons[:3]) + "; …" * (len(reasons) > 3)
    reason = reason and f"{reason[0].upper()}{reason[1:]}."
    relative = float(
        ratio(error, max(witness.least_norm() if covered else witness.moment_norm, floor))
    )
    noise = np.sqrt(witness.noise**2 + witness.rounding_share)
    return Bound(squares, error, relative, reason or None, noise)
