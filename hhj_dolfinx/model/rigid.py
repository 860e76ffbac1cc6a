"""The rigid motions that supports and hinges leave free. All functions are collective.

A *piece* is a connected part of the plate. Its *panels* meet at hinges, or touch at points. A rigid
motion is a plane on each panel, with the coefficients of 1, x and y. Each restraint is a row that
acts on those, and a motion is free if the Gram matrix of all rows does not feel it.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, fold_at, parallel, sum_by
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.fields import Sites
from hhj_dolfinx.meshing import connectivity, to_points

#: A motion counts as free if the supports resist it this much less than they resist others.
_SLACK = 1e-11


@dataclass(frozen=True)
class LoosePiece:
    """A connected piece of the plate that can move.

    Attributes:
        centre: Its centroid; or that of the panel that folds most.
        motions: How many rigid motions are free.
        cause: Why, in words.
        folds: Whether its panels turn against each other in one of them.
    """

    centre: tuple[float, float]
    motions: int
    cause: str
    folds: bool = False


class _Panels:
    """The panels of a layout, and what holds them.

    Attributes:
        panel: The panel of each cell.
        piece: The piece of each panel.
        centre: The centroid of each panel.
        radius: The radius of gyration of each panel's piece, by which coordinates are scaled.
    """

    def __init__(self, layout: Any) -> None:
        self.layout = layout
        self.grid = grid = layout.grid
        comm = grid.comm
        self.size, self.panel = connectivity.pieces(grid, layout.restraints.hinged)
        pieces = self.size
        piece = self.panel
        if self.size > 1:
            pieces, piece = connectivity.clusters(grid, np.ones(grid.size, dtype=bool))
            piece = piece[grid.vertices[0]]

        def mean(index: Array, values: Array, size: int) -> Array:
            rows = np.vstack([np.ones(grid.size), values]) * grid.areas
            sums = parallel.total(comm, sum_by(index, rows, size))
            return sums[:, 1:] / sums[:, :1]

        offsets = grid.corners - grid.low[:, None, None]
        found = mean(self.panel, np.vstack([offsets.mean(axis=1), piece]), self.size)
        self.centre, self.piece = found[:, :2] + grid.low, np.rint(found[:, 2]).astype(int)
        spread = ((offsets - found[self.panel, :2].T[:, None]) ** 2).sum(axis=0).mean(axis=0)
        self.radius = np.sqrt(mean(piece, spread, pieces))[self.piece, 0]

    def _values(self, sites: Sites, panels: Array) -> Array:
        """The rows that give the deflection of some panels' planes at some sites."""
        x = (sites.x - self.centre[panels].T[:, None]) / self.radius[panels]
        return np.stack([np.ones(sites.shape), *x])

    def grams(self, ignored: Collection[tuple[int, bool]]) -> Array:
        """How each support holds each panel, as ``(supports, panels, 3, 3)``."""
        comm, supports = self.grid.comm, self.layout.supports
        grams = np.zeros((len(supports), self.size, 3, 3))
        for index, (gram, support) in enumerate(zip(grams, supports, strict=True)):
            sites = support.sites(2)
            with parallel.shared_failure(comm):
                pushes, *turns = support.item.resists(partial(support.read, sites=sites))
            angle, own = np.radians(getattr(support.item, "angle", 0.0)), self.panel[sites.cells]
            x, y = sites.normal if support.dim == 1 else (np.cos(angle), np.sin(angle))
            rows = [self._values(sites, own) * pushes * ((index, False) not in ignored)]
            for axis, stiff in zip(((x, y), (-y, x)), turns, strict=True):
                slopes = np.stack(np.broadcast_arrays(np.zeros(sites.shape), *axis))
                rows.append(slopes * stiff * ((index, True) not in ignored))
            gram += sum(sum_by(own, np.einsum("ipc,jpc->ijc", r, r), self.size) for r in rows)
        grams = parallel.total(comm, grams)
        return grams / np.maximum(np.trace(grams, axis1=2, axis2=3), 1e-300)[..., None, None]

    def links(self) -> Array:
        """The Gram matrix of what panels share at a vertex: the deflection, and some slopes."""
        grid = self.grid
        vertices = self.layout.vertices
        halo = grid.vertex_halo
        fans = vertices.fans
        panels = np.full((halo.size, fans.most), -1)
        panels[grid.vertices, fans.numbers] = self.panel
        halo.reduce(panels, np.maximum)
        places = np.full((halo.size, 2), -np.inf)
        places[grid.vertices] = grid.corners.transpose(1, 2, 0)
        halo.reduce(places, np.maximum)

        shared = np.flatnonzero(fans.counts[: halo.owned] > 1)
        exists = panels[shared] >= 0
        panels = np.maximum(panels[shared], 0)
        # Rows act on the planes of a vertex's fans, as ``(vertices, rows, fans, 3)``.
        offsets = (places[shared, None] - self.centre[panels]) / self.radius[panels, None]
        values = np.insert(offsets, 0, 1.0, axis=-1)
        less_first = (np.eye(fans.most) - np.eye(1, fans.most)) * exists[..., None]
        same_deflection = less_first[..., None] * values[:, None]
        modes, free = (x[shared] for x in vertices.gradients)
        held = modes * ~free[..., None] * exists[:, None]
        no_held_slope = np.insert(to_points(held), 0, 0.0, axis=-1)
        rows = np.concatenate([same_deflection, no_held_slope], axis=1)

        gram = np.zeros((self.size, self.size, 3, 3))
        products = np.einsum("vrfi,vrgj->vfgij", rows, rows)
        fold_at(np.add, gram, (panels[:, :, None], panels[:, None]), products)
        gram = parallel.total(grid.comm, gram).swapaxes(1, 2).reshape(3 * self.size, -1)
        return gram / max(gram.max(), 1e-300)

    def free(self, grams: Array) -> Iterator[tuple[Array, Array]]:
        """For each piece that can move: its panels, and their planes ``(motions, panels, 3)``."""
        held = grams.sum(axis=0)
        links = self.links() if self.size > 1 else None
        for piece in range(self.piece.max() + 1):
            panels = np.flatnonzero(self.piece == piece)
            gram = np.einsum("pq,pij->piqj", np.eye(len(panels)), held[panels])
            gram = gram.reshape(3 * len(panels), -1)
            if len(panels) > 1 and links is not None:
                rows = (3 * panels[:, None] + np.arange(3)).ravel()
                gram = gram + links[np.ix_(rows, rows)]
            strength, modes = np.linalg.eigh(gram)
            if (free := strength <= _SLACK * strength[-1]).any():
                yield panels, modes.T[free].reshape(free.sum(), -1, 3)


