"""The error of the moments in the energy norm, ‖σ - σ_h‖_a, as a weighted sum of terms.

The error has two orthogonal parts. One is the distance of σ_h from the moments of any deflection;
the mismatch with u_h* and the kinks of u_h* measure it. The other comes from the load that the
discrete equations do not see. docs/method.md gives the weights' origin, and
`benchmarks/effectivity.py` checks them.
"""

from functools import partial

import numpy as np

from hhj_dolfinx.adaptivity import residuals
from hhj_dolfinx.backend import EPSILON, Array, parallel
from hhj_dolfinx.method import DiscreteSolution, Problem, laws
from hhj_dolfinx.results import Combination, LoadCases
from hhj_dolfinx.results.wedge import SMOOTH

#: The weight of the mismatch at degrees 1 to 4, calibrated. Above, it falls as 1/r.
_MISMATCH = (1.25, 0.85, 0.7, 0.55)
#: Cells at a vertex with the exponent λ count this over λ times, calibrated. Above 4 it grows as r.
_TAIL = 1.8
#: The least exponent that counts, and the part of the mean below which a cell is not examined.
_STRONGEST, _SIGNIFICANT = 0.1, 0.05
#: Moments below this part of those typical of the deflection are round-off.
_MOMENT_FREE = 1e-12
#: So is an error below this part of them.
_NO_ERROR = 1e-6


def _residuals(cases: LoadCases, discrete: DiscreteSolution, case: str) -> list[Array]:
    """The mismatch between σ_h and u_h*, and the kinks of u_h*."""
    metric, recovered = cases.problem.metric, cases.recovered(case)
    mismatch = [metric.excess(discrete, recovered), discrete.excess(recovered, metric.others)]
    return [*mismatch, *residuals.kinks(discrete, recovered)]


def _kink_stiffness(problem: Problem) -> Array:
    """What it costs to smooth a kink at each side, shared out to the side's cell.

    On a half plane that is D_nn^¾ D_tt^¼. Two cells act in series, so the softer one decides.
    """
    grid, D = problem.grid, problem.rigidity.mean(axis=2)
    tx, ty = grid.chords / grid.side_lengths

    def along(x: Array, y: Array) -> Array:
        strain = np.array([x * x, y * y, 2 * x * y])
        return laws.energy_density(D[:, :, None], strain, strain)

    flexibility = along(ty, -tx) ** -0.75 * along(tx, ty) ** -0.25
    both = np.where(problem.restraints.slope, flexibility, grid.edge_sum(flexibility))
    return flexibility / both**2


def _bending_stiffness(problem: Problem) -> Array:
    """The geometric mean of D_nn over all directions, on each cell."""
    angles = np.arange(8)[:, None] * np.pi / 8
    strain = np.array([np.cos(angles) ** 2, np.sin(angles) ** 2, np.sin(2 * angles)])
    D = laws.energy_density(problem.rigidity.mean(axis=2)[:, :, None], strain, strain)
    return np.broadcast_to(np.exp(np.log(D).mean(axis=0)), (problem.grid.size,))


def exponents(combination: Combination, squares: Array) -> Array:
    """The exponent λ at the corners of the cells whose error matters. Collective."""
    grid = combination.grid
    significant = (
        squares > _SIGNIFICANT * parallel.total(grid.comm, squares.sum()) / grid.global_size
    )
    found = np.full(grid.vertex_halo.size, SMOOTH)
    vertices = grid.vertices[:, significant]
    found[vertices] = np.maximum(combination.singularities.exponents(vertices), _STRONGEST)
    return grid.vertex_halo.reduce(np.where(found < _TAIL, found, SMOOTH), np.minimum)[
        grid.vertices
    ]


def _tails(combination: Combination, squares: Array) -> Array:
    """The factor on each cell for the error that hides at a singular vertex. Collective.

    There the error's energy falls only by 4^-λ from one ring of cells to the next, half as large.
    A recovery sees the first ring, and the whole series is about 1/λ times that.
    """
    least = exponents(combination, squares).min(axis=0)
    return np.where(least < SMOOTH, _TAIL * max(combination.problem.r / 4, 1) / least, 1.0)


