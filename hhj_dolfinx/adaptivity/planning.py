"""Refine by several bisections a step, as far as the energy indicators predict the need.

A bisection leaves each child 2^-(r+1) of a cell's squared error. At a singular point it leaves
2^-λ, so that one bisection a step would cost a solve for every halving there. Cells are bisected
until no prediction is above a threshold, which is chosen for the error that the step aims at.
All functions are collective.
"""

import numpy as np

from hhj_dolfinx.adaptivity import energy
from hhj_dolfinx.adaptivity.probing import Targets
from hhj_dolfinx.backend import SIDE_ENDS, Array, parallel
from hhj_dolfinx.fields.locate import locate
from hhj_dolfinx.meshing import Triangulation
from hhj_dolfinx.model import Layout
from hhj_dolfinx.results import Solution, combination_of
from hhj_dolfinx.results.wedge import LOG_MOMENTS, SMOOTH

#: Thresholds are tried at this many steps to the factor 2, down to 2^-_OCTAVES of the error².
_STEPS, _OCTAVES = 16, 40
#: A step goes straight to the tolerance if that takes at most so many times the cells.
_LEAP = 4.0
#: It aims this far below the tolerance, since missing it costs a whole solve.
_MARGIN = 0.93
#: A last step on a large mesh aims at no fewer than so many times the cells.
_LEAST = 1.02
#: Predictions are rough below this many cells, so a step adds at most that part to them.
_COARSE, _CAUTIOUS = 300, 0.3
#: Above this many cells, a pass of refinement costs in proportion to them.
_LARGE = 3000
#: Two bisections at once give slightly worse cells, which pays only from a mesh of this size on.
_DEAR = 1200
#: Long leaps from degree 4 on were calibrated on floors. Their predictions are too high round weak
#: singular points, so they aim at this part of the tolerance. At strong ones, which a coarse mesh
#: hardly sees, they can be far too low, so those count so many times.
_BOLD, _STRONG = 1.2, 8.0


def singular_places(solution: Solution, squares: Array) -> tuple[Array, Array]:
    """Over all load cases: the exponents at the cells' corners, and forces between vertices."""
    combinations = [
        combination_of(solution[case]) for case in combination_of(solution).family.solutions
    ]
    corners = np.min(
        [energy.exponents(combination, squares) for combination in combinations], axis=0
    )
    return corners, np.vstack([combination.singularities.forces[2] for combination in combinations])


def _cell_exponents(grid: Triangulation, corners: Array, forces: Array) -> Array:
    exponents = corners.min(axis=0)
    if len(forces):
        cells = locate(grid, forces).sites.cells
        exponents[cells] = np.minimum(exponents[cells], LOG_MOMENTS)
    return exponents


