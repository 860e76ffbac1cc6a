"""Refinement round the user's probes, until their moments and shear forces are accurate enough.

Everything here is collective.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hhj_dolfinx.adaptivity import duals, energy
from hhj_dolfinx.backend import Array, parallel, reference
from hhj_dolfinx.fields import Sites
from hhj_dolfinx.fields.locate import Located, as_points, locate, locate_inside, onto_plate
from hhj_dolfinx.meshing import Triangulation
from hhj_dolfinx.model import Plate, layout_of
from hhj_dolfinx.model.notes import capped
from hhj_dolfinx.results import Combination, Solution, combination_of
from hhj_dolfinx.results.point_errors import point_errors

#: The shear forces may be this many times less accurate than the moments.
SHEAR = 10
#: A step aims at this part of the errors allowed, and shrinks the cells by at most that factor.
_AIM, _MOST = 0.5, 16
#: Round a probe, cells may grow by this part of their distance from it.
_GRADING = 0.3
#: Probes are checked from this multiple of the tolerance on, and get so many steps of their own.
_NEAR, _EXTRA_STEPS = 60, 6
#: The dual of a deflection errs as the size of the cell at its point. At this times r·√D·w/‖σ‖, the
#: interval's half-width is about a thirtieth of the tolerance. The cells beside it may grow fast.
_DUAL, _STEEP = 0.1, 1.0


def probe_points(plate: Plate, probes: Any) -> Array:
    """The points of ``probes=``, on the plate; InputError if one is off it."""
    layout = layout_of(plate)
    with parallel.shared_failure(plate.comm):
        stated = list(probes.values()) if isinstance(probes, Mapping) else probes
        points = as_points([] if stated is None else stated, "A probe")
    locate_inside(layout.grid, points, "The probe", layout.reach)
    return onto_plate(layout.grid, points, layout.reach)


class Targets(NamedTuple):
    """The sizes that cells should have at some points, and how fast they may grow from there.

    A size is the root of the area.
    """

    points: Array
    sizes: Array
    gradings: Array

    def joined(self, other: "Targets") -> "Targets":
        """These and some others."""
        return Targets(*map(np.concatenate, zip(self, other, strict=True)))

    def too_large(self, grid: Triangulation) -> Array:
        """Which cells should be bisected. Not collective."""
        from scipy.spatial import KDTree

        if not len(self.points):
            return np.zeros(grid.size, dtype=bool)
        ranks = range(1, min(len(self.points), 4) + 1)
        distances, nearest = KDTree(self.points).query(grid.centroids.T, list(ranks))
        distances = np.maximum(distances.T - grid.side_lengths.max(axis=0), 0)
        sizes = self.sizes[nearest.T] + self.gradings[nearest.T] * distances
        return np.sqrt(grid.areas) > sizes.min(axis=0)


NO_TARGETS = Targets(np.zeros((0, 2)), np.zeros(0), np.zeros(0))


def _scales(combination: Combination) -> Array:
    """The largest moment and shear force, among the cells' centres outside the singular discs."""
    grid, problem = combination.grid, combination.problem
    clear = [combination.discs(kind, None).clear for kind in (0, 1)]

    def central(case: Combination) -> list[Array]:
        centres, fields = Sites(grid, reference.CENTROID), case.fields()
        return [fields.moments.at(centres), fields.shear.at(centres)]

    moment, shear = (
        parallel.largest(grid.comm, np.abs(values.take(sites.cells, axis=-1)))
        for values, sites in zip(combination.summed("centres", central), clear, strict=True)
    )
    floor = energy.reference_norm(combination, combination.norm)
    moment = max(moment, floor * problem.stiffness_scale**0.5)
    return np.array([moment, max(shear, moment / grid.length)])


def _relative_errors(combination: Combination, found: Located) -> Array:
    errors = np.nan_to_num(point_errors(combination, found, False), posinf=0.0)
    errors = np.array([errors[:3].max(axis=0), errors[3:].max(axis=0)])
    errors /= np.maximum(_scales(combination), 1e-300)[:, None]
    combination.forget()
    return errors


