"""The model as lines, areas and points on the plan. All is collective; rank 0 has the result."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.fields.sites import polylines
from hhj_dolfinx.io.report.model import describe_values, word_for
from hhj_dolfinx.io.text import printable
from hhj_dolfinx.meshing import Triangulation, as_path, to_points
from hhj_dolfinx.model import Layout, Placed

type Symbol = dict[str, Any]

_GREY = "#46505e"
#: How each word of `word_for` is drawn.
_LOOKS: dict[str, dict[str, Any]] = {
    "": {"colour": "#222", "width": 1},
    "clamped": {"colour": "#1c2430", "width": 4.5},
    "simply supported": {"colour": "#1d8348", "width": 3.5},
    "symmetry": {"colour": "#7d3c98", "width": 2.5, "dashes": "10 3 2 3"},
    "spring": {"colour": "#b9770e", "width": 3.5, "dashes": "3 2"},
    "column": {"colour": "#0b3866", "width": 5, "cap": "square", "solid": True},
    "foundation": {"colour": "#a9844f"},
    "beam": {"colour": "#00838f", "width": 3},
    "hinge": {"colour": "#c2185b", "width": 2.5, "dashes": "0 5", "cap": "round"},
    "zone": {"colour": "#4f6d96"},
    "pressure": {"colour": "#c96200"},
    "self weight": {"colour": "#6b7686"},
    "thermal gradient": {"colour": "#c2185b"},
    "line load": {"colour": "#c0392b", "width": 3},
    "edge moment": {"colour": "#7d3c98", "width": 3},
    "point load": {"colour": "#a51429", "width": 7, "cap": "round"},
    "area mass": {"colour": "#c96200"},
    "line mass": {"colour": "#c0392b", "width": 3},
    "load mass": {"colour": "#c96200"},
    "punching perimeter": {"colour": "#1c2430", "width": 1, "dashes": "2 2", "sign": "┈"},
    "point mass": {"colour": "#a51429", "width": 7, "cap": "round"},
    "probe": {"colour": _GREY, "width": 1, "mark": "m-5 0h10m-5 -5v10", "sign": "+"},
    "cut": {"colour": _GREY, "width": 1, "dashes": "6 4", "sign": "┅"},
    "lifted wall": {"colour": "#f1c40f", "width": 2.5},
}


def flat(grid: Triangulation, points: Any) -> list[float]:
    """Points as one list of coordinates, measured from the plate's lower left corner. Local."""
    decimals = 6 - int(np.floor(np.log10(grid.length)))
    return (np.reshape(points, (-1, 2)) - grid.low).round(decimals).ravel().tolist()


def symbol(
    grid: Triangulation, word: str, lines: Sequence[Array] = (), points: Any = (), name: str = ""
) -> Symbol:
    """Lines and points, with a name on the longest line or at the first point. Local."""
    import shapely

    anchor = np.reshape(points, (-1, 2))[:1]
    if len(lines):
        longest = max(map(shapely.LineString, lines), key=lambda line: line.length)
        anchor = shapely.get_coordinates(longest.interpolate(0.4, normalized=True))
    return {
        "look": {"word": word, "colour": _GREY, "width": 2} | _LOOKS.get(word, {}),
        "lines": [flat(grid, line) for line in lines],
        "points": flat(grid, points),
        "labels": [[printable(name), *flat(grid, anchor)]] if name and len(anchor) else [],
    }


def _gathered(grid: Triangulation, sides: Array) -> Any:
    """The sides in a mask, each once, as a MultiLineString."""
    import shapely

    numbers = np.tile(grid.global_cells, (3, 1))
    once = sides & ((grid.edge_sum(sides * 1.0) < 2) | (2 * numbers < grid.edge_sum(numbers)))
    x = polylines(grid, once, 7)
    return shapely.multilinestrings(shapely.linestrings(parallel.gather(grid.comm, x)))


def _simplified(grid: Triangulation, lines: Any) -> list[Array]:
    import shapely

    return [*map(shapely.get_coordinates, shapely.simplify(lines, 1e-6 * grid.length))]


def along(grid: Triangulation, sides: Array, word: str, name: str = "") -> Symbol:
    """The symbol of some sides."""
    import shapely

    lines = shapely.get_parts(shapely.line_merge(_gathered(grid, sides)))
    return symbol(grid, word, _simplified(grid, lines), name=name)


def _over(grid: Triangulation, cells: Array, word: str, name: str) -> Symbol:
    import shapely

    sides = np.tile(cells, (3, 1))
    areas = shapely.get_parts(
        shapely.build_area(_gathered(grid, sides & (grid.edge_sum(sides * 1.0) == 1)))
    )
    made = symbol(grid, word, _simplified(grid, shapely.get_rings(areas))) | {"filled": True}
    if name and len(areas):
        middle = max(areas, key=lambda area: area.area).point_on_surface()
        made["labels"] = [[printable(name), *flat(grid, middle.coords)]]
    return made


def _of(placed: Placed[Any], name: str) -> Symbol:
    grid, word = placed.grid, word_for(placed)
    if placed.dim:
        return (along, _over)[placed.dim - 1](grid, placed.place, word, name)
    made = symbol(grid, word, points=placed.place, name=name)
    if placed.footprints is not None:
        return _over(grid, placed.footprints > 0, word, "") | {"labels": made["labels"]}
    return made


def _supports(layout: Layout) -> Iterator[Symbol]:
    names = [x.item.reaction_name(i) for i, x in enumerate(layout.supports, 1)]
    columns: dict[str, set[tuple[float, ...]]] = defaultdict(set)
    for name, support in zip(names, layout.supports, strict=True):
        columns[name] |= set() if support.dim else {*map(tuple, support.place.tolist())}
    for name, support in zip(names, layout.supports, strict=True):
        made = _of(support, name)
        if not support.dim and len(columns[name]) > 1:  # they are numbered as in `Reaction.points`
            numbers = {at: k for k, at in enumerate(sorted(columns[name]), 1)}
            made["labels"] = [
                [f"{printable(name):.20} {numbers[tuple(at)]}", *flat(layout.grid, at)]
                for at in support.place.tolist()
            ]
        yield made


def model_symbols(
    layout: Layout,
    loads: Sequence[Placed[Any]],
    probes: Mapping[str, Any],
    cuts: Mapping[str, Any],
    units: Any,
) -> list[Symbol]:
    """All that is drawn: areas first, then lines, then points. A load's symbol names its case."""
    grid, made = layout.grid, []
    for load in loads:
        name = load.item.name or word_for(load)
        text = name if load.item.needs else f"{name:.20}: {describe_values(load, units)}"
        standing = load.footprints is not None  # a column on the plate shows in the results too
        made.append(_of(load, text) | {"load": load.item.case, "standing": standing})
    made += [_of(x, x.label) for x in layout.sections.parts if x.label.startswith("Zone")]
    made += [along(grid, grid.on_boundary, ""), *_supports(layout)]
    made += [_of(x, x.item.result_name(i)) for i, x in enumerate(layout.beams, 1)]
    made += [_of(x, x.item.name or "") for x in layout.hinges]
    for name, place in cuts.items():
        made.append(
            symbol(grid, "cut", [to_points(as_path(place, False, name).flattened())], name=name)
        )
    made += [symbol(grid, "probe", points=np.ravel(x)[:2], name=name) for name, x in probes.items()]
    return sorted(
        made, key=lambda x: 2 if x["points"] or x["look"].get("solid") else "filled" not in x
    )
