"""The fields of a load case or combination, recovered when first asked for. All is collective."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hhj_dolfinx.backend.arrays import Array
from hhj_dolfinx.meshing.piecewise import Piecewise
from hhj_dolfinx.meshing.sites import Sites
from hhj_dolfinx.method.response import Response
from hhj_dolfinx.method.spaces import Space
from hhj_dolfinx.model.values import check_choice
from hhj_dolfinx.recovery import deflection
from hhj_dolfinx.recovery.moments import patch_recovery
from hhj_dolfinx.recovery.seams import seams
from hhj_dolfinx.results.fields import FIELDS, STRESSES, Derived
from hhj_dolfinx.results.singular import Singularities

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


class Basis:
    """The responses to the load cases, and their recoveries. Both are linear in the loads."""

    def __init__(self, responses: Sequence[Response]) -> None:
        self.responses = responses
        self.problem = responses[0].problem
        self._smooth: dict[tuple[int, str], Piecewise] = {}
        self._spaces: dict[Any, Space] = {}

    @cached_property
    def seams(self) -> Array:
        """The sides that recovery does not smooth across."""
        return seams(self.problem)

    @cached_property
    def recovered(self) -> list[deflection.RecoveredDeflection]:
        """u_h* of each case."""
        if self.problem.nodal:  # that deflection converges in ‖·‖_{2,h} as it is
            return [deflection.RecoveredDeflection(case.u, 0) for case in self.responses]
        return deflection.recover(self.responses)

    def space(self, element: Any) -> Space:
        """A function space that all cases share."""
        if element not in self._spaces:
            self._spaces[element] = Space(self.problem.grid, element)
        return self._spaces[element]

    def smooth(self, case: int, growth: str) -> Piecewise:
        """R_h σ_h of one case."""
        sigma = self.responses[case].sigma
        if self.problem.nodal:
            return sigma
        if (case, growth) not in self._smooth:
            self._smooth[case, growth] = patch_recovery(sigma, self.problem.r, growth, self.seams)
        return self._smooth[case, growth]


class State:
    """One linear combination of the load cases."""

    def __init__(self, basis: Basis, factors: Array) -> None:
        self.basis = basis
        self.factors = factors
        self.problem = basis.problem
        self.grid = basis.problem.grid
        self._fields: dict[bool, Fields] = {}

    @cached_property
    def response(self) -> Response:
        """The discrete solution."""
        if np.count_nonzero(self.factors) == 1 and self.factors.sum() == 1:
            return self.basis.responses[int(self.factors.argmax())]
        return Response.combine(self.basis.responses, self.factors)

    @cached_property
    def recovered(self) -> Piecewise:
        """u_h*."""
        return Piecewise.combine([case.u for case in self.basis.recovered], self.factors)

    @cached_property
    def singularities(self) -> Singularities:
        """The singular points."""
        return Singularities(self.problem, self.factors, self.basis.seams)

    def smooth(self, growth: str = "edge") -> Piecewise:
        """R_h σ_h."""
        used = np.flatnonzero(self.factors).tolist() or [0]
        return Piecewise.combine([self.basis.smooth(i, growth) for i in used], self.factors[used])

    def fields(self, raw: bool = False) -> "Fields":
        """The reported fields; or, if ``raw``, those of u_h and σ_h."""
        if raw not in self._fields:
            smooth = not raw and self.problem.r <= _RECOVER_UP_TO
            self._fields[raw] = Fields(
                self.response.u if raw else self.recovered,
                -(self.smooth() if smooth else self.response.sigma),
                self.problem.stated.sections,
            )
        return self._fields[raw]

    def check_field(self, name: Any, *others: str) -> None:
        """Raise InputError unless this is a field that the plate has, or one of ``others``."""
        check_choice(name, [*FIELDS, *others], "field")
        if name in STRESSES:
            self.problem.stated.sections.require("thickness", "a stress")


class Fields:
    """A deflection and its engineering moments. Nothing here is collective."""

    def __init__(self, u: Piecewise, moments: Piecewise, sections: Any) -> None:
        self.grid = u.grid
        self.u, self.moments, self.sections = u, moments, sections

    @cached_property
    def slopes(self) -> Piecewise:
        """The gradient of the deflection."""
        return self.u.gradient()

    @property
    def shear(self) -> Piecewise:
        """The shear forces."""
        return self.moments.shear

    def at(self, sites: Sites) -> "Sampled":
        """All quantities at some sites, each computed when it is read."""
        return Sampled(self, sites)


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
