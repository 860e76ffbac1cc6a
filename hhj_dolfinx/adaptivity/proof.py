"""Proved bounds on the error of a solution, and intervals that hold its exact results."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hhj_dolfinx.adaptivity import duals, energy
from hhj_dolfinx.adaptivity.bound import bound_of, in_equilibrium
from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.fields import Piecewise
from hhj_dolfinx.fields.locate import as_points, locate, locate_inside, onto_plate
from hhj_dolfinx.method import DiscreteSolution
from hhj_dolfinx.model import check_choice
from hhj_dolfinx.results import Solution, combination_of
from hhj_dolfinx.results.digits import rounded_up, with_error
from hhj_dolfinx.results.extremes import Extreme

#: The allowance for rounding in a result itself, relative to the largest of its kind.
_ROUNDING = 1e-12
#: A place stands for that of the largest deflection if it deflects the same within this part.
_AT_THE_PEAK = 1e-6


@dataclass(frozen=True, eq=False)
class Interval:
    """Limits on the exact value of a result, and on the value that the solution reports.

    Attributes:
        lower: The lower limit; for deflections, an array with one for each point.
        upper: The upper limit.
        guaranteed: Whether they are proved, and not only estimated.
    """

    lower: Any
    upper: Any
    guaranteed: bool

    def __str__(self) -> str:
        pairs = zip(np.ravel(self.lower).tolist(), np.ravel(self.upper).tolist(), strict=True)
        values = (with_error((a + b) / 2, (b - a) / 2) for a, b in pairs)
        return f"{', '.join(values) or 'none'} ({'proved' if self.guaranteed else 'estimated'})"


def _gross_force(solution: DiscreteSolution, _: str) -> float:
    """The loads, the edge moments and the rigid reactions of a load case, without their signs."""
    loading = solution.loading
    gross = solution.problem.total_load(loading)[1] + np.abs(solution.nodal_reactions).sum() / 6
    turning = (x for term, x in loading.loads.items() if term.slope_sides is not None)
    gross += sum(np.abs(moment.coefficients).max(initial=0) for moment in turning)
    return parallel.total(solution.problem.grid.comm, gross)


class Proof:
    """What `prove` returns. It is a proof about the thin-plate model, not about the real slab.

    Attributes:
        error: The bound on the error of the moments σ_h, in the energy norm.
        relative_error: The same relative to the exact moments. It is infinite on a mesh so coarse
            that those might be zero.
        guaranteed: Whether its figures are proved.
        reason: If not, why they are only estimates; else None.
    """

    def __init__(self, solution: Solution) -> None:
        self._reported, bound = solution, bound_of(own := combination_of(solution))
        self.error: float = bound.error
        self.relative_error: float = bound.relative_error
        self.reason: str | None = bound.reason
        self.guaranteed: bool = self.reason is None
        self._case = case = in_equilibrium(own)
        self._solution = solution if case is own else Solution(case.cases, case.name)

    @cached_property
    def _doubt(self) -> float:
        """The energy norm of an error that quadrature may have made in loads that jump."""
        work = parallel.total(self._case.grid.comm, energy.doubt(self._case.discrete).sum())
        return work and work / max(self._case.norm, work**0.5)

    @cached_property
    def _unsure_force(self) -> float:
        """How far quadrature may have missed the sum of loads that are no polynomials."""
        if self.guaranteed:
            return 0.0
        loading = self._case.discrete.loading
        unsure = sum(term.unsure_load(loading) for term in self._case.problem.terms)
        return parallel.total(self._case.grid.comm, unsure)

    def _limits(self, dual: duals.Dual | None, start: float, reported: float) -> Array:
        """The limits of a result, from its dual solution and its value for v."""
        if dual is None:
            return np.array([-np.inf, np.inf])
        if self.guaranteed and dual.witness:
            shift = self._case.cases.factored(self._case.name, dual.witness.shifts)
            radius = self._case.witness.radius(dual.witness)
            return np.array(
                [min(start + shift - radius, reported), max(start + shift + radius, reported)]
            )
        radius = self.error * dual.error + (self._doubt + self._case.witness.round_off) * dual.norm
        return reported + radius * np.array([-1, 1])

    def deflection(self, points: Any) -> Interval:
        """Intervals for the deflection at one point or at a list of points. Collective.

        Each point takes a dual problem. Ask for all in one call, so that they share a
        factorisation; all cases of a solution share the latest 100 duals.

        Examples:
            >>> w = hhj.prove(hhj.solve(plate, degree=3)).deflection((0.5, 0.5))
            >>> bool(w.lower[0] < 0.004062352661 < w.upper[0] < w.lower[0] + 1e-6)
            True
        """
        case, grid = self._case, self._case.grid
        with parallel.shared_failure(grid.comm):
            points = as_points(points, "A probe")
        found = locate_inside(grid, points, "The probe", reach := case.problem.snapshot.reach)
        reported = found.mean(case.fields().u.at(found.sites))
        starts = reported
        if self.guaranteed:
            gap = case.witness.gap(found.sites.cells)
            table = case.cases.gaps.element.tabulate(found.sites.points[0])[0]
            v = gap.levels + (table.T * gap.dofs).sum(axis=0)
            floating = case.discrete.afloat(Piecewise(grid, 0, np.zeros((1, grid.size))))
            starts = found.mean(v + floating.at(found.sites))
        solved = duals.duals(case.cases, duals.deflections(onto_plate(grid, points, reach)))
        rows = [self._limits(*row) for row in zip(solved, starts, reported, strict=True)]
        lower, upper = np.reshape(rows, (-1, 2)).T
        own = found.mean(combination_of(self._reported).fields().u.at(found.sites))
        slack = _ROUNDING * (np.abs(reported) + case.cases.typical_deflection(case.name))
        if self._unsure_force:
            share = self._unsure_force / case.cases.gross(case.name, _gross_force)
            slack = slack + share * np.abs(reported)
        return Interval(
            np.minimum(lower, own) - slack, np.maximum(upper, own) + slack, self.guaranteed
        )

    def reaction(self, name: str | Sequence[str]) -> Interval:
        """The interval for the force in the supports of one name, or of several. Collective.

        Where two rigid supports touch, no bound on the energy limits the share of each. The
        interval of either is then infinite: ask for both together.

        Examples:
            >>> force = hhj.prove(hhj.solve(plate)).reaction("SimplySupported 1")
            >>> round(force.lower, 9), round(force.upper, 9)
            (1.0, 1.0)
        """
        case, known = self._case, duals.forces(self._case.cases)
        names: list[Any] = list(dict.fromkeys(name)) if isinstance(name, list | tuple) else [name]
        parallel.require_same(case.grid.comm, names, "The support")
        if not names:
            raise InputError("Name at least one support.")
        for each in names:
            check_choice(each, known, "support")
        members = frozenset(index for each in names for index in known[each])
        # The supports that follow in the list are likely to be asked for next.
        ahead = list(known.values())[list(known).index(names[0]) :][: duals.BATCH - 1]
        dual = duals.one(case.cases, members, ahead)
        force, own = (
            sum(x.reactions[each].force for each in names) for x in (self._solution, self._reported)
        )
        balance = self._solution.equilibrium
        slack = _ROUNDING * (case.cases.gross(case.name, _gross_force) + abs(force))
        slack += 4 * abs(balance.total_load - balance.total_reaction) + self._unsure_force
        lower, upper = self._limits(dual, force, force).tolist()
        return Interval(min(lower, own) - slack, max(upper, own) + slack, self.guaranteed)

    def _repr_html_(self) -> str | None:
        from hhj_dolfinx.io.report import notebook

        return notebook.show_proof(self, self._reported) if self._case.grid.comm.size == 1 else None

    def __repr__(self) -> str:
        figure = f"the relative error of the moments is {rounded_up(self.relative_error)}"
        if self.guaranteed:
            return f"<Proof: {figure} at most>"
        return f"<Proof: {figure}, estimated. {self.reason}>"


def prove(solution: Solution) -> Proof:
    """Bound the error of a solution, with no unknown constant. Collective.

    The bound holds on any mesh of straight cells, for sections that are constant on each cell and
    values that are numbers or polynomials. Otherwise ``guaranteed`` is false, and the figures are
    estimates. docs/proof.md has the argument.

    Args:
        solution: That of one load case or combination, or of all loads together.

    Examples:
        >>> proof = hhj.prove(hhj.solve(plate, degree=3))
        >>> proof.guaranteed, proof.relative_error < 0.005
        (True, True)
    """
    return Proof(solution)


def deepest(solution: Solution, names: Sequence[str]) -> tuple[str, Extreme]:
    """Which of some cases deflects the most, and its extreme. Collective.

    The place is rounded as far as it can be, so that an interval there holds as it is printed.
    """
    peaks = {name: solution[name].extremes("w").largest for name in names}
    name = max(peaks, key=lambda name: abs(peaks[name].value))
    peak = peaks[name]
    case = combination_of(solution[name])
    first = parallel.place_decimals(case.grid.length)
    places = np.array([[round(x, first + more) + 0.0 for x in peak.at] for more in range(7)])
    found = locate(case.grid, places)
    values = found.mean(case.fields().u.at(found.sites))
    inside = found.index[found.sites.barycentric.min(axis=0) >= -_ROUNDING]
    on_plate = parallel.total(case.grid.comm, np.bincount(inside, minlength=len(places))) > 0
    good = on_plate & np.isclose(values, peak.value, rtol=_AT_THE_PEAK, atol=0)
    if not good.any():
        return name, peak
    shortest = good.argmax()
    return name, Extreme(float(values[shortest]), tuple(places[shortest].tolist()), False)
