"""The solved load cases, and how they add up. Everything here is collective."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, parallel, weighted_sum
from hhj_dolfinx.bounds.exactness import flaws
from hhj_dolfinx.bounds.gap import Gap, Gaps
from hhj_dolfinx.bounds.hypercircle import Witness
from hhj_dolfinx.bounds.minimiser import LARGE
from hhj_dolfinx.fields import Piecewise, Sites
from hhj_dolfinx.method import Loading
from hhj_dolfinx.method.discrete import ARRAYS, DiscreteSolution
from hhj_dolfinx.recovery import deflection
from hhj_dolfinx.recovery.moments import patch_recovery
from hhj_dolfinx.recovery.seams import seams
from hhj_dolfinx.results.family import Family
from hhj_dolfinx.results.singular import Singularities


class LoadCases(Family):
    """The solution of each load case. This class alone knows that solutions add up.

    Its methods take the name of a load case or combination, or None for all cases together.

    Args:
        solutions: The discrete solutions.
        like: If these are dual solutions, the cases that they serve. They share their `gaps`. On a
            large mesh less is spent on them, as they only set the width of intervals.

    Attributes:
        iterations: How many CG iterations u_h* took, once it has been asked for.
    """

    def __init__(
        self, solutions: Mapping[str, DiscreteSolution], like: "LoadCases | None" = None
    ) -> None:
        super().__init__(next(iter(solutions.values())).problem)
        self.solutions, self.iterations, self.together = solutions, 0, len(solutions) > 1
        self.names = [*solutions, *self.problem.snapshot.combinations]
        self._smooth: dict[tuple[str, str], Piecewise] = {}
        self._like, self._rough = like, bool(like) and self.problem.grid.global_size > LARGE
        self._norms: dict[str | None, float] = {}
        self._linear: dict[Any, dict[str, Sequence[Any]]] = {}
        self._witnesses: dict[str | None, Witness] = {}

    def own(self, name: str | None) -> "LoadCases":
        """See `Family.own`."""
        return self

    def _parts(self, name: str | None) -> tuple[list[str], Array]:
        """The load cases that take part, and their factors."""
        unfactored = dict.fromkeys(self.solutions if name is None else [name], 1.0)
        factors = self.problem.snapshot.combinations.get(name or "", unfactored)
        cases = [case for case, factor in factors.items() if factor] or list(factors)[:1]
        return cases, np.array([factors[case] for case in cases])

    def shares(self, name: str | None) -> Mapping[Any, float]:
        """See `Family.shares`."""
        cases, factors = self._parts(name)
        return dict(zip(cases, factors.tolist(), strict=True))

    def discrete(self, name: str | None) -> DiscreteSolution:
        """The discrete solution u_h and σ_h, with its loading."""
        cases, factors = self._parts(name)
        parts = [self.solutions[case] for case in cases]
        if factors.tolist() == [1]:
            return parts[0]
        sums: Any = {key: weighted_sum([getattr(x, key) for x in parts], factors) for key in ARRAYS}
        compressions = {
            support: weighted_sum([part.compressions[support] for part in parts], factors)
            for support in self.problem.elastic
        }
        return replace(
            parts[0],
            loading=Loading.combine([part.loading for part in parts], factors),
            compressions=compressions,
            least_deflection=float(np.abs(factors) @ [part.least_deflection for part in parts]),
            round_off=float(np.abs(factors) @ [part.round_off for part in parts]),
            **sums,
        )

    def summed(
        self, name: str | None, key: Any, linear: Callable[[DiscreteSolution, str], Sequence[Array]]
    ) -> list[Array]:
        """Arrays that are linear in the loads. They are found once for each load case, and kept.

        Args:
            name: The load case or combination.
            key: What the arrays are.
            linear: Gives them from the solution and the name of a load case.
        """
        return self.later(name, key, linear)()

    def later(
        self, name: str | None, key: Any, linear: Callable[[DiscreteSolution, str], Sequence[Array]]
    ) -> Callable[..., list[Array]]:
        """Like `summed`, but the sum is left to a function, which is not collective.

        That may be given some cells, if they are the arrays' last axis.
        """
        (cases, factors), known = self._parts(name), self._linear.setdefault(key, {})
        for case in (case for case in cases if case not in known):
            known[case] = linear(self.solutions[case], case)
        parts = list(zip(*(known[case] for case in cases), strict=True))

        def add_up(cells: Array | None = None) -> list[Array]:
            chosen = parts if cells is None else [[a[..., cells] for a in x] for x in parts]
            return [weighted_sum(x, factors) for x in chosen]

        return add_up

    def drop(self, key: Any) -> None:
        """Free what `summed` has kept."""
        self._linear.pop(key, None)

    def norm(self, name: str | None) -> float:
        """The energy norm of σ_h."""
        problem, metric = self.problem, self.problem.metric

        def moments(discrete: DiscreteSolution, _: str) -> list[Array]:
            sites = Sites(problem.grid, problem.kernels.rule.points, metric.others)
            return [metric.moments(discrete, problem.r - 1), discrete.sigma.at(sites)]

        if name not in self._norms:
            squares = metric.energies(*self.summed(name, "moments", moments))
            self._norms[name] = parallel.total(problem.grid.comm, squares.sum()) ** 0.5
        return self._norms[name]

    def singularities(self, name: str | None) -> Singularities:
        """The singular points. Cases share them unless they differ in loads that can cause any."""
        rough = [
            (case, x)
            for case, x in zip(*self._parts(name), strict=True)
            if x and self.solutions[case].loading.rough
        ]
        key = ("singularities", *((case, round(x / rough[0][1], 12)) for case, x in rough))
        return self.shared(
            key, lambda: Singularities(self.problem, self.discrete(name).loading, self.seams)
        )

    def typical_deflection(self, name: str | None) -> float:
        """The size of the deflections that are added, which sets the round-off in their sum."""
        return self.gross(name, lambda solution, _: solution.typical_deflection)

    @cached_property
    def _recovered(self) -> dict[str, Piecewise]:
        """u_h* of each load case. Herrmann–Miyoshi's u_h converges in ‖·‖_{2,h} as it is."""
        if self.problem.nodal:
            return {case: solution.u for case, solution in self.solutions.items()}
        fields, self.iterations = deflection.recover(list(self.solutions.values()), self._rough)
        return dict(zip(self.solutions, fields, strict=True))

    def recovered(self, name: str | None) -> Piecewise:
        """The recovered deflection u_h*, less any floating motion."""
        cases, factors = self._parts(name)
        return Piecewise.combine([self._recovered[case] for case in cases], factors)

    @cached_property
    def gaps(self) -> Gaps:
        """The C¹ space and the energy in which gaps are measured."""
        return self._like.gaps if self._like else Gaps(self.problem)

    @cached_property
    def _gaps(self) -> dict[str, Gap]:
        found = self.gaps.of([*self.solutions.values()], [*self._recovered.values()], self._rough)
        return dict(zip(self.solutions, found, strict=True))

    def gap(self, name: str | None, cells: Array | slice = slice(None), whole: bool = True) -> Gap:
        """The gap; see `Gap.combine`."""
        cases, factors = self._parts(name)
        return Gap.combine([self._gaps[case] for case in cases], factors, cells, whole)

    def factored(self, name: str | None, values: Mapping[str, float]) -> float:
        """A number that is linear in the loads, from its value in each load case."""
        cases, factors = self._parts(name)
        return float(factors @ [values[case] for case in cases])

    def gross(self, name: str | None, size: Callable[[DiscreteSolution, str], float]) -> float:
        """The sum of a size over the load cases. Round-off goes by that, even if they cancel."""
        cases, factors = self._parts(name)
        return float(np.abs(factors) @ [size(self.solutions[case], case) for case in cases])

    def witness(self, name: str | None) -> Witness:
        """What bounds the error."""
        if name not in self._witnesses:
            parts = partial(self.discrete, name), partial(self.gap, name)
            gross = self.gross(name, lambda _, case: self.norm(case))
            self._witnesses[name] = Witness(self.gaps, *parts, self.norm(name), gross)
        return self._witnesses[name]

    def flaws(self, name: str | None) -> list[tuple[str, Array]]:
        """What keeps its bound from being a proof; see `exactness.flaws`."""
        cases = self._parts(name)[0]
        known = self._linear.setdefault("flaws", {})
        for case in (case for case in cases if case not in known):
            known[case] = list(flaws(self.gaps, [case], self._gaps[case].admissible))
        return [flaw for case in cases for flaw in known[case]]

    def smooth(self, name: str | None, growth: str) -> Piecewise:
        """R_h σ_h; with Herrmann–Miyoshi, σ_h itself."""
        cases, factors = self._parts(name)
        for case in (case for case in cases if (case, growth) not in self._smooth):
            sigma = self.solutions[case].sigma
            if not self.problem.nodal:
                sigma = patch_recovery(sigma, self.problem.r, growth, self.seams)
            self._smooth[case, growth] = sigma
        return Piecewise.combine([self._smooth[case, growth] for case in cases], factors)

    @cached_property
    def seams(self) -> Array:
        """The sides that recovery does not smooth across, in any load case."""
        return self._like.seams if self._like else seams(self.problem)