def free_motions(layout: Any, ignored: Collection[tuple[int, bool]]) -> Array:
    """The rigid motions that are free without some supports.

    Args:
        layout: The plate.
        ignored: For each of those, its index and whether its hold on the slopes is meant.

    Returns:
        ``(motions, 3, cells)``: the deflection at each cell's first corner, and the two slopes.
    """
    all_panels, grid = _Panels(layout), layout.grid
    found, panel = [np.zeros((0, 3, grid.size))], all_panels.panel
    for panels, planes in all_panels.free(all_panels.grams(ignored)):
        whole = np.zeros((len(planes), 3, all_panels.size))
        whole[..., panels] = planes.swapaxes(1, 2)
        found.append(whole[..., panel])
    motions = np.concatenate(found)
    motions[:, 1:] /= all_panels.radius[panel]
    motions[:, 0] += (motions[:, 1:] * (grid.corners[:, 0] - all_panels.centre[panel].T)).sum(
        axis=1
    )
    return motions


def loose_pieces(layout: Any) -> list[LoosePiece]:
    """The pieces that can move without bending. Refinement does not change the answer."""
    all_panels, pieces = _Panels(layout), []
    grams = all_panels.grams(())
    for panels, planes in all_panels.free(grams):
        touching = np.flatnonzero(grams[:, panels].any(axis=(1, 2, 3))).tolist()
        cause = _cause([layout.supports[j].label for j in touching], grams[:, panels, 0, 0])
        folds = bool(np.ptp(planes[..., 1:], axis=1).max() > 1e-6)
        if folds and layout.hinges:
            cause = f"it folds at its hinges ({_listed([x.label for x in layout.hinges])})"
        elif folds:
            cause = "it touches the rest only at a point, about which it can turn"
        centre = all_panels.centre[panels[(planes**2).sum(axis=(0, 2)).round(6).argmax()]]
        pieces.append(LoosePiece(tuple(centre.round(9)), len(planes), cause, folds))
    return sorted(pieces, key=lambda piece: piece.centre)


def _listed(labels: list[str]) -> str:
    return ", ".join(labels[:6]) + (", …" if len(labels) > 6 else "")


def _cause(labels: list[str], pushes: Array) -> str:
    if not labels:
        return "it has no support"
    if not pushes.any():
        return f"its supports hold only slopes ({_listed(labels)})"
    return f"its supports lie in one straight line, about which it can turn ({_listed(labels)})"


def check_held(pieces: Sequence[LoosePiece]) -> None:
    """Raise InputError if there is a loose piece."""
    if pieces:
        where, cause = parallel.point_text(pieces[0].centre), pieces[0].cause
        if pieces[0].folds:
            raise InputError(
                f"The plate is a mechanism: the part around {where} can move as a rigid body, "
                f"since {cause}."
            )
        raise InputError(
            f"The plate, or its separate piece around {where}, can move as a rigid body: {cause}."
        )
