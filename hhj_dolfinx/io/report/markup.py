"""Pieces of HTML. Whatever is not `Html` already is escaped on its way in."""

import html
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from hhj_dolfinx.io.text import printable, rounded_point

STYLE = """
.hhj{font:15px/1.45 system-ui,sans-serif;color:#1c2430;background:#fff;max-width:1180px;margin:auto;
 padding:4px 20px 20px;overflow-wrap:break-word}
.hhj h1{font-size:28px;margin:20px 0 6px}
.hhj h2{font-size:21px;margin:34px 0 10px;border-bottom:2px solid #dde3ea;padding-bottom:4px}
.hhj h3{font-size:16px;margin:18px 0 6px}
.hhj .grid{display:grid;grid-template-columns:repeat(auto-fill,minmax(min(430px,100%),1fr));
 gap:12px 28px;align-items:start}
.hhj figure{margin:0;break-inside:avoid}
.hhj figcaption{font-weight:600}
.hhj svg{width:100%;height:auto;font:13px system-ui,sans-serif}
.hhj table{border-collapse:collapse;margin:4px 0 12px;font-variant-numeric:tabular-nums}
.hhj td,.hhj th{padding:3px 10px;text-align:right;border-bottom:1px solid #e4e8ee;
 white-space:nowrap}
.hhj td:first-child,.hhj th:first-child,.hhj .words td,.hhj .words th{
 text-align:left;white-space:normal}
.hhj th{background:#f1f4f8}
.hhj .wide{overflow-x:auto}
.hhj .note{color:#566070;font-size:13.5px;font-weight:400}
.hhj .singular{color:#a33a00}
.hhj .good,.hhj .bad{padding:8px 14px;border-left:5px solid #1d8348;background:#ecf8f0}
.hhj .bad{border-color:#c0392b;background:#fdeeec}
"""


class Html(str):
    """Text that is markup already."""


def join(parts: Iterable[Any]) -> Html:
    """Parts one after the other."""
    return Html(
        "".join(p if isinstance(p, Html) else html.escape(printable(str(p))) for p in parts)
    )


def tag(name: str, /, *children: Any, **attributes: Any) -> Html:
    """An element. An underscore in an attribute is a hyphen, and a final one is dropped."""
    listed = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{join([value])}"'
        for key, value in attributes.items()
    )
    return Html(f"<{name}{listed}>{join(children)}</{name}>")


def svg_text(text: str, x: float, y: float, anchor: str = "start", **style: Any) -> Html:
    """Text in an SVG picture."""
    return tag("text", text, x=x, y=y, text_anchor=anchor, **style)


def number(value: Any, digits: int = 4, beside: float = 0.0) -> str:
    """A number to so many digits, or 0 if it is only round-off ``beside`` a larger one."""
    if value is None or not np.isfinite(value):
        return "∞"
    if abs(value) <= 1e-9 * abs(beside) or value == 0:
        return "0"
    if 10 ** min(digits, 4) <= abs(rounded := float(f"{value:.{digits}g}")) < 1e9:
        return f"{rounded:,.12g}".replace(",", "\u202f").replace("-", "−")
    return f"{value:.{digits}g}".replace("-", "−")


def typeset(text: str) -> str:
    """A number that is text already, with a true minus and no break at its ±."""
    return text.replace("-", "−").replace(" ± ", "\u202f±\u202f")


def percent(fraction: Any) -> str:
    """A relative error."""
    return f"{number(None if fraction is None else 100 * fraction, 2)}\u202f%"


def place(x: Sequence[float], size: float) -> str:
    """A point, to four digits of the plate's size."""
    return rounded_point(x, size).replace("-", "−")


def table(header: Sequence[Any], rows: Iterable[Sequence[Any]], words: bool = False) -> Html:
    """A table of numbers after a first column of names, or of ``words`` throughout."""
    head = tag("tr", *(tag("th", cell) for cell in header))
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("div", tag("table", head, *body, class_="words" * words), class_="wide")


def figure(caption: Any, picture: Html, note: Any = "") -> Html:
    """A picture with its caption."""
    return tag("figure", tag("figcaption", caption), picture, tag("div", note, class_="note"))


def grid(*cells: Any) -> Html:
    """Figures or tables side by side."""
    return tag("div", *cells, class_="grid")


def fragment(*content: Any) -> Html:
    """Content with its style, for a notebook."""
    return tag("div", tag("style", Html(STYLE)), *content, class_="hhj")


def page(title: str, *content: Any) -> Html:
    """A whole page, which loads and runs nothing."""
    head = Html(
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
    )
    body = tag("body", fragment(tag("h1", title), *content))
    return Html(
        "<!DOCTYPE html>\n" + tag("html", tag("head", head, tag("title", title)), body, lang="en")
    )