class ProbeCheck:
    """How accurate the probes of a solution are. Those at singular points are left alone.

    Attributes:
        errors: The relative errors ``(2, probes)`` of moments and shear forces, in the worst case.
        excess: For each probe, how many times too large the worse of them is.
    """

    def __init__(self, solution: Solution, points: Array, tolerance: float) -> None:
        grid = combination_of(solution).grid
        self._points, self._degree, found = points, solution.degree, locate(grid, points)
        cases = map(combination_of, solution.cases.values())
        self.errors = np.max([_relative_errors(case, found) for case in cases], axis=0)
        self._ratios = self.errors / (tolerance * np.array([[1], [SHEAR]]))
        self.excess = self._ratios.max(axis=0)
        self._sizes = found.mean(np.sqrt(grid.areas[found.sites.cells])[None])

    def targets(self, chosen: Array) -> Targets:
        """The sizes at which the chosen probes would be accurate enough."""
        orders = np.array([[max(self._degree, 2)], [max(self._degree - 1, 1)]])
        shrink = ((self._ratios[:, chosen] / _AIM) ** (1 / orders)).max(axis=0)
        sizes = self._sizes[chosen] / shrink.clip(1.3, _MOST)
        return Targets(self._points[chosen], sizes, np.full(len(sizes), _GRADING))

    def notes(self) -> list[str]:
        """A note on each probe that is not accurate enough."""
        rows = zip(self._points, *self.errors, self.excess, strict=True)
        return capped(
            f"The probe at {parallel.point_text(point)} could not be resolved to the tolerance. "
            f"The estimated error of its moments is {moment:.1e} of the largest, and that of its "
            f"shear forces {shear:.1e}."
            for point, moment, shear, excess in rows
            if excess > 1
        )


def for_intervals(solution: Solution, points: Array) -> Targets:
    """The sizes at which the deflections at some regular points get narrow intervals."""
    own = combination_of(
        solution if combination_of(solution).family.together else [*solution.cases.values()][-1]
    )
    problem, points = own.problem, points[: duals.BATCH]
    points = points[~own.singularities.at(locate(own.grid, points))[0]]
    reach = np.inf
    for name, case in own.family.solutions.items():
        if norm := combination_of(solution[name]).norm:
            reach = min(reach, case.typical_deflection / norm)
    found = locate(own.grid, points)
    rigidity = found.mean(problem.mean_rigidity[None, found.sites.cells])
    sizes = np.maximum(_DUAL * problem.r * np.sqrt(rigidity) * reach, 1e-3 * own.grid.length)
    return Targets(points, sizes, np.full(len(sizes), _STEEP))


class Probes:
    """Follows the probes through a run, and gives up on those that refinement no longer helps."""

    def __init__(self, points: Array, tolerance: float) -> None:
        self._points, self._tolerance = points if tolerance else points[:0], tolerance
        self._before, self._steps = np.full(len(self._points), np.inf), 0

    def _check(self, solution: Solution) -> ProbeCheck:
        make = partial(ProbeCheck, solution, self._points, self._tolerance)
        return combination_of(solution).family.shared("probe check", make)

    def targets(self, solution: Solution, error: float) -> Targets:
        """What the probes need of the next mesh, after a step with this relative error."""
        met = error <= self._tolerance
        self._steps += met
        if not len(self._points) or error > _NEAR * self._tolerance or self._steps > _EXTRA_STEPS:
            return NO_TARGETS
        check = self._check(solution)
        hopeful = check.excess < 0.8 * self._before
        if met:
            self._before = np.where(check.excess <= 1, np.inf, hopeful * check.excess)
        return check.targets((check.excess > (1 if met else 0.7)) & hopeful)

    def notes(self, solution: Solution) -> list[str]:
        """The notes on the probes of the last solution."""
        return self._check(solution).notes() if len(self._points) else []
