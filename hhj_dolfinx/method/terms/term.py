"""What the solvers, the results and the estimators ask of each piece of physics."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.fields import Piecewise
from hhj_dolfinx.method.discrete import DiscreteSolution
from hhj_dolfinx.method.elastic import ElasticPart, ElasticSupport
from hhj_dolfinx.method.joints import Joints
from hhj_dolfinx.method.kernels import Kernels
from hhj_dolfinx.method.loading import Loading
from hhj_dolfinx.method.records import CellTensors, Features, Forces, Tie
from hhj_dolfinx.model import PlateSnapshot


class Term(ABC):
    """All loads, springs and masses of one kind, on one mesh. It holds no load case.

    A subclass that lacks one of the abstract methods cannot be made, so nothing drops silently
    out of a reaction or an estimate. Every rank calls each method, so it may be collective.

    Args:
        snapshot: The plate.
        kernels: The compiled forms and their quadrature rules.

    Attributes:
        kind: The kind of the items that it stands for.
        supports: Its elastic supports. The solvers add their stiffness and their settlement.
        members: Its elastic parts that rest on no ground, such as beams.
        slope_sides: The sides whose edge slopes it works on, if any.
        joints: The unknowns that it adds at the vertices, if any.
    """

    kind: ClassVar[Any]
    supports: Sequence[ElasticSupport] = ()
    members: Sequence[ElasticPart] = ()
    slope_sides: Array | None = None
    joints: Joints | None = None

    def __init__(self, snapshot: PlateSnapshot, kernels: Kernels) -> None:
        self.snapshot, self.kernels = snapshot, kernels
        self.grid, self.r = kernels.grid, kernels.r

    @abstractmethod
    def loading(self, case: str) -> Loading:
        """Its loads in one load case."""

    @abstractmethod
    def stiffness(self) -> Iterator[CellTensors]:
        """What it adds to the stiffness matrix, beside its `supports` and `members`."""

    @abstractmethod
    def load(self, loading: Loading) -> Iterator[CellTensors]:
        """The work of its loads on the basis functions."""

    @abstractmethod
    def total_load(self, loading: Loading) -> Array:
        """The sum of its applied forces on this rank, with and without their signs."""

    @abstractmethod
    def forces(self, solution: DiscreteSolution) -> Forces:
        """Its reactions and its net forces, for the supports' forces and for cuts."""

    @abstractmethod
    def features(self, loading: Loading) -> Features:
        """The seams and the singular points that it causes."""

    @abstractmethod
    def indicator(self, solution: DiscreteSolution, recovered: Piecewise, rigidity: Array) -> Array:
        """Its part of the squared error in the energy norm, on each cell.

        Args:
            solution: u_h and σ_h.
            recovered: u_h*.
            rigidity: The bending rigidity of each cell.
        """

    def doubt(self, solution: DiscreteSolution) -> Array:
        """On each cell, how far its work on the solution may be off by quadrature."""
        return np.zeros(self.grid.size)

    def unsure_load(self, loading: Loading) -> float:
        """How far the sum of its forces on this rank may be off by quadrature."""
        return 0.0

    def released(self, solution: DiscreteSolution, recovered: Piecewise) -> Array:
        """The work that it gives up at u_h and at u_h* on this rank, if it softens the plate."""
        return np.zeros(2)

    def ties(self, degree: int) -> Iterator[Tie]:
        """Its stiffness for the proof, with rules that are exact for deflections of this degree."""
        yield from ()

    def inexact(self, case: str) -> Iterator[tuple[str, Array]]:
        """Why the proof is not exact for it in a load case, and the cells on which it is blind."""
        yield f"the proof does not cover {type(self).__name__}", np.ones(self.grid.size, dtype=bool)

    def remainder(self, solution: DiscreteSolution) -> Array:
        """A bound on each cell for the load that `forces` leaves out, as a multiple of ‖∇²z‖."""
        return np.zeros(self.grid.size)

    def residual(self, solution: DiscreteSolution, recovered: Piecewise, rigidity: Array) -> Array:
        """Its part of η², which is in the units of a squared moment times an area."""
        return rigidity * self.indicator(solution, recovered, rigidity)

    @abstractmethod
    def mass(self) -> Iterator[CellTensors]:
        """What it adds to the mass matrix."""

    @abstractmethod
    def modal_mass(self, v: Piecewise) -> float:
        """∫ m v² over this rank's cells, for its mass m."""

    @abstractmethod
    def inertia(self, u: Piecewise, value: float) -> Loading:
        """The load ω²·m·u of its mass in a mode u with the eigenvalue ω²."""

    @abstractmethod
    def energy_gain(self, solution: DiscreteSolution, recovered: Piecewise) -> float:
        """How much more its stiffness stores at u_h* than at u_h, doubled, on this rank's cells."""


class UnloadedTerm(Term):
    """A term that is part of the structure, with no loads and no mass of its own."""

    def loading(self, case: str) -> Loading:
        """None."""
        return Loading()

    def load(self, loading: Loading) -> Iterator[CellTensors]:
        """None."""
        yield from ()

    def total_load(self, loading: Loading) -> Array:
        """None."""
        return np.zeros(2)

    def mass(self) -> Iterator[CellTensors]:
        """None."""
        yield from ()

    def modal_mass(self, v: Piecewise) -> float:
        """None."""
        return 0.0

    def inertia(self, u: Piecewise, value: float) -> Loading:
        """None."""
        return Loading()
