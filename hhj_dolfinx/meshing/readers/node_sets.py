"""The lines that a set of nodes stands for. Nothing is collective."""

from typing import NamedTuple

import numpy as np

from hhj_dolfinx.backend import Array, fold_at


class Edges(NamedTuple):
    """The edges of a mesh of triangles, some of which are halves of the file's quadrilaterals.

    Attributes:
        ends: The two nodes of each edge.
        inner: Which edges have two triangles.
        sides: The three edges of each triangle.
        parents: The file's cell of each triangle.
    """

    ends: Array
    inner: Array
    sides: Array
    parents: Array


def lines_through(x: Array, edges: Edges, nodes: Array) -> tuple[Array, Array]:
    """The file's edges with both ends in a set, less those that only cut across a corner.

    In a cell with all its corners in the set, an inner edge counts only if it runs straight on from
    another inner one, as where a wall meets the rim.

    Returns:
        A mask of the edges, and a mask of those that were left out but may have been meant.
    """
    ends, inner, sides, parents = edges
    low, high = np.full(len(ends), np.inf), np.full(len(ends), -np.inf)
    fold_at(np.minimum, low, sides, parents[:, None])
    fold_at(np.maximum, high, sides, parents[:, None])
    within = np.isin(ends, nodes).all(axis=1)
    full = ~np.isin(parents, parents[~within[sides].all(axis=1)])
    within &= ~(inner & (low == high))  # the diagonal of a quadrilateral
    doubtful = within & inner & np.isin(np.arange(len(ends)), sides[full])
    taken = within & ~doubtful

    chords = (x[ends[:, 1]] - x[ends[:, 0]]) @ [1, 1j]
    outwards = (chords / np.maximum(np.abs(chords), 1e-300))[:, None] * [1, -1]
    onward, meeting = np.zeros(len(x), dtype=complex), np.zeros(len(x), dtype=int)
    fold_at(np.add, onward, ends[taken & inner], -outwards[taken & inner])
    fold_at(np.add, meeting, ends[taken & inner], 1)
    runs_on = (meeting[ends] == 1) & ((onward[ends] * outwards.conj()).real > np.cos(0.3))
    taken |= doubtful & runs_on.any(axis=1)
    corner = np.isin(np.arange(len(ends)), sides[taken[sides].sum(axis=1) == 2])
    return taken, doubtful & ~taken & ~corner
