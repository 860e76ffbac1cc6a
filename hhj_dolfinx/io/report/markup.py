"""Pieces of HTML. Whatever is not `Html` already is escaped on its way in."""

import base64
import hashlib
import html
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from hhj_dolfinx.io.text import printable, rounded_point

#: A first cell with more characters than this wraps.
_LONG = 40


@cache
def asset(name: str) -> str:
    """The text of a style sheet or a script of the report."""
    return (Path(__file__).parent / "assets" / name).read_text(encoding="utf-8")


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
    body = (Html("<tr>" + "".join(f"<td>{_cell(x)}</td>" for x in row) + "</tr>") for row in rows)
    whole = tag("table", tag("thead", head), tag("tbody", *body), class_="words" * words)
    return tag("div", whole, class_="wide")


def _cell(content: Any) -> Html:
    long = not isinstance(content, Html) and len(str(content)) > _LONG
    return tag("span", content, class_="long") if long else join([content])


def small(text: Any) -> Html:
    """A paragraph in small print."""
    return tag("p", text, class_="note")


def folded(summary: Any, *content: Any, shown: bool = False) -> Html:
    """Content that opens with a click, without a script."""
    return tag("details", tag("summary", summary), *content, **({"open": ""} if shown else {}))


def fragment(*content: Any) -> Html:
    """Content with its style, for a notebook."""
    return tag("div", tag("style", Html(asset("report.css"))), *content, class_="hhj")


def page(title: str, *content: Any, scripts: Sequence[str] = ()) -> Html:
    """A whole page. It loads nothing, and runs nothing but ``scripts``."""
    hashes = (base64.b64encode(hashlib.sha256(x.encode()).digest()).decode() for x in scripts)
    allowed = " ".join(f"'sha256-{digest}'" for digest in hashes) or "'none'"
    head = Html(
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        '<meta http-equiv="Content-Security-Policy" '
        f"content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
        f'script-src {allowed}">'
    )
    body = tag("body", fragment(*content), *(tag("script", Html(x)) for x in scripts))
    return Html(
        "<!DOCTYPE html>\n" + tag("html", tag("head", head, tag("title", title)), body, lang="en")
    )
