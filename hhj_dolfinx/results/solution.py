"""A solved plate."""

import os
from collections.abc import Iterable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from dolfinx import fem

from hhj_dolfinx.backend import parallel
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.fields.locate import as_points, locate_inside
from hhj_dolfinx.meshing import as_path
from hhj_dolfinx.method import elements
from hhj_dolfinx.method.spaces import tensor_function
from hhj_dolfinx.model import Plate
from hhj_dolfinx.model.values import POSITIVE, check_choice, check_count, check_type
from hhj_dolfinx.results import probes
from hhj_dolfinx.results.beams import BeamForces, beams_of
from hhj_dolfinx.results.combination import Combination
from hhj_dolfinx.results.cuts import Cut, cut
from hhj_dolfinx.results.envelope import Envelope
from hhj_dolfinx.results.extremes import Extremes, extremes
from hhj_dolfinx.results.family import Family
from hhj_dolfinx.results.fields import SOIL_PRESSURE, WITH_SOIL, Probe
from hhj_dolfinx.results.notes import Judged, notes_of
from hhj_dolfinx.results.punching import Punching, punching
from hhj_dolfinx.results.reactions import (
    CornerForce,
    Equilibrium,
    Reaction,
    Reactions,
    reactions_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

METHODS = ("hhj", "herrmann-miyoshi")


class Solution:
    """A solved plate, as `solve` returns it. Everything that it computes is collective.

    It stands for all loads acting together, each with the factor 1. ``solution["live"]`` is the
    solution of one load case or combination.

    Attributes:
        plate: The plate.
        case: The name of the load case or combination; None for all loads together.
        degree: The degree r of the deflection.
        method: The method.
        dofs: The dimension of the moment and deflection spaces together, before any support.
    """

    def __init__(self, cases: Family, case: str | None = None) -> None:
        problem = cases.problem
        self.plate: Plate = problem.snapshot.plate
        self.case = case
        self.degree: int = problem.r
        self.method: str = METHODS[problem.nodal]
        self._combination = Combination(cases, case)
        grid = problem.grid
        counts = (grid.vertex_halo.global_size, grid.edge_halo.global_size, grid.global_size)
        self.dofs: int = sum(
            size * element.num_entity_dofs[dim][0]
            for element in (elements.deflection(self.degree), problem.kernels.moment_element)
            for dim, size in enumerate(counts)
        )

    @cached_property
    def cases(self) -> dict[str, "Solution"]:
        """The solution of each load case and each combination, by name."""
        return {
            name: Solution(self._combination.family, name)
            for name in self._combination.family.names
        }

    def __getitem__(self, case: str) -> "Solution":
        """The solution of one load case or combination."""
        if isinstance(case, str) and case in self.plate.cases:
            self._combination.family.own(case)  # it says why one was left out
        check_choice(case, self.cases, "load case or combination")
        return self.cases[case]

    @cached_property
    def u(self) -> fem.Function:
        """The deflection u_h, in Lagrange P_r."""
        space = self._combination.cases.space(elements.deflection(self.degree))
        return space.function(self._combination.discrete.whole_dofs, "u")

    @cached_property
    def sigma(self) -> fem.Function:
        """σ_h ≈ 𝕄∇²u, in Basix's HHJ space; with Herrmann–Miyoshi, a 2×2 Lagrange function.

        The engineering moments are M = -σ. If a support inside the plate resists turning, the
        bending moment jumps there, and the space is Basix's discontinuous HHJ.
        """
        if self.method != "hhj":
            return tensor_function(
                self._combination.discrete.sigma, elements.deflection(self.degree), "sigma"
            )
        element = elements.moment(self.degree, self._combination.problem.moment_jumps)
        return self._combination.cases.space(element).function(
            self._combination.discrete.moment_dofs, "sigma"
        )

    @property
    def recovery_iterations(self) -> int:
        """How many CG iterations the recovered deflection took."""
        (cases := self._combination.cases).recovered(self.case)
        return cases.iterations

    def at(self, points: Any, *, raw: bool = False) -> Probe:
        """The results at one point or at a list of points, the same on every rank.

        On an edge or a vertex, the cells there are averaged. A point just outside the plate, by
        up to a tenth of the thickness and 1e-3 of its size, is read on the edge.

        Args:
            points: The points.
            raw: Read u_h and σ_h. By default the deflection is the recovered u_h*, and at degrees
                1 and 2 the moments and shear forces come from R_h σ_h.

        Raises:
            InputError: If a point lies outside the plate.

        Examples:
            >>> print(hhj.solve(plate, degree=4).at((0.5, 0.5)).Mx.round(4))
            [0.0479]
        """
        with parallel.shared_failure(self.plate.comm):
            points = as_points(points, "A probe")
        grid, reach = self._combination.grid, self._combination.problem.snapshot.reach
        found = locate_inside(grid, points, "The probe", reach)
        parallel.require_same(self.plate.comm, (self.case, raw), "The load case of the probe")
        return probes.probe(self._combination, points, found, raw)

    def cut(self, along: Any, samples: int = 101, *, raw: bool = False) -> Cut:
        """The force that crosses a line, and the results along it. The mesh need not follow it.

        Args:
            along: A polyline, which may have arcs, or a circle. It may cross openings.
            samples: How many evenly spaced points to report, less those off the plate. If that
                would leave under a tenth, they are spread over the parts on the plate.
            raw: See `at`.

        Examples:
            >>> ring = hhj.solve(plate, degree=4).cut({"center": (0.5, 0.5), "radius": 0.4})
            >>> round(-ring.shear / np.pi, 9)  # it carries the load inside
            0.16
        """
        with parallel.shared_failure(self.plate.comm):
            path = as_path(along, False, "The cut")
        parallel.require_same(self.plate.comm, (path, samples, raw), "The cut")
        return cut(self._combination, path, check_count(samples, "samples", 2), raw)

    def extremes(
        self, field: str = "w", *, raw: bool = False, radius: float | None = None
    ) -> Extremes:
        """The smallest and the largest value of a field, with their places.

        Args:
            field: The name of a quantity of `Probe`, such as "w", "Mx", "M1" or "von_mises".
            raw: See `at`.
            radius: That of the discs round the singular points, outside which the ``regular``
                extremes lie. By default it is the local thickness, but at most 5 % of the root of
                the plate's area.

        Examples:
            >>> deepest = hhj.solve(plate, degree=3).extremes("w").max
            >>> print(round(deepest.value, 5), np.round(deepest.at, 2))
            0.00406 [0.5 0.5]
        """
        parallel.require_same(self.plate.comm, (self.case, field, raw, radius), "The field")
        self._combination.check_field(field)
        radius = None if radius is None else POSITIVE.check(radius, "radius")
        search = partial(extremes, self._combination, field, raw, radius)
        return self._combination.family.shared((self.case, field, raw, radius), search)

    @property
    def _reactions(self) -> Reactions:
        return reactions_of(self._combination)

    @cached_property
    def reactions(self) -> dict[str, Reaction]:
        """What each support carries, by its name. Supports that share a name are summed."""
        return self._reactions.by_support()

    @cached_property
    def corner_forces(self) -> list[CornerForce]:
        """The concentrated reactions where rigid line supports bend or end."""
        return self._reactions.corner_forces()

    @cached_property
    def equilibrium(self) -> Equilibrium:
        """The sum of the loads, the sum of the reactions, and how well they agree."""
        return self._reactions.equilibrium(self.reactions)

    @cached_property
    def beams(self) -> dict[str, BeamForces]:
        """The moments, shear forces and torques in the beams, by name."""
        return beams_of(self._combination, self._reactions.forces)

    def punching(self, distance: float) -> dict[str, Punching]:
        """The shear on a perimeter round each column and each load with a size, by name.

        Args:
            distance: From the column's faces. The perimeter is the effective one of EN 1992-1-1,
                6.4.2. It runs out to free edges where that is shorter, and loses what lies between
                the tangents to an opening within six thicknesses.

        Examples:
            >>> post = hhj.Column((0.5, 0.5), size=0.25, name="post")
            >>> propped = hhj.solve(hhj.Plate(mesh, section, [*plate.supports, post], plate.loads))
            >>> print(propped.punching(0.1)["post"].lengths.round(4))
            [1.6283]
        """
        parallel.require_same(self.plate.comm, distance, "The distance")
        return punching(self._combination, POSITIVE.check(distance, "distance"))

    def envelope(self, cases: Iterable[str] | None = None) -> Envelope:
        """The least and the greatest results over some load cases or combinations.

        Args:
            cases: Their names. By default all combinations; without any, all load cases.

        Examples:
            >>> both = {"up": {"default": -1}, "down": {"default": 2}}
            >>> varied = hhj.Plate(mesh, section, plate.supports, plate.loads, combinations=both)
            >>> w = hhj.solve(varied, degree=3).envelope().at((0.5, 0.5)).w
            >>> print(w.max.round(4), w.max_case)
            [0.0081] ['down']
        """
        names = (self.plate.combinations or self.cases) if cases is None else cases
        names = (
            list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
        )
        if not names:
            raise InputError("An envelope needs at least one load case or combination.")
        parallel.require_same(self.plate.comm, names, "The envelope")
        solutions = [self[name] for name in names]
        return Envelope(dict(zip(names, solutions, strict=True)))

    @cached_property
    def notes(self) -> list[str]:
        """Plain sentences on what is doubtful in the model; a sound plate has none.

        Supports that pull are looked for in the combinations, or else under all loads together:
        a live load is never alone. The solution of one case has that case's notes.
        """
        together = [self] * self._combination.family.together
        cases = [self] if self.case else [*self.cases.values(), *together]
        judged = [self] if self.case else [self[name] for name in self.plate.combinations] or [self]
        return notes_of(
            [*map(combination_of, cases)], [Judged(combination_of(x), x.reactions) for x in judged]
        )

    def plot(
        self, field: str = "w", ax: "Axes | None" = None, path: str | os.PathLike[str] | None = None
    ) -> "Axes | None":
        """Draw a field, or the mesh.

        Args:
            field: A field, as for `extremes`, or "mesh".
            ax: The axes to draw on; by default new ones.
            path: A file to save the picture in.

        Returns:
            The axes on rank 0, and None on the other ranks.
        """
        from hhj_dolfinx.io import plots

        self._combination.check_field(field, "mesh")
        if field == "mesh":
            return plots.plot_mesh(self._combination.grid, ax, path)
        fields = self._combination.fields()
        title = WITH_SOIL[field].title
        title += f", {self.case}" if self.case and len(self._combination.family.names) > 1 else ""
        if field == SOIL_PRESSURE:
            assert self._combination.soil
            return plots.plot_field(fields.grid, self._combination.soil.pressure, title, ax, path)
        return plots.plot_field(
            fields.grid, lambda sites: getattr(fields.at(sites), field), title, ax, path
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Save the solution with its plate and all its cases, for `load`; name it ``*.npz``."""
        from hhj_dolfinx.io import archive, output

        output.save_file(self.plate.comm, path, partial(archive.write, self))

    def write_vtu(self, path: str | os.PathLike[str], size: str | None = None) -> None:
        """Write named scalar fields for ParaView; name the file ``*.vtu``.

        Args:
            path: The file.
            size: "full" has the fields' own order. "light" is quadratic or linear, compressed and
                in single precision; it is the default if the full file would be over 40 MB.
        """
        from hhj_dolfinx.io import output, paraview

        check_choice(size or "full", paraview.SIZES[:2], "size")
        output.save_file(self.plate.comm, path, partial(paraview.solution_to_vtu, self, size=size))

    def _repr_html_(self) -> str | None:
        from hhj_dolfinx.io.report import notebook

        return notebook.show_solution(self) if self.plate.comm.size == 1 else None

    def __repr__(self) -> str:
        case = f" of {self.case!r}" if self.case else ""
        return (
            f"<Solution{case}: degree {self.degree}, {self.plate.cells:,} cells, "
            f"{self.dofs:,} dofs>"
        )


def combination_of(solution: Solution) -> Combination:
    """What is behind a user's solution; InputError if it is no solution."""
    check_type(solution, Solution, "solution")
    return solution._combination
