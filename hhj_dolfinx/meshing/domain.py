"""A mesh together with its tags."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import dolfinx

from hhj_dolfinx.backend.arrays import Array
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing.refinement import Lineage, bisect, curved_copy
from hhj_dolfinx.meshing.tags import Tags
from hhj_dolfinx.meshing.triangulation import Triangulation, checked_triangulation


@dataclass(frozen=True, eq=False)
class Domain:
    """The mid-surface of a plate.

    Attributes:
        grid: The cells.
        tags: The tags of each dimension that has any.
    """

    grid: Triangulation
    tags: Mapping[int, Tags] = field(default_factory=dict)

    def refined(self, marked: Array | None) -> tuple["Domain", Lineage]:
        """Bisect the marked cells, or all edges. Collective."""
        lineage = bisect(self.grid, marked)
        grid = lineage.straight
        if self.grid.order > 1:
            grid = curved_copy(grid, self.grid.element, lineage.nodes())
        tags = {dim: tags.refined(lineage) for dim, tags in self.tags.items()}
        return Domain(grid, tags), lineage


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
    if not isinstance(source, dolfinx.mesh.Mesh):
        raise InputError(
            f"The mesh must be a DOLFINx mesh or Gmsh MeshData, not {type(source).__name__}."
        )
    grid = checked_triangulation(source)
    tags = {
        dim: Tags.from_dolfinx(grid, dim, tags, groups[dim])
        for dim, tags in given.items()
        if tags is not None
    }
    return Domain(grid, tags)
