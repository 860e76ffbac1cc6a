"""What every solver offers, and the iterative refinement that they share."""

from abc import abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.method.discrete import ARRAYS, DiscreteSolution
from hhj_dolfinx.method.loading import Loading
from hhj_dolfinx.method.problem import Problem
from hhj_dolfinx.method.solvers.iteration import Correction, RoundOff, ratio, refine_iteratively
from hhj_dolfinx.method.solvers.patches import Change
from hhj_dolfinx.method.solvers.springs import Springs, SpringState
from hhj_dolfinx.method.spaces import Space

#: Loads and reactions that differ by more than this part are not returned.
_BALANCE = 1e-7
#: A floating plate may not bend at all. Its deflections then count from this times force·A/D.
_FLOATING = 1e-4


@dataclass(eq=False)
class Deformation:
    """The unknowns of a system, with a last axis for the right-hand sides.

    Attributes:
        x: The dofs, less any floating motion.
        strains: In the hybridised system, each cell's y of `Condensed`, which gives its moments.
        springs: The state of the elastic supports.
        residual: What the internal forces leave of the load; at a held dof, the reaction.
        least: A deflection beside which the errors of a smaller one are round-off.
        round_off: The energy norm of the last correction, and of the `Springs.drift`.
    """

    x: Array
    strains: Array
    springs: SpringState
    residual: Array
    least: Array
    round_off: Array

    def mixed(self, factors: Array) -> "Deformation":
        """Linear combinations of the columns, as they are needed for modes."""
        compressions = {key: part @ factors for key, part in self.springs.compressions.items()}
        springs = SpringState(compressions, self.springs.amplitudes @ factors)
        x, strains, residual = (part @ factors for part in (self.x, self.strains, self.residual))
        least, round_off = (part @ np.abs(factors) for part in (self.least, self.round_off))
        return Deformation(x, strains, springs, residual, least, round_off)


