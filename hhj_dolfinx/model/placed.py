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
from hhj_dolfinx.meshing import Domain, Lineage, Path, Triangulation, to_complex
from hhj_dolfinx.model import places
from hhj_dolfinx.model.footprints import cells_under, outlines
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
        footprints: Of wide columns: for each cell, the number from 1 of the one under it, or 0.
        paths: The lines that it was stated by, if any.
    """

    item: T
    label: str
    grid: Triangulation
    dim: int
    place: Array
    formulas: Mapping[str, Formula]
    footprints: Array | None = None
    paths: tuple[Path, ...] = ()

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
        footprints = None if self.footprints is None else lineage.cells(self.footprints)
        return replace(self, grid=grid, place=place, formulas=formulas, footprints=footprints)


def label_of(item: Any, number: int) -> str:
    """How messages name an item, which is this ``number`` in its list."""
    return f"{type(item).__name__} {repr(item.name) if item.name else f'(number {number})'}"


def place_items[T: Item](
    domain: Domain, items: Sequence[T], fitted: Mapping[Any, Any]
) -> list[Placed[T]]:
    """Resolve each item's place on the mesh, or the ``fitted`` one if it has that. Collective."""
    return [_placed(domain, item, label_of(item, i), fitted) for i, item in enumerate(items, 1)]


def _placed(domain: Domain, item: Any, label: str, fitted: Mapping[Any, Any]) -> Placed[Any]:
    grid, dim = domain.grid, 0 if hasattr(item, "at") else 1 if hasattr(item, "along") else 2
    stated = fitted.get(item, getattr(item, ("at", "along", "over")[dim], None))
    saved = stated if isinstance(stated, places.Resolved) else None
    if dim:
        place = (places.resolve_line, places.resolve_region)[dim - 1](domain, stated, label)
        drawn = item in fitted and all(isinstance(part, Path) for part in stated)
        paths = saved.paths if saved else tuple(stated) if drawn else ()
        return replace(Placed.create(item, label, grid, dim, place), paths=paths)
    rigid = getattr(item, "holds_deflection", False)
    points = places.resolve_points(domain, saved.points if saved else stated, label, rigid)
    placed = Placed.create(item, label, grid, 0, points)
    if saved or not getattr(item, "footprint", None):
        return replace(placed, footprints=saved.mask) if saved else placed
    paths = tuple(
        fitted.get((item, "footprints")) or outlines(item, to_complex(points.T), label, grid.length)
    )
    return replace(placed, footprints=cells_under(grid, paths, label), paths=paths)


def locate_items(grid: Triangulation, items: Sequence[Placed[Any]]) -> tuple[Located, Array]:
    """Locate the points of many items in one search. Collective.

    Returns:
        The pairs of point and cell, and the index of each pair's item.
    """
    points = np.vstack([np.zeros((0, 2)), *(item.place for item in items)])
    owners = np.repeat(np.arange(len(items)), [len(item.place) for item in items])
    found = locate_inside(grid, points, "The column or point load")
    return found, owners[found.index]
