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
from hhj_dolfinx.method.herrmann_miyoshi import check_applicable, solve_herrmann_miyoshi
from hhj_dolfinx.method.hybrid import solve_hybrid
from hhj_dolfinx.method.mixed import solve_mixed
from hhj_dolfinx.method.problem import Problem, Response
from hhj_dolfinx.method.spaces import Space, tensor_function
from hhj_dolfinx.model.plate import Plate
from hhj_dolfinx.model.values import check_choice, check_degree, check_type
from hhj_dolfinx.recovery import deflection
from hhj_dolfinx.recovery.moments import patch_recovery
from hhj_dolfinx.results.fields import FIELDS, Probe

if TYPE_CHECKING:
    from matplotlib.axes import Axes

METHODS = ("hhj", "herrmann-miyoshi")


class Solution:
    """A solved plate, as `solve` returns it. Everything that it computes is collective.

    Attributes:
        plate: The plate.
        degree: The degree r of the deflection.
        method: The method.
        dofs: The dimension of the moment and deflection spaces together, before any support.
    """

    def __init__(self, response: Response) -> None:
        self._response = response
        self.plate: Plate = response.problem.plate
        self.degree: int = response.problem.r
        self.method: str = METHODS[response.problem.nodal]
        self._patch_moments: dict[str, Piecewise] = {}
        grid, lagrange = self.plate._grid, elements.deflection(self.degree)
        moments = [lagrange] * 3 if response.problem.nodal else [elements.moment(self.degree)]
        counts = (grid.vertex_halo.global_size, grid.edge_halo.global_size, grid.global_size)
        self.dofs: int = sum(
            size * len(element.entity_dofs[dim][0])
            for element in (lagrange, *moments)
            for dim, size in enumerate(counts)
        )

    @cached_property
    def u(self) -> fem.Function:
        """The deflection u_h, in Lagrange P_r."""
        space = Space(self.plate._grid, elements.deflection(self.degree))
        return space.function(self._response.deflection_dofs, "u")

    @cached_property
    def sigma(self) -> fem.Function:
        """σ_h ≈ 𝕄∇²u, in Basix's HHJ space; with Herrmann–Miyoshi, a 2×2 Lagrange function.

        The engineering moments are M = -σ.
        """
        if self.method != "hhj":
            return tensor_function(self._response.sigma, elements.deflection(self.degree), "sigma")
        space = Space(self.plate._grid, elements.moment(self.degree))
        return space.function(self._response.moment_dofs, "sigma")

    @cached_property
    def _recovered(self) -> deflection.RecoveredDeflection:
        if self.method != "hhj":  # its deflection converges in ‖·‖_{2,h} as it is
            return deflection.RecoveredDeflection(self._response.u, 0)
        return deflection.recover(self._response)

    def _smooth(self, growth: str = "edge") -> Piecewise:
        """R_h σ_h."""
        if self.method != "hhj":
            return self._response.sigma
        if growth not in self._patch_moments:
            self._patch_moments[growth] = patch_recovery(self._response.sigma, self.degree, growth)
        return self._patch_moments[growth]

    @property
    def recovery_iterations(self) -> int:
        """How many CG iterations the recovered deflection took."""
        return self._recovered.iterations

    @cached_property
    def _shear(self) -> Piecewise:
        return self._moments.divergence()

    @cached_property
    def _moments(self) -> Piecewise:
        return -(self._smooth() if self.degree == 1 else self._response.sigma)

    def _field(self, name: str) -> Piecewise:
        check_choice(name, FIELDS, "field")
        if name == "w":
            return self._recovered.u
        if name.startswith("M"):
            return self._moments[("Mx", "My", "Mxy").index(name)]
        return self._shear[("Qx", "Qy").index(name)]

    def at(self, points: Any) -> Probe:
        """The results at one point or at a list of points, the same on every rank.

        The deflection is the recovered u_h*. At degree 1, where σ_h has no shear, the moments and
        shear forces come from R_h σ_h. On an edge or a vertex, the cells there are averaged.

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
    solver: str | None = None,
    petsc_options: Mapping[str, Any] | None = None,
) -> Solution:
    """Solve a plate on its mesh. Collective.

    Args:
        plate: The plate.
        degree: r: the deflection is in P_r and the moments in P_(r-1).
        method: "hhj", or "herrmann-miyoshi" with continuous P_r moments, for r ≥ 2.
        solver: "hybrid", the default for HHJ, condenses the moments and uses Cholesky. "mixed"
            solves the plain saddle-point system by LU; it is slower and gives the same functions.
        petsc_options: Options for the linear solver, on top of the defaults.

    Raises:
        InputError: If an argument is wrong or the plate can move as a rigid body.
        SolverError: If the linear solver fails or round-off ruins the answer.
    """
    check_type(plate, Plate, "plate")
    degree = check_degree(degree)
    check_choice(method, METHODS, "method")
    check_choice("mixed" if solver is None else solver, ["hybrid", "mixed"], "solver")
    check_type(petsc_options or {}, Mapping, "petsc_options")
    plate._restraints.check_held()
    run = solve_mixed if solver == "mixed" else solve_hybrid
    if method != "hhj":
        if solver == "hybrid":
            raise InputError(
                "The Herrmann–Miyoshi method has no hybrid solver: its moments are continuous, "
                "and cannot be condensed cell by cell."
            )
        check_applicable(plate, degree)
        run = solve_herrmann_miyoshi
    return Solution(run(Problem(plate, degree, nodal=method != "hhj"), petsc_options or {}))
