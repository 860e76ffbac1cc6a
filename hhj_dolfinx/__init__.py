"""Adaptive Hellan–Herrmann–Johnson solver for thin (Kirchhoff–Love) plates, on DOLFINx."""

from hhj_dolfinx import _environment  # noqa: F401  (first: it checks DOLFINx and loads MPI)
from hhj_dolfinx.adaptivity.estimators import Estimate, estimate
from hhj_dolfinx.adaptivity.loop import Run, Step, adapt
from hhj_dolfinx.adaptivity.marking import mark, refine
from hhj_dolfinx.adaptivity.norms import Errors, true_errors
from hhj_dolfinx.errors import InputError, SolverError
from hhj_dolfinx.model.loads import Pressure
from hhj_dolfinx.model.plate import Plate
from hhj_dolfinx.model.sections import Isotropic
from hhj_dolfinx.model.supports import Clamped, SimplySupported
from hhj_dolfinx.recovery.interpolants import interpolate_deflection, interpolate_moments
from hhj_dolfinx.results.fields import Probe
from hhj_dolfinx.results.recovered import recover_deflection, recover_moments
from hhj_dolfinx.results.solution import Solution, solve

__version__ = "0.1.0"

__all__ = [
    "Clamped",
    "Errors",
    "Estimate",
    "InputError",
    "Isotropic",
    "Plate",
    "Pressure",
    "Probe",
    "Run",
    "SimplySupported",
    "Solution",
    "SolverError",
    "Step",
    "adapt",
    "estimate",
    "interpolate_deflection",
    "interpolate_moments",
    "mark",
    "recover_deflection",
    "recover_moments",
    "refine",
    "solve",
    "true_errors",
]
