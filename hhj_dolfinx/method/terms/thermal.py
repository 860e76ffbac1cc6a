"""Heat that bends the plate."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.fields import Piecewise, Sites
from hhj_dolfinx.fields.steps import JUST_INSIDE, STEP, steps
from hhj_dolfinx.method import forms
from hhj_dolfinx.method.discrete import DiscreteSolution
from hhj_dolfinx.method.loading import Loading
from hhj_dolfinx.method.records import Features, Forces
from hhj_dolfinx.method.terms.area import AreaTerm
from hhj_dolfinx.method.terms.term import Term
from hhj_dolfinx.model import Kind, Placed


class ThermalTerm(AreaTerm):
    """A thermal curvature κ, with σ = 𝕄(∇²u + κI). It works on the moments, and is no force."""

    kind = Kind.CURVATURE
    unknown = "moment"
    residual, remainder = Term.residual, Term.remainder

    @property
    def proved_degree(self) -> int:
        """See `SampledTerm.proved_degree`."""
        return self.r

    def _blind(self, load: Placed[Any]) -> bool:
        return True

    def _kernel(self, bilinear: bool) -> Any:
        return self.kernels.over_cells(self.kernels.moment_element, forms.moment_sum, bilinear)

    def loading(self, case: str) -> Loading:
        """See `Term.loading`. It also gives the curvature, for the plate's constitutive law."""
        if not (loading := super().loading(case)).loads:
            return loading
        curvature = self.field(loading)
        size = parallel.total(self.grid.comm, np.abs(curvature.coefficients[0]) @ self.grid.areas)
        return replace(loading, curvature=curvature, thermal_deflection=0.01 * size)

    def forces(self, solution: DiscreteSolution) -> Forces:
        """Heat exerts no force; its effect reaches the supports through the moments."""
        return Forces()

    @cached_property
    def _borders(self) -> Array:
        return np.any([steps(self.grid, load.place[None, None], 0.0) for load in self.loads], 0)

    def features(self, loading: Loading) -> Features:
        """The moments jump where the heat does."""
        heat = self.field(loading)
        values, size = heat.at(Sites(self.grid, JUST_INSIDE)), np.abs(heat.coefficients).sum(axis=0)
        return Features(self._borders | steps(self.grid, values[None], STEP, size))

    def indicator(self, solution: DiscreteSolution, recovered: Piecewise, rigidity: Array) -> Array:
        """D·‖κI‖² for the curvature κ that the projection left out."""
        return 2 * rigidity * self.projection(solution.loading).remainder ** 2 * self.grid.areas
