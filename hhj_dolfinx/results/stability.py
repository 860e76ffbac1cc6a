"""Refuse membrane forces that buckle the plate. All is collective."""

from hhj_dolfinx.errors import InputError
from hhj_dolfinx.method import Problem
from hhj_dolfinx.method.solvers.hybrid import HybridSystem
from hhj_dolfinx.method.terms.membrane import MembraneTerm


class Buckled(InputError):
    """The given membrane forces are beyond the first buckling load."""

    @classmethod
    def at(cls, factor: float) -> "Buckled":
        """The error for this buckling factor."""
        return cls(
            f"The membrane forces buckle the plate: their buckling factor is {factor:.4g}, and it "
            "must be above 1. Lower the compression, or stiffen the plate."
        )


def is_stable(problem: Problem, system: object = None) -> bool:
    """Whether the stiffness is positive definite; a ``system`` may have its Cholesky factors."""
    if not any(isinstance(x, MembraneTerm) and x.compression > 0 for x in problem.terms):
        return True
    if isinstance(system, HybridSystem):
        return not system.solver.negative_pivots()
    with HybridSystem(problem, {}) as own:
        return not own.solver.negative_pivots()
