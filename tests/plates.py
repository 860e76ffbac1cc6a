"""Meshes and plates that several tests use."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import paper
import ufl
from dolfinx import fem
from exact_plates import UNIT_D, bump
from lshape import lshape, outer_edges

import hhj_dolfinx as hhj

WORLD = MPI.COMM_WORLD
#: D = 1 and a mass of 1 per area, as for `UNIT_D`, but thin enough to get no notes.
THIN = hhj.Isotropic(10.92e6, 0.3, 0.01, density=100.0)


def square(n, comm=WORLD, **options):
    return dolfinx.mesh.create_unit_square(comm, n, n, **options)


def box(a, b, x=0.0, y=0.0):
    return [(x, y), (x + a, y), (x + a, y + b), (x, y + b)]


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


def everything(comm=WORLD, metre=1.0, angle=0.0, mesh=None):
    """A unit square with every kind of section, support and load, in four cases.

    Lengths are multiplied by ``metre``, and all of it is turned by ``angle`` degrees.
    """
    c, s = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    turn = np.array([[c, s], [-s, c]])

    def at(*points):
        return np.array(points) @ turn * metre

    mesh = mesh or square(4, comm)
    mesh.geometry.x[:, :2] = mesh.geometry.x[:, :2] @ turn * metre
    m, patch = metre, at((0.5, 0.5), (1, 0.5), (1, 1), (0.5, 1))
    moduli = np.array([20, 8, 4]) / m**2
    section = hhj.Orthotropic(*moduli, 0.25, m, angle=20 + angle, density=2 / m**4)
    supports = [
        hhj.Clamped(at((0, 0), (0, 0.5)), name="clamp"),
        hhj.Clamped(at((0.75, 0.25), (1, 0.25)), slope=tuple(turn[1] * 0.01), case="ground"),
        hhj.SimplySupported(at((0.25, 0.75), (0.25, 1)), name="wall"),
        hhj.Spring(at((0.25, 0.75), (0.25, 1)), rotation=2.0, name="wall"),
        hhj.Symmetry(at((0.5, 0), (1, 0))),
        hhj.Spring(at((1, 0.5), (1, 1)), 30 / m**2, 1.0),
        hhj.Column(at((0.75, 0.75)), settlement=0.002 * m, case="ground", name="rigid"),
        hhj.Column(at((0.4, 0.2)), 50 / m, name="elastic"),
        hhj.Foundation(100 / m**3, patch, settlement=0.001 * m, case="ground"),
    ]
    loads = [
        hhj.SelfWeight(m, case="dead"),
        hhj.PointLoad(1.0, at((0.3, 0.45)), case="live"),
        hhj.LineLoad(0.5 / m, at((0.5, 0), (0.5, 0.75)), case="live"),
        hhj.Pressure(1 / m**2, patch, case="live"),
        hhj.EdgeMoment(0.1, at((0.5, 1), (1, 1)), case="live"),
        hhj.ThermalGradient(10.0, 0.01, at((0, 0.5), (0.5, 0.5), (0.5, 1), (0, 1)), case="heat"),
    ]
    zones = [hhj.Zone(patch, thickness=1.2 * m)]
    combinations = {"ULS": {"dead": 1.35, "live": 1.5, "heat": -0.5}}
    return hhj.Plate(mesh, section, supports, loads, zones=zones, combinations=combinations)


def framed(comm=WORLD, seed=0, **options):
    """A square with beams that kink and cross, wide columns and a hinge, in three cases."""
    k = 10 ** np.random.default_rng(seed).uniform(-1, 2, 6)
    supports = [
        hhj.Clamped([(0, 0), (0, 0.5)], name="clamp"),
        hhj.SimplySupported([(0, 1), (0.5, 1)], name="wall"),
        hhj.Column((0.625, 0.375), size=0.25, rotation=(k[0], k[1]), name="wide"),
        hhj.Column([(1, 0), (1, 1)], 100 * k[2], 0.25, settlement=1e-3, case="ground", name="wide"),
        hhj.Column((0.25, 0.75), name="point"),
    ]
    beams = [
        hhj.Beam([(0, 0), (1, 0), (1, 1)], k[3], k[4], mass=0.2, area=1e-3, name="edge"),
        hhj.Beam([(0.25, 0), (0.25, 1)], k[5], name="rib"),
        hhj.Beam([(0, 0.25), (0.5, 0.75)], 1.0, 0.5, name="skew"),
    ]
    loads = [
        hhj.SelfWeight(1.0, case="dead"),
        hhj.PointLoad(0.5, (0.8, 0.6), case="live"),
        hhj.LineLoad(1.0, [(0.25, 0), (0.25, 0.5)], case="live"),
    ]
    hinges = [hhj.Hinge([(0.5, 0.875), (1, 0.875)])]
    options.setdefault("combinations", {"ULS": {"dead": 1.35, "live": 1.5, "ground": 1}})
    return hhj.Plate(square(8, comm), THIN, supports, loads, beams=beams, hinges=hinges, **options)
