"""How a line spring holds the beams that end on it or cross it. All is collective.

A beam meets the line at one point, and in thin-plate theory a point can turn against the slab
beside it at next to no cost. A spring on the slab alone would then hardly hold the beam, however
stiff it was. So the beam's rotation gets springs of its own.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hhj_dolfinx.backend import Array, parallel, reference, sum_by
from hhj_dolfinx.fields import SideSites
from hhj_dolfinx.meshing import connectivity, to_complex
from hhj_dolfinx.model.layout import JUST_INSIDE, Layout
from hhj_dolfinx.model.placed import Placed
from hhj_dolfinx.model.vertices import STRAIGHT_ON_ARCS, Rays

#: A plate without a thickness counts as this part of the root of its area thick.
_NOMINAL_THICKNESS = 0.01
#: A wall that turns by more than this angle, about 23°, has a corner.
_CORNER = 0.4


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


def _runs(layout: Layout, sides: Array, corners: Array) -> tuple[int, Array]:
    """The number of runs into which some ``corners`` part a line, and the run of each side."""
    grid = layout.grid
    halo, (vertex_rows, edge_rows) = parallel.Halo.joined(
        [(grid.vertex_halo, 1), (grid.edge_halo, 1)]
    )
    ends = layout.vertices.rays(sides).vertices
    edges = np.broadcast_to(edge_rows[grid.edges[sides], 0], ends.shape)
    linked = np.where(corners[ends], edges, vertex_rows[ends, 0])
    count, runs = connectivity.shared_components(halo, edges.ravel(), linked.ravel())
    of_sides = np.zeros(sides.shape, dtype=int)
    of_sides[sides] = runs[edges[0]]
    return count, of_sides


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


def _as_the_slab(layout: Layout, spring: Placed[Any], corners: Array) -> tuple[EndSprings, Array]:
    """Springs of k·EI/D on the beams, and the stiffness ∫k ds of each of the spring's sides."""
    grid = layout.grid
    rays = layout.vertices.rays(spring.place)
    on_joint = layout.vertices.through_beams(rays, rays.across)
    rule = reference.side_rule(grid.order + 1)
    sites = SideSites.where(grid, rule.points, spring.place)
    with parallel.shared_failure(grid.comm):
        along_sides = spring.read("rotation", sites)
        at_ends = spring.read("rotation", SideSites.where(grid, JUST_INSIDE, spring.place))
    rigidity = np.zeros(spring.place.shape)
    rigidity[spring.place] = rule.weights @ _rigidity_across(layout, sites)
    of_both_sides = grid.edge_sum(rigidity)[spring.place]

    # Where the line runs on, the sides before and after the beam each take half of it.
    parts = rays.shares * np.where(corners[rays.vertices], 1.0, 0.5) * (on_joint != 0)
    stiffness = at_ends * parts * _beams_across(layout, rays) / of_both_sides
    stated = (along_sides * sites.measure(rule) * sites.shares).sum(axis=0)
    return EndSprings(rays, rays.across, on_joint, stiffness), stated


def against_turning(
    layout: Layout, springs: Mapping[int, Placed[Any]]
) -> dict[int, tuple[EndSprings, Array]]:
    """Share the rotational springs between the slab and the beams, as they share the bending.

    A spring k on a slab of rigidity D holds a beam equally well if it is k·EI/D there. Those
    springs would make a wall stiffer than it was stated. So all springs on one *run*, from corner
    to corner, are then scaled to the stated sum. A run may be made of several supports.

    Returns:
        For each key: the beams' springs, and the part ``(3, cells)`` of k that the slab keeps.
    """
    sides = np.any([spring.place for spring in springs.values()], axis=0)
    corners = layout.vertices.breaks(sides, _CORNER)
    count, runs = _runs(layout, sides, corners)
    unscaled = {key: _as_the_slab(layout, spring, corners) for key, spring in springs.items()}
    sums = np.zeros((count, 2))
    for key, (on_beams, stated) in unscaled.items():
        own = runs[springs[key].place]
        sums += sum_by(own, np.array([stated, on_beams.stiffness.sum(axis=0)]), count)
    of_slab, of_beams = parallel.total(layout.grid.comm, sums).T
    scales = np.ones(sides.shape)
    scales[sides] = (of_slab / np.maximum(of_slab + of_beams, 1e-300))[runs[sides]]
    return {
        key: (ends._replace(stiffness=ends.stiffness * scales[springs[key].place]), scales)
        for key, (ends, _) in unscaled.items()
    }


def against_twisting(layout: Layout, spring: Placed[Any]) -> EndSprings:
    """A line spring k resists the twist of a beam's end, as a pad of some width d does: by k·d³/12.

    A beam need not have a width, so d is the slab's thickness, the least over which a load spreads.
    """
    grid = layout.grid
    vertices = layout.vertices
    rays = vertices.rays(spring.place)
    on_joint = vertices.through_beams(rays, rays.along)
    met = grid.vertices_on(vertices.beams & ~spring.place)[rays.vertices] & (on_joint != 0)
    with parallel.shared_failure(grid.comm):
        stiffness = spring.read("stiffness", rays.sites)
        thickness = layout.sections.read("thickness", rays.sites)
    width = np.nan_to_num(thickness, nan=_NOMINAL_THICKNESS * grid.area**0.5)
    half_pads = stiffness * width**3 / 12 / 2  # one on each side of the beam
    return EndSprings(rays, rays.along, on_joint, half_pads * rays.shares * met)
