"""A plate's sections, supports and loads, placed on one mesh."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np

from hhj_dolfinx.backend import Array, fold_at, parallel
from hhj_dolfinx.fields import SideSites
from hhj_dolfinx.fields.locate import locate
from hhj_dolfinx.meshing import Domain, Lineage, Triangulation
from hhj_dolfinx.meshing.arcs import order_for
from hhj_dolfinx.model.placed import Placed
from hhj_dolfinx.model.restraints import Restraints
from hhj_dolfinx.model.rigid import LoosePiece, loose_pieces
from hhj_dolfinx.model.vertices import Vertices
from hhj_dolfinx.model.zones import Sections

#: The fields of a `Layout` that list placed items.
LISTS = ("supports", "loads", "masses", "beams", "hinges")
#: The ends of a side, at which a value that jumps there is still the side's own.
JUST_INSIDE = np.array([1e-9, 1 - 1e-9])


@dataclass(frozen=True, eq=False)
class Layout:
    """What the package works with, behind a user's `Plate`. Its methods are collective.

    Attributes:
        domain: The mesh and its tags.
        sections: The sections.
        supports: The supports.
        loads: The loads.
        masses: The added masses.
        cases: The names of the load cases.
        combinations: The factors on them, for each combination.
        reach: How far outside the plate a point may lie, to be moved onto its edge.
        notes: What was worth saying when the items were placed.
        membrane: The membrane forces; in a buckling analysis, those that the factor multiplies.
        beams: The beams.
        hinges: The hinges.
    """

    domain: Domain
    sections: Sections
    supports: Sequence[Placed[Any]]
    loads: Sequence[Placed[Any]]
    masses: Sequence[Placed[Any]]
    cases: tuple[str, ...]
    combinations: Mapping[str, Mapping[str, float]]
    reach: float
    notes: tuple[str, ...] = ()
    membrane: Placed[Any] | None = None
    beams: Sequence[Placed[Any]] = ()
    hinges: Sequence[Placed[Any]] = ()

    @property
    def grid(self) -> Triangulation:
        """This rank's cells."""
        return self.domain.grid

    def factors(self, name: str | None) -> dict[str, float]:
        """The factor on each load case that takes part in a combination; None is all of them."""
        unfactored = dict.fromkeys(self.cases if name is None else [name], 1.0)
        return dict(self.combinations.get(name or "", unfactored))

    @cached_property
    def restraints(self) -> Restraints:
        """What the rigid supports hold."""
        return Restraints(self.grid, self.supports, self.hinges)

    @cached_property
    def vertices(self) -> Vertices:
        """What meets at each vertex. A wall that the plate may leave holds no slope."""
        return self.vertices_with(self.restraints.anchored)

    def vertices_with(self, walls: Array) -> Vertices:
        """The `vertices`, if the deflection is held on these sides."""
        return Vertices(
            self.grid,
            walls=walls,
            clamps=self.restraints.slope,
            hinges=self.restraints.hinged,
            bending=self.stiff_sides("EI"),
            twisting=self.stiff_sides("GJ"),
        )

    @cached_property
    def loose(self) -> list[LoosePiece]:
        """The pieces that can move as rigid bodies."""
        return loose_pieces(self)

    @property
    def unilateral(self) -> list[Placed[Any]]:
        """The supports that do not pull."""
        return [support for support in self.supports if support.item.unilateral]

    def stiff_sides(self, key: str) -> Array:
        """The sides on which some beam's "EI" or "GJ" is not zero."""
        mask = np.zeros_like(self.grid.on_boundary)
        with parallel.shared_failure(self.grid.comm):
            for beam in self.beams:
                sites = beam.sites(2)
                mask[beam.place] |= (beam.read(key, sites) > 0).any(axis=0)
        return mask

    def beam_stiffness(self, key: str) -> Array:
        """The sum of the beams' "EI" or "GJ" at both ends of each side, as ``(2, 3, cells)``."""
        sums = np.zeros((2, 3, self.grid.size))
        with parallel.shared_failure(self.grid.comm):
            for beam in self.beams:
                ends = SideSites.where(self.grid, JUST_INSIDE, beam.place)
                sums[:, beam.place] += beam.read(key, ends)
        return sums

    def sides_under(self, columns: Sequence[Placed[Any]]) -> Array:
        """The sides in the footprints of some supports, or on their outlines."""
        cells = np.zeros(self.grid.size)
        for footprints in (x.footprints for x in columns if x.footprints is not None):
            cells += footprints
        return self.grid.edge_sum(np.tile(cells, (3, 1))) > 0

    def frame_points(self, columns: Placed[Any]) -> Array:
        """The vertices at which beams leave a support's footprints, or end, bend or meet there."""
        beams = self.vertices.beams
        under = self.sides_under([columns])
        leaving = self.grid.vertices_on(beams & ~under) & self.grid.vertices_on(under)
        return leaving | self.vertices.breaks(beams & under)

    def thickness_at(self, points: Array) -> Array:
        """The largest thickness at each point of the plate; NaN where there is none."""
        found = locate(self.grid, points)
        with parallel.shared_failure(self.grid.comm):
            values = np.broadcast_to(
                self.sections.read("thickness", found.sites), found.sites.shape
            )
        most = np.zeros(len(points))
        fold_at(np.fmax, most, found.index, values[0])
        most = parallel.total(self.grid.comm, most, MPI.MAX)
        return np.where(most > 0, most, np.nan)

    def all_over(self, item: Any, label: str) -> Placed[Any]:
        """A further item, placed on every cell."""
        return Placed.create(item, label, self.grid, 2, np.ones(self.grid.size, dtype=bool))

    def mapped(self, change: Any) -> dict[str, Any]:
        """The fields that hold placed items, with a function applied to each item."""
        lists = {key: [*map(change, getattr(self, key))] for key in LISTS}
        sections = Sections([*map(change, self.sections.parts)])
        return lists | {"sections": sections, "membrane": self.membrane and change(self.membrane)}

    def moved(self, domain: Domain, lineage: Lineage | None) -> "Layout":
        """The same items on a refined mesh; without a lineage, on the same cells."""
        other = replace(
            self, domain=domain, **self.mapped(lambda x: x.refined(lineage, domain.grid))
        )
        if "loose" in vars(self):  # refinement does not change it
            vars(other)["loose"] = self.loose
        return other

    def refined(self, marked: Array | None) -> "Layout":
        """The layout once the marked cells, or all edges, are bisected."""
        return self.moved(*self.domain.refined(marked))

    def for_degree(self, degree: int) -> "Layout":
        """The layout with arcs of the order that this degree needs."""
        domain = self.domain.with_order(order_for(degree))
        return self if domain is self.domain else self.moved(domain, None)
