"""The plate: a mesh with its section, supports and loads."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np

from hhj_dolfinx.backend import is_number, parallel
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing import Domain, to_points
from hhj_dolfinx.meshing.domain import as_domain
from hhj_dolfinx.meshing.geometry import Geometry, boundary_of, layers_of, with_loops
from hhj_dolfinx.meshing.mesher import mesh_geometry
from hhj_dolfinx.meshing.notes import noting
from hhj_dolfinx.model.beam_materials import in_materials
from hhj_dolfinx.model.cases import case_names, checked_combinations
from hhj_dolfinx.model.checks import check_layout
from hhj_dolfinx.model.facets import warn_of_facets
from hhj_dolfinx.model.fitting import (
    Drawn,
    drawn_footprints,
    drawn_places,
    fit_to_geometry,
    fit_to_mesh,
    reach_of,
)
from hhj_dolfinx.model.layout import LISTS, Layout
from hhj_dolfinx.model.loads import Load
from hhj_dolfinx.model.masses import Mass, Membrane
from hhj_dolfinx.model.meeting import make_meet, typing_error
from hhj_dolfinx.model.members import Beam, Hinge
from hhj_dolfinx.model.named import from_layers, remarks_on
from hhj_dolfinx.model.notes import capped, notes_on
from hhj_dolfinx.model.placed import label_of, place_items
from hhj_dolfinx.model.sections import Section, Zone
from hhj_dolfinx.model.slits import counted_once
from hhj_dolfinx.model.supports import Support
from hhj_dolfinx.model.values import Item, check_type
from hhj_dolfinx.model.zones import Sections


class Plate:
    """A thin plate. It does not change; `hhj.refine` returns a new one.

    Construction is collective, and every rank must state the same plate.

    Args:
        mesh: A `Geometry`, what `read_mesh` returns, a DOLFINx mesh of triangles, or Gmsh's
            ``MeshData``.
        section: The section.
        supports: The supports. An edge without one is free.
        loads: The loads.
        zones: Regions with a section of their own.
        combinations: Factors on the load cases, by name: ``{"ULS": {"dead": 1.35, "live": 1.5}}``.
        masses: Added masses, for `modes`.
        beams: Beams and ribs.
        hinges: Line hinges.
        membrane: Forces in the plate's plane, which statics and `modes` take to second order.
        facet_tags: Tags that ``along=`` can refer to.
        cell_tags: Tags that ``over=`` can refer to.

    Attributes:
        cases: The names of the load cases.

    Raises:
        InputError: Naming the item that is wrong.

    Examples:
        >>> loads = [hhj.SelfWeight(9.81, case="dead"), hhj.PointLoad(2.0, (1, 1), case="live")]
        >>> hhj.Plate(mesh, section, hhj.Clamped([(0, 0), (0, 1)]), loads).cases
        ('dead', 'live')
    """

    def __init__(
        self,
        mesh: Any,
        section: Section,
        supports: Iterable[Support] = (),
        loads: Iterable[Load] = (),
        *,
        zones: Iterable[Zone] = (),
        combinations: Mapping[str, Mapping[str, float]] | None = None,
        masses: Iterable[Mass] = (),
        beams: Iterable[Beam] = (),
        hinges: Iterable[Hinge] = (),
        membrane: Membrane | None = None,
        facet_tags: dolfinx.mesh.MeshTags | None = None,
        cell_tags: dolfinx.mesh.MeshTags | None = None,
    ) -> None:
        check_type(section, Section, "section")
        self.section = section
        self.supports: tuple[Support, ...] = as_items(supports, Support, "supports")
        self.loads: tuple[Load, ...] = as_items(loads, Load, "loads")
        self.zones: tuple[Zone, ...] = as_items(zones, Zone, "zones")
        self.masses: tuple[Mass, ...] = as_items(masses, Mass, "masses")
        self.beams: tuple[Beam, ...] = as_items(beams, Beam, "beams")
        self.hinges: tuple[Hinge, ...] = as_items(hinges, Hinge, "hinges")
        if membrane is not None:
            check_type(membrane, Membrane, "membrane")
        self.membrane = membrane
        self.cases = case_names(self.supports, self.loads)
        stated = {} if combinations is None else combinations
        self.combinations = checked_combinations(stated, self.cases)

        comm = getattr(getattr(mesh, "mesh", mesh), "comm", MPI.COMM_SELF)
        parallel.require_same(comm, _numbers(vars(self)), "The plate")
        with noting() as read:
            if layers := layers_of(mesh):
                read += layers.notes
                for key in (*LISTS, "zones"):
                    setattr(self, key, from_layers(layers, getattr(self, key)))
        lists = {key: list(getattr(self, key)) for key in LISTS}
        for key in (key for key in LISTS if key != "beams"):  # those depend on their zones
            lists[key] = [item.resolved(section) for item in lists[key]]
        drawn = drawn_places(
            (x, label_of(x, i))
            for items in (*lists.values(), self.zones)
            for i, x in enumerate(items, 1)
        )
        thicknesses = [
            getattr(x, "thickness", None) for x in (section, *(z.section for z in self.zones))
        ]
        thicknesses += [zone.changes.get("thickness") for zone in self.zones]
        if isinstance(mesh, Geometry):
            reach = reach_of(boundary_of(mesh)[2], thicknesses)
            made, notes = _meshed(mesh, drawn, reach)
            domain = as_domain(made, facet_tags, cell_tags)
        else:
            domain = as_domain(mesh, facet_tags, cell_tags)
            reach = reach_of(domain.grid.length, thicknesses)
            notes = fit_to_mesh(drawn, domain.grid, reach)
            drawn_footprints(drawn, domain.grid.length)  # it refuses overlaps
        items = [item for key in (*LISTS, "zones") for item in getattr(self, key)]
        read += dict.fromkeys([*domain.notes, *remarks_on(domain, items)])
        fitted = {x.item: x.place for x in drawn}
        sections = Sections.create(domain, section, self.zones, fitted)
        placed: Any = {key: place_items(domain, items, fitted) for key, items in lists.items()}
        placed["beams"] = [in_materials(beam, sections) for beam in placed["beams"]]
        if not isinstance(mesh, Geometry):  # which has no slits
            for key in ("supports", "loads", "masses", "beams"):
                placed[key] = [counted_once(line) for line in placed[key]]
        layout = Layout(
            domain,
            sections,
            cases=self.cases,
            combinations=self.combinations,
            reach=reach,
            **placed,
        )
        if membrane and membrane.acts:
            layout = replace(layout, membrane=layout.all_over(membrane, "The membrane forces"))
        check_layout(layout)
        warn_of_facets(layout.restraints)
        self._layout = replace(layout, notes=(*read, *capped(notes), *notes_on(layout)))

    @property
    def mesh(self) -> dolfinx.mesh.Mesh:
        """The DOLFINx mesh; a two-dimensional copy of one given with three coordinates."""
        return self._layout.grid.mesh

    @property
    def comm(self) -> MPI.Comm:
        """The mesh's communicator."""
        return self._layout.grid.comm

    @property
    def cells(self) -> int:
        """The number of cells on all ranks."""
        return self._layout.grid.global_size

    @property
    def area(self) -> float:
        """The area. Collective."""
        return self._layout.grid.area

    def _tags(self, dim: int) -> dolfinx.mesh.MeshTags | None:
        tags = self._layout.domain.tags.get(dim)
        return tags.to_dolfinx(self._layout.grid) if tags else None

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

    def _repr_html_(self) -> str | None:
        from hhj_dolfinx.io.report import notebook

        return notebook.show_plate(self) if self.comm.size == 1 else None

    def __repr__(self) -> str:
        return (
            f"<Plate: {self.cells:,} cells, {len(self.supports)} supports, {len(self.loads)} loads>"
        )


