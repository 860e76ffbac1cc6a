"""Results at points and along cuts. All functions are collective."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, parallel, reference
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.fields import Sites, contract
from hhj_dolfinx.fields.locate import Located, locate
from hhj_dolfinx.meshing import Path, Triangulation, to_complex, to_points
from hhj_dolfinx.model import check_choice
from hhj_dolfinx.results.combination import BASIC, Combination
from hhj_dolfinx.results.fields import FIELDS, Probe

#: A curved side counts as this many chords when a cut is split where it crosses cells.
_CHORDS = 16


def read(combination: Combination, found: Located, raw: bool) -> dict[str, Array]:
    """The fields of a `Probe` but its points; zero at a point that was not found."""
    sampled, names = combination.fields(raw).at(found.sites), [*BASIC, "thickness"]
    with parallel.shared_failure(combination.grid.comm):
        values = np.array([getattr(sampled, name) for name in names])
    singular, singular_shear = combination.singularities.at(found)
    means = dict(zip(names, found.mean(values), strict=True))
    return {**means, "singular": singular, "singular_shear": singular_shear}


@dataclass(frozen=True, eq=False, kw_only=True)
class Cut(Probe):
    """Results along a line. It is a `Probe` of those of its samples that lie on the plate.

    Attributes:
        s: The distance of each sample from the start.
        normal: The unit normal ``(points, 2)``, on the right hand of one who walks along the cut.
        length: How much of the line lies on the plate.
    """

    s: Array
    normal: Array
    length: float
    _quadrature: "tuple[Cut, Array] | None" = field(default=None, repr=False)

    @property
    def Mn(self) -> Array:
        """The bending moment across the cut."""
        return contract(np.array([self.Mx, self.My, self.Mxy]), self.normal.T, self.normal.T)

    @property
    def Mnt(self) -> Array:
        """The twisting moment on the cut."""
        nx, ny = normal = self.normal.T
        return contract(np.array([self.Mx, self.My, self.Mxy]), normal, np.array([-ny, nx]))

    @property
    def Qn(self) -> Array:
        """The shear force across the cut."""
        return self.Qx * self.normal[:, 0] + self.Qy * self.normal[:, 1]

    def integral(self, field: str = "Mn") -> float:
        """The integral of a field along the cut. It is taken cell by cell, not from the samples."""
        check_choice(field, [*FIELDS, "Mn", "Mnt", "Qn"], "field")
        assert self._quadrature is not None
        points, weights = self._quadrature
        return float(getattr(points, field) @ weights)


def cut(combination: Combination, path: Path, samples: int, raw: bool) -> Cut:
    """Sample a path evenly, and prepare its integrals."""

    def along(s: Array) -> dict[str, Any]:
        z, direction = path.walk(s)
        found = locate(combination.grid, to_points(z))
        values = {"s": s, "points": to_points(z), "normal": to_points(-1j * direction)}
        values |= read(combination, found, raw)
        return {name: array[found.counts > 0] for name, array in values.items()}

    starts, spans = spans_inside(combination.grid, path, "The cut")[..., None]
    rule, length = reference.side_rule(combination.problem.r + 2), float(spans.sum())
    s = (starts + spans * rule.points).ravel()
    exact = Cut(**along(s), length=length)
    weights = (spans * rule.weights).ravel()[np.isin(s, exact.s)]
    shown = along(np.linspace(0, path.length, samples))
    return Cut(**shown, length=length, _quadrature=(exact, weights))


def spans_inside(grid: Triangulation, path: Path, label: str) -> Array:
    """Where each stretch of a path within one cell starts, and its length."""
    breaks = _breaks(grid, path)
    spans = np.array([breaks[:-1], np.diff(breaks)])
    spans = spans[:, locate(grid, to_points(path.walk(spans[0] + spans[1] / 2)[0])).counts > 0]
    if spans[1].sum() < 1e-8 * path.length:
        raise InputError(f"{label} lies outside the plate.")
    return spans


def _breaks(grid: Triangulation, path: Path) -> Array:
    """The distances along a path at which it has a corner or crosses a side."""
    t = np.linspace(0, 1, 2 if grid.order == 1 else _CHORDS + 1)
    z = to_complex(Sites(grid, reference.side_points(t).reshape(-1, 2)).x)
    z = z.reshape(3, len(t), grid.size)
    starts, ends = z[:, :-1].ravel(), z[:, 1:].ravel()
    found = [path.marks]
    for mark, segment in zip(path.marks, path.segments, strict=False):
        found.append(mark + segment.length * segment.crossings(starts, ends))
    breaks = np.unique(parallel.everywhere(grid.comm, np.concatenate(found)))
    return breaks[np.diff(breaks, prepend=-np.inf) > 1e-13 * path.length]
