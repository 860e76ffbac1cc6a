"""Refuse cells that lie side by side but share no nodes. Nothing is collective."""

import numpy as np

from hhj_dolfinx.backend import Array, fold_at
from hhj_dolfinx.backend.parallel import point_text
from hhj_dolfinx.errors import InputError

#: A node this close to another edge, relative to the edges' lengths, lies on it.
_NEAR = 1e-3


def refuse_cracks(x: Array, boundary: Array, straight: Array) -> None:
    """Raise InputError, with the place, where the boundary touches or crosses itself.

    Args:
        x: The nodes.
        boundary: The two nodes of each boundary edge.
        straight: Which of those edges are straight.
    """
    import shapely

    if not len(boundary):
        raise InputError("The mesh has no boundary: its cells overlap.")
    nodes, origin = np.unique(boundary), x[boundary[0, 0]]
    points, edges = shapely.points(x[nodes] - origin), shapely.linestrings(x[boundary] - origin)
    lengths, shortest = shapely.length(edges), np.full(len(x), np.inf)
    fold_at(np.minimum, shortest, boundary, lengths[:, None])

    i, j = shapely.STRtree(points).query(points, "dwithin", _NEAR / 10 * shortest[nodes])
    if len(twins := nodes[i[i != j]]):
        raise InputError(
            f"The mesh has coincident nodes that are not merged, at {point_text(x[twins[0]])}, so "
            "the plate would be cracked there. Merge them (in Gmsh: Coherence)."
        )
    tree = shapely.STRtree(edges)
    i, j = tree.query(points, "dwithin", _NEAR * shortest[nodes])
    foreign = (boundary[j] != nodes[i, None]).all(axis=1) & straight[j]
    foreign &= shapely.distance(points[i], edges[j]) <= _NEAR * lengths[j]
    if len(hanging := nodes[i[foreign]]):
        raise InputError(
            f"The mesh has a hanging node at {point_text(x[hanging[0]])}, so the plate would be "
            "cracked there. Make the cells on both sides match."
        )
    i, j = tree.query(edges, "crosses")
    if (crossing := straight[i] & straight[j]).any():
        place = shapely.intersection(edges[i[crossing][0]], edges[j[crossing][0]])
        raise InputError(
            f"The mesh's boundary crosses itself at {point_text(origin + place.coords[0])}: its "
            "parts overlap, or do not match along a seam. Make the cells on both sides match."
        )
