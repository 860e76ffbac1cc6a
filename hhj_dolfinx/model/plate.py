"""The plate: a mesh with its section, supports and loads."""

import copy
from collections.abc import Iterable
from functools import cached_property
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np

from hhj_dolfinx.backend.arrays import Array
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing.domain import Domain, as_domain
from hhj_dolfinx.model import places
from hhj_dolfinx.model.loads import Pressure
from hhj_dolfinx.model.placed import Placed, PlacedSection
from hhj_dolfinx.model.restraints import Restraints
from hhj_dolfinx.model.sections import Section
from hhj_dolfinx.model.supports import Support
from hhj_dolfinx.model.values import Item, check_type


class Plate:
    """A thin plate. It does not change; `hhj.refine` returns a new one.

    Construction is collective, and every rank must state the same plate.

    Args:
        mesh: A DOLFINx mesh of triangles, or Gmsh's ``MeshData``.
        section: The section.
        supports: The supports. An edge without one is free.
        loads: The loads.
        facet_tags: Tags that ``along=`` can refer to.
        cell_tags: Tags that ``over=`` can refer to.

    Raises:
        InputError: Naming the item that is wrong.
    """

    def __init__(
        self,
        mesh: Any,
        section: Section,
        supports: Iterable[Support] = (),
        loads: Iterable[Pressure] = (),
        *,
        facet_tags: dolfinx.mesh.MeshTags | None = None,
        cell_tags: dolfinx.mesh.MeshTags | None = None,
    ) -> None:
        check_type(section, Section, "section")
        self.section = section
        self.supports: tuple[Support, ...] = as_items(supports, Support, "supports")
        self.loads: tuple[Pressure, ...] = as_items(loads, Pressure, "loads")

        domain = as_domain(mesh, facet_tags, cell_tags)
        whole = np.ones(domain.grid.size, dtype=bool)
        self._bind(
            domain,
            PlacedSection.create(section, "The section", domain.grid, 2, whole),
            place_items(domain, self.supports),
            place_items(domain, self.loads),
        )
        self._restraints.check_conflicts()

    def _bind(
        self,
        domain: Domain,
        section: PlacedSection,
        supports: list[Placed[Support]],
        loads: list[Placed[Pressure]],
    ) -> None:
        self._domain = domain
        self._grid = domain.grid
        self._section = section
        self._restraints = Restraints(domain.grid, supports)
        self._loads = loads

    @property
    def mesh(self) -> dolfinx.mesh.Mesh:
        """The DOLFINx mesh; a two-dimensional copy of one given with three coordinates."""
        return self._grid.mesh

    @property
    def comm(self) -> MPI.Comm:
        """The mesh's communicator."""
        return self._grid.comm

    @property
    def cells(self) -> int:
        """The number of cells on all ranks."""
        return self._grid.global_size

    @cached_property
    def area(self) -> float:
        """The area. Collective."""
        return self._grid.area()

    def _tags(self, dim: int) -> dolfinx.mesh.MeshTags | None:
        tags = self._domain.tags.get(dim)
        return tags.to_dolfinx(self._grid) if tags else None

    @cached_property
    def vertex_tags(self) -> dolfinx.mesh.MeshTags | None:
        """The tags of Gmsh's physical points, on this plate's mesh. Collective."""
        return self._tags(0)

    @cached_property
    def facet_tags(self) -> dolfinx.mesh.MeshTags | None:
        """The user's facet tags, on this plate's mesh. Collective."""
        return self._tags(1)

    @cached_property
    def cell_tags(self) -> dolfinx.mesh.MeshTags | None:
        """The user's cell tags, on this plate's mesh. Collective."""
        return self._tags(2)

    def _refined(self, marked: Array | None) -> "Plate":
        domain, lineage = self._domain.refined(marked)
        other = copy.copy(self)
        for name, attribute in vars(Plate).items():
            if isinstance(attribute, cached_property):
                vars(other).pop(name, None)
        grid = domain.grid
        other._bind(
            domain,
            self._section.refined(lineage, grid),
            [support.refined(lineage, grid) for support in self._restraints.supports],
            [load.refined(lineage, grid) for load in self._loads],
        )
        if "free_motions" in vars(self._restraints):
            other._restraints.free_motions = self._restraints.free_motions
        return other

    def __repr__(self) -> str:
        return (
            f"<Plate: {self.cells:,} cells, {len(self.supports)} supports, {len(self.loads)} loads>"
        )


def as_items(items: Any, kind: type, what: str) -> tuple[Any, ...]:
    """One item, or several, of a class."""
    items = tuple(items) if isinstance(items, Iterable) and not isinstance(items, str) else (items,)
    for item in items:
        if not isinstance(item, kind):
            raise InputError(f"{what} must hold {kind.__name__.lower()}s, not {item!r:.80}.")
    return items


def place_items[T: Item](domain: Domain, items: tuple[T, ...]) -> list[Placed[T]]:
    """Resolve each item's place on the mesh. Collective."""
    placed = []
    for i, item in enumerate(items, 1):
        name = getattr(item, "name", None)
        label = f"{type(item).__name__} {repr(name) if name else f'(number {i})'}"
        if hasattr(item, "along"):
            dim, place = 1, places.resolve_line(domain, item.along, label)
        else:
            dim, place = 2, places.resolve_region(domain, getattr(item, "over", None), label)
        placed.append(Placed.create(item, label, domain.grid, dim, place))
    return placed
