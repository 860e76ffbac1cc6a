"""Refuse items that do not go together on a mesh. All is collective."""

from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.model.footprints import refuse_overlaps
from hhj_dolfinx.model.layout import Layout
from hhj_dolfinx.model.values import Kind, check_choice


def check_layout(layout: Layout) -> None:
    """Raise InputError for the first conflict."""
    grid = layout.grid

    def refuse(sides: Array, message: str) -> None:
        parallel.refuse_where(grid.comm, sides, grid.midpoints, message)

    layout.restraints.check_conflicts(layout.cases)
    wide = (support for support in layout.supports if support.footprints is not None)
    refuse_overlaps([(support.label, path) for support in wide for path in support.paths])
    for load in layout.loads:
        for key in load.item.needs:
            layout.sections.require(key, load.label, load.place)
        if load.item.kind is Kind.LINE_MOMENT:
            message = f"{load.label} must lie on the boundary, but the edge at {{}} is inside."
            refuse(load.place & ~grid.on_boundary, message)
    for mass in layout.masses:
        for case in getattr(mass.item, "cases", ()):
            check_choice(case, layout.cases, f"{mass.label}: the load case")
    for hinge in layout.hinges:
        message = (
            f"{hinge.label} must lie inside the plate, but the edge at {{}} is on the boundary."
        )
        refuse(hinge.place & grid.on_boundary, message)
        for line in (support for support in layout.supports if support.dim == 1):
            if line.item.holds_slope or line.item.stiffness_key(Kind.LINE_MOMENT):
                message = f"{hinge.label} lies on {line.label} at {{}}, which resists turning."
                refuse(hinge.place & line.place, message)
        message = (
            f"{hinge.label} runs along a beam with torsional stiffness at {{}}, which could twist "
            "with either side. Give that beam GJ = 0."
        )
        refuse(hinge.place & layout.stiff_sides("GJ"), message)
    if layout.membrane and layout.unilateral:
        raise InputError(
            f"{layout.unilateral[0].label} does not pull, which does not go with membrane forces: "
            "the load at which the plate buckles would depend on where it has lifted."
        )
