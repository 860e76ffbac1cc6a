"""Plates whose moments are known from closed forms and series, and the true error against them.

Moments are σ = 𝕄∇²u, as (xx, yy, xy), and points are arrays (2, n).
"""

from collections.abc import Callable, Sequence
from itertools import pairwise, permutations
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import paper
import ufl
from lshape import corner_solution, lshape

import hhj_dolfinx as hhj
from hhj_dolfinx.backend import reference
from hhj_dolfinx.backend.arrays import Array, invert_symmetric, multiply
from hhj_dolfinx.fields.formula import Formula
from hhj_dolfinx.fields.sites import Sites

type Moments = Callable[[Sites], Array]

UNIT_D = hhj.Isotropic(E=12 * (1 - 0.3**2), nu=0.3, thickness=1.0)
PLY = hhj.Orthotropic(E1=25, E2=1, G12=0.5, nu12=0.25, thickness=1)
#: Rigidities D11, D22, D12, D66.
UNIT = np.array([1, 1, 0.3, 0.35])
PLY_RIGIDITIES = np.array([25 / 0.9975, 1 / 0.9975, 0.25 / 0.9975, 0.5]) / 12


def levy(strips: Sequence[Array], soil: float = 0.0, terms: int = 120) -> Moments:
    """Lévy's series for the simply supported unit square under unit pressure.

    Args:
        strips: The rigidities of equally wide strips along x, from y = 0 to y = 1.
        soil: The modulus of a foundation.
        terms: How many terms to sum.
    """
    borders = np.linspace(0, 1, len(strips) + 1)

    def shapes(a: float, strip: int, y: Array) -> Array:
        """Derivatives 0 to 3 of four decaying solutions, and of the particular one."""
        D11, D22, D12, D66 = strips[strip]
        twist, spring = (D12 + 2 * D66) * a**2 / D22, (D11 * a**4 + soil) / D22
        gap = np.sqrt(twist**2 - spring + 0j)
        gap = gap if abs(gap) > 1e-5 * twist else 1e-5 * twist  # splits a double root
        s = np.sqrt([twist + gap, twist - gap])
        rates = np.concatenate([-s, s])[:, None]
        origins = np.repeat(borders[strip : strip + 2], 2)[:, None]
        out = np.zeros((4, 5, len(y)), dtype=complex)
        out[:, :4] = rates ** np.arange(4)[:, None, None] * np.exp(rates * (y - origins))
        out[0, 4] = 4 / a / (spring * D22)
        return out

    def conditions(a: float, strip: int, y: float) -> Array:
        """The deflection, the bending moment, the slope and Kirchhoff's shear."""
        _, D22, D12, D66 = strips[strip]
        w, dw, ddw, dddw = shapes(a, strip, np.array([y]))[..., 0]
        row = np.array(
            [w, D22 * ddw / a**2 - D12 * w, dw / a, D22 * dddw / a**3 - (D12 + 4 * D66) * dw / a]
        )
        placed = np.zeros((4, 4 * len(strips) + 1), dtype=complex)
        placed[:, 4 * strip : 4 * strip + 4], placed[:, -1] = row[:, :4], row[:, 4]
        return placed

    series = []
    for a in np.pi * np.arange(1, 2 * terms, 2):
        rows = [conditions(a, 0, 0.0)[:2], conditions(a, len(strips) - 1, 1.0)[:2]]
        for i, j in pairwise(range(len(strips))):
            rows.append(conditions(a, i, borders[j]) - conditions(a, j, borders[j]))
        system = np.vstack(rows)
        series.append((a, np.linalg.solve(system[:, :-1], -system[:, -1]).reshape(-1, 4)))

    def moments(sites: Sites) -> Array:
        x, y = sites.x
        out = np.zeros((3, *x.shape))
        strip_of = np.searchsorted(borders[1:-1], y)
        for strip, (D11, D22, D12, D66) in enumerate(strips):
            inside = strip_of == strip
            ys, row = np.unique(y[inside].round(13), return_inverse=True)
            xs, column = np.unique(x[inside].round(13), return_inverse=True)
            xx, yy, xy = np.zeros((3, len(row)))
            for a, amounts in series:
                w, dw, ddw, _ = (np.append(amounts[strip], 1) @ shapes(a, strip, ys)).real
                sine = np.sin(a * xs)[column]
                xx -= a**2 * w[row] * sine
                yy += ddw[row] * sine
                xy += a * dw[row] * np.cos(a * xs)[column]
            out[:, inside] = D11 * xx + D12 * yy, D12 * xx + D22 * yy, 2 * D66 * xy
        return out

    return moments


def nadai(at: tuple[float, float]) -> Moments:
    """A unit force on the simply supported unit square: images of Nádai's strip solution."""

    def moments(sites: Sites) -> Array:
        x, y = np.pi * sites.x
        xx = yy = xy = 0.0
        for n, sign, mirror in np.ndindex(9, 2, 2):
            d = y - np.pi * (2 * (n - 4) + (-1) ** sign * at[1])
            s = x - np.pi * (-1) ** mirror * at[0]
            base = 2 * np.sinh(d / 2) ** 2 + 2 * np.sin(s / 2) ** 2
            factor = (-1) ** (sign + mirror) / (8 * np.pi)
            xx = xx + factor * (np.log(base) - d * np.sinh(d) / base)
            yy = yy + factor * (np.log(base) + d * np.sinh(d) / base)
            xy = xy + factor * d * np.sin(s) / base
        return np.array([xx + 0.3 * yy, yy + 0.3 * xx, 0.7 * xy])

    return moments


