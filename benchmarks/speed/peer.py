"""NGSolve's side: hybridised HHJ with static condensation and its sparse Cholesky solver.

Usage: peer.py square N DEGREE THREADS, or peer.py corner [STEPS].
"""

import sys
import time
from typing import Any

import ngsolve as ng
import numpy as np
import shared
from netgen import meshing

NU = shared.NU
#: Of 0.45, 0.6 and 0.8, marking this share of the error gets its loop to the goal soonest.
THETA = 0.45


def mesh_of(x: np.ndarray, cells: np.ndarray) -> ng.Mesh:
    """A mesh whose whole boundary is one region."""
    edges = cells[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    keys = edges.min(axis=1) * len(x) + edges.max(axis=1)
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    mesh = meshing.Mesh(dim=2)
    mesh.AddPoints(np.pad(x, ((0, 0), (0, 1))))
    for dim, entities in ((2, cells), (1, edges[first[counts == 1]])):
        index = mesh.AddRegion("all", dim=dim)
        mesh.AddElements(dim=dim, index=index, data=entities.astype(np.int32), base=0)
    return ng.Mesh(mesh)


class Solver:
    """The clamped plate on a mesh, which may be refined between solves.

    The integrands are compiled to machine code, and the coupling is integrated by parts so that it
    is vectorised. With minimal quadrature, that assembles three times as fast as the defaults.

    Attributes:
        compiling: The seconds spent in the C++ compiler, which a cache would save.
    """

    def __init__(self, mesh: ng.Mesh, r: int, load: Any, D: float = 1.0) -> None:
        self.space = (
            ng.Discontinuous(ng.HDivDiv(mesh, order=r - 1))
            * ng.H1(mesh, order=r, dirichlet="all")
            * ng.NormalFacetFESpace(mesh, order=r - 1, dirichlet="all")
        )
        (sigma, u, theta), (tau, v, phi) = self.space.TnT()
        n, t = ng.specialcf.normal(2), ng.specialcf.tangential(2)
        inside = NU / (1 + NU) * ng.Trace(sigma) * ng.Trace(tau) - ng.InnerProduct(sigma, tau)
        inside /= D * (1 - NU)
        if r > 1:
            inside -= ng.div(sigma) * ng.grad(v) + ng.div(tau) * ng.grad(u)
        around = (sigma * n * t) * (ng.grad(v) * t) + (sigma * n * n) * (phi * n)
        around += (tau * n * t) * (ng.grad(u) * t) + (tau * n * n) * (theta * n)
        start = time.perf_counter()
        inside, around, work = (
            f.Compile(True, maxderiv=0, wait=True) for f in (inside, around, load * v)
        )
        self.compiling = time.perf_counter() - start

        cells, sides = ({kind: ng.IntegrationRule(kind, 2 * r - 2)} for kind in (ng.TRIG, ng.SEGM))
        self.a = ng.BilinearForm(self.space, symmetric=True, symmetric_storage=True, condense=True)
        self.a += inside * ng.dx(intrules=cells)
        self.a += around * ng.dx(element_boundary=True, intrules=sides)
        self.f = ng.LinearForm(self.space)
        self.f += work * ng.dx

    def solve(self) -> tuple[Any, Any]:
        """σ_h and u_h."""
        a, f, x = self.a.Assemble(), self.f.Assemble().vec, ng.GridFunction(self.space)
        f.data += a.harmonic_extension_trans * f
        x.vec.data = a.mat.Inverse(self.space.FreeDofs(True), inverse="sparsecholesky") * f
        x.vec.data += a.harmonic_extension * x.vec
        x.vec.data += a.inner_solve * f
        return x.components[:2]


def on_square(n: int, r: int) -> None:
    """Time one solve."""
    mesh = mesh_of(*shared.square(n))
    start = time.perf_counter()
    solver = Solver(mesh, r, 1)
    _, u = solver.solve()
    seconds = time.perf_counter() - start - solver.compiling
    w = [u(mesh(*point)) for point in shared.POINTS]
    shared.answer(seconds=seconds, memory=shared.peak_memory(), w=w)


def corner_fields() -> tuple[Any, Any]:
    """Problem 1's moments, and its load."""
    x, y, gamma, omega = ng.x, ng.y, shared.GAMMA, 1.5 * np.pi
    angle = 0.75 * np.pi + ng.atan2(-x - y, y - x)

    def sines(t: Any) -> Any:
        return ng.sin((gamma - 1) * t) / (gamma - 1) - ng.sin((gamma + 1) * t) / (gamma + 1)

    def cosines(t: Any) -> Any:
        return ng.cos((gamma - 1) * t) - ng.cos((gamma + 1) * t)

    g = sines(omega) * cosines(angle) - sines(angle) * cosines(omega)
    u = ((x * x - 1) * (y * y - 1)) ** 2 * (x * x + y * y) ** ((1 + gamma) / 2) * g
    xx, yy, xy = u.Diff(x).Diff(x), u.Diff(y).Diff(y), u.Diff(x).Diff(y)
    moments = ng.CF((xx + NU * yy, (1 - NU) * xy, (1 - NU) * xy, yy + NU * xx), dims=(2, 2))
    load = (xx + yy).Diff(x).Diff(x) + (xx + yy).Diff(y).Diff(y)
    return (moments / (1 - NU**2)).Compile(True, maxderiv=0, wait=True), load / (1 - NU**2)


def on_corner(steps: int | None) -> None:
    """Time so many steps of the ZZ loop; or, without a number, find how many reach the goal."""
    exact, load = corner_fields()
    mesh, step, error = mesh_of(*shared.lshape()), 0, None
    solver = Solver(mesh, 2, load, 1 / (1 - NU**2))
    start = time.perf_counter()
    while True:
        sigma, _ = solver.solve()
        smooth = ng.GridFunction(ng.H1(mesh, order=2, dim=3))
        parts = ng.CF((sigma[0, 0], sigma[1, 1], 2**0.5 * sigma[0, 1]))
        smooth.Set(parts)
        squares = ng.Integrate((smooth - parts) ** 2, mesh, order=4, element_wise=True).NumPy()
        step += 1
        if steps is None:
            norms = [
                ng.Integrate(ng.InnerProduct(f, f), mesh, order=8) for f in (exact - sigma, exact)
            ]
            error = (norms[0] / norms[1]) ** 0.5
        if step == steps or (error is not None and error <= shared.GOAL):
            break
        ordered = np.sort(squares)[::-1]
        least = ordered[np.searchsorted(np.cumsum(ordered), THETA * ordered.sum())]
        mesh.ngmesh.Elements2D().NumPy()["refine"] = squares >= least
        mesh.Refine()
        solver.space.Update()
    seconds = time.perf_counter() - start
    shared.answer(
        seconds=seconds, memory=shared.peak_memory(), steps=step, cells=mesh.ne, error=error
    )


if __name__ == "__main__":
    task, numbers = sys.argv[1], [int(word) for word in sys.argv[2:]]
    ng.SetNumThreads(numbers[2] if task == "square" else 1)
    with ng.TaskManager():
        if task == "square":
            on_square(*numbers[:2])
        else:
            on_corner(*numbers or [None])
