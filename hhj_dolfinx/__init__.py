"""Adaptive Hellan–Herrmann–Johnson solver for thin (Kirchhoff–Love) plates, on DOLFINx.

State a `Plate`, then call `adapt`, `modes` or `buckling`. Equation numbers are those of Y. Li,
*Recovery-based a posteriori error analysis for plate bending problems*. All examples start from
this simply supported unit square, whose rigidity D, mass per area and pressure are 1:

>>> import hhj_dolfinx as hhj
>>> import dolfinx, numpy as np, ufl
>>> from mpi4py import MPI
>>> mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 8, 8)
>>> section = hhj.Isotropic(E=87_360, nu=0.3, thickness=0.05, density=20)
>>> plate = hhj.Plate(mesh, section, [hhj.SimplySupported("boundary")], [hhj.Pressure(1.0)])
"""

from hhj_dolfinx import _environment  # noqa: F401  (first: it checks DOLFINx and loads MPI)
from hhj_dolfinx.adaptivity.estimators import Estimate, estimate
from hhj_dolfinx.adaptivity.marking import mark, refine
from hhj_dolfinx.adaptivity.modal import Buckling, Modes, Shape, buckling, modes
from hhj_dolfinx.adaptivity.norms import Errors, true_errors
from hhj_dolfinx.adaptivity.proof import Interval, Proof, prove
from hhj_dolfinx.adaptivity.run import Run, Step
from hhj_dolfinx.adaptivity.statics import adapt
from hhj_dolfinx.errors import InputError, SolverError
from hhj_dolfinx.io.archive import load
from hhj_dolfinx.io.case_file import Case, read_case
from hhj_dolfinx.io.output import write_results
from hhj_dolfinx.meshing.geometry import Geometry
from hhj_dolfinx.meshing.readers import read_mesh
from hhj_dolfinx.model.loads import (
    EdgeMoment,
    LineLoad,
    PointLoad,
    Pressure,
    SelfWeight,
    ThermalGradient,
)
from hhj_dolfinx.model.masses import AreaMass, LineMass, LoadMass, Membrane, PointMass
from hhj_dolfinx.model.members import Beam, Hinge
from hhj_dolfinx.model.plate import Plate
from hhj_dolfinx.model.sections import Isotropic, Orthotropic, Zone
from hhj_dolfinx.model.supports import (
    Clamped,
    Column,
    Foundation,
    SimplySupported,
    Spring,
    Symmetry,
)
from hhj_dolfinx.recovery.interpolants import interpolate_deflection, interpolate_moments
from hhj_dolfinx.results.beams import BeamForces, BeamProbe
from hhj_dolfinx.results.cuts import Cut
from hhj_dolfinx.results.envelope import Envelope, Span
from hhj_dolfinx.results.extremes import Extreme, Extremes
from hhj_dolfinx.results.fields import Probe
from hhj_dolfinx.results.punching import Punching
from hhj_dolfinx.results.reactions import CornerForce, Equilibrium, Reaction
from hhj_dolfinx.results.recovered import recover_deflection, recover_moments
from hhj_dolfinx.results.solution import Solution
from hhj_dolfinx.results.solve import solve

__version__ = "0.3.0"

__all__ = [
    "AreaMass",
    "Beam",
    "BeamForces",
    "BeamProbe",
    "Buckling",
    "Case",
    "Clamped",
    "Column",
    "CornerForce",
    "Cut",
    "EdgeMoment",
    "Envelope",
    "Equilibrium",
    "Errors",
    "Estimate",
    "Extreme",
    "Extremes",
    "Foundation",
    "Geometry",
    "Hinge",
    "InputError",
    "Interval",
    "Isotropic",
    "LineLoad",
    "LineMass",
    "LoadMass",
    "Membrane",
    "Modes",
    "Orthotropic",
    "Plate",
    "PointLoad",
    "PointMass",
    "Pressure",
    "Probe",
    "Proof",
    "Punching",
    "Reaction",
    "Run",
    "SelfWeight",
    "Shape",
    "SimplySupported",
    "Solution",
    "SolverError",
    "Span",
    "Spring",
    "Step",
    "Symmetry",
    "ThermalGradient",
    "Zone",
    "adapt",
    "buckling",
    "estimate",
    "interpolate_deflection",
    "interpolate_moments",
    "load",
    "mark",
    "modes",
    "prove",
    "read_case",
    "read_mesh",
    "recover_deflection",
    "recover_moments",
    "refine",
    "solve",
    "true_errors",
    "write_results",
]