def from_deflection(plate: hhj.Plate, u: Any) -> Moments:
    """The moments of a deflection that is given in UFL."""
    H = ufl.grad(ufl.grad(u(ufl.SpatialCoordinate(plate.mesh))))
    strain = Formula(plate._layout.grid, ufl.as_vector([H[0, 0], H[1, 1], 2 * H[0, 1]]), "strain")
    rigidity = plate._layout.sections.read_rigidity(Sites(plate._layout.grid, reference.CENTROID))
    return lambda sites: multiply(rigidity, strain.at(sites))


def _graded_rule() -> reference.Rule:
    """A rule for integrands that are singular at any corner: six Duffy triangles, graded as t³."""
    out, across = reference.side_rule(20), reference.side_rule(10)
    radius = out.points[:, None, None] ** 3
    points = []
    for a, b in permutations(reference.CORNERS, 2):
        rim = (a + b) / 2 + across.points[:, None] * (reference.CENTROID - (a + b) / 2)
        points.append(a + radius * (rim - a))
    weights = np.outer(3 * out.points**5 * out.weights, across.weights) / 6
    return reference.Rule(0, np.reshape(points, (-1, 2)), np.tile(weights.ravel(), 6))


def true_error(solution: hhj.Solution, moments: Moments) -> float:
    """The relative error of σ_h in the energy norm. The worst cells get a finer rule."""
    grid, sigma = solution.plate._layout.grid, solution._combination.discrete.sigma

    def energies(cells: Array, rule: reference.Rule) -> Array:
        sites = Sites(grid, rule.points, cells)
        C, exact = (
            invert_symmetric(solution.plate._layout.sections.read_rigidity(sites)),
            moments(sites),
        )
        fields = (exact - sigma.at(sites), exact)
        return np.array(
            [(multiply(C, f) * f * sites.measure(rule)).sum(axis=(0, 1)) for f in fields]
        )

    squares = energies(np.arange(grid.size), reference.cell_rule(2 * solution.degree + 3))
    worst = np.argsort(-squares[0])[:16]
    squares[:, worst] = energies(worst, _graded_rule())
    error, norm = grid.comm.allreduce(squares.sum(axis=1))
    return float(np.sqrt(error / norm))


def steps(plate: hhj.Plate, r: int, max_cells: int) -> list[hhj.Run]:
    """Each step of an adaptive run."""
    runs: list[hhj.Run] = []
    hhj.adapt(
        plate, r, 3e-5, max_cells=max_cells, max_steps=25, callback=runs.append, verbose=False
    )
    return runs


def effectivity(plate: hhj.Plate, moments: Moments, r: int, max_cells: int) -> list[float]:
    """The reported error over the true one, at each step after the third of an adaptive run."""
    runs = steps(plate, r, max_cells)[3:]
    return [run.estimate.relative_error / true_error(run.solution, moments) for run in runs]


def hinged(*items: Any, section: Any = UNIT_D, **options: Any) -> hhj.Plate:
    """The simply supported unit square, with further supports and then one load."""
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 4, 4)
    supports = [hhj.SimplySupported("boundary"), *items[:-1]]
    return hhj.Plate(mesh, section, supports, items[-1:], **options)


def _manufactured(mesh: dolfinx.mesh.Mesh, u: Any) -> tuple[hhj.Plate, Moments]:
    plate = paper.clamped(mesh, u)
    return plate, from_deflection(plate, u)


def _smooth() -> tuple[hhj.Plate, Moments]:
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 4, 4)
    return _manufactured(mesh, bump)


def bump(x: Any) -> Any:
    """A smooth deflection of the clamped unit square."""
    return (x[0] * (1 - x[0]) * x[1] * (1 - x[1])) ** 2 * ufl.exp(x[0])


def _column() -> tuple[hhj.Plate, Moments]:
    spread, point = levy([UNIT]), nadai((0.5, 0.5))
    force = 0.004062352661 / 0.01160083977  # it cancels the deflection at the centre
    plate = hinged(hhj.Column((0.5, 0.5)), hhj.Pressure(1.0))
    return plate, lambda sites: spread(sites) - force * point(sites)


def _stepped() -> tuple[hhj.Plate, Moments]:
    zone = hhj.Zone(lambda x: x[1] > 0.5, thickness=2.0)
    return hinged(hhj.Pressure(1.0), zones=[zone]), levy([UNIT, 8 * UNIT])


PLATES: dict[str, Callable[[], tuple[hhj.Plate, Moments]]] = {
    "smooth": _smooth,
    "re-entrant corner": lambda: _manufactured(lshape(), corner_solution),
    "point load at a vertex": lambda: (hinged(hhj.PointLoad(1.0, (0.5, 0.5))), nadai((0.5, 0.5))),
    "point load in a cell": lambda: (hinged(hhj.PointLoad(1.0, (0.37, 0.56))), nadai((0.37, 0.56))),
    "column": _column,
    "foundation": lambda: (hinged(hhj.Foundation(625.0), hhj.Pressure(1.0)), levy([UNIT], 625)),
    "orthotropic": lambda: (hinged(hhj.Pressure(1.0), section=PLY), levy([PLY_RIGIDITIES])),
    "stepped": _stepped,
}
