"""How a line spring holds the beams that end on it or cross it. All is collective.

A beam meets the line at one point, and in thin-plate theory a point can turn against the slab
beside it at next to no cost. A spring on the slab alone would then hardly hold the beam, however
stiff it was. So the beam's rotation gets springs of its own.
"""

from typing import Any, NamedTuple

import numpy as np

from hhj_dolfinx.backend import Array, parallel, reference, sum_by
from hhj_dolfinx.fields import SideSites
from hhj_dolfinx.meshing import connectivity, to_complex
from hhj_dolfinx.model.layout import Layout
from hhj_dolfinx.model.placed import Placed
from hhj_dolfinx.model.vertices import STRAIGHT_ON_ARCS, Rays

#: A plate without a thickness counts as this part of the root of its area thick.
_NOMINAL_THICKNESS = 0.01


class EndSprings(NamedTuple):
    """Springs against one slope, at the ends ``(2, sides)`` of the sides of a line spring.

    Attributes:
        rays: Those ends.
        directions: The direction of the slope, as a complex number.
        on_joint: The vector d for which that slope is d·φ; see `Vertices.through_beams`.
        stiffness: Moment per slope. It is zero where no beam meets the line.
    """

    rays: Rays
    directions: Array
    on_joint: Array
    stiffness: Array


def _straight_runs(layout: Layout, sides: Array) -> tuple[int, Array]:
    """The number of stretches into which a line's corners part it, and that of each side."""
    grid = layout.grid
    vertices = layout.vertices
    halo, (vertex_rows, edge_rows) = parallel.Halo.joined(
        [(grid.vertex_halo, 1), (grid.edge_halo, 1)]
    )
    ends = vertices.rays(sides).vertices
    edges = np.broadcast_to(edge_rows[grid.edges[sides], 0], ends.shape)
    linked = np.where(vertices.breaks(sides)[ends], edges, vertex_rows[ends, 0])
    count, runs = connectivity.shared_components(halo, edges.ravel(), linked.ravel())
    return count, runs[edges[0]]


def _rigidity_across(layout: Layout, sites: SideSites) -> Array:
    """The plate's D_nn at some sites on sides."""
    nx, ny = np.broadcast_to(sites.normal, (2, *sites.shape))
    strain = np.array([nx * nx, ny * ny, 2 * nx * ny])
    rigidity = np.broadcast_to(layout.sections.rigidity(sites), (3, 3, *sites.shape))
    return np.einsum("ipc,ijpc,jpc->pc", strain, rigidity, strain)


def _beams_across(layout: Layout, rays: Rays) -> Array:
    """Σ EI·(t·n)² over the beams at the ends of some sides, where n is across each side."""
    vertices = layout.vertices
    beams = vertices.rays(vertices.bending)
    EI = layout.beam_stiffness("EI")[:, vertices.bending]
    doubled = EI * beams.along**2
    sums = vertices.total(beams, np.array([EI, doubled.real, doubled.imag])).T
    total = sums[0][rays.vertices]
    turned = to_complex(sums[1:])[rays.vertices]
    across = (total + (turned / rays.across**2).real) / 2
    return np.where(across > STRAIGHT_ON_ARCS**2 * total, across, 0.0)  # else they run along it


def against_turning(layout: Layout, spring: Placed[Any]) -> tuple[EndSprings, Array]:
    """Share a rotational spring between the slab and the beams, as they share the bending.

    Along each straight run, the slab counts with ∫D ds and each beam with its EI. So all have the
    same degree of fixity, and the whole run is as stiff as it was stated.

    Returns:
        The beams' springs, and the part ``(3, cells)`` of the stiffness that is left to the slab.
    """
    grid = layout.grid
    vertices = layout.vertices
    rays = vertices.rays(spring.place)
    on_joint = vertices.through_beams(rays, rays.across)
    # Where the line runs on, the sides before and after the beam each take half of it.
    parts = rays.shares * np.where(vertices.breaks(spring.place)[rays.vertices], 1.0, 0.5)
    beams = _beams_across(layout, rays) * parts * (on_joint != 0)

    rule = reference.side_rule(grid.order + 1)
    sites = SideSites.where(grid, rule.points, spring.place)
    measure = sites.measure(rule)
    with parallel.shared_failure(grid.comm):
        stated = spring.read("rotation", sites)
    on_sides = [
        (_rigidity_across(layout, sites) * measure).sum(axis=0),
        beams.sum(axis=0),
        (stated * measure * sites.shares).sum(axis=0),
    ]
    count, runs = _straight_runs(layout, spring.place)
    sums = parallel.total(grid.comm, sum_by(runs, np.array(on_sides), count))
    of_slab, of_beams, stiffness = sums[runs].T

    left = np.ones(spring.place.shape)
    left[spring.place] = of_slab / (of_slab + of_beams)
    return EndSprings(rays, rays.across, on_joint, stiffness * beams / (of_slab + of_beams)), left


def against_twisting(layout: Layout, spring: Placed[Any]) -> EndSprings:
    """A line spring k resists the twist of a beam's end by k·d³/12, for the slab's thickness d."""
    grid = layout.grid
    vertices = layout.vertices
    rays = vertices.rays(spring.place)
    on_joint = vertices.through_beams(rays, rays.along)
    met = grid.vertices_on(vertices.beams & ~spring.place)[rays.vertices] & (on_joint != 0)
    with parallel.shared_failure(grid.comm):
        stiffness = spring.read("stiffness", rays.sites)
        thickness = layout.sections.read("thickness", rays.sites)
    width = np.nan_to_num(thickness, nan=_NOMINAL_THICKNESS * grid.area**0.5)
    half_pads = stiffness * width**3 / 24
    return EndSprings(rays, rays.along, on_joint, half_pads * rays.shares * met)
