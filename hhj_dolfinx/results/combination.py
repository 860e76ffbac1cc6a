"""The fields of a load case or combination, recovered when first asked for. All is collective."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, parallel, reference
from hhj_dolfinx.bounds.hypercircle import Witness
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.fields import Piecewise, Sites
from hhj_dolfinx.meshing import Triangulation
from hhj_dolfinx.method import DiscreteSolution, Problem
from hhj_dolfinx.model import check_choice
from hhj_dolfinx.results.discs import Discs
from hhj_dolfinx.results.family import Family
from hhj_dolfinx.results.fields import SOIL_PRESSURE, STRESSES, WITH_SOIL, Derived
from hhj_dolfinx.results.load_cases import LoadCases
from hhj_dolfinx.results.singular import Singularities
from hhj_dolfinx.results.soil import Soil, foundations

#: Up to this degree R_h σ_h is reported; above it σ_h, which is then better on all but fine meshes.
_RECOVER_UP_TO = 2
#: Each basic field is a component of one of `Fields`' parts.
BASIC: dict[str, tuple[str, Any]] = {
    "w": ("u", ...),
    "slope_x": ("slopes", 0),
    "slope_y": ("slopes", 1),
    "Mx": ("moments", 0),
    "My": ("moments", 1),
    "Mxy": ("moments", 2),
    "Qx": ("shear", 0),
    "Qy": ("shear", 1),
}


class Combination:
    """One load case or combination.

    Args:
        family: The solved load cases.
        name: Its name; None for all load cases together.
    """

    def __init__(self, family: Family, name: str | None) -> None:
        self.family, self.name, self.grid = family, name, family.problem.grid
        self._fields: dict[bool, Fields] = {}

    @property
    def cases(self) -> LoadCases:
        """The linear cases that it is a sum of."""
        return self.family.own(self.name)

    @property
    def problem(self) -> Problem:
        """The problem, in its own state of contact."""
        return self.cases.problem

    @cached_property
    def discrete(self) -> DiscreteSolution:
        """The discrete solution."""
        return self.cases.discrete(self.name)

    @cached_property
    def recovered(self) -> Piecewise:
        """The recovered deflection u_h*, less any floating motion."""
        return self.cases.recovered(self.name)

    @cached_property
    def soil(self) -> Soil | None:
        """All its foundations, if it has any."""
        members = foundations(self.problem.snapshot)
        return Soil(self.problem, self.discrete.forces(), members) if members else None

    def soil_pressure(self, sites: Sites) -> Array:
        """The pressure of all foundations at some sites."""
        if self.soil is None:
            return np.zeros(sites.shape)
        with parallel.shared_failure(self.grid.comm):
            return self.soil.pressure(sites)

    @property
    def witness(self) -> Witness:
        """What bounds its error."""
        return self.cases.witness(self.name)

    @property
    def norm(self) -> float:
        """The energy norm of σ_h."""
        return self.cases.norm(self.name)

    def summed(self, key: Any, linear: Callable[["Combination"], Sequence[Array]]) -> list[Array]:
        """Arrays that are linear in the loads, from a function of a load case."""
        return self._later(key, linear)()

    def _later(
        self, key: Any, linear: Callable[["Combination"], Sequence[Array]]
    ) -> Callable[..., list[Array]]:
        cases = self.cases

        def of(_: DiscreteSolution, case: str) -> Sequence[Array]:
            return linear(cases.shared(("case", case), partial(Combination, cases, case)))

        return cases.later(self.name, key, of)

    def forget(self) -> None:
        """Free the fields of a combination. They are quick to add up again."""
        if self.name not in self.cases.solutions:
            self._fields.clear()
            for name in ("discrete", "recovered", "soil"):
                vars(self).pop(name, None)

    @cached_property
    def singularities(self) -> Singularities:
        """The singular points."""
        return self.cases.singularities(self.name)

    def discs(self, kind: int, radius: float | None, unsettled: bool = False) -> Discs:
        """The discs round the singular points of the moments (0) or of the shear forces (1).

        Those of the moments may take in the `Singularities.unsettled` points. Those of the shear
        forces take in the footprints, where the column and not the slab carries the shear.
        """
        centres = self.singularities.points[kind]
        if unsettled and kind == 0:
            centres = np.vstack([centres, self.singularities.unsettled])
        return self.discs_round(centres, radius, footprints=kind == 1)

    def discs_round(self, centres: Array, radius: float | None, footprints: bool = False) -> Discs:
        """The discs round some points, and maybe the footprints of the columns with them."""
        points = reference.lattice(2 * self.problem.r + 2)
        make = partial(Discs, self.problem.snapshot, centres, points, radius, footprints)
        return self.family.shared(("discs", centres.tobytes(), radius, footprints), make)

    def smooth(self, growth: str = "edge") -> Piecewise:
        """The recovered moments R_h σ_h."""
        return self.cases.smooth(self.name, growth)

    @property
    def smoothed(self) -> bool:
        """Whether the reported moments are R_h σ_h."""
        return self.problem.r <= _RECOVER_UP_TO

    def fields(self, raw: bool = False) -> "Fields":
        """The reported fields; or, if ``raw``, those of u_h and σ_h."""
        grid, smooth = self.grid, self.smoothed and not raw

        def field(key: str, of: Callable[[Combination], Piecewise]) -> Callable[..., list[Array]]:
            return self._later(key, lambda case: [of(case).coefficients])

        def moments(case: Combination) -> Piecewise:
            return -(case.smooth() if smooth else case.discrete.sigma)

        if raw not in self._fields:
            sums = {
                "u": field(
                    f"u {raw}", lambda x: x.discrete.afloat(x.discrete.u if raw else x.recovered)
                ),
                "moments": field(f"moments {smooth}", moments),
                "shear": field(f"shear {smooth}", lambda x: moments(x).divergence()),
            }
            self._fields[raw] = Fields(grid, sums, self.problem.snapshot.sections)
        return self._fields[raw]

    def check_field(self, name: Any, *others: str) -> None:
        """Raise InputError unless this is a field that the plate has, or one of ``others``."""
        check_choice(name, [*WITH_SOIL, *others], "field")
        if name == SOIL_PRESSURE and not foundations(self.family.problem.snapshot):
            raise InputError("The plate has no Foundation, and so no soil pressure.")
        if name in STRESSES:
            self.family.problem.snapshot.sections.require("thickness", "a stress")


class Fields:
    """A deflection, and its engineering moments and shear forces. Nothing here is collective.

    Args:
        grid: The triangulation.
        sums: What gives the coefficients of `u`, `moments` and `shear`, once they are needed.
        sections: The sections.
    """

    def __init__(
        self, grid: Triangulation, sums: Mapping[str, Callable[..., list[Array]]], sections: Any
    ) -> None:
        self.grid, self._sums, self.sections = grid, sums, sections
        self._kept: dict[Sites, Sampled] = {}
        self._radii: dict[str, Array] = {}

    def _field(self, part: str, grid: Triangulation, cells: Array | None = None) -> Piecewise:
        (coefficients,) = self._sums[part](cells)
        return Piecewise(grid, reference.degree_of(coefficients.shape[-2]), coefficients)

    def forces_at(self, sites: Sites) -> Array:
        """The moments and the shear forces at a few sites, without adding them up elsewhere."""
        own = Sites(part := self.grid.part(sites.cells), sites.points)
        return np.concatenate(
            [self._field(x, part, sites.cells).at(own) for x in ("moments", "shear")]
        )

    @cached_property
    def u(self) -> Piecewise:
        """The deflection."""
        return self._field("u", self.grid)

    @cached_property
    def moments(self) -> Piecewise:
        """Mx, My and Mxy."""
        return self._field("moments", self.grid)

    @cached_property
    def shear(self) -> Piecewise:
        """Qx and Qy."""
        return self._field("shear", self.grid)

    @cached_property
    def slopes(self) -> Piecewise:
        """The gradient of the deflection."""
        return self.u.gradient()

    def at(self, sites: Sites) -> "Sampled":
        """All quantities at some sites, each computed when it is read."""
        return Sampled(self, sites)

    def kept_at(self, sites: Sites) -> "Sampled":
        """The same, for sites that are asked for again."""
        return self._kept.setdefault(sites, Sampled(self, sites))

    def radii(self, name: str) -> Array:
        """How far a basic field may be from its values at the centroids."""
        if name not in self._radii:
            part, component = BASIC[name]
            field = getattr(self, part)[component]
            self._radii[name] = reference.variations(field.degree) @ np.abs(field.coefficients)
        return self._radii[name]


class Sampled(Derived):
    """The quantities of `FIELDS` at some sites, as arrays ``(points, cells)``."""

    def __init__(self, fields: Fields, sites: Sites) -> None:
        self._fields, self._sites = fields, sites

    def __getattr__(self, name: str) -> Array:
        if name == "thickness":
            values = np.broadcast_to(
                self._fields.sections.read(name, self._sites), self._sites.shape
            )
        elif name in BASIC:
            part, component = BASIC[name]
            values = getattr(self._fields, part)[component].at(self._sites)
        else:
            raise AttributeError(name)
        setattr(self, name, values)
        return values
