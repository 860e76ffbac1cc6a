"""Numbered and named groups of cells, edges and vertices."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import dolfinx
import numpy as np

from hhj_dolfinx.backend import Array, dolfinx_calls, parallel
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing.refinement import Lineage
from hhj_dolfinx.meshing.triangulation import Triangulation

_NOUNS = ("vertex", "facet", "cell")


@dataclass(frozen=True, eq=False)
class Tags:
    """Tags on corners, sides or cells. All methods are collective.

    Attributes:
        dim: 0, 1 or 2.
        values: The tag of each corner, side or cell.
        present: Which of them have one.
        groups: The tags that each group stands for; several where groups overlap.
        name: The name of the DOLFINx tags.
    """

    dim: int
    values: Array
    present: Array
    groups: Mapping[str | int, tuple[int, ...]]
    name: str = "mesh_tags"

    @classmethod
    def from_dolfinx(
        cls, grid: Triangulation, dim: int, tags: Any, groups: Mapping[str | int, tuple[int, ...]]
    ) -> Self:
        """Read DOLFINx mesh tags."""
        what = f"{_NOUNS[dim]}_tags"
        if not isinstance(tags, dolfinx.mesh.MeshTags) or tags.dim != dim:
            raise InputError(f"{what} must be DOLFINx MeshTags of dimension {dim}.")
        if not dolfinx_calls.same_topology(tags, grid.mesh):
            raise InputError(f"{what} belong to another mesh.")
        halo, index = _entities(grid, dim)
        present = np.zeros(halo.size, dtype=bool)
        present[tags.indices] = True
        values = np.full(halo.size, -np.inf)
        values[tags.indices] = tags.values
        present, values = halo.reduce(present, np.logical_or), halo.reduce(values, np.maximum)
        values = np.where(present, values, 0).astype(tags.values.dtype)
        return cls(dim, values[index], present[index], groups, tags.name)

    def to_dolfinx(self, grid: Triangulation) -> dolfinx.mesh.MeshTags:
        """The tags as DOLFINx holds them, on ghosts too."""
        halo, index = _entities(grid, self.dim)
        values = np.full(halo.size, -np.inf)
        values[index[self.present]] = self.values[self.present]
        tagged = np.flatnonzero(halo.reduce(values, np.maximum) > -np.inf).astype(np.int32)
        grid.mesh.topology.create_connectivity(self.dim, 2)
        tags = dolfinx.mesh.meshtags(
            grid.mesh, self.dim, tagged, values[tagged].astype(self.values.dtype)
        )
        tags.name = self.name
        return tags

    def spelled(self, key: str | int) -> str | int:
        """The group that a name means, if it differs from just one in letter case alone."""
        alike = [name for name in self.groups if str(name).casefold() == str(key).casefold()]
        return alike[0] if len(alike) == 1 and key not in self.groups else key

    def select(self, key: str | int) -> Array:
        """Which corners, sides or cells are in a group or have a tag. Not collective."""
        key = self.spelled(key)
        members = self.groups.get(key, () if isinstance(key, str) else (key,))
        return self.present & np.isin(self.values, members)

    def known(self, grid: Triangulation) -> list[str | int]:
        """The group names and the tag numbers in use."""
        used = parallel.everywhere(grid.comm, np.unique(self.values[self.present]))
        numbers = {*used.tolist(), *(key for key in self.groups if not isinstance(key, str))}
        return [*sorted(key for key in self.groups if isinstance(key, str)), *sorted(numbers)]

    def refined(self, lineage: Lineage) -> Self:
        """The tags on the refined mesh."""
        carry = (lineage.corners, lineage.sides, lineage.cells)[self.dim]
        return replace(self, values=carry(self.values), present=carry(self.present))


def _entities(grid: Triangulation, dim: int) -> tuple[parallel.Halo, Array]:
    if dim == 2:
        return parallel.Halo(grid.comm, grid.mesh.topology.index_map(2)), np.arange(grid.size)
    return (grid.edge_halo, grid.edges) if dim == 1 else (grid.vertex_halo, grid.vertices)
