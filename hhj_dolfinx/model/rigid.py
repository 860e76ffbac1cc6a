"""The rigid-body motions that the supports leave free. All functions are collective."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from hhj_dolfinx.backend import Array, parallel, sum_by
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing import Triangulation, connectivity
from hhj_dolfinx.model.placed import Placed
from hhj_dolfinx.model.supports import Support
from hhj_dolfinx.model.values import Kind, base_kind

#: A motion counts as free if the supports resist it this much less than they resist others.
_SLACK = 1e-11


@dataclass(frozen=True)
class LoosePiece:
    """A connected piece of the plate that can move.

    Attributes:
        centre: Its centroid.
        motions: How many rigid-body motions are free.
        cause: Why, in words.
    """

    centre: tuple[float, float]
    motions: int
    cause: str


def _restraint(
    grid: Triangulation, supports: Sequence[Placed[Support]], ignored: Collection[tuple[int, bool]]
) -> tuple[Array, ...]:
    """Each cell's piece, each piece's centre and radius, and how each support holds each piece."""
    comm = grid.comm
    size, piece = connectivity.pieces(grid)
    area = parallel.total(comm, sum_by(piece, grid.areas, size))
    offsets = grid.corners - grid.low[:, None, None]
    centre = parallel.total(comm, sum_by(piece, grid.areas * offsets.mean(axis=1), size))
    centre /= area[:, None]
    spread = ((offsets - centre[piece].T[:, None]) ** 2).sum(axis=0).mean(axis=0)
    radius = np.sqrt(parallel.total(comm, sum_by(piece, grid.areas * spread, size)) / area)
    centre += grid.low

    # Each restraint is a row acting on the motions (1, x, y); together they need rank 3.
    grams = np.zeros((len(supports), size, 3, 3))
    for index, (gram, support) in enumerate(zip(grams, supports, strict=True)):
        sites = support.sites(2)
        own = piece[sites.cells]
        x = (sites.x - centre[own].T[:, None]) / radius[own]
        with parallel.shared_failure(comm):
            springs = support.item.springs.items()
            stiff = {base_kind(kind): support.read(key, sites) > 0 for kind, key in springs}
        stiff = {k: v for k, v in stiff.items() if (index, k is Kind.LINE_MOMENT) not in ignored}
        turns = stiff.pop(Kind.LINE_MOMENT, support.item.holds_slope)
        pushes = next(iter(stiff.values()), support.item.holds_deflection)
        rows = [np.stack([np.ones(sites.shape), *x]) * pushes]
        if support.dim == 1:
            rows.append(np.stack(np.broadcast_arrays(0 * x[0], *sites.normal)) * turns)
        gram += sum(sum_by(own, np.einsum("ipc,jpc->ijc", r, r), size) for r in rows)
    grams = parallel.total(comm, grams)
    traces = np.trace(grams, axis1=2, axis2=3)
    return piece, centre, radius, grams / np.maximum(traces, 1e-300)[..., None, None]


def free_motions(
    grid: Triangulation, supports: Sequence[Placed[Support]], ignored: Collection[tuple[int, bool]]
) -> Array:
    """The rigid motions that are free without some springs.

    Args:
        grid: The mesh.
        supports: The supports.
        ignored: For each of those springs, its support's index and whether it is rotational.

    Returns:
        ``(motions, 3, cells)``: the deflection at each cell's first corner, and the two slopes.
    """
    piece, centre, radius, grams = _restraint(grid, supports, ignored)
    strength, modes = np.linalg.eigh(grams.sum(axis=0))
    pieces, columns = np.nonzero(strength <= _SLACK * strength[:, 2:])
    motions = modes[pieces, :, columns][..., None] * (piece == pieces[:, None, None])
    motions[:, 1:] /= radius[piece]
    motions[:, 0] += (motions[:, 1:] * (grid.corners[:, 0] - centre[piece].T)).sum(axis=1)
    return motions


def loose_pieces(grid: Triangulation, supports: Sequence[Placed[Support]]) -> list[LoosePiece]:
    """The pieces that can move as rigid bodies. Refinement does not change the answer."""
    _, centre, _, grams = _restraint(grid, supports, ())
    strength = np.linalg.eigvalsh(grams.sum(axis=0))
    free = (strength <= _SLACK * strength[:, 2:]).sum(axis=1)
    pieces = []
    for i in np.flatnonzero(free):
        labels = [supports[j].label for j in np.flatnonzero(grams[:, i].any(axis=(1, 2))).tolist()]
        cause = _cause(labels, grams[:, i, 0, 0])
        pieces.append(LoosePiece(tuple(centre[i].round(9)), int(free[i]), cause))
    return sorted(pieces, key=lambda piece: piece.centre)


def _cause(labels: list[str], pushes: Array) -> str:
    if not labels:
        return "it has no support"
    listed = ", ".join(labels[:6]) + (", …" if len(labels) > 6 else "")
    if not pushes.any():
        return f"its supports hold only slopes ({listed})"
    return f"its supports lie in one straight line, about which it can turn ({listed})"


def check_held(pieces: Sequence[LoosePiece]) -> None:
    """Raise InputError if there is a loose piece."""
    if pieces:
        raise InputError(
            f"The plate, or its separate piece around {parallel.point_text(pieces[0].centre)}, "
            f"can move as a rigid body: {pieces[0].cause}."
        )
