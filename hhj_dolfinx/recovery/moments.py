"""Recovered moments: R_h by fits on vertex patches, and K_h by means on edges. All collective."""

import numpy as np

from hhj_dolfinx.backend import Array, chunks, parallel, reference
from hhj_dolfinx.fields import Piecewise, Sites
from hhj_dolfinx.method import elements
from hhj_dolfinx.recovery import fitting
from hhj_dolfinx.recovery.patches import GROWTHS, Patches, trimmed


def edge_recovery(sigma: Piecewise, seams: Array) -> Piecewise:
    """K_h σ_h: at each edge's midpoint the mean of its cells, in the Crouzeix–Raviart space."""
    grid, element = sigma.grid, elements.crouzeix_raviart().basix_element
    values = sigma.at(Sites(grid, element.points))
    means = np.where(seams, values, grid.edge_sum(values) * grid.side_shares)
    return Piecewise.from_dofs(grid, element, means)


def patch_recovery(sigma: Piecewise, r: int, growth: str, seams: Array) -> Piecewise:
    """R_h σ_h in P_r, continuous between the seams: the vertices' fits weighted by their hats.

    At r = 1 it is the operator that section 4.2 of the paper defines.
    """
    grid = sigma.grid
    patches = Patches(grid, growth, seams)
    samples = fitting.sample(sigma, r)
    fits = np.zeros((len(patches.stars), fitting.fit_size(r)))
    layers = np.zeros(len(fits), dtype=int)

    def settle(vertices: Array, cells: Array) -> None:
        for layer in range(GROWTHS[growth] + 1):
            last = layer == GROWTHS[growth]
            fits[vertices], sound = _fit_all(r, patches, samples, vertices, cells, last)
            layers[vertices] = layer
            if last or not parallel.count(grid.comm, ~sound):
                return
            vertices, cells = vertices[~sound], patches.grown(cells[~sound])

    settle(np.flatnonzero(patches.interior), patches.stars[patches.interior])
    settle(np.flatnonzero(~patches.interior), patches.on_boundary(layers, with_star=r > 1))
    needed, at_corners = np.arange(len(fits)), patches.vertices
    if grid.comm.size > 1:
        needed, at_corners = np.unique(patches.vertices, return_inverse=True)
    fits = patches.read(fits, needed)

    element = elements.deflection(r).basix_element
    hats = reference.barycentric(element.points)
    dofs = np.zeros((3, len(hats), grid.size))
    for run in chunks(grid.size, 3 * len(hats)):
        for corner in range(3):
            nodes = np.flatnonzero(hats[:, corner] > 1e-12)
            vertex = grid.corners[:, corner, None, run] - grid.corners[:, :1, run]
            offsets = Sites(grid, element.points[nodes], run).offsets - vertex
            values = fitting.evaluate(r, fits[at_corners[run, corner]].T, offsets)
            dofs[:, nodes, run] += hats[nodes, corner, None] * values
    return Piecewise.from_dofs(grid, element, dofs)


def _fit_all(
    r: int, patches: Patches, samples: fitting.Samples, vertices: Array, cells: Array, last: bool
) -> tuple[Array, Array]:
    """Fit patches in batches of similar size. Every rank runs as many batches as the busiest."""
    comm = patches.grid.comm
    fits, sound = np.empty((len(cells), fitting.fit_size(r))), np.empty(len(cells), dtype=bool)
    order = np.argsort((cells >= 0).sum(axis=1), kind="stable")
    runs = list(chunks(len(cells), 3 * r * cells.shape[1] * fitting.fit_size(r)))
    for i in range(int(parallel.largest(comm, np.array(float(len(runs)))))):
        batch = order[runs[i] if i < len(runs) else slice(0)]
        patch = trimmed(cells[batch])
        present = patch >= 0
        fetch = parallel.Fetch(comm, patches.grid.size, np.where(present, patch, patch[:, :1]))
        own = fitting.Samples(*map(fetch, vars(samples).values()))
        across = fetch(patches.neighbours)
        twice = np.zeros(across.shape, dtype=bool)
        for column in patch.T:
            twice |= across == column[:, None, None]
        counted = present[..., None] & ~(twice & (across > patch[..., None]))
        if len(batch):
            x0 = patches.x[vertices[batch]]
            fits[batch], sound[batch] = fitting.fit(r, own, x0, present, counted, last)
    return fits, sound