class System(AbstractContextManager):
    """A problem's matrix, factorised once. Use it in a ``with`` block, which frees the factors.

    Construction and all methods are collective.

    Attributes:
        problem: The problem.
        space: The space of the unknowns.
        first: The cell dof at which the motion starts.
        free: Which local dofs no support holds.
        springs: The elastic supports.
    """

    problem: Problem
    space: Space
    first: int
    free: Array
    springs: Springs

    @abstractmethod
    def _begin(self, loadings: Sequence[Loading]) -> tuple[Array, Array]:
        """The load vectors, and the strains that heat causes."""

    @abstractmethod
    def _correction(self, residual: Array) -> Change:
        """Solve with the factors."""

    @abstractmethod
    def _unbalanced(self, load: Array, state: Deformation, change: Change, before: Array) -> Array:
        """The load less the plate's own forces, once it has moved by ``change``."""

    @abstractmethod
    def _moments(self, state: Deformation) -> Array:
        """The moments' cell values for each column."""

    def solve(self, loadings: Sequence[Loading]) -> list[DiscreteSolution]:
        """Solve equations (2.8) for each loading. It may be called any number of times.

        Raises:
            SolverError: If the linear solver fails, or round-off ruins the answer.
        """
        solutions = self.solutions(
            state := self.equilibrate(*self._begin(loadings), loadings), loadings
        )
        self._check_balance(state, solutions)
        return solutions

    def equilibrate(self, load: Array, strains: Array, loadings: Sequence[Loading]) -> Deformation:
        """Solve for load vectors, and correct the answer until only round-off is left."""
        problem, space, springs, x = self.problem, self.space, self.springs, np.zeros(load.shape)
        if any(loading.prescribed for loading in loadings):
            values = np.pad(problem.motions(loadings), ((0, 0), (self.first, 0), (0, 0)))
            x += space.mean(values[:, : len(space.dofs)]) * ~self.free[:, None]
        heat = np.array([loading.thermal_deflection for loading in loadings])
        state = Deformation(x, strains, springs.start(loadings, x), load, heat, 0 * heat)
        unbalanced = load
        if any(
            each.prescribed or each.curvature or each.settlements or each.raised
            for each in loadings
        ):
            unbalanced = self._unbalanced(load, state, Change(x), load)
        state.residual = springs.residual(state.springs, unbalanced)

        def correct() -> Correction:
            nonlocal unbalanced
            change = self._correction(state.residual)
            state.x += change.rounded
            owned = slice(space.halo.owned)
            work = np.abs(change.rounded[owned] * state.residual[owned]).sum(axis=0)
            state.round_off = np.sqrt(parallel.total(problem.grid.comm, work))
            springs.advance(state.springs, change)
            unbalanced = self._unbalanced(load, state, change, unbalanced)
            state.residual = springs.residual(state.springs, unbalanced)
            return self._measure(load, state, change.rounded)

        if stalled := refine_iteratively(correct):
            raise self._ruined(
                state,
                f"corrections stall at {stalled.size:.1e} and forces are out of balance by "
                f"{stalled.imbalance:.1e}",
            )
        state.round_off += springs.drift(state.springs, load)
        return state

    def _ruined(self, state: Deformation, symptom: str) -> RoundOff:
        left = np.abs(state.residual).max(axis=1) * self.free
        on_cells = left[self.space.dofs[self.first :]].max(axis=0)
        return RoundOff.near(self.problem.grid, on_cells, symptom)

    def _rows(self, stop: int | None) -> Array:
        """Which owned dofs are among a cell's motion dofs up to ``stop``."""
        mask = np.zeros(self.space.halo.size, dtype=bool)
        mask[self.space.dofs[self.first :][:stop]] = True
        return mask[: self.space.halo.owned]

    def _measure(self, load: Array, state: Deformation, change: Array) -> Correction:
        """How far a step has come, in the worst column."""
        comm, scale, owned = (
            self.problem.grid.comm,
            self.problem.stiffness_scale,
            self.space.halo.owned,
        )
        rows = self._rows(None) if self.first else slice(None)
        change, x, load, residual = (
            np.abs(v[:owned][rows].T, order="C") for v in (change, state.x, load, state.residual)
        )
        free = self.free[:owned][rows]
        size, moved, left = (
            np.maximum(parallel.largest(comm, v, axis=1), 0) for v in (change, x, residual * free)
        )
        forces = parallel.total(comm, load.sum(axis=1) + residual[:, ~free].sum(axis=1))
        forces += self.springs.carried(state.springs)[1]
        if self.springs.floating.shape[1]:
            state.least = np.maximum(state.least, _FLOATING * forces / scale)
        moved = np.maximum(moved, state.least)
        forces += scale * moved  # heat and settlement may cause no force at all
        deflecting = self._rows(self.problem.split) & self.free[:owned]
        net = np.abs(parallel.total(comm, state.residual[:owned][deflecting].sum(axis=0)))
        return Correction(
            size=max(map(ratio, size, moved)),
            imbalance=max(map(ratio, left, forces)),
            resultant=max(map(ratio, net, forces)),
        )

    def _check_balance(self, state: Deformation, solutions: Sequence[DiscreteSolution]) -> None:
        """Raise SolverError unless the reactions add up to the loads, as the terms sum them."""
        problem, owned = self.problem, self.space.halo.owned
        held = state.residual[:owned][self._rows(problem.split) & ~self.free[:owned]]
        loads = np.array([problem.total_load(solution.loading) for solution in solutions])
        sums = [*loads.T, held.sum(axis=0), np.abs(held).sum(axis=0)]
        load, gross, rigid, rigid_gross = parallel.total(problem.grid.comm, sums)
        elastic, elastic_gross = self.springs.carried(state.springs)
        bending = problem.stiffness_scale * np.array([s.typical_deflection for s in solutions])
        slack = _BALANCE * (gross + bending) + 1e-12 * (rigid_gross + elastic_gross)
        if len(wrong := np.flatnonzero(~(np.abs(load - rigid - elastic) <= slack))):
            raise self._ruined(
                state,
                f"the loads sum to {load[wrong[0]]:.9g}, but the reactions to "
                f"{(rigid + elastic)[wrong[0]]:.9g}",
            )

    def solutions(self, state: Deformation, loadings: Sequence[Loading]) -> list[DiscreteSolution]:
        """The solution that each column stands for."""
        problem, space, first, split = self.problem, self.space, self.first, self.problem.split
        deflection = slice(first, first + split)
        motions = space.gather(
            state.x, rows=slice(first, None) if problem.needs_slopes else deflection
        )
        reactions = state.residual[space.dofs[deflection][problem.held[:split]]].T
        floating = np.zeros((len(loadings), 0, problem.grid.size))
        if self.springs.floating.shape[1]:
            floating = space.gather(
                self.springs.floating @ state.springs.amplitudes, rows=deflection
            )
        arrays = (motions[:, :split], motions[:, split:], self._moments(state), reactions, floating)
        solutions = []
        for i, loading in enumerate(loadings):
            own: Any = dict(zip(ARRAYS, (array[i] for array in arrays), strict=True))
            own["compressions"] = {
                key: c[..., i].T for key, c in state.springs.compressions.items()
            }
            own |= {"least_deflection": state.least[i], "round_off": state.round_off[i]}
            solutions.append(DiscreteSolution(problem, loading, **own))
        return solutions
