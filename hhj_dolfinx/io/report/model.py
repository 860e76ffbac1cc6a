"""The plate as it was stated: drawings and tables. All functions are collective."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hhj_dolfinx.backend import parallel, reference
from hhj_dolfinx.fields import Sites
from hhj_dolfinx.io.report.canvas import Canvas
from hhj_dolfinx.io.report.markup import (
    Html,
    figure,
    grid,
    join,
    number,
    place,
    svg_text,
    table,
    tag,
)
from hhj_dolfinx.meshing import as_path, to_points
from hhj_dolfinx.model import Layout, Placed
from hhj_dolfinx.model.masses import Mass

#: The words and the colour of each class.
_LOOKS = {
    "Clamped": ("clamped", "#1c2430"),
    "SimplySupported": ("simply supported", "#1d8348"),
    "Symmetry": ("symmetry", "#7d3c98"),
    "Spring": ("spring", "#b9770e"),
    "Column": ("column", "#1b5a9c"),
    "Foundation": ("foundation", "#a9844f"),
    "Pressure": ("pressure", "#e67e22"),
    "SelfWeight": ("self weight", "#8a94a3"),
    "ThermalGradient": ("thermal gradient", "#c2185b"),
    "LineLoad": ("line load", "#c0392b"),
    "EdgeMoment": ("edge moment", "#7d3c98"),
    "PointLoad": ("point load", "#a51429"),
    "AreaMass": ("area mass", "#e67e22"),
    "PointMass": ("point mass", "#a51429"),
    "Isotropic": ("zone", "#4f6d96"),
    "Orthotropic": ("zone", "#4f6d96"),
}
#: With more items than this in one drawing, labels would hide it.
_LABELS = 40
_HALO: Any = {
    "stroke": "#fff",
    "stroke_width": 5,
    "stroke_linejoin": "round",
    "paint_order": "stroke",
}


def _look(placed: Placed[Any]) -> tuple[str, str]:
    return _LOOKS.get(type(placed.item).__name__, (type(placed.item).__name__, "#566070"))


def describe_values(placed: Placed[Any]) -> str:
    """An item's values, less those that are zero by default."""
    shown = []
    for key, formula in placed.formulas.items():
        value = (
            formula.at(Sites(placed.grid, reference.CENTROID)).item() if formula.uniform else None
        )
        if value != 0 or key in ("value", "nu"):
            text = "varies" if value is None else number(value, 6)
            shown.append(text if key == "value" else f"{key} {text}")
    return ", ".join(shown)


def _label(canvas: Canvas, text: str, at: Any, colour: str) -> Html:
    (x, y), (rows, columns) = canvas.raster.pixels(np.asarray(at)), canvas.raster.shape
    shift, anchor = (-14, "end") if x > 0.6 * columns else (14, "start")
    x, y = round(x + shift), round(y + (28 if y < 0.08 * rows else -13))
    return svg_text(f"{text:.28}", x, y, anchor, font_size=21, fill=colour, **_HALO)


def _anchor(placed: Placed[Any]) -> Any:
    """A point of a line or a region that is near its middle."""
    if placed.dim == 0:
        return placed.place[0]
    mesh = placed.grid
    x, weights = (
        (mesh.midpoints, mesh.side_lengths) if placed.dim == 1 else (mesh.centroids, mesh.areas)
    )
    x, weights = x[:, placed.place], weights[placed.place]
    *middle, size = parallel.total(mesh.comm, [*(x @ weights), weights.sum()])
    distance = np.hypot(*(x.T - np.divide(middle, size)).T)
    nearest = parallel.everywhere(mesh.comm, np.vstack([distance, x]).T[np.argsort(distance)[:1]])
    return nearest[nearest[:, 0].argmin(), 1:]


def symbols(canvas: Canvas, items: Sequence[Placed[Any]], weight: float = 1.0) -> list[Html]:
    """Regions, then lines, then points."""
    layers = []
    for placed in sorted(items, key=lambda placed: -placed.dim):
        colour = _look(placed)[1]
        if placed.dim == 2:
            covered = np.where(placed.place[canvas.raster.cells], 0.0, np.nan)
            layers.append(canvas.picture(canvas.raster.image(covered), [colour], opacity=0.3))
        elif placed.dim == 1:
            layers.append(canvas.lines(placed.place, stroke=colour, stroke_width=8 * weight))
        else:
            path = "".join(f"M{x:.1f} {y:.1f}h0" for x, y in canvas.raster.pixels(placed.place.T).T)
            cap = "round" if hasattr(placed.item, "kind") else "square"
            layers.append(
                tag("path", d=path, stroke=colour, stroke_width=17 * weight, stroke_linecap=cap)
            )
    return layers


def support_symbols(canvas: Canvas, layout: Layout) -> list[Html]:
    """The walls and columns, drawn lightly for the top of a contour plot."""
    return symbols(canvas, [support for support in layout.supports if support.dim < 2], 0.55)


