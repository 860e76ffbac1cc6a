"""What is worth saying about a plate before it is solved. All is collective."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from hhj_dolfinx.backend import parallel, reference, sum_by
from hhj_dolfinx.backend.parallel import rough_place
from hhj_dolfinx.fields import SideSites, Sites
from hhj_dolfinx.model.clashes import clashes
from hhj_dolfinx.model.layout import Layout
from hhj_dolfinx.model.loads import SelfWeight
from hhj_dolfinx.model.placed import Placed
from hhj_dolfinx.model.values import FORCES, Kind

UNUSED_MEMBRANE = (
    "[membrane] is not used here: without second_order = true, only `buckle` takes those forces. "
    "In the real plate, compression raises the deflections and lowers the frequencies."
)
#: So many notes of one kind are enough to show what is wrong.
_MOST = 10
#: Thin-plate theory is doubtful below this many thicknesses to a span.
_SLENDER = 10


def capped(notes: Iterable[str]) -> list[str]:
    """The first few of some notes of one kind, and how many more there are."""
    notes = iter(notes)
    first, more = list(islice(notes, _MOST)), sum(1 for _ in notes)
    return first + [f"There are {more} more notes like the last."] * bool(more)


def listed(labels: Sequence[str]) -> str:
    """The first few of some labels."""
    return ", ".join(labels[:4]) + ", …" * (len(labels) > 4)


def conditions(items: Iterable[Placed[Any]]) -> Iterator[str]:
    """A note on each value that has a condition on the place."""
    for placed in items:
        for key in (key for key, formula in placed.formulas.items() if formula.switches):
            if placed.dim:
                remedy = ("along=", "over=")[placed.dim - 1]
                remedy = "a Zone with over=" if hasattr(placed.item, "rigidity") else remedy
                yield (
                    f"{placed.label}: {key} has a condition on the coordinates. It is sampled, and "
                    f"sampling cannot be sure of a small patch. Give the patch by {remedy}, so "
                    "that the mesh follows it."
                )


def _uncombined(layout: Layout) -> Iterator[str]:
    used = {case for factors in layout.combinations.values() for case in factors}
    for case in (case for case in layout.cases if used and case not in used):
        items = [*layout.loads, *(support for support in layout.supports if support.item.moves)]
        labels = [placed.label for placed in items if placed.item.case == case]
        yield f"The load case {case!r} is in no combination. It holds {listed(labels)}."


def _sign(load: Placed[Any]) -> float:
    """The sign of a load's sum, or 0 if its parts nearly cancel."""
    if load.formulas["value"].uniform:
        return np.sign(load.formulas["value"].at(Sites(load.grid, reference.CENTROID)).item())
    sites, rule = load.sites(2), reference.cell_rule(2) if load.dim == 2 else reference.side_rule(2)
    with parallel.shared_failure(load.grid.comm):
        parts = load.read("value", sites) * (sites.measure(rule) if load.dim else 1.0)
    net, gross = parallel.total(load.grid.comm, [parts.sum(), np.abs(parts).sum()])
    return np.sign(net) * (abs(net) > 0.1 * gross)


def _weights(layout: Layout) -> list[Placed[Any]]:
    return [load for load in layout.loads if isinstance(load.item, SelfWeight)]


def downwards(layout: Layout) -> float:
    """The sign of the plate's weight: -1 for a user whose z points up."""
    return next(map(_sign, _weights(layout)), 1.0) or 1.0


def _against_weight(layout: Layout) -> Iterator[str]:
    loads = [load for load in layout.loads if load.item.kind in FORCES]
    weights = _weights(layout)
    down = _sign(weights[0]) if weights else 0.0
    for load in (load for load in loads if down and _sign(load) == -down):
        yield (
            f"{load.label} acts against the weight of the plate: its sign is not that of "
            f"{weights[0].label}. If it is no uplift, give both the same sign."
        )


