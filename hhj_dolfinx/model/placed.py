"""Sections, supports and loads once they are placed on a mesh."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hhj_dolfinx.backend import parallel, reference
from hhj_dolfinx.backend.arrays import Array
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing.formula import Formula, as_expression, is_number
from hhj_dolfinx.meshing.refinement import Lineage
from hhj_dolfinx.meshing.sites import SideSites, Sites
from hhj_dolfinx.meshing.triangulation import Triangulation
from hhj_dolfinx.model.sections import Section
from hhj_dolfinx.model.values import Item


@dataclass(frozen=True, eq=False)
class Placed[T: Item]:
    """An item and where it is.

    Attributes:
        item: What the user stated.
        label: Its name in messages.
        grid: The mesh.
        dim: 1 for a line, 2 for a region.
        place: The mask of its sides or of its cells.
        formulas: Its values.
    """

    item: T
    label: str
    grid: Triangulation
    dim: int
    place: Array
    formulas: Mapping[str, Formula]

    @classmethod
    def create(cls, item: T, label: str, grid: Triangulation, dim: int, place: Array) -> Self:
        """Compile the item's values and check them where it is. Collective."""
        formulas = {}
        for key, value in item.values().items():
            what = f"{label}: {key}"
            stated = value if is_number(value) else as_expression(grid, value, what)
            formulas[key] = Formula(grid, stated, what)
        placed = cls(item, label, grid, dim, place, formulas)
        with parallel.shared_failure(grid.comm):
            for key in (key for key, value in item.values().items() if not is_number(value)):
                placed.read(key, placed.sites(2))
        return placed

    def sites(self, size: int) -> Any:
        """Points all over the place, about ``size`` a direction in each cell."""
        if self.dim == 1:
            return SideSites.where(self.grid, reference.side_rule(size).points, self.place)
        points = reference.cell_rule(2 * size - 2).points
        return Sites(self.grid, points, np.flatnonzero(self.place))

    def read(self, key: str, sites: Sites) -> Array:
        """A value at some sites. Raises on this rank alone, so call it in `shared_failure`."""
        values = self.formulas[key].at(sites)
        allowed = self.item.ranges[key]
        bad = np.broadcast_to(~allowed.holds(values), sites.shape)
        if bad.any():
            raise InputError(
                f"{self.label}: {key} must be {allowed.text}, but it is "
                f"{np.broadcast_to(values, bad.shape)[bad][0]:.6g} at "
                f"{parallel.point_text(sites.x[:, bad][:, 0])}."
            )
        return values

    def refined(self, lineage: Lineage, grid: Triangulation) -> Self:
        """The same item on the refined mesh. Collective."""
        place = (lineage.sides if self.dim == 1 else lineage.cells)(self.place)
        formulas = {key: formula.refined(lineage, grid) for key, formula in self.formulas.items()}
        return replace(self, grid=grid, place=place, formulas=formulas)


class PlacedSection(Placed[Section]):
    """The section of a plate."""

    @property
    def uniform(self) -> bool:
        """Whether it is the same everywhere."""
        return all(formula.uniform for formula in self.formulas.values())

    def read_rigidity(self, sites: Sites) -> Array:
        """The matrices of `Section.rigidity`, broadcastable to the sites. Raises as `read` does."""
        values = {key: self.read(key, sites) for key in self.formulas}
        with np.errstate(over="ignore", invalid="ignore"):
            matrix = self.item.rigidity(values)
        if not ((matrix[0, 0] > 1e-100) & (matrix[0, 0] < 1e100)).all():
            raise InputError("E·thickness³ is beyond the range of double precision; check units.")
        return matrix

    def rigidity(self, sites: Sites) -> Array:
        """Like `read_rigidity`, but collective."""
        with parallel.shared_failure(self.grid.comm):
            values = self.read_rigidity(sites)
        return values
