"""K x = λ B x, by shift-and-invert through the hybridised factorisation. All is collective.

K is the condensed stiffness. B is the mass, or the work of the membrane forces; it acts on the
deflection alone. The eigenvalues of (K - s B)⁻¹ B are 1/(λ - s), so its largest are wanted.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from hhj_dolfinx.backend import Array, eigen, parallel
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.fields import Sites
from hhj_dolfinx.method import elements
from hhj_dolfinx.method.discrete import DiscreteSolution
from hhj_dolfinx.method.loading import Loading
from hhj_dolfinx.method.problem import Problem
from hhj_dolfinx.method.solvers.hybrid import HybridSystem
from hhj_dolfinx.method.solvers.system import Deformation

#: Eigenvalues that differ by less than this are one repeated eigenvalue.
REPEATED = 1e-8
#: If one plain solve is further off than this, the eigensolver gets refined ones.
_TRUSTED = 1e-5
#: An eigenvalue of the inverse below this part of the largest is that of a motion B does not feel.
_UNFELT = 1e-13
_MAX_SHIFTS = 30
#: How often the shift may move towards the first eigenvalue, and after how many restarts.
_APPROACHES, _PATIENCE = 3, 12


class TooFewModes(InputError):
    """The mesh has fewer modes than were asked for."""


class _Inverse(HybridSystem):
    """(K - s B)⁻¹ and B, on the owned deflection dofs that no support holds."""

    def __init__(
        self, problem: Problem, B: Array, shift: float, options: Mapping[str, Any]
    ) -> None:
        super().__init__(problem, options, -shift * B if shift else None, floats=False)
        self.comm, self.shift, cells = problem.grid.comm, shift, self.cells
        self.halo, dofs = cells.space.halo, cells.dofs[:, : problem.split]
        rows = np.arange(len(cells.space.dofs))[:, None] < problem.split
        deflects = cells.space.marked(np.broadcast_to(rows, cells.space.dofs.shape))
        self.rows = cells.unknown[deflects[cells.unknown]]
        self.size = int(parallel.total(self.comm, len(self.rows)))
        entries = np.broadcast_arrays(B, dofs[:, :, None], dofs[:, None])
        values, *index = map(np.ravel, entries)
        self._B = scipy.sparse.csr_array((values, index), (self.halo.size,) * 2)

    def spread(self, columns: Array) -> Array:
        """Whole vectors, with ghosts."""
        x = np.zeros((self.halo.size, columns.shape[1]))
        x[self.rows] = columns
        return self.halo.forward(x)

    def loads(self, columns: Array) -> Array:
        """The load B x that some deflections cause by their mass or their slope, with ghosts."""
        return self.halo.reduce(self._B @ self.spread(columns))

    def refined(self, loads: Array) -> Deformation:
        """The deformation under load vectors, to full precision."""
        count = loads.shape[1]
        return self.equilibrate(loads, self.cells.no_strains(count), [Loading()] * count)

    def apply(self, refine: bool, columns: Array) -> Array:
        """One step of inverse iteration, (K - s B)⁻¹ B x; with ``refine``, to full precision."""
        x = self.loads(columns)
        if refine:
            return self.refined(x).x[self.rows]
        return self._correction(x).rounded[self.rows]

    def inner(self, a: Array, b: Array) -> Array:
        """The symmetric part of aᵀb."""
        product = parallel.total(self.comm, a.T @ b)
        return (product + product.T) / 2


def _dense_subspace(inverse: _Inverse) -> tuple[Array, Array]:
    """All eigenpairs, where there are too few for a Krylov space."""
    comm, rows = inverse.comm, inverse.rows
    identity = np.eye(len(rows), inverse.size, parallel.offset(comm, len(rows)))
    flexibility = inverse.refined(inverse.spread(identity)).x[rows]
    strength, modes = np.linalg.eigh(inverse.inner(identity, flexibility))
    root = comm.bcast(modes * np.sqrt(np.maximum(strength, 0)))
    values, vectors = np.linalg.eigh(
        root.T @ inverse.inner(identity, inverse.loads(identity)[rows]) @ root
    )
    values, vectors = comm.bcast((values, root @ vectors))
    return values[::-1], identity @ vectors[:, ::-1]


def _subspace(inverse: _Inverse, count: int, options: Mapping[str, Any]) -> Array:
    """Columns that span the first ``count`` modes, and any that repeat the last of them."""
    comm = inverse.comm
    if inverse.size < 4 * count + 40:
        values, vectors = (
            _dense_subspace(inverse) if inverse.size else (np.zeros(0), np.zeros((0, 0)))
        )
    else:
        trial = np.random.default_rng(comm.rank).random((len(inverse.rows), 1))
        plain, exact = inverse.apply(False, trial), inverse.apply(True, trial)
        loss, size = (parallel.largest(comm, np.abs(v)) for v in (plain - exact, exact))
        apply = partial(inverse.apply, loss > _TRUSTED * size)
        values, vectors = eigen.dominant_subspace(comm, len(trial), apply, count, options)
    # Schur vectors span an invariant subspace up to any column, so those after the last go.
    felt = np.cumprod(values > _UNFELT * np.abs(values).max(initial=0), dtype=bool)
    if felt.sum() < count:
        raise TooFewModes(
            f"The mesh has only {felt.sum()} of the {count} modes that are asked for."
        )
    wanted = felt & (values >= np.sort(values[felt])[-count] * (1 - 1e-6))
    return vectors[:, : np.flatnonzero(wanted)[-1] + 1]


def _canonical(inverse: _Inverse, values: Array, shapes: Array) -> Array:
    """A rotation within each repeated eigenvalue, and signs, that the partition does not change."""
    grid, space = inverse.problem.grid, inverse.cells.space
    nodes = Sites(grid, elements.deflection(inverse.problem.r).basix_element.points).x
    x, y = (nodes - ((grid.low + grid.high) / 2)[:, None, None]) / grid.length
    weights = np.zeros((1, *space.dofs.shape))
    weights[0, : len(x)] = np.cosh(6 * x) / 10 + 1e-3 * x + 7e-4 * y
    weights = space.mean(weights)[inverse.rows]
    spread = inverse.inner(shapes, weights * shapes)
    turn = np.eye(len(values))
    starts = np.flatnonzero(np.diff(values) > REPEATED * (values[1:] - inverse.shift)) + 1
    for cluster in np.split(np.arange(len(values)), starts):
        turn[np.ix_(cluster, cluster)] = np.linalg.eigh(spread[np.ix_(cluster, cluster)])[1]
    shapes = shapes @ turn * (1 + weights)
    high, low = (parallel.largest(grid.comm, sign * shapes, axis=0) for sign in (1, -1))
    return turn * np.where(high >= low, 1, -1)


def _pairs(
    inverse: _Inverse, count: int, options: Mapping[str, Any]
) -> tuple[Array, list[DiscreteSolution]]:
    """Polish the subspace by one refined solve and Rayleigh–Ritz, which also gives the moments."""
    rows, comm = inverse.rows, inverse.comm
    vectors = _subspace(inverse, count, options)
    loads = inverse.loads(vectors)
    x = (state := inverse.refined(loads)).x
    stiffness = inverse.inner(loads[rows], x[rows])
    rough = comm.bcast(scipy.linalg.eigh(stiffness, inverse.inner(vectors, loads[rows]))[1])
    shapes = x[rows] @ rough
    stiffness, mass = (
        inverse.inner(shapes, f) for f in (loads[rows] @ rough, inverse.loads(shapes)[rows])
    )
    inverses, fine = comm.bcast(scipy.linalg.eigh(mass, stiffness))
    values = inverse.shift + 1 / inverses[::-1]
    mix = (rough @ fine / np.sqrt(inverses))[:, ::-1]
    mix = mix @ comm.bcast(_canonical(inverse, values, x[rows] @ mix))
    kept = values <= values[count - 1] + 1e-6 * (values[count - 1] - inverse.shift)
    return values[kept], inverse.solutions(state.mixed(mix[:, kept]), [Loading()] * kept.sum())


def _split(petsc_options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options for SLEPc, and those for the factorisation."""
    for_slepc = {key: value for key, value in petsc_options.items() if key.startswith("eps_")}
    return for_slepc, {key: value for key, value in petsc_options.items() if key not in for_slepc}


