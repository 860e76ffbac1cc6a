"""Keep the sides of curved cells on the circular arcs that they stand for."""

from functools import cache
from typing import Any

import numpy as np

from hhj_dolfinx.backend import SIDE_ENDS, Array, fold_at, reference
from hhj_dolfinx.meshing.shapes import to_complex
from hhj_dolfinx.meshing.triangulation import Triangulation


@cache
def _blend(element: Any, side: int) -> tuple[Array, Array, Array]:
    """A side's inner nodes, their parameters, and how every node follows their displacement.

    The displacement is λ_a·λ_b·q(λ_b - λ_a). It leaves the other sides alone, and its k-th
    derivative is of order h^k, which the optimal rate needs.
    """
    weights = reference.barycentric(element.basix_element.points)
    a, b = weights[:, SIDE_ENDS[side]].T
    inner = np.array(element.basix_element.entity_dofs[1][side])
    table = (a * b)[:, None] * np.polynomial.legendre.legvander(b - a, len(inner) - 1)
    return inner, b[inner], table @ np.linalg.inv(table[inner])


def _turn(order: int, sweep: Array, t: Array) -> Array:
    """Points of an arc of the unit circle that starts at 1, less that start.

    At even orders, interpolating the arc misses it by only h^(order+2). A cubic does as well if it
    is Bézier's, with the arc's tangents and middle. With h^4, u_h* would lose half an order.
    """
    if order != 3:
        return np.expm1(1j * sweep * t)
    end, handle = np.expm1(1j * sweep), 4j / 3 * np.tan(sweep / 4)
    return 3 * t * (1 - t) * ((1 - t) * handle + t * (end - handle * (1 + end))) + t**3 * end


def order_for(degree: int) -> int:
    """The order of curved cells that keeps the rate of this degree optimal; see `_turn`."""
    return degree if degree == 3 else degree + degree % 2


def fitted(grid: Triangulation, element: Any, nodes: Array, arcs: Array) -> Array:
    """Move the nodes ``(2, nodes, cells)`` of sides on arcs onto them. Collective.

    Args:
        grid: The cells' topology.
        element: The coordinate element.
        nodes: The nodes before.
        arcs: For each side, its circle's x, y and radius: ``(3, 3, cells)``. Radius 0 is straight.
    """
    z, centres, radii = to_complex(nodes), to_complex(arcs), arcs[2]
    sides, cells = np.nonzero(radii)
    spokes = z[SIDE_ENDS[sides].T, cells] - centres[sides, cells]
    gaps = radii[sides, cells] - np.abs(spokes)
    # What is on the arc to round-off stays, so that a stated corner keeps its coordinates.
    steps = np.where(np.abs(gaps) > 1e-13 * radii[sides, cells] + 4 * grid.resolution, gaps, 0.0)
    moves = np.zeros((grid.vertex_halo.size, 3))
    steps = steps * spokes / np.abs(spokes)
    rows = np.stack([steps.real, steps.imag, np.ones(steps.shape)], axis=-1)
    fold_at(np.add, moves, grid.vertices[SIDE_ENDS[sides].T, cells], rows)
    moves = grid.vertex_halo.reduce(moves)
    moves = to_complex(moves.T) / np.maximum(moves[:, 2], 1)
    z = z + reference.barycentric(element.basix_element.points) @ moves[grid.vertices]

    for side in range(3):
        inner, t, follow = _blend(element, side)
        on = radii[side] > 0
        start, end = z[SIDE_ENDS[side]][:, on]
        spoke = start - centres[side, on]
        sweep = np.angle(1 + (end - start) / spoke)
        exact = spoke * _turn(element.degree, sweep, t[:, None])
        z[:, on] += follow @ (exact - (z[inner][:, on] - start))
    return np.array([z.real, z.imag])