def doubt(discrete: DiscreteSolution) -> Array:
    """On each cell, how far the work of loads and springs may be off where they jump."""
    zeros = np.zeros(discrete.problem.grid.size)
    return sum((term.doubt(discrete) for term in discrete.problem.terms), zeros)


def squared_indicators(combination: Combination) -> Array:
    """The squared error on each cell. Collective."""
    problem, discrete, recovered = combination.problem, combination.discrete, combination.recovered
    cases, r = combination.cases, problem.r
    D, kinked = cases.shared(
        "stiffness", lambda: (_bending_stiffness(problem), _kink_stiffness(problem))
    )
    *mismatch, jumps, gaps = cases.summed(combination.name, "residuals", partial(_residuals, cases))
    squares = _MISMATCH[min(r, 4) - 1] * min(4 / r, 1) * problem.metric.energies(*mismatch)
    kinks = (residuals.kink_norms(problem, jumps, gaps) * kinked).sum(axis=0)
    squares = (squares + kinks) * _tails(combination, squares + kinks)
    squares += sum(term.indicator(discrete, recovered, D) for term in discrete.terms)
    doubts = doubt(discrete)
    if unsure := parallel.total(problem.grid.comm, doubts.sum()):
        # These may all err one way, so they add up before they are squared.
        squares += doubts * unsure / max(combination.norm**2, unsure)
    squares += D * residuals.settlement_gaps(discrete, recovered)
    return squares * _near_buckling(combination, squares) if problem.snapshot.membrane else squares


def _near_buckling(combination: Combination, squares: Array) -> float:
    """The factor on the squared error for what compression amplifies. Collective.

    The deflection grows as 1/(λ - 1), so it inherits that multiple of the error of the buckling
    factor λ. That error is the square of the moments', and the change of the work from u_h to u_h*.
    """
    problem, discrete = combination.problem, combination.discrete
    plain, recovered = np.sum(
        [x.released(discrete, combination.recovered) for x in problem.terms], 0
    )
    springs = sum((x.stiffness * x.measure * c**2).sum() for x, c in discrete.compressions.items())
    sums = [plain, recovered - plain, springs, squares.sum()]
    plain, change, springs, error = parallel.total(problem.grid.comm, sums)
    stored = (bending := combination.norm**2) + springs
    if not (plain > 0 and error > 0):
        return 1.0
    shift = max(abs(change), error * plain / stored) / max(stored - plain, 1e-9 * stored)
    return 1 + shift**2 * bending / error


def reference_norm(
    combination: Combination,
    norm: float,
    rigidity: Array | None = None,
    strict: bool = False,
    error: float = 0.0,
) -> float:
    """What an error is relative to, beside the norm of the moments. It is 0 unless they vanish.

    Args:
        combination: The case.
        norm: The energy norm of σ_h; or its L² norm, if the cells' ``rigidity`` is given.
        rigidity: See ``norm``.
        strict: Count no share of the moments that would restrain the heat, as a proof must not.
        error: The error, in the same norm. Unless that vanishes too, the true moments may not.
    """
    problem, discrete = combination.problem, combination.discrete
    units = problem.stiffness_scale**0.5  # from a deflection to the norm of its moments
    rounding = noise(discrete) ** 2
    if rigidity is not None:
        units, rounding = problem.stiffness_scale * problem.grid.area**0.5, rounding * rigidity
    typical = units * combination.cases.typical_deflection(combination.name)
    # A raft that sinks evenly has no moments, nor has a plate that heat bends freely. Curved cells
    # turn a little of such a curvature into moments that are all error.
    none = norm <= _MOMENT_FREE * typical + parallel.total(problem.grid.comm, rounding.sum()) ** 0.5
    none = none and error <= _NO_ERROR * typical
    return max(typical * none, units * discrete.loading.thermal_deflection * (not strict))


def noise(discrete: DiscreteSolution) -> Array:
    """The energy norm, on each cell, of the moments that rounding the deflection causes."""
    problem = discrete.problem
    motion = np.abs(discrete.deflection_dofs).max(axis=0)
    return (
        10 * EPSILON * problem.r**4 * np.sqrt(problem.mean_rigidity) * motion / problem.grid.heights
    )
