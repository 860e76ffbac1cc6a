"""Solve a plate on its mesh."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from hhj_dolfinx.backend import parallel
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.method import DiscreteSolution, Loading, Problem
from hhj_dolfinx.method.solvers.herrmann_miyoshi import check_applicable, herrmann_miyoshi_system
from hhj_dolfinx.method.solvers.hybrid import HybridSystem
from hhj_dolfinx.method.solvers.mixed import mixed_system
from hhj_dolfinx.method.solvers.system import System
from hhj_dolfinx.model import Plate, PlateSnapshot, layout_of, with_layout
from hhj_dolfinx.model.rigid import check_held
from hhj_dolfinx.model.values import check_choice, check_degree, check_type
from hhj_dolfinx.results.load_cases import LoadCases
from hhj_dolfinx.results.separate import without_tension
from hhj_dolfinx.results.solution import METHODS, Solution
from hhj_dolfinx.results.spectral import require_stable


def solve(
    plate: Plate,
    degree: int = 1,
    *,
    method: str = "hhj",
    solver: str | None = None,
    petsc_options: Mapping[str, Any] | None = None,
) -> Solution:
    """Solve a plate on its mesh, for all load cases with one factorisation. Collective.

    Args:
        plate: The plate.
        degree: r: the deflection is in P_r and the moments in P_(r-1).
        method: "hhj", or "herrmann-miyoshi" with continuous P_r moments, for r ≥ 2.
        solver: "hybrid", the default for HHJ, condenses the moments and uses Cholesky. "mixed"
            solves the plain saddle-point system by LU; it is slower and gives the same functions.
        petsc_options: Options for the linear solver, on top of the defaults.

    Raises:
        InputError: If an argument is wrong, or the plate can move as a rigid body, overturns or
            buckles.
        SolverError: If the linear solver fails, round-off ruins the answer, or the search for
            lift-off does not settle.

    Examples:
        >>> solution = hhj.solve(plate, degree=3)
        >>> print(solution.at((0.5, 0.5)).w.round(5))
        [0.00406]
    """
    with solving(plate, degree, method, solver, petsc_options) as (solution, _):
        return solution


@contextmanager
def solving(
    plate: Plate,
    degree: int,
    method: str,
    solver: str | None,
    petsc_options: Mapping[str, Any] | None,
) -> Iterator[tuple[Solution, System | None]]:
    """Like `solve`, but the factorisation stays open within the block, if all cases share it."""
    layout, degree = layout_of(plate), check_degree(degree)
    check_choice(method, METHODS, "method")
    check_choice("mixed" if solver is None else solver, ["hybrid", "mixed"], "solver")
    check_type(petsc_options or {}, Mapping, "petsc_options")
    parallel.require_same(plate.comm, (degree, method, solver), "The degree or the solver")
    check_held(layout.loose)
    snapshot = PlateSnapshot.of(with_layout(plate, layout.for_degree(degree)))
    factorise: Any = mixed_system if solver == "mixed" else HybridSystem
    if method != "hhj":
        if solver == "hybrid":
            raise InputError(
                "The Herrmann–Miyoshi method has no hybrid solver: its moments are continuous, "
                "and cannot be condensed cell by cell."
            )
        check_applicable(snapshot, degree)
        factorise = herrmann_miyoshi_system
    problem = Problem(snapshot, degree, nodal=method != "hhj")

    def solve_one(own: Problem, loading: Loading) -> DiscreteSolution:
        with factorise(own, petsc_options or {}) as system:
            return system.solve([loading])[0]

    with factorise(problem, petsc_options or {}) as system:
        require_stable(problem, None if petsc_options else system)
        solutions = system.solve(list(problem.loadings.values()))
        cases = LoadCases(dict(zip(problem.loadings, solutions, strict=True)))
        if not layout.unilateral:
            yield Solution(cases), system
            return
    yield Solution(without_tension(cases, solve_one)), None
