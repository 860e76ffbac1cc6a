"""Find where a plate lifts off the supports that do not pull. All is collective.

At each point, the reaction p and the gap s are not negative, and p·s = 0. Newton's method on the
set of contact finds that in a few steps on soil. On a rigid wall it would move the end of the
contact by one node a step, so Mehrotra's interior-point method comes first. Each of its steps
solves the plate on springs of stiffness 1/(1/k + s/p).
"""

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.errors import InputError, SolverError
from hhj_dolfinx.method.discrete import DiscreteSolution
from hhj_dolfinx.method.elastic import ElasticSupport
from hhj_dolfinx.method.loading import Loading
from hhj_dolfinx.method.problem import Problem
from hhj_dolfinx.method.solvers.bearings import Bearings
from hhj_dolfinx.method.solvers.hybrid import HybridSystem

MAX_STEPS = 60
#: So many of Newton's steps are tried: first on soil, and then from each guess at the contact.
_FIRST, _POLISH = 12, 3
#: Pulls and penetrations below this part of the forces and the deflection are round-off.
_SETTLED = 1e-9
#: A guess is tried from this fall of the products p·s on.
_NEAR = 1e-6


class Overturns(InputError):
    """The supports cannot hold a loading without pulling."""


class TooCoarse(SolverError):
    """The mesh has too few points near the supports' edge to hold a loading."""


class LiftOff:
    """Solves the loadings of one plate, each on its own.

    Args:
        problem: The problem in which all supports pull.
        solve: Solves a problem for one loading.
    """

    def __init__(
        self, problem: Problem, solve: Callable[[Problem, Loading], DiscreteSolution]
    ) -> None:
        self.problem, self.bearings, self._solve = problem, Bearings(problem), solve
        self.comm = problem.grid.comm

    def _next(self, solution: DiscreteSolution, touching: Array) -> Array | None:
        """Newton's next set of contact; None if this one is right."""
        bearings, (p, c) = self.bearings, self.bearings.state(solution)
        gross = (
            bearings.total(np.abs(p)) + self.problem.stiffness_scale * solution.typical_deflection
        )
        sunk = np.where(touching, 0, np.maximum(c, 0))
        deep = parallel.largest(self.comm, sunk) > _SETTLED * parallel.largest(
            self.comm, np.abs(solution.whole_dofs)
        )
        if not deep and bearings.total(np.maximum(-p, 0)) <= _SETTLED * gross:
            return None
        return np.where(touching, p > 0, c > 0)

    def _newton(
        self, loading_of: Callable[[Problem], Loading], touching: Array | None, steps: int
    ) -> DiscreteSolution | None:
        for _ in range(steps):
            if touching is None or not self.bearings.holds(touching):
                break
            problem = Problem(
                self.problem.snapshot, self.problem.r, contact=self.bearings.contact(touching)
            )
            try:
                solution = self._solve(problem, loading_of(problem))
            except SolverError:  # what is left of the contact may hardly hold the plate
                break
            if (touching := self._next(solution, touching)) is None:
                return solution
        return None

    def solve(
        self, pulled: DiscreteSolution, loading_of: Callable[[Problem], Loading], what: str
    ) -> DiscreteSolution:
        """The solution without tension; ``pulled`` itself if nothing lifts.

        Args:
            pulled: The solution in which the supports pull.
            loading_of: Gives its loading for a problem on the same mesh.
            what: The loading in messages.

        Raises:
            Overturns: If there is no such solution.
            SolverError: If the search does not settle.
        """
        bearings = self.bearings
        if (touching := self._next(pulled, np.ones(len(bearings.measure), dtype=bool))) is None:
            return pulled
        if not bearings.stands(pulled.loading, discrete=False):
            labels = ", ".join(x.label for x in self.problem.snapshot.unilateral[:6])
            raise Overturns(
                f"The plate overturns or lifts off under {what}: no resultant of the "
                f"loads presses all of it on its supports, which do not pull ({labels})."
            )
        if not bearings.stands(pulled.loading, discrete=True):
            raise TooCoarse(
                f"Under {what} the plate nearly overturns, and the mesh is too coarse for the "
                "small area that it still rests on. Use a finer one."
            )
        elastic = not parallel.count(self.comm, bearings.nodes)
        found = self._newton(loading_of, touching, _FIRST * elastic)
        if found := found or self._interior(pulled, loading_of):
            return found
        raise SolverError(
            f"The search for where the plate lifts off under {what} did not settle in {MAX_STEPS} "
            "steps. The plate may rock on its supports, or be about to overturn."
        )

    def _interior(
        self, pulled: DiscreteSolution, loading_of: Callable[[Problem], Loading]
    ) -> DiscreteSolution | None:
        bearings, nowhere = self.bearings, np.zeros(len(self.bearings.measure), dtype=bool)
        free = Problem(self.problem.snapshot, self.problem.r, contact=bearings.contact(nowhere))
        loading, count = loading_of(free), bearings.total(1 / bearings.extent)
        p = bearings.total(np.abs(bearings.state(pulled)[0])) / count / bearings.extent
        s = np.full(len(p), parallel.largest(self.comm, np.abs(pulled.whole_dofs)))
        first, system = bearings.total(p * s), None
        tried: Array | None = None

        def reach(dp: Array, ds: Array) -> float:
            """The longest step up to 1 that keeps p and s positive."""
            return 1 / max(parallel.largest(self.comm, np.maximum(-dp / p, -ds / s)), 1)

        for _ in range(MAX_STEPS):
            system, step = self._linearised(free, loading, p, s, system)
            try:
                with system:
                    dp, ds = step(np.zeros(len(p)))
                    touching, mean = dp / p > ds / s, bearings.total(p * s) / count
                    part = reach(dp, ds)
                    aim = bearings.total((p + part * dp) * (s + part * ds)) / count
                    dp, ds = step(mean * (aim / mean) ** 3 / bearings.extent - dp * ds)
            except SolverError:
                break
            part = 0.995 * reach(dp, ds)
            p, s = p + part * dp, s + part * ds
            if mean * count < _NEAR * first and parallel.count(self.comm, touching != tried):
                if found := self._newton(loading_of, tried := touching, _POLISH):
                    return found
            elif mean * count < _NEAR**4 * first:
                break
        return None

    def _linearised(
        self, free: Problem, loading: Loading, p: Array, s: Array, like: HybridSystem | None
    ) -> tuple[HybridSystem, Callable[[Array], tuple[Array, Array]]]:
        """The system of a step, and a function from the products p·s to aim at, to the changes."""
        bearings, down, trial = self.bearings, free.down, copy.copy(free)
        stiffness = 1 / (bearings.flexibility + s / p)
        supports = bearings.with_stiffness(stiffness)
        lifting = {x.index for x in bearings.springs}
        replaced = [x for x in free.supports if x.index in lifting]
        trial.elastic = [*(x for x in free.elastic if x not in replaced), *supports]
        trial.supports = [x for x in trial.elastic if isinstance(x, ElasticSupport)]
        system, levels = HybridSystem(trial, {}, like=like), bearings.levels(loading)

        def step(aims: Array) -> tuple[Array, Array]:
            offsets = bearings.parts(-down * (s + aims / p))
            offsets[-1] += levels
            moved = replace(loading, offsets=dict(zip(supports, offsets, strict=True)))
            compressions = system.solve([moved])[0].compressions
            dp = down * stiffness * bearings.joined([compressions[x] for x in supports]) - p
            return dp, aims / p - s - s / p * dp

        return system, step
