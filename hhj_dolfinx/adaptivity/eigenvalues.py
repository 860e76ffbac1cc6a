"""Recovered eigenvalues and their errors. Everything here is collective.

The quotient (‖σ‖² + springs) / B(u, u) is stationary at a mode. With u_h* in place of u_h its
numerator keeps ‖σ_h‖², and what is left of its relative error is of second order: the square of the
relative error in the energy norm, and λ·B(u - u_h*, u - u_h*).
"""

from dataclasses import dataclass, replace

import numpy as np

from hhj_dolfinx.adaptivity import energy
from hhj_dolfinx.adaptivity.estimators import Estimate, worst_of
from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.model import layout_of
from hhj_dolfinx.results import combination_of
from hhj_dolfinx.results.spectral import Spectrum

#: The energy estimate is about 1.2 times the true error, and is squared here.
_CENTRING = 0.7
#: Eigenvalues this close share their error, which would else depend on how their modes are mixed.
_CLUSTER = 1e-6
#: The higher degree has a little of the same error.
_SAFETY = 1.15


@dataclass(frozen=True, eq=False)
class Recovered:
    """A spectrum's recovered eigenvalues, their relative errors, and indicators for them all."""

    values: Array
    errors: Array
    estimate: Estimate


def recover_eigenvalues(spectrum: Spectrum) -> Recovered:
    """Improve the eigenvalues with u_h*, and estimate what is left."""
    plate, values = spectrum.plate, spectrum.values.copy()
    zeros = np.zeros(layout_of(plate).grid.size)
    estimates = [Estimate(plate, "energy", zeros, 0.0, 0.0, _noise=zeros)] * len(values)
    for i, mode in list(enumerate(spectrum.cases.values()))[spectrum.rigid :]:
        combination, value = combination_of(mode), values[i]
        u = combination.discrete.u
        squares = _CENTRING * energy.squared_indicators(combination)
        squares += energy.doubt(combination.discrete)  # it changes an eigenvalue at first order
        sums = [
            spectrum.work(u),
            spectrum.work(combination.recovered),
            sum(
                term.energy_gain(combination.discrete, combination.recovered)
                for term in combination.problem.terms
            ),
            squares.sum(),
        ]
        plain, recovered, springs, error = parallel.total(plate.comm, sums)
        if recovered > 0 and value * plain + springs > 0:
            values[i] = (value * plain + springs) / recovered
        # On a mesh too coarse for the mode, the correction is large and not to be trusted.
        doubt = (values[i] / value - 1) ** 2
        relative = error / (value * plain) + doubt
        noise = energy.noise(combination.discrete)
        estimates[i] = Estimate(
            plate, "energy", np.sqrt(squares), error**0.5, relative**0.5, _noise=noise
        )

    errors = np.array([estimate.relative_error**2 for estimate in estimates])
    clusters = np.cumsum(np.diff(spectrum.values, prepend=0) > _CLUSTER * spectrum.values)
    sizes = np.maximum(np.bincount(clusters), 1)
    values, errors = ((np.bincount(clusters, x) / sizes)[clusters] for x in (values, errors))
    return Recovered(
        values, errors, replace(worst_of(estimates), relative_error=float(errors.max()))
    )


def checked(own: Recovered, better: Recovered, count: int) -> Recovered:
    """Raise the errors of the first eigenvalues to what a higher degree shows of them.

    Under cross tension, coarse cells are too stiff for a short wave. A mode then keeps to the fine
    cells, where its residual is small although the true mode fills the plate.
    """
    first, others = (np.argsort(x.values, kind="stable")[:count] for x in (own, better))
    gaps = np.abs(own.values[first] / better.values[others] - 1)
    shown = _SAFETY * gaps + 2 * better.errors[others]
    errors = own.errors.copy()
    errors[first] = np.maximum(errors[first], shown)
    estimate = worst_of([own.estimate, replace(better.estimate, relative_error=shown.max())])
    return Recovered(own.values, errors, replace(estimate, relative_error=float(errors.max())))
