"""The first mesh of the L-shaped plate [-1, 1]² less [0, 1] × [-1, 0]."""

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
