"""Vibration and buckling on one mesh. Everything here is collective.

A mode carries its own inertia or membrane forces as its loading, so that recovery,
probes, pictures and the energy estimate all take it as one more load case.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.fields import Piecewise
from hhj_dolfinx.method import DiscreteSolution, Loading, Problem
from hhj_dolfinx.method.records import CellTensors
from hhj_dolfinx.method.solvers.springs import floating_motions
from hhj_dolfinx.method.terms.membrane import MembraneTerm
from hhj_dolfinx.model import Kind, Plate, PlateSnapshot, layout_of
from hhj_dolfinx.model.load_masses import added_masses
from hhj_dolfinx.model.loads import Pressure, SelfWeight
from hhj_dolfinx.results.load_cases import LoadCases
from hhj_dolfinx.results.solution import Solution
from hhj_dolfinx.results.stability import Buckled, is_stable


class Spectrum(Solution):
    """The modes of a plate, as its cases.

    Attributes:
        values: The eigenvalues of the discrete problem.
        rigid: How many of the first are rigid-body motions.
        may_lock: Whether tension may make coarse cells too stiff for the modes.
        work: From a deflection v to B(v, v) on this rank's cells.
    """

    def __init__(
        self,
        modes: list[DiscreteSolution],
        values: Array,
        rigid: int,
        work: Callable[[Piecewise], float],
        may_lock: bool = False,
    ) -> None:
        super().__init__(LoadCases({f"mode {i}": mode for i, mode in enumerate(modes, 1)}))
        self.values, self.rigid, self.work, self.may_lock = values, rigid, work, may_lock


def _matrices(problem: Problem, parts: Iterable[CellTensors]) -> Array:
    """The sum of some matrices on the deflection, for every cell."""
    B = np.zeros((problem.grid.size, problem.split, problem.split))
    for _, cells, blocks in parts:
        B[cells] += blocks
    return B


def vibrate(
    plate: Plate, r: int, count: int, petsc_options: Mapping[str, Any], _: float | None
) -> Spectrum:
    """The first modes of free vibration, each of unit modal mass."""
    from hhj_dolfinx.method.solvers.eigen import lowest_modes

    snapshot = PlateSnapshot.of(plate)
    masses = [snapshot.all_over(SelfWeight(1.0), "The plate"), *added_masses(snapshot)]
    problem = Problem(snapshot.at_rest(masses=masses), r)
    grid, terms = problem.grid, problem.terms
    require_stable(problem)

    def modal_mass(v: Piecewise) -> float:
        return sum(term.modal_mass(v) for term in terms)

    one = Piecewise.constant(grid, 1.0)
    if not (total := parallel.total(grid.comm, modal_mass(one))) > 0:
        raise InputError("The plate has no mass: its density is zero, and none is added.")
    B = _matrices(problem, (part for term in terms for part in term.mass()))
    rigid = sum(piece.motions for piece in layout_of(plate).loose)
    floats = rigid or len(floating_motions(problem)[1])
    shift = -100 * problem.stiffness_scale / total * grid.area**2 / grid.length**4 * bool(floats)
    values, modes = lowest_modes(problem, B, max(count, rigid), shift, petsc_options)
    values[:rigid] = 0.0
    for i, mode in enumerate(modes):
        inertia = Loading.combine([term.inertia(mode.u, values[i]) for term in terms])
        modes[i] = replace(mode, loading=inertia)
    return Spectrum(modes, values, rigid, modal_mass)


def buckle(
    plate: Plate, r: int, count: int, petsc_options: Mapping[str, Any], near: float | None
) -> Spectrum:
    """The first buckling modes under the plate's membrane forces, each with a largest node of 1.

    ``near`` is the first factor on the last mesh, if there was one.
    """
    from hhj_dolfinx.method.solvers.eigen import lowest_despite_tension, lowest_modes

    snapshot = PlateSnapshot.of(plate)
    assert snapshot.membrane is not None
    unloaded = [snapshot.all_over(Pressure(0.0), "The plate")]
    problem = Problem(snapshot.at_rest(loads=unloaded, membrane=None), r)
    forces = MembraneTerm(snapshot, problem.kernels)
    area: Any = next(term for term in problem.terms if term.kind is Kind.PRESSURE)
    if forces.compression <= 1e-12 * max(forces.tension, 0):
        raise InputError(
            "The membrane forces cannot buckle the plate: they compress it nowhere. Tension is "
            "positive, so give a compression as negative."
        )
    B = _matrices(problem, forces.work_matrices())
    if forces.tension > 1e-12 * forces.compression:
        start = 50 * problem.stiffness_scale / forces.compression
        values, modes = lowest_despite_tension(problem, B, count, start, petsc_options, near)
    else:
        values, modes = lowest_modes(problem, B, count, 0.0, petsc_options)
    for i, mode in enumerate(modes):
        mode = mode.scaled(1 / mode.typical_deflection)
        modes[i] = replace(mode, loading=area.loading_from(values[i] * forces.pressure(mode.u)))
    return Spectrum(modes, values, 0, forces.work, forces.tension > 2 * forces.compression)


def require_stable(problem: Problem, system: object = None) -> None:
    """Raise `Buckled` unless the plate bears its membrane forces on this mesh; see `is_stable`."""
    if not is_stable(problem, system):
        plate, r = problem.snapshot.plate, problem.r
        if (factor := buckle(plate, r, 1, {}, None).values[0]) <= 1:  # else a pivot is round-off
            better = buckle(plate, r + 2, 1, {}, None).values[0] if r < 4 else factor
            raise Buckled.at(better if better <= 1 else factor)
