"""Estimated errors of the moments and shear forces at points. All is collective.

A moment at a point has no dual of finite energy, so no bound. But the moments of the proof's C¹
deflection are the better ones, and their distance from those reported measures the local error.
"""

import numpy as np

from hhj_dolfinx.backend import Array, multiply, parallel, reference, sum_by
from hhj_dolfinx.fields import Piecewise, Sites
from hhj_dolfinx.fields.locate import Located
from hhj_dolfinx.results.combination import Combination

#: The weights of the parts of an error, for the moments and for the shear forces: the distance at
#: the point, its mean on the cell and on the cells around, the unbalanced load, and the pollution
#: from afar beside the value itself and beside a typical one. They are calibrated for R_h σ_h at
#: degrees 1 and 2, and for σ_h.
_WEIGHTS = {
    1: ((0.8, 0.5, 0.5, 0.15, 0.1, 1.0), (0.8, 0.7, 1.9, 0.1, 3.0, 30.0)),
    2: ((1.3, 0.4, 0.6, 0.1, 3.0, 1.5), (1.2, 0.4, 1.5, 0.0, 1.0, 50.0)),
    3: ((1.3, 1.0, 0.8, 1.0, 4.0, 12.0), (1.4, 1.0, 0.9, 0.6, 20.0, 40.0)),
}


def _distance(combination: Combination, raw: bool, cells: Array) -> Piecewise:
    """The reported moments less those of v, on a part of the mesh. A curved cell has u_h* for v."""
    gaps, problem, part = combination.cases.gaps, combination.problem, combination.grid.part(cells)
    bending = gaps.element.embedding.T @ combination.witness.gap(cells, whole=False).bending
    coefficients = multiply(gaps.metric.to_moments[:, :, None, cells], bending)
    if parallel.count(part.comm, curved := combination.grid.curved[cells]):
        excess = combination.discrete.excess(combination.recovered, cells[curved])
        coefficients[..., curved] = (
            2 * reference.projector(problem.r, problem.kernels.rule) @ excess
        )
    distance = Piecewise(part, problem.r, coefficients)
    if problem.r <= 2 and not raw:
        plain, smooth = (combination.fields(x).moments.on(part, cells) for x in (True, False))
        distance += plain - smooth
    return distance


def point_errors(combination: Combination, found: Located, raw: bool) -> Array:
    """The errors ``(5, points)`` of Mx, My, Mxy, Qx and Qy; infinite where they are singular."""
    grid, r, witness, sites = (
        combination.grid,
        combination.problem.r,
        combination.witness,
        found.sites,
    )
    halo, marked = grid.vertex_halo, np.zeros(grid.vertex_halo.size, dtype=bool)
    marked[grid.vertices[:, sites.cells]] = True
    cells = np.flatnonzero(halo.reduce(marked, np.logical_or)[grid.vertices].any(axis=0))
    own, distance = np.searchsorted(cells, sites.cells), _distance(combination, raw, cells)

    def both(moments: Piecewise, shear: Piecewise, at: Sites) -> Array:
        return np.abs(np.concatenate([moments.at(at), shear.at(at)]))

    def with_shear(squares: Array, length: Array | float) -> Array:
        return np.vstack([squares, *[squares.max(axis=0) / length**2] * 2])

    rule = reference.cell_rule(2 * r)
    squares = (
        2 * rule.weights @ both(distance, distance.shear, Sites(distance.grid, rule.points)) ** 2
    )
    squares[3:] = squares[3:].mean(axis=0)
    # From an energy per area to the square of each moment.
    rigidity = 2 * (combination.cases.gaps.metric.to_moments[..., cells] ** 2).sum(axis=1)
    loads = with_shear(rigidity * witness.loads_on_cells[cells] ** 2, grid.heights[cells] / r**2)
    rows = np.vstack([squares, loads, np.ones(len(cells))])[:, None].repeat(3, axis=1)
    sums = halo.reduce(sum_by(grid.vertices[:, cells], rows, halo.size))[
        grid.vertices[:, sites.cells]
    ]
    around = np.einsum("vc,vck->kc", sites.barycentric.clip(0), sums[..., :-1] / sums[..., -1:])

    error = parallel.total(grid.comm, witness.squares.sum()) ** 0.5
    share = error / max(witness.moment_norm, error, 1e-300)
    values = np.abs(combination.fields(raw).forces_at(sites))[:, 0]
    values[:3], values[3:] = values[:3].max(axis=0), values[3:].max(axis=0)
    typical = with_shear(rigidity[:, own] * grid.areas[sites.cells] / grid.area, grid.area**0.5)
    parts = [
        both(distance, distance.shear, Sites(distance.grid, sites.points, own))[:, 0],
        *np.sqrt([squares[:, own], around[:5], around[5:]]),
    ]
    parts += [share**2 * values, share * error * np.sqrt(typical)]
    weights = np.array(_WEIGHTS[min(r, 3)])
    if raw or combination.problem.nodal:
        weights[:, :4] = np.array(_WEIGHTS[3])[:, :4]
    errors = found.mean(np.einsum("kw,wkc->kc", weights[[0, 0, 0, 1, 1]], np.array(parts))[:, None])
    return np.where(combination.singularities.at(found)[[0, 0, 0, 1, 1]], np.inf, errors)
