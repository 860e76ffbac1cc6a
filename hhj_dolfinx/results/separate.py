"""Combinations that do not add up, because the plate lifts off. All is collective."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.method import DiscreteSolution, Loading, Problem
from hhj_dolfinx.method.solvers.liftoff import LiftOff, Overturns
from hhj_dolfinx.results.family import Family
from hhj_dolfinx.results.load_cases import LoadCases

#: The name of all load cases together, if none of them stands alone.
TOGETHER = "all loads together"


def loading_of(name: str | None, problem: Problem) -> Loading:
    """The loading of a load case or combination."""
    factors = problem.snapshot.factors(
        None if name == TOGETHER and name not in problem.loadings else name
    )
    return Loading.combine(
        [problem.loadings[case] for case in factors], np.array([*factors.values()])
    )


def _left_out(case: str) -> str:
    return (
        f"The load case {case!r} is left out on its own: without the other loads, nothing keeps "
        "the plate on its supports, which do not pull. Its combinations have it in full."
    )


class Alone(LoadCases):
    """One solution in its own state of contact, under whatever name."""

    def __init__(self, solution: DiscreteSolution) -> None:
        super().__init__({"": solution})

    def _parts(self, name: str | None) -> tuple[list[str], Array]:
        return [""], np.ones(1)


class SeparateCases(Family):
    """Each load case and combination with its own solution.

    Args:
        problem: The problem in which all supports pull.
        standing: The cases of each name that has a solution. None is all load cases together.
        fallen: For the other names, why they have none.
    """

    def __init__(
        self,
        problem: Problem,
        standing: Mapping[str | None, LoadCases],
        fallen: Mapping[str | None, str],
    ) -> None:
        super().__init__(problem)
        self.standing, self.fallen = standing, fallen
        self.names = [name for name in standing if name is not None]
        self.solutions = {name: standing[name].discrete(name) for name in self.names}
        self.together = None in standing and len(problem.loadings) > 1
        self.remarks = [_left_out(name) for name in fallen if name is not None]

    def own(self, name: str | None) -> LoadCases:
        """See `Family.own`."""
        if name in self.fallen:
            raise InputError(self.fallen[name])
        return self.standing[name]


def without_tension(
    pulled: LoadCases, solve: Callable[[Problem, Loading], DiscreteSolution]
) -> SeparateCases:
    """Solve each load case and combination on its own, from the solutions in which supports pull.

    A load case need not stand alone, as wind does not; nor need all together, if there are
    combinations.

    Raises:
        Overturns: If another one overturns the plate.
    """
    problem, standing, fallen = pulled.problem, {}, {}
    search, combinations = LiftOff(problem, solve), problem.snapshot.combinations
    needed: list[str | None] = [*combinations] or [None]
    found: dict[object, LoadCases] = {}
    for name in dict.fromkeys([*needed, *pulled.names, None]):
        what = repr(name) if name else "all loads together" if pulled.together else "its loads"
        if (key := frozenset(problem.snapshot.factors(name).items())) not in found:
            try:
                solution = search.solve(
                    start := pulled.discrete(name), partial(loading_of, name), what
                )
            except Overturns as error:
                if name in needed:
                    raise
                fallen[name] = str(error) if name is None else _left_out(name)
                continue
            found[key] = pulled if solution is start else Alone(solution)
        standing[name] = found[key]
    if not any(standing):  # only their sum stands, so that takes the place of the load cases
        standing[TOGETHER] = Alone(standing[None].discrete(None))
    order = [name for name in [*pulled.names, TOGETHER, None] if name in standing]
    return SeparateCases(problem, {name: standing[name] for name in order}, fallen)
