"""Solve a plate, and read the solution."""

import os
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from dolfinx import fem

from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing.locate import as_points, locate_inside
from hhj_dolfinx.meshing.piecewise import Piecewise
from hhj_dolfinx.method import elements
from hhj_dolfinx.method.hybrid import solve_hybrid
from hhj_dolfinx.method.problem import Problem, Response
from hhj_dolfinx.method.spaces import Space, lagrange_function
from hhj_dolfinx.model.plate import Plate
from hhj_dolfinx.model.values import check_choice, check_count, check_type
from hhj_dolfinx.recovery import deflection
from hhj_dolfinx.results.fields import FIELDS, Probe

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_DEGREE = 10


class Solution:
    """A solved plate, as `solve` returns it. Everything that it computes is collective.

    Attributes:
        plate: The plate.
        degree: The degree r of the deflection.
        dofs: The dimension of the moment and deflection spaces together, before any support.
    """

    def __init__(self, response: Response) -> None:
        self._response = response
        self.plate: Plate = response.problem.plate
        self.degree: int = response.problem.r
        grid = self.plate._grid
        counts = (grid.vertex_halo.global_size, grid.edge_halo.global_size, grid.global_size)
        self.dofs: int = sum(
            size * len(element.entity_dofs[dim][0])
            for element in (elements.deflection(self.degree), elements.moment(self.degree))
            for dim, size in enumerate(counts)
        )

    @cached_property
    def u(self) -> fem.Function:
        """The deflection u_h, in Lagrange P_r."""
        space = Space(self.plate._grid, elements.deflection(self.degree))
        return space.function(self._response.deflection_dofs, "u")

    @cached_property
    def sigma(self) -> fem.Function:
        """σ_h ≈ 𝕄∇²u, in Basix's HHJ space. The engineering moments are M = -σ."""
        space = Space(self.plate._grid, elements.moment(self.degree))
        return space.function(self._response.moment_dofs, "sigma")

    @cached_property
    def _recovered(self) -> deflection.RecoveredDeflection:
        return deflection.recover(self._response)

    @property
    def recovery_iterations(self) -> int:
        """How many CG iterations the recovered deflection took."""
        return self._recovered.iterations

    @cached_property
    def _shear(self) -> Piecewise:
        return self._moments.divergence()

    @cached_property
    def _moments(self) -> Piecewise:
        return -self._response.sigma

    def _field(self, name: str) -> Piecewise:
        check_choice(name, FIELDS, "field")
        if name == "w":
            return self._recovered.u
        if name.startswith("M"):
            return self._moments[("Mx", "My", "Mxy").index(name)]
        return self._shear[("Qx", "Qy").index(name)]

    def at(self, points: Any) -> Probe:
        """The results at one point or at a list of points, the same on every rank.

        The deflection is the recovered u_h*. On an edge or a vertex, the cells that meet there
        are averaged.

        Raises:
            InputError: If a point lies outside the plate.
        """
        points = as_points(points, "A probe")
        found = locate_inside(self.plate._grid, points, "The probe")
        values = {name: found.mean(self._field(name).at(found.sites)) for name in FIELDS}
        return Probe(points, **values)

    def plot(
        self, field: str = "w", ax: "Axes | None" = None, path: str | os.PathLike[str] | None = None
    ) -> "Axes | None":
        """Draw a field, or the mesh.

        Args:
            field: "w", "Mx", "My", "Mxy", "Qx", "Qy" or "mesh".
            ax: The axes to draw on; by default new ones.
            path: A file to save the picture in.

        Returns:
            The axes on rank 0, and None on the other ranks.
        """
        from hhj_dolfinx.io import plots

        check_choice(field, [*FIELDS, "mesh"], "field")
        if field == "mesh":
            return plots.plot_mesh(self.plate._grid, ax, path)
        return plots.plot_field(self._field(field), FIELDS[field], ax, path)

    def __repr__(self) -> str:
        return f"<Solution: degree {self.degree}, {self.plate.cells:,} cells, {self.dofs:,} dofs>"


def solve(
    plate: Plate,
    degree: int = 1,
    *,
    method: str = "hhj",
    solver: str = "hybrid",
    petsc_options: Mapping[str, Any] | None = None,
) -> Solution:
    """Solve a plate on its mesh. Collective.

    Args:
        plate: The plate.
        degree: r: the deflection is in P_r and the moments in P_(r-1).
        method: "hhj", the Hellan–Herrmann–Johnson method.
        solver: "hybrid" condenses the moments and uses Cholesky. "mixed" solves the plain
            saddle-point system by LU; it is slower and gives the same functions.
        petsc_options: Options for the linear solver, on top of the defaults.

    Raises:
        InputError: If an argument is wrong or the plate can move as a rigid body.
        SolverError: If the linear solver fails or round-off ruins the answer.
    """
    check_type(plate, Plate, "plate")
    if check_count(degree, "degree") > MAX_DEGREE:
        raise InputError(f"degree must be at most {MAX_DEGREE}, not {degree}.")
    check_choice(method, ["hhj"], "method")
    check_choice(solver, ["hybrid", "mixed"], "solver")
    check_type(petsc_options or {}, Mapping, "petsc_options")
    plate._restraints.check_held()
    problem = Problem(plate, int(degree))
    if solver == "hybrid":
        return Solution(solve_hybrid(problem, petsc_options or {}))
    from hhj_dolfinx.method.mixed import solve_mixed

    return Solution(solve_mixed(problem, petsc_options or {}))


def recover_deflection(solution: Solution) -> fem.Function:
    """The recovered deflection u_h* = u_h + w_h, in Lagrange P_(r+1). Collective.

    It converges one order faster than u_h in H¹, and its moment interpolant I_h u_h* is u_h.
    """
    check_type(solution, Solution, "solution")
    return lagrange_function(solution._recovered.u, "u_star")
