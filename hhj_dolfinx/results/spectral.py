"""Vibration and buckling on one mesh. Everything here is collective.

A mode is stored as the static response to its own inertia or membrane forces, so that recovery,
probes, pictures and the energy estimate all take it as one more load case.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hhj_dolfinx.backend import parallel, reference
from hhj_dolfinx.backend.arrays import Array, chunks, sum_by
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing.piecewise import Piecewise, contract
from hhj_dolfinx.meshing.sites import Sites
from hhj_dolfinx.method.loading import Loading
from hhj_dolfinx.method.problem import Problem
from hhj_dolfinx.method.response import Response
from hhj_dolfinx.model.loads import Pressure, SelfWeight
from hhj_dolfinx.model.placed import Placed
from hhj_dolfinx.model.plate import Plate
from hhj_dolfinx.model.statement import Statement
from hhj_dolfinx.model.values import Kind
from hhj_dolfinx.results.load_cases import LoadCases
from hhj_dolfinx.results.solution import Solution


class Spectrum(Solution):
    """The modes of a plate, as its cases.

    Attributes:
        values: The eigenvalues of the discrete problem.
        rigid: How many of the first are rigid-body motions.
        work: From a deflection v to B(v, v) on each cell.
    """

    def __init__(
        self, modes: list[Response], values: Array, rigid: int, work: Callable[[Piecewise], Array]
    ) -> None:
        super().__init__(LoadCases({f"mode {i}": mode for i, mode in enumerate(modes, 1)}))
        self.values, self.rigid, self.work = values, rigid, work


def _problem(plate: Plate, r: int, whole: Any, *others: Placed[Any]) -> Problem:
    """The plate at rest, with a load all over it and some others."""
    placed = Placed.create(
        whole, "The plate", plate._grid, 2, np.ones(plate._grid.size, dtype=bool)
    )
    return Problem(plate, r, stated=Statement(plate, [placed, *others]))


def _fine_sites(problem: Problem) -> tuple[reference.Rule, Sites]:
    """A rule for products of two recovered deflections."""
    rule = reference.cell_rule(problem.kernels.load_rule.degree + 2)
    return rule, Sites(problem.grid, rule.points)


def vibrate(plate: Plate, r: int, count: int, petsc_options: Mapping[str, Any]) -> Spectrum:
    """The first modes of free vibration, each of unit modal mass."""
    from hhj_dolfinx.method.solvers.eigen import lowest_modes

    problem = _problem(plate, r, SelfWeight(1.0), *plate._masses)
    grid, one = problem.grid, problem.loadings["default"]
    actions = {kind: a for kind, a in problem.actions.items() if problem.stated.loads_of(kind)}
    masses = {kind: action.applied(one) for kind, action in actions.items()}
    total = parallel.total(
        grid.comm, sum((masses[k] * a.measure()).sum() for k, a in actions.items())
    )
    if not total > 0:
        raise InputError("The plate has no mass: its density is zero, and none is added.")
    B = np.zeros((grid.size, problem.split, problem.split))
    for kind, action in actions.items():
        for cells, blocks in action.matrices(masses[kind]):
            B[cells] += blocks

    rigid = sum(piece.motions for piece in plate._loose)
    shift = -100 * problem.softness / total * plate.area**2 / grid.length**4 if rigid else 0.0
    values, modes = lowest_modes(problem, B, max(count, rigid), shift, petsc_options)
    values[:rigid] = 0.0

    rule, sites = _fine_sites(problem)
    density = actions[Kind.PRESSURE].applied(one, rule) * sites.measure(rule)

    def work(v: Piecewise) -> Array:
        energies = (density * v.at(sites) ** 2).sum(axis=0)
        if points := actions.get(Kind.POINT_FORCE):
            lumps = masses[Kind.POINT_FORCE] * points.measure() * points.motion(v) ** 2
            energies += sum_by(points.cells, lumps[0], grid.size)
        return energies

    for i, (value, mode) in enumerate(zip(values, modes, strict=True)):
        parts = [a.loading_from(value * masses[k] * a.motion(mode.u)) for k, a in actions.items()]
        modes[i] = replace(mode, loading=Loading.combine(parts))
    return Spectrum(modes, values, rigid, work)


def buckle(plate: Plate, r: int, count: int, petsc_options: Mapping[str, Any]) -> Spectrum:
    """The first buckling modes under the plate's membrane forces, each with a largest node of 1."""
    from hhj_dolfinx.method.solvers.eigen import lowest_despite_tension, lowest_modes

    problem, grid, membrane = _problem(plate, r, Pressure(0.0)), plate._grid, plate._membrane
    assert membrane is not None

    def forces(sites: Sites) -> Array:
        with parallel.shared_failure(grid.comm):
            values = [membrane.read(key, sites) for key in ("Nx", "Ny", "Nxy")]
        return np.array(np.broadcast_arrays(*values))

    action, (rule, sites) = problem.actions[Kind.PRESSURE], _fine_sites(problem)
    N, fine = forces(action.sites), forces(sites)
    mean, radius = (N[0] + N[1]) / 2, np.hypot((N[0] - N[1]) / 2, N[2])
    compression, tension = (parallel.largest(grid.comm, radius + sign * mean) for sign in (-1, 1))
    if compression <= 1e-12 * max(tension, 0):
        raise InputError(
            "The membrane forces cannot buckle the plate: they compress it nowhere. Tension is "
            "positive, so give a compression as negative."
        )
    kernel, B = problem.kernels.membrane_work(), np.empty((grid.size, problem.split, problem.split))
    for cells in chunks(grid.size, problem.split**2):
        B[cells] = kernel(cells, N)
    if tension > 1e-12 * compression:
        start = 50 * problem.softness / compression
        values, modes = lowest_despite_tension(problem, B, count, start, petsc_options)
    else:
        values, modes = lowest_modes(problem, B, count, 0.0, petsc_options)
    peaks = parallel.largest(
        grid.comm, np.abs([mode.deflection_dofs for mode in modes]), axis=(1, 2)
    )
    modes = [mode.scaled(1 / peak) for mode, peak in zip(modes, peaks, strict=True)]

    def work(v: Piecewise) -> Array:
        slopes = v.gradient().at(sites)
        return -(contract(fine, slopes, slopes) * sites.measure(rule)).sum(axis=0)

    def pressure(mode: Response) -> Array:
        x, y = mode.u.gradient().at(action.sites)
        flux = np.array([N[0] * x + N[2] * y, N[2] * x + N[1] * y])
        return Piecewise.project(grid, r, action.rule, flux).divergence().at(action.sites)

    for i, (value, mode) in enumerate(zip(values, modes, strict=True)):
        modes[i] = replace(mode, loading=action.loading_from(value * pressure(mode)))
    return Spectrum(modes, values, 0, work)