def _below(problem: Problem, B: Array, petsc_options: Mapping[str, Any], shift: float) -> int:
    """How many positive eigenvalues lie below a shift, by Sylvester's law of inertia.

    That takes MUMPS's symmetric factorisation, so only the user's options for MUMPS apply.
    """
    options = {key: value for key, value in petsc_options.items() if key.startswith("mat_mumps")}
    with HybridSystem(problem, options, -shift * B, floats=False) as system:
        return system.solver.negative_pivots()


def lowest_modes(
    problem: Problem, B: Array, count: int, shift: float, petsc_options: Mapping[str, Any]
) -> tuple[Array, list[DiscreteSolution]]:
    """The ``count`` least eigenvalues above a shift, any that repeat the last, and their modes.

    Args:
        problem: The problem.
        B: The cell matrices ``(cells, dofs, dofs)`` on the deflection. Each mode has xᵀB x = 1.
        count: How many.
        shift: A number for which K - shift·B is positive definite.
        petsc_options: Options for the factorisation, and those that start with ``eps_`` for SLEPc.
    """
    for_slepc, others = _split(petsc_options)
    # The eigenvalues of a long panel lie close together. A shift just below them parts them.
    for _ in range(0 if "eps_max_it" in for_slepc else _APPROACHES):
        with _Inverse(problem, B, shift, others) as inverse:
            try:
                return _pairs(inverse, count, for_slepc | {"eps_max_it": _PATIENCE})
            except eigen.NotConverged:
                apply = partial(inverse.apply, True)
                gap = 1 / eigen.rough_largest(inverse.comm, len(inverse.rows), apply)
        trials = (shift + part * gap for part in (0.98, 0.9, 0.5))
        shift = next((trial for trial in trials if not _below(problem, B, others, trial)), shift)
    with _Inverse(problem, B, shift, others) as inverse:
        return _pairs(inverse, count, for_slepc)


def lowest_despite_tension(
    problem: Problem,
    B: Array,
    count: int,
    start: float,
    petsc_options: Mapping[str, Any],
    near: float | None,
) -> tuple[Array, list[DiscreteSolution]]:
    """`lowest_modes` for an indefinite B, whose negative eigenvalues may dwarf the positive ones.

    The shift is first raised, from about ``start``, to within a factor 4 of the least positive one.
    That search is spared if it is known to lie ``near`` a value.
    """
    below = partial(_below, problem, B, petsc_options)
    if near and not below(0.7 * near):
        return lowest_modes(problem, B, count, 0.7 * near, petsc_options)
    shift, rising = start, not below(start)
    for _ in range(_MAX_SHIFTS):
        trial = shift * 4 if rising else shift / 4
        if bool(below(trial)) == rising:
            shift = min(shift, trial)
            break
        shift = trial
    if (found := below(1e8 * shift)) < count:
        raise TooFewModes(f"The mesh has only {found} of the {count} modes that are asked for.")
    return lowest_modes(problem, B, count, 0.9 * shift, petsc_options)
