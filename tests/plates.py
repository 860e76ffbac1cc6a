"""Meshes and plates that several tests use."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import paper
import ufl
from dolfinx import fem
from lshape import lshape, outer_edges

import hhj_dolfinx as hhj

WORLD = MPI.COMM_WORLD
UNIT_D = hhj.Isotropic(E=12 * (1 - 0.3**2), nu=0.3, thickness=1.0)


def square(n, comm=WORLD, **options):
    return dolfinx.mesh.create_unit_square(comm, n, n, **options)


def from_arrays(x, cells, comm=WORLD):
    x, cells = np.array(x, dtype=float), np.array(cells)
    if comm.rank > 0:
        x, cells = x[:0], cells[:0]
    element = basix.ufl.element("Lagrange", "triangle", cells.shape[1] // 3, shape=(x.shape[1],))
    return dolfinx.mesh.create_mesh(comm, cells, ufl.Mesh(element), x)


def grid_arrays(n):
    """The points and triangles of the unit square."""
    x = np.indices((n + 1, n + 1)).reshape(2, -1).T / n
    a = np.arange((n + 1) ** 2).reshape(n + 1, n + 1)[:-1, :-1].ravel()
    return x, np.column_stack([a, a + n + 1, a + n + 2, a, a + 1, a + n + 2]).reshape(-1, 3)


def random_arrays(seed, n=5):
    """The unit square with shaken inner points, random numbering and both cell orientations."""
    rng = np.random.default_rng(seed)
    x, cells = grid_arrays(n)
    x += rng.uniform(-0.2, 0.2, x.shape) / n * ((x > 0) & (x < 1)).all(axis=1, keepdims=True)
    order = rng.permutation(len(x))
    return x[order], rng.permuted(np.argsort(order)[cells], axis=1)


def disc():
    """The unit disc, as twelve quadratic cells."""
    angles = np.arange(24) * np.pi / 12
    rim = np.column_stack([np.cos(angles), np.sin(angles)])
    x = np.vstack([[(0, 0)], rim, rim[::2] / 2])
    i = np.arange(12)
    j = (i + 1) % 12
    cells = np.column_stack([0 * i, 1 + 2 * i, 1 + 2 * j, 2 + 2 * i, 25 + j, 25 + i])
    return from_arrays(x, cells)


def on(axis, *values):
    return lambda x: np.isclose(x[axis][:, None], values).any(axis=1)


def loaded(mesh, *supports, load=1.0, section=UNIT_D, **options):
    supports = supports or [hhj.Clamped("boundary")]
    return hhj.Plate(mesh, section, supports, [hhj.Pressure(load)], **options)


def three_kinds(mesh, **options):
    """Clamped, simply supported and free edges on the unit square."""
    return loaded(mesh, hhj.SimplySupported(on(0, 0, 1)), hhj.Clamped(on(1, 0)), **options)


def problem2(comm=WORLD):
    outer = hhj.SimplySupported(outer_edges)
    return loaded(lshape(comm), outer, load=10.0, section=paper.SECTION)


def bump(x):
    return (x[0] * (1 - x[0]) * x[1] * (1 - x[1])) ** 2 * ufl.exp(x[0])


def bump_plate(mesh):
    """The clamped square whose deflection is `bump`."""
    return paper.clamped(mesh, bump)


def graded(plate, point, size):
    """Refine towards a vertex until the cells there are at most ``size`` across."""
    while True:
        mesh = plate.mesh
        x = mesh.geometry.x[mesh.geometry.dofmaps[0], :2]
        cells = np.flatnonzero((x == point).all(axis=2).any(axis=1)).astype(np.int32)
        if mesh.comm.allreduce(mesh.h(2, cells).min(initial=np.inf), MPI.MIN) <= size:
            return plate
        plate = hhj.refine(plate, cells)


def integral(form):
    compiled = fem.form(form)
    return compiled.mesh.comm.allreduce(fem.assemble_scalar(compiled))


def distance(a, b):
    """The relative L² distance of two functions on one mesh."""
    return np.sqrt(integral(ufl.inner(a - b, a - b) * ufl.dx) / integral(ufl.inner(b, b) * ufl.dx))


def rate(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]