def _kinked_beams(layout: Layout) -> Iterator[str]:
    """A beam without GJ has a pin at each kink, which is seldom meant if the kink is slight."""
    if not layout.beams:
        return
    grid, halo = layout.grid, layout.grid.vertex_halo
    sites = SideSites.where(grid, reference.ENDS.points, layout.stiff_sides("EI"))
    rays = np.concatenate([sites.tangent / sites.speed * [[1], [-1]], np.ones((1, *sites.shape))])
    sums = halo.reduce(sum_by(sites.ends, rays * sites.shares, halo.size))
    kinks = np.hypot(*sums.T[:2]) * (sums[:, 2] == 2) * ~grid.vertices_on(layout.stiff_sides("GJ"))
    slight = ((kinks > (1e-3, 0.02)[grid.order > 1]) & (kinks < 0.5))[sites.ends]
    rows = np.column_stack([sites.x[:, slight].T.round(9), np.degrees(kinks[sites.ends][slight])])
    if len(rows := parallel.everywhere(grid.comm, rows)):
        *at, angle = min(rows.tolist())
        yield (
            f"A beam without GJ has a kink of {angle:.2g}° at {parallel.point_text(at)}, and "
            "passes no moment there. If it should, make it straight or give it its GJ."
        )


def loads_at_points(layout: Layout) -> Iterator[str]:
    """The note on concentrated loads that have no size."""
    if labels := [load.label for load in layout.loads if load.item.kind is Kind.POINT_FORCE]:
        yield (
            f"Under a load with no size the moments have no bound: {listed(labels)}. That peak "
            "is left out of the design values, and the load has no punching shear. Give it the "
            "size of its column or its wheel."
        )


def thick(layout: Layout) -> Iterator[str]:
    """The span is twice the greatest distance from a wall or a column, or the plate's extent."""
    from scipy.spatial import KDTree

    grid, held = layout.grid, [np.zeros((0, 2))]
    splits = int(np.clip(60 / grid.global_size**0.5, 1, 12))
    for support in layout.supports:
        if support.dim == 0:
            held.append(support.place)
        elif support.dim == 1 and (
            support.item.holds_deflection or support.item.stiffness_key(Kind.LINE_FORCE)
        ):
            held.append(
                parallel.everywhere(grid.comm, support.sites(2 * splits).x.reshape(2, -1).T)
            )
    extent, points = float((grid.high - grid.low).max()), np.vstack(held)
    x = (
        Sites(grid, reference.lattice(splits) if splits > 1 else reference.CENTROID)
        .x.reshape(2, -1)
        .T
    )
    room = (
        KDTree(points).query(x)[0]
        if len(points)
        else extent - np.hypot(*(x - (grid.low + grid.high) / 2).T)
    )
    rows = parallel.everywhere(
        grid.comm,
        np.column_stack([-room.round(12), x])[np.lexsort([*x.T[::-1], -room.round(12)])[:1]],
    )
    room, *at = min(rows.tolist())
    span = min(-2 * room, extent) if len(points) else extent
    if span < _SLENDER * (thickness := layout.thickness_at(np.array([at]))[0]) * 0.98:
        yield (
            f"The plate is thick: near {rough_place(at, extent)} "
            f"its span of about {span:.2g} is {span / thickness:.2g} times its thickness of "
            f"{thickness:.4g}. Thin-plate theory does not hold below {_SLENDER}: it leaves out the "
            "shear deformation. If that ratio is wrong, check the units."
        )


def notes_on(layout: Layout) -> list[str]:
    """The notes that need no solution."""
    items = [*layout.sections.parts, *layout.supports, *layout.loads, *layout.masses]
    items += [*layout.beams, *filter(None, [layout.membrane])]
    kinds = (
        clashes(layout),
        _against_weight(layout),
        _uncombined(layout),
        _kinked_beams(layout),
        conditions(items),
    )
    return [note for notes in kinds for note in capped(notes)]