def _meshed(geometry: Geometry, drawn: list[Drawn], reach: float) -> tuple[Domain, list[str]]:
    """A mesh that follows all places, and the notes on those that were moved. Collective.

    The places are fitted to the geometry and to each other, and the footprints are added to them.
    """
    loops, _, length = boundary_of(geometry)
    edge = Drawn(None, "the plate's edge", 1, np.zeros(0, dtype=complex), list(loops), [])
    typing = typing_error([edge, *drawn], length)
    notes = fit_to_geometry(drawn, geometry, reach)
    footprints = drawn_footprints(drawn, length)
    if geometry.snap:
        notes += fit_to_geometry(footprints, geometry, reach)
    notes += make_meet(
        drawn, footprints, edge, typing=typing, reach=reach, snap=geometry.snap, length=length
    )
    drawn += footprints
    # The centre of a footprint needs no vertex, and one just beside a beam would cost many cells.
    on_vertices = [x.points for x in drawn if not getattr(x.item, "footprint", None)]
    points = to_points(np.concatenate([np.zeros(0), *on_vertices]))
    paths = [path for x in drawn for path in x.paths]
    return mesh_geometry(with_loops(geometry, edge.paths), points, paths), notes


def layout_of(plate: Plate) -> Layout:
    """What is behind a user's plate; InputError if it is no plate."""
    check_type(plate, Plate, "plate")
    return plate._layout


def with_layout(plate: Plate, layout: Layout) -> Plate:
    """The same plate on another mesh."""
    if layout is layout_of(plate):
        return plate
    other = copy.copy(plate)
    for name in ("vertex_tags", "facet_tags", "cell_tags"):
        vars(other).pop(name, None)
    other._layout = layout
    return other


def _numbers(stated: Any) -> Any:
    """The numbers and names in what a user states, without the functions."""
    if isinstance(stated, Item | Zone):
        return [type(stated).__name__, _numbers(vars(stated))]
    if isinstance(stated, Mapping):
        return _numbers(list(stated.items()))
    if isinstance(stated, list | tuple | np.ndarray) and np.iterable(stated):
        return [_numbers(part) for part in stated]
    return float(stated) if is_number(stated) else stated if isinstance(stated, str) else None


def as_items(items: Any, kind: type, what: str) -> tuple[Any, ...]:
    """One item, or several, of a class."""
    items = tuple(items) if isinstance(items, Iterable) and not isinstance(items, str) else (items,)
    for item in items:
        if not isinstance(item, kind):
            raise InputError(f"{what} must hold {what}, not {item!r:.80}.")
    return items
