"""The L-shaped plate [-1, 1]² less [0, 1] × [-1, 0]."""

from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl


def lshape(comm: MPI.Comm = MPI.COMM_WORLD) -> dolfinx.mesh.Mesh:
    """24 right isosceles triangles: three unit squares cut in two, with every edge bisected."""
    x = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1)], dtype=float)
    cells = np.array([(0, i, i + 1) for i in range(1, 7)])
    if comm.rank > 0:
        x, cells = x[:0], cells[:0]
    element = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))
    mesh = dolfinx.mesh.create_mesh(comm, cells, ufl.Mesh(element), x)
    mesh.topology.create_entities(1)
    edges = np.arange(mesh.topology.index_map(1).size_local, dtype=np.int32)
    return dolfinx.mesh.refine(mesh, edges, partitioner=None)[0]


def corner_solution(x: Any) -> Any:
    """A deflection of the clamped L-shape with the corner's own singularity, r^1.544."""
    gamma, omega = 0.544483736782464, 1.5 * np.pi
    theta = 0.75 * np.pi + ufl.atan2(-x[0] - x[1], x[1] - x[0])  # its cut is off the plate

    def sines(t: Any) -> Any:
        return ufl.sin((gamma - 1) * t) / (gamma - 1) - ufl.sin((gamma + 1) * t) / (gamma + 1)

    def cosines(t: Any) -> Any:
        return ufl.cos((gamma - 1) * t) - ufl.cos((gamma + 1) * t)

    g = sines(omega) * cosines(theta) - sines(theta) * cosines(omega)
    return (x[0] ** 2 - 1) ** 2 * (x[1] ** 2 - 1) ** 2 * ufl.dot(x, x) ** ((1 + gamma) / 2) * g


def outer_edges(x: np.ndarray) -> np.ndarray:
    """Mark all edges but the two at the re-entrant corner."""
    return np.isclose(np.abs(x[:2]).max(axis=0), 1)