def _drawing(
    canvas: Canvas, caption: str, items: Sequence[tuple[Placed[Any], str]], *extra: Html
) -> Html:
    blank = canvas.picture(canvas.raster.image(np.zeros(len(canvas.raster.cells))), ["#f1f3f6"])
    layers = symbols(canvas, [placed for placed, _ in items])
    labels = []
    taken: list[Any] = []
    for placed, text in items if len(items) <= _LABELS else ():
        at = np.array(_anchor(placed))
        while (
            any((np.abs(at - other) * canvas.raster.scale < (200, 23)).all() for other in taken)
            and placed.dim
        ):
            at[1] -= 24 / canvas.raster.scale
        taken.append(at)
        labels.append(_label(canvas, text, at, _look(placed)[1]))
    kinds = dict.fromkeys(_look(placed) for placed, _ in items)
    legend = join(
        join([tag("span", "■ ", style=f"color:{c}"), word, "\u2003"]) for word, c in kinds
    )
    return figure(
        caption, canvas.svg(caption, blank, canvas.outline, *layers, *extra, *labels), legend
    )


def _sampling(canvas: Canvas, probes: Mapping[str, Any], cuts: Mapping[str, Any]) -> list[Html]:
    """The probes and the cuts."""
    layers, style = [], {"stroke": "#566070", "stroke_width": 2, "fill": "none"}
    marks = {name: np.ravel(point)[:2] for name, point in probes.items()}
    for x, y in (canvas.raster.pixels(point) for point in marks.values()):
        layers.append(tag("path", d=f"M{x - 8:.1f} {y:.1f}h16m-8 -8v16", **style))
    for name, along in cuts.items():
        path = as_path(along, False, name)
        points = canvas.raster.pixels(to_points(path.flattened()).T).T.round(1)
        layers.append(
            tag("path", d="M" + " ".join(map(str, points.ravel())), stroke_dasharray="9 6", **style)
        )
        marks[name] = to_points(path.walk(np.array([0.3 * path.length]))[0][0])
    labels = (_label(canvas, name, at, "#566070") for name, at in marks.items())
    return [*layers, *(labels if len(marks) <= _LABELS else ())]


def _where(placed: Placed[Any]) -> str:
    mesh = placed.grid
    if placed.dim == 0:
        points = ", ".join(place(point, mesh.length) for point in placed.place[:3])
        return f"at {points}" + f", … ({len(placed.place)} points)" * (len(placed.place) > 3)
    rule = reference.side_rule(4) if placed.dim == 1 else reference.cell_rule(6)
    sites = placed.sites(4)
    size = parallel.total(mesh.comm, (sites.measure(rule) * getattr(sites, "shares", 1)).sum())
    return f"{('length', 'area')[placed.dim - 1]} {number(size)}"


def _caption(load: Placed[Any]) -> str:
    name = load.item.name or _look(load)[0]
    return name if load.item.needs else f"{name}: {describe_values(load)}"


def model_section(
    canvas: Canvas,
    layout: Layout,
    probes: Mapping[str, Any] | None = None,
    cuts: Mapping[str, Any] | None = None,
) -> Html:
    """Drawings of the supports and of each case's loads, and tables of them."""
    sections = layout.sections.parts
    names = [support.item.reaction_name(i) for i, support in enumerate(layout.supports, 1)]
    zones = [(part, "") for part in sections if part.label.startswith("Zone")]
    held: list[Any] = [*zones, *zip(layout.supports, names, strict=True)]
    caption = "Supports and zones" if zones else "Supports"
    figures = [_drawing(canvas, caption, held, *_sampling(canvas, probes or {}, cuts or {}))]
    masses = any(isinstance(load.item, Mass) for load in layout.loads)
    for case in dict.fromkeys(load.item.case for load in layout.loads):
        own = [(load, _caption(load)) for load in layout.loads if load.item.case == case]
        figures.append(_drawing(canvas, "Added masses" if masses else f"Loads: {case}", own))

    def row(name: str, placed: Placed[Any], case: str = "", kind: str = "") -> list[str]:
        return [name, kind or _look(placed)[0], _where(placed), describe_values(placed), case]

    rows = [row(part.label, part, kind=type(part.item).__name__.lower()) for part in sections]
    for support, name in held[len(zones) :]:
        rows.append(row(name, support, support.item.case if support.item.moves else ""))
    for i, load in enumerate(layout.loads, 1):
        name = load.item.name or f"{'Mass' if masses else 'Load'} {i}"
        rows.append(row(name, load, load.item.case))
    for name, factors in layout.combinations.items():
        terms = " + ".join(f"{number(factor, 6)} × {case}" for case, factor in factors.items())
        rows.append([name, "combination", "", terms, ""])
    return join(
        [grid(*figures), table(["Item", "Type", "Place", "Values", "Case"], rows, words=True)]
    )
