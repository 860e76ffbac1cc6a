"""SVG line charts. Nothing here is collective."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.io.report.markup import Html, number, percent, svg_text, tag

_COLOURS = ("#1b5a9c", "#c0392b", "#1d8348", "#b9770e", "#7d3c98", "#566070")
_LEFT, _RIGHT, _TOP, _BOTTOM = 96, 540, 12, 250


def ticks(low: float, high: float, most: int) -> Array:
    """Round, evenly spaced values from below ``low`` to above ``high``."""
    size = max(abs(low), abs(high))
    if high - low <= 1e-4 * size or size < 1e-250:  # a constant lies in the middle of a band
        step = 10.0 ** np.floor(np.log10(size) - 1) if size >= 1e-250 else 1.0
        return float(f"{low:.4g}") + step * np.array([-0.5, 0.5])
    power = 10.0 ** np.floor(np.log10((high - low) / most))
    step = next(power * k for k in (1, 2, 2.5, 5, 10, 20) if power * k * most >= high - low)
    return step * np.arange(np.floor(low / step + 1e-6), np.ceil(high / step - 1e-6) + 1)


def chart(
    label: str,
    axes: Sequence[tuple[str, Array, Sequence[str]]],
    series: Mapping[str, tuple[Array, Array]],
    dots: bool = False,
) -> Html:
    """Lines over x and y axes, each given by its title, its ticks and their labels."""
    (x_title, xs, x_labels), (y_title, ys, y_labels) = axes

    def to_x(x: Any) -> Any:
        return np.round(_LEFT + (_RIGHT - _LEFT) * (x - xs[0]) / (xs[-1] - xs[0]), 1)

    def to_y(y: Any) -> Any:
        return np.round(_BOTTOM + (_TOP - _BOTTOM) * (y - ys[0]) / (ys[-1] - ys[0]), 1)

    lines = "".join(f"M{x} {_TOP}V{_BOTTOM}" for x in to_x(xs))
    lines += "".join(f"M{_LEFT} {y}H{_RIGHT}" for y in to_y(ys))
    parts = [tag("path", d=lines, stroke="#dde3ea")]
    for x, text in zip(to_x(xs), x_labels, strict=True):
        parts.append(svg_text(text, x, _BOTTOM + 16, "middle"))
    for y, text in zip(to_y(ys), y_labels, strict=True):
        parts.append(svg_text(text, _LEFT - 6, y + 4, "end"))
    parts.append(svg_text(x_title, (_LEFT + _RIGHT) / 2, _BOTTOM + 34, "middle"))
    parts.append(svg_text(y_title, -_BOTTOM / 2, 12, "middle", transform="rotate(-90)"))
    for i, (name, (x, y)) in enumerate(series.items()):
        colour, known = _COLOURS[i % len(_COLOURS)], np.isfinite(y)
        moves = np.where(np.append(False, known[:-1]), "L", "M")[known]
        points = [f"{a} {b}" for a, b in zip(to_x(x)[known], to_y(y)[known], strict=True)]
        style = {"stroke": colour, "fill": "none", "stroke_linecap": "round"}
        dashes = "5 5" if i >= (1 if dots else len(_COLOURS)) else "none"
        path = "".join(map(str.__add__, moves.tolist(), points))
        parts.append(tag("path", d=path, stroke_width=1.8, stroke_dasharray=dashes, **style))
        if dots and i == 0:
            parts.append(tag("path", d="".join(f"M{p}h0" for p in points), stroke_width=6, **style))
        left, top = _LEFT + 160 * (i % 3), _BOTTOM + 54 + 17 * (i // 3)
        parts.append(svg_text(f"━ {name:.22}", left, top, fill=colour))
    box = f"0 0 {_RIGHT + 30} {_BOTTOM + 46 + 17 * ((len(series) + 2) // 3)}"
    return tag("svg", *parts, viewBox=box, role="img", aria_label=label)


def convergence(history: Sequence[Any], rate: float) -> Html:
    """The estimated error against the cells, beside the optimal slope -``rate``."""
    steps = [(s.cells, s.relative_error) for s in history if 0 < s.relative_error < np.inf]
    if not steps:
        return tag("p", "There is no error to draw.", class_="note")
    x, y = np.log10(steps).T
    best = y[-1] - 0.15 - rate * (x - x[-1])
    xs, ys = (np.arange(np.floor(np.min(v)), np.floor(np.max(v)) + 2) for v in (x, [y, best]))
    axes = [("Cells", xs, [number(10**v) for v in xs]), ("Error", ys, [percent(10**v) for v in ys])]
    return chart("Convergence", axes, {"estimated": (x, y), "optimal slope": (x, best)}, dots=True)


def profile(label: str, title: str, series: Mapping[str, tuple[Array, Array]]) -> Html:
    """Values along a cut, with a gap where it leaves the plate."""
    s, values = (np.concatenate(parts) for parts in zip(*series.values(), strict=True))
    if not len(s):
        return tag("p", "No sample of the cut lies on the plate.", class_="note")
    xs, ys = ticks(0, s.max(), 6), ticks(min(values.min(), 0), max(values.max(), 0), 6)
    broken = {}
    for name, (x, y) in series.items():
        gaps = np.flatnonzero(np.diff(x) > 1.5 * np.diff(x).min(initial=np.inf)) + 1
        broken[name] = np.insert(x, gaps, np.nan), np.insert(y, gaps, np.nan)
    labels = [[number(v, 6, t[1] - t[0]) for v in t] for t in (xs, ys)]
    return chart(label, [("Distance along the cut", xs, labels[0]), (title, ys, labels[1])], broken)