def _threshold(
    grid: Triangulation,
    r: int,
    shares: Array,
    exponents: Array,
    theta: float,
    goal: float,
    room: int,
) -> float:
    """The threshold for ``shares`` of the squared error, which sum to 1, as ``goal`` is given."""
    singular, last = exponents < SMOOTH, _STEPS * _OCTAVES
    # Cells are binned by the first threshold that they are above.
    bins = np.minimum(np.ceil(-_STEPS * np.log2(np.maximum(shares, 1e-300)) + 1e-6), last).astype(
        int
    )
    sums, counts = (
        parallel.total(grid.comm, np.bincount(bins[~singular], weights, last + 1))
        for weights in (shares[~singular], None)
    )
    trials = np.arange(last)[:, None]
    used = np.flatnonzero(counts)
    levels = np.maximum((trials - used) // (_STEPS * (r + 1)) + 1, 0)
    errors, cells = 2.0 ** (-r * levels) @ sums[used], 2.0**levels @ counts[used]

    rows = np.column_stack([shares, bins, exponents])[singular]
    share, first, exponent = parallel.everywhere(grid.comm, rows).T
    levels = np.maximum((trials - first) // (_STEPS * exponent) + 1, 0)
    errors += (2.0 ** (-exponent * levels) * (1 + levels * _ring(r, exponent))) @ share
    cells += (1 + levels).sum(axis=1)

    def reaching(error: float) -> int:
        return int(np.argmax(np.append(errors[:-1] <= error, True)))

    def exceeding(count: float) -> int:
        return int(np.argmax(np.append(cells[:-1] >= count, True)))

    size, leap = grid.global_size, reaching(min(_MARGIN**2 * goal, 0.8))
    if r > 3 and cells[leap] > 2 * size > 2 * _DEAR and share.sum() > 0.5:
        leap = reaching(_BOLD**2 * goal)
    chosen = min(reaching(1 - theta), leap)
    if size >= _COARSE and cells[leap] <= min(_LEAP * size, 0.75 * room):
        chosen = leap
        if size > _LARGE:  # a few more cells cost little beside another solve
            chosen = max(chosen, exceeding(_LEAST * size))
    most = size * (1 + _CAUTIOUS if size < _COARSE else _LEAP)
    chosen = min(chosen, exceeding(most))
    return 2 ** (-chosen / _STEPS)


def _ring(r: int, exponents: Array) -> Array:
    """The squared error of a child that leaves a singular point, over that of one that stays."""
    return exponents * 2.0 ** -(r + 1)


def refine_ahead(
    layout: Layout,
    r: int,
    squares: Array,
    singular: tuple[Array, Array],
    thinnest: Array,
    theta: float,
    goal: float,
    room: int,
    targets: Targets,
) -> Layout:
    """The layout for the next step.

    Args:
        layout: The plate on its present mesh.
        r: The degree.
        squares: The squared indicators of the cells that may be refined.
        singular: The exponents at the cells' corners, and the points of forces between vertices.
        thinnest: For each cell, the height below which it must not be bisected.
        theta: The share of the squared error to remove, unless the goal is near.
        goal: The squared error that is wanted in the end.
        room: The most cells. Refinement stops once it has passed them.
        targets: The sizes that the probes need.
    """
    (corners, forces), grid, first = singular, layout.grid, layout
    whole = parallel.total(grid.comm, squares.sum())
    shares, exponents = squares / whole, _cell_exponents(grid, corners, forces)
    threshold = _threshold(grid, r, shares, exponents, theta, goal / whole, room)
    far = r > 3 and grid.global_size > _DEAR and threshold < 0.01 * goal / whole

    def excess() -> Array:
        """How many times each cell's prediction is above the threshold."""
        return shares * np.where(far & (exponents < LOG_MOMENTS), _STRONG, 1.0) / threshold

    marked = (excess() * (1 + 1e-7) > 1) | (targets.too_large(grid) & (grid.heights >= thinnest))
    while parallel.count(grid.comm, marked) and grid.global_size <= room:
        # A singular point that is far behind catches up first, while the mesh is still small.
        behind = marked & (exponents < SMOOTH) & (excess() > 4**exponents)
        marked = (
            behind if grid.global_size > _LARGE and parallel.count(grid.comm, behind) else marked
        )
        # What needs two bisections gets both at once: all round a singular vertex, or all over.
        twice = marked & (excess() > 2 ** np.where(exponents < SMOOTH, exponents, r + 1))
        twice &= (grid.heights >= 2 * thinnest) & (first.grid.global_size > _DEAR)
        spokes = (corners < SMOOTH)[SIDE_ENDS].any(axis=1) | (corners.min(axis=0) >= SMOOTH)
        domain, lineage = layout.domain.refined(marked, twice & spokes, draft=True)
        shares, areas, before, thinnest = lineage.cells(
            np.array([shares, grid.areas, exponents, thinnest])
        )
        layout, grid = layout.moved(domain, lineage), domain.grid
        corners = lineage.corners(corners)
        corners[corners == 0] = SMOOTH  # the new vertices
        exponents = _cell_exponents(grid, corners, forces)
        part = 2.0 ** np.rint(np.log2(grid.areas / areas))
        shares *= part ** np.where(before < SMOOTH, before, r + 1)
        shares *= np.where(exponents > before, _ring(r, before), 1.0)
        marked = (excess() * (1 + 1e-7) > 1) | targets.too_large(grid)
        marked &= grid.heights >= thinnest
    return layout if layout is first else layout.moved(layout.domain.finished(), None)


def refine_round(layout: Layout, targets: Targets, thinnest: Array, room: int) -> Layout:
    """The layout with the sizes that the probes need; see `refine_ahead`."""
    while layout.grid.global_size <= room:
        marked = targets.too_large(layout.grid) & (layout.grid.heights >= thinnest)
        if not parallel.count(layout.grid.comm, marked):
            break
        domain, lineage = layout.domain.refined(marked)
        layout, thinnest = layout.moved(domain, lineage), lineage.cells(thinnest)
    return layout
