"""A mesh together with its tags."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import dolfinx

from hhj_dolfinx.backend import Array, reference
from hhj_dolfinx.backend.dolfinx_calls import geometry_element
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing.arcs import fitted
from hhj_dolfinx.meshing.refinement import Lineage, bisect, curved_copy, curved_draft
from hhj_dolfinx.meshing.tags import Tags
from hhj_dolfinx.meshing.triangulation import Triangulation, checked_triangulation, refuse_folded


@dataclass(frozen=True, eq=False)
class Domain:
    """The mid-surface of a plate.

    Attributes:
        grid: The cells.
        tags: The tags of each dimension that has any.
        arcs: For each side, the x, y and radius of the circle that it stands for, as
            ``(3, 3, cells)``; the radius is 0 if there is none.
        notes: What its reader skipped, joined or guessed.
        remarks: Notes for whoever uses a group, by its dimension and its name in lower case.
    """

    grid: Triangulation
    tags: Mapping[int, Tags] = field(default_factory=dict)
    arcs: Array | None = None
    notes: tuple[str, ...] = ()
    remarks: Mapping[tuple[int, str], str] = field(default_factory=dict)

    @property
    def mesh(self) -> dolfinx.mesh.Mesh:
        """The DOLFINx mesh."""
        return self.grid.mesh

    @property
    def groups(self) -> dict[str, list[str | int]]:
        """The names and numbers that "at", "along" and "over" can take."""
        return {
            word: list(self.tags[dim].groups) if dim in self.tags else []
            for dim, word in enumerate(("at", "along", "over"))
        }

    def with_order(self, order: int) -> "Domain":
        """The same cells, following the arcs with this order; itself if it has none. Collective."""
        old = self.grid
        if self.arcs is None or order == old.order:
            return self
        element = geometry_element(order)
        offsets = reference.basis(old.order, element.basix_element.points) @ old.shape
        nodes = fitted(old, element, offsets + old.corners[:, :1], self.arcs)
        nodes[:, :3] = old.corners
        grid = curved_copy(old, element, nodes)
        refuse_folded(grid)
        return replace(self, grid=grid)

    def finished(self) -> "Domain":
        """A draft as a whole domain. Collective."""
        grid = self.grid
        return (
            self
            if grid.order == 1
            else replace(self, grid=curved_copy(grid, grid.element, grid.nodes))
        )

    def refined(
        self, marked: Array | None, sides: Array | None = None, draft: bool = False
    ) -> tuple["Domain", Lineage]:
        """See `bisect`. A curved ``draft`` is quick, but must be `finished`. Collective."""
        lineage = bisect(self.grid, marked, sides)
        grid, element, arcs = lineage.straight, self.grid.element, None
        if self.grid.order > 1:
            nodes = lineage.nodes()
            if self.arcs is not None:
                arcs = lineage.sides(self.arcs)
                nodes = fitted(grid, element, nodes, arcs)
            grid = (curved_draft if draft else curved_copy)(grid, element, nodes)
        tags = {dim: tags.refined(lineage) for dim, tags in self.tags.items()}
        return Domain(grid, tags, arcs), lineage

    def __repr__(self) -> str:
        return f"<Mesh: {self.grid.global_size:,} cells; groups {self.groups}>"


def as_domain(source: Any, facet_tags: Any = None, cell_tags: Any = None) -> Domain:
    """Check a DOLFINx mesh or Gmsh's ``MeshData``; given tags replace its own. Collective."""
    given = {0: None, 1: facet_tags, 2: cell_tags}
    groups: dict[int, dict[str | int, tuple[int, ...]]] = {0: {}, 1: {}, 2: {}}
    if hasattr(source, "physical_groups"):  # MeshData; importing its class would import Gmsh
        for dim, own in enumerate((source.ridge_tags, source.facet_tags, source.cell_tags)):
            if given[dim] is None:
                given[dim] = own
                groups[dim] = {
                    name: (tag,) for name, (d, tag) in source.physical_groups.items() if d == dim
                }
        source = source.mesh
    if not isinstance(source, dolfinx.mesh.Mesh | Domain):
        raise InputError(
            "The mesh must be a DOLFINx mesh, Gmsh MeshData, a Geometry or what read_mesh "
            f"returns, not {type(source).__name__}."
        )
    domain = source if isinstance(source, Domain) else Domain(checked_triangulation(source))
    tags = {
        dim: Tags.from_dolfinx(domain.grid, dim, tags, groups[dim])
        for dim, tags in given.items()
        if tags is not None
    }
    return replace(domain, tags={**domain.tags, **tags})
