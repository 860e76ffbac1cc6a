"""Sections, supports and loads once they are placed on a mesh."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hhj_dolfinx.backend import Array, is_number, parallel, reference
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.fields import SideSites, Sites
from hhj_dolfinx.fields.formula import Formula, as_formula
from hhj_dolfinx.fields.locate import Located, locate_inside
from hhj_dolfinx.meshing import Domain, Lineage, Triangulation
from hhj_dolfinx.model import places
from hhj_dolfinx.model.values import Item


@dataclass(frozen=True, eq=False)
class Placed[T: Item]:
    """An item and where it is.

    Attributes:
        item: What the user stated.
        label: Its name in messages.
        grid: The mesh.
        dim: 0 for points, 1 for a line, 2 for a region.
        place: Its points, the same on every rank; or the mask of its sides or of its cells.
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
        formulas = {k: as_formula(grid, v, f"{label}: {k}") for k, v in item.values().items()}
        placed = cls(item, label, grid, dim, place, formulas)
        if unchecked := [key for key, value in item.values().items() if not is_number(value)]:
            sites = placed.sites(2)
            with parallel.shared_failure(grid.comm):
                for key in unchecked:
                    placed.read(key, sites)
        return placed

    @property
    def uniform(self) -> bool:
        """Whether its values are the same all over the place."""
        return all(formula.uniform for formula in self.formulas.values())

    def sites(self, size: int) -> Any:
        """Points all over the place, about ``size`` a direction in each cell. Collective."""
        if self.dim == 0:
            return locate_inside(self.grid, self.place, self.label).sites
        if self.dim == 1:
            return SideSites.where(self.grid, reference.side_rule(size).points, self.place)
        points = reference.cell_rule(2 * size - 2).points
        return Sites(self.grid, points, np.flatnonzero(self.place))

    def read(self, key: str, sites: Sites) -> Array:
        """A value at some sites. Raises on this rank alone, so call it in `shared_failure`."""
        values = self.formulas[key].at(sites)
        allowed = self.item.ranges[key]
        bad = ~allowed.holds(values)
        if bad.any() and (bad := np.broadcast_to(bad, sites.shape)).any():
            raise InputError(
                f"{self.label}: {key} must be {allowed.text}, but it is "
                f"{np.broadcast_to(values, bad.shape)[bad][0]:.6g} at "
                f"{parallel.point_text(sites.x[:, bad][:, 0])}."
            )
        return values

    def frozen(self) -> Self:
        """The item with the values that its constants and functions have now."""
        formulas = {key: formula.frozen(self.grid) for key, formula in self.formulas.items()}
        return replace(self, formulas=formulas)

    def refined(self, lineage: Lineage | None, grid: Triangulation) -> Self:
        """The same item on the refined mesh, or without a lineage on the same cells. Collective."""
        if lineage is None:
            return replace(self, grid=grid)
        place = self.place
        if self.dim:
            place = (lineage.sides if self.dim == 1 else lineage.cells)(place)
        formulas = {key: formula.refined(lineage, grid) for key, formula in self.formulas.items()}
        return replace(self, grid=grid, place=place, formulas=formulas)


def label_of(item: Any, number: int) -> str:
    """How messages name an item, which is this ``number`` in its list."""
    return f"{type(item).__name__} {repr(item.name) if item.name else f'(number {number})'}"


def place_items[T: Item](
    domain: Domain, items: Sequence[T], fitted: Mapping[Any, Any]
) -> list[Placed[T]]:
    """Resolve each item's place on the mesh, or the ``fitted`` one if it has that. Collective."""
    placed = []
    for number, item in enumerate(items, 1):
        label = label_of(item, number)
        if hasattr(item, "at"):
            rigid = getattr(item, "holds_deflection", False)
            dim, place = (
                0,
                places.resolve_points(domain, fitted.get(item, item.at), label, on_vertices=rigid),
            )
        elif hasattr(item, "along"):
            dim, place = 1, places.resolve_line(domain, fitted.get(item, item.along), label)
        else:
            dim, place = (
                2,
                places.resolve_region(domain, fitted.get(item, getattr(item, "over", None)), label),
            )
        placed.append(Placed.create(item, label, domain.grid, dim, place))
    return placed


def locate_items(grid: Triangulation, items: Sequence[Placed[Any]]) -> tuple[Located, Array]:
    """Locate the points of many items in one search. Collective.

    Returns:
        The pairs of point and cell, and the index of each pair's item.
    """
    points = np.vstack([np.zeros((0, 2)), *(item.place for item in items)])
    owners = np.repeat(np.arange(len(items)), [len(item.place) for item in items])
    found = locate_inside(grid, points, "The column or point load")
    return found, owners[found.index]
