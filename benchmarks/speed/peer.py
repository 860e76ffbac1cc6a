"""NGSolve's side: hybridised HHJ with static condensation and its sparse Cholesky solver.

Usage: peer.py square N DEGREE THREADS [SHAKEN], peer.py corner [STEPS], or
peer.py floor FIRST_MESH GRADED_MESH DEGREE LEVELS….
"""

import sys
import time
from typing import Any

import floors
import ngsolve as ng
import numpy as np
import shared
from netgen import meshing

NU = shared.NU
#: Of 0.45, 0.6 and 0.8, marking this share of the error gets its loop to the goal soonest.
THETA = 0.45


def mesh_of(x: np.ndarray, cells: np.ndarray, held: np.ndarray | None = None) -> ng.Mesh:
    """A mesh with one region of held edges; by default its whole boundary."""
    edges = cells[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    keys = edges.min(axis=1) * len(x) + edges.max(axis=1)
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    mesh = meshing.Mesh(dim=2)
    mesh.AddPoints(np.pad(x, ((0, 0), (0, 1))))
    for dim, entities in ((2, cells), (1, edges[first[counts == 1]] if held is None else held)):
        index = mesh.AddRegion("all", dim=dim)
        mesh.AddElements(dim=dim, index=index, data=entities.astype(np.int32), base=0)
    return ng.Mesh(mesh)


class Solver:
    """The plate on a mesh, which may be refined between solves.

    The integrands are compiled to machine code, and the coupling is integrated by parts so that it
    is vectorised. With minimal quadrature, that assembles three times as fast as the defaults.

    Attributes:
        compiling: The seconds spent in the C++ compiler, which a cache would save.
    """

    def __init__(
        self, mesh: ng.Mesh, r: int, load: Any, D: float = 1.0, nu: float = NU, clamped: bool = True
    ) -> None:
        self.space = (
            ng.Discontinuous(ng.HDivDiv(mesh, order=r - 1))
            * ng.H1(mesh, order=r, dirichlet="all")
            * ng.NormalFacetFESpace(mesh, order=r - 1, dirichlet="all" * clamped)
        )
        (sigma, u, theta), (tau, v, phi) = self.space.TnT()
        n, t = ng.specialcf.normal(2), ng.specialcf.tangential(2)
        inside = nu / (1 + nu) * ng.Trace(sigma) * ng.Trace(tau) - ng.InnerProduct(sigma, tau)
        inside /= D * (1 - nu)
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
        self.columns: list[int] = []

    def solve(self) -> tuple[Any, Any]:
        """σ_h and u_h."""
        a, f, x = self.a.Assemble(), self.f.Assemble().vec, ng.GridFunction(self.space)
        f.data += a.harmonic_extension_trans * f
        free = ng.BitArray(self.space.FreeDofs(True))
        for vertex in self.columns:
            free.Clear(self.space.Range(1).start + vertex)
        x.vec.data = a.mat.Inverse(free, inverse="sparsecholesky") * f
        x.vec.data += a.harmonic_extension * x.vec
        x.vec.data += a.inner_solve * f
        return x.components[:2]


def on_square(n: int, r: int, shaken: int = 0) -> None:
    """Time one solve."""
    mesh = mesh_of(*(shared.shaken if shaken else shared.square)(n))
    start = time.perf_counter()
    solver = Solver(mesh, r, 1)
    _, u = solver.solve()
    seconds = time.perf_counter() - start - solver.compiling
    w = [u(mesh(*point)) for point in shared.POINTS]
    shared.answer(seconds=seconds, memory=shared.peak_memory(), w=w)


def on_floor(first: str, graded: str, r: int, *levels: int) -> None:
    """Grade a floor's mesh towards columns, openings and walls; then time one solve."""
    arrays, floor = np.load(first), floors.Floor()
    mesh, x = mesh_of(arrays["x"], arrays["cells"], arrays["walls"]), arrays["x"]

    def vertices(points: Any) -> np.ndarray:
        return np.linalg.norm(x - np.reshape(points, (-1, 1, 2)), axis=2).argmin(axis=1)

    places = [vertices(points) for points in (floor.columns, floor.openings, floor.walls)]
    for level in range(max(levels)):
        due = np.concatenate(
            [own for own, most in zip(places, levels, strict=True) if level < most]
        )
        cells = mesh.ngmesh.Elements2D().NumPy()
        cells["refine"] = np.isin(cells["nodes"][:, :3] - 1, due).any(axis=1)
        mesh.Refine()
    np.savez(
        graded,
        x=mesh.ngmesh.Coordinates(),
        cells=mesh.ngmesh.Elements2D().NumPy()["nodes"][:, :3] - 1,
    )
    start, D = time.perf_counter(), floors.E * floors.THICKNESS**3 / (12 * (1 - floors.NU**2))
    solver = Solver(mesh, r, floors.DEAD / D, 1.0, floors.NU, clamped=False)
    solver.columns = places[0].tolist()
    _, u = solver.solve()
    seconds = time.perf_counter() - start - solver.compiling
    shared.answer(
        seconds=seconds, memory=shared.peak_memory(), cells=mesh.ne, w=[u(mesh(11.0, 3.2))]
    )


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
    task, numbers = sys.argv[1], [int(word) if word.isdigit() else word for word in sys.argv[2:]]
    ng.SetNumThreads(numbers[2] if task == "square" else 1)
    with ng.TaskManager():
        if task == "square":
            on_square(*numbers[:2], *numbers[3:])
        elif task == "floor":
            on_floor(*numbers)
        else:
            on_corner(*numbers or [None])
