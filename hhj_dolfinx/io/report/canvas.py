"""SVG pictures of a plate: contours and the mesh. All methods are collective."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.fields import SideSites, Sites
from hhj_dolfinx.io.colours import scale_range, shade
from hhj_dolfinx.io.report.charts import ticks
from hhj_dolfinx.io.report.markup import Html, number, svg_text, tag
from hhj_dolfinx.io.report.raster import Raster, png
from hhj_dolfinx.meshing import Triangulation

_MARGIN, _WIDTH = 46, 900
_BEYOND = ("#05204a", "#4d0016")
#: Up to this many cells the mesh is drawn as lines, and above it as pixels.
_LINES = 12_000


class Canvas:
    """What the pictures of one mesh share."""

    def __init__(self, grid: Triangulation) -> None:
        self.grid = grid
        self.raster = Raster(grid)

    def lines(self, sides: Array, **style: Any) -> Html:
        """The sides in a mask, as one path."""
        t = np.linspace(0, 1, 2 if self.grid.order == 1 else 5)
        sites = SideSites.where(self.grid, t, sides & (self.grid.on_boundary | self._first))
        points = self.raster.pixels(sites.x).T.round(1)
        points = points[np.abs(points[:, 0] - points[:, -1]).max(axis=1) > 0]
        points = parallel.gather(self.grid.comm, points)
        pattern = "M" + " ".join(["%g %g"] * len(t))
        path = pattern * len(points) % tuple(points.ravel().tolist())
        return tag("path", d=Html(path), fill="none", **{"stroke_linecap": "round", **style})

    @cached_property
    def _first(self) -> Array:
        """One of the two sides of each inner edge."""
        numbers = np.tile(self.grid.global_cells, (3, 1))
        return 2 * numbers < self.grid.edge_sum(numbers)

    @cached_property
    def outline(self) -> Html:
        """The boundary."""
        return self.lines(self.grid.on_boundary, stroke="#222", stroke_width=1.6)

    def picture(self, colours: Array, palette: Sequence[str], **style: Any) -> Html:
        """An image of palette numbers."""
        rows, columns = self.raster.shape
        address = png(colours, palette) if self.grid.comm.rank == 0 else ""
        return tag("image", href=Html(address), width=columns, height=rows, **style)

    def svg(self, label: str, *layers: Html, below: Html | None = None) -> Html:
        """The layers, in pixels, with the plate's extent marked and a strip below."""
        rows, columns = self.raster.shape
        (x0, y0), (x1, y1) = self.grid.low, self.grid.high
        noise = 1e6 * self.grid.length

        def mark(value: float, x: float, y: float, **style: Any) -> Html:
            far = abs(value) > 100 * self.grid.length
            text = f"{value:.9g}" if far else number(value, 4, noise)
            return svg_text(text, x, y, fill="#788394", font_size=20, **style)

        marks = [
            mark(x0, 0, rows + 36),
            mark(x1, columns, rows + 36, anchor="end"),
            mark(y0, -rows, -22, transform="rotate(-90)"),
            mark(y1, 0, -22, transform="rotate(-90)", anchor="end") if rows > 150 else "",
        ]
        shift = f"translate({_MARGIN + (_WIDTH - columns) / 2} {_MARGIN / 2})"
        height = rows + 1.5 * _MARGIN
        strip = tag("g", below, transform=f"translate({_MARGIN} {height})") if below else ""
        box = f"0 0 {_WIDTH + 2 * _MARGIN} {height + 62 * bool(below)}"
        body = tag("g", *layers, *marks, transform=shift)
        return tag("svg", body, strip, viewBox=box, role="img", aria_label=label)

    def contours(
        self, label: str, field: Callable[[Sites], Array], *layers: Html, noise: float = 0.0
    ) -> Html:
        """Bands of a field, on a scale that a narrow peak does not wash out.

        Args:
            label: The field's name.
            field: Its values at sites.
            layers: What to draw on top.
            noise: Values up to this size are zero.
        """
        image = self.raster.image(self.raster.interpolate(field(self.raster.sites)))
        outline, values = self.outline, image[np.isfinite(image)]
        if not len(values):  # on the other ranks
            return Html("")
        values = np.append(values[:: len(values) // 50_000 + 1], [values.min(), values.max()])
        levels = ticks(*scale_range(values, np.ones(len(values)), noise), 12)
        middles, reach = (levels[1:] + levels[:-1]) / 2, np.abs(levels).max()
        palette = [shade(m / reach) for m in middles]
        slack = 0.1 * (levels[1] - levels[0])
        bands = np.clip(
            np.floor((image - levels[0]) / (levels[1] - levels[0])), 0, len(middles) - 1
        )
        beyond = [image < levels[0] - max(slack, noise), image > levels[-1] + max(slack, noise)]
        for i, (mask, end) in enumerate(zip(beyond, levels[[0, -1]], strict=True)):
            bands[mask] = len(palette)
            palette.append(_BEYOND[i] if end * (2 * i - 1) >= 0 else "#ffffff")
        bar = _colour_bar(levels, palette, [mask.any() for mask in beyond])
        return self.svg(label, self.picture(bands, palette), outline, *layers, below=bar)

    def mesh(self) -> Html:
        """The cells."""
        grid = self.grid
        if grid.global_size <= _LINES:
            width = float(np.clip(45 / np.sqrt(grid.global_size), 0.4, 1.2))
            cells = self.lines(~grid.on_boundary, stroke="#44506a", stroke_width=width)
        else:
            owner = self.raster.image(1.0 * grid.global_cells[self.raster.cells])
            edges = (owner != np.roll(owner, 1, axis=0)) | (owner != np.roll(owner, 1, axis=1))
            cells = self.picture(np.where(edges & np.isfinite(owner), 0.0, np.nan), ["#44506a"])
        return self.svg("The mesh", cells, self.outline)

    def marker(self, at: Sequence[float], singular: bool) -> Html:
        """A ring at an extreme; a cross if it is singular. Not collective."""
        x, y = self.raster.pixels(np.array(at)).round(1)
        shape = (
            f"M{x - 9} {y - 9}l18 18m0 -18l-18 18"
            if singular
            else f"M{x - 8} {y}a8 8 0 1 0 16 0a8 8 0 1 0 -16 0"
        )
        strokes = (
            tag("path", d=shape, stroke=c, stroke_width=w) for c, w in (("#fff", 6), ("#111", 2.5))
        )
        return tag("g", *strokes, fill="none")


def _colour_bar(levels: Array, palette: Sequence[str], beyond: Sequence[bool]) -> Html:
    count, gap = len(levels) - 1, levels[1] - levels[0]
    step, stride = (_WIDTH - 100) / count, 1 if count <= 6 else 2 if count <= 12 else 3
    parts = [
        tag("rect", x=50 + i * step, width=step, height=20, fill=palette[i]) for i in range(count)
    ]
    for shown, colour, x, tip in zip(
        beyond, palette[count:], (50, _WIDTH - 50), (-26, 26), strict=True
    ):
        parts += [tag("path", d=f"M{x} 0l{tip} 10l{-tip} 10z", fill=colour)] * int(shown)
    labels = (
        svg_text(number(level, 6, gap), 50 + i * step, 44, "middle", font_size=20)
        for i, level in enumerate(levels)
        if round(level / gap) % stride == 0
    )
    return tag("g", tag("g", *parts, stroke="#8892a0"), *labels)
