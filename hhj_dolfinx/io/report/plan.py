"""The plan's controls, and the data that its script draws. All is collective."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hhj_dolfinx.backend import parallel, reference
from hhj_dolfinx.backend.units import FORCE, LENGTH, Dimension, Units
from hhj_dolfinx.fields import Piecewise, Sites
from hhj_dolfinx.io import dimensions
from hhj_dolfinx.io.colours import RAMPS
from hhj_dolfinx.io.report.markup import Html, asset, join, page, small, tag
from hhj_dolfinx.io.report.packing import Pack, monomials
from hhj_dolfinx.io.report.symbols import Symbol, flat
from hhj_dolfinx.io.text import printable
from hhj_dolfinx.model import Layout

_SCRIPTS = ("results", "contours", "plan", "charts", "page")
_ENDS = {"size": "greatest in size", "max": "greatest", "min": "least"}


class Plan:
    """What the plan can show. Cases are sums of *bases*, whose fields are stored.

    Args:
        layout: The plate.
        items: Its symbols.
        units: The units.
        numbers: About how many coefficients its fields have.

    Attributes:
        pack: The arrays.
        meta: The rest, as the script reads it.
    """

    def __init__(
        self, layout: Layout, items: list[Symbol], units: Units | None, numbers: int = 0
    ) -> None:
        self.layout, self.units, grid = layout, units, layout.grid
        self.pack, self._names = Pack(grid, numbers), list[str]()
        self.meta: dict[str, Any] = {
            "cells": grid.global_size,
            "shapes": self.pack.shapes(),
            "origin": grid.low.tolist(),
            "extent": (grid.high - grid.low).tolist(),
            "size": grid.length,
            "units": {"length": self.unit(LENGTH), "force": self.unit(FORCE)},
            "ramps": RAMPS,
            "items": items,
            "stored": {},
            **{key: [] for key in ("cases", "views", "fields", "diagrams", "history")},
        }

    def unit(self, dimension: Dimension | None) -> str:
        """The label of a dimension."""
        return dimensions.label(self.units, dimension)

    def shown(self, dimension: Dimension | None) -> tuple[str, float]:
        """The unit in which results are shown, and the factor to it. Lengths are deflections."""
        if dimension is LENGTH:
            return dimensions.of_deflections(self.units)
        return self.unit(dimension), 1.0

    def store(self, fields: Mapping[str, Sequence[Piecewise]], shared: bool = False) -> None:
        """Store fields of one kind for each base, or once if they are ``shared`` by all cases."""
        sizes = [self.pack.size_of(*own) for own in zip(*fields.values(), strict=True)]
        for name, bases in fields.items():
            packed = [self.pack.field(x, size) for x, size in zip(bases, sizes, strict=True)]
            size = reference.dimension(bases[0].degree)
            self.meta["stored"][name] = {"size": size, "shared": shared, "bases": packed}

    def store_values(self, source: Any, *keys: str) -> None:
        """Store some values of the sections or of a placed item."""
        grid, degree = self.layout.grid, 0 if source.uniform else 3
        sites = Sites(grid, (rule := reference.cell_rule(2 * degree)).points)
        with parallel.shared_failure(grid.comm):
            values = {key: np.broadcast_to(source.read(key, sites), sites.shape) for key in keys}
        self.store({k: [Piecewise.project(grid, degree, rule, x)] for k, x in values.items()}, True)

    def offer(self, name: str, title: str, dimension: Dimension | None = None) -> None:
        """Add a field to the choice. The one without a name is the model."""
        unit, factor = self.shown(dimension)
        self.meta["fields"].append({"name": name, "title": title, "unit": unit, "factor": factor})

    def add_case(
        self,
        name: str,
        shares: Sequence[tuple[int, float]],
        loads: Sequence[str],
        extremes: Mapping[str, Any] | None = None,
    ) -> None:
        """Add a case: its factors on the bases, its load cases, and results.json's extremes."""
        peaks = {
            field: [
                [x["value"], *flat(self.layout.grid, x["at"])]
                for x in (ends[k]["regular"] for k in ("min", "max"))
            ]
            for field, ends in (extremes or {}).items()
        }
        self._names.append(name)
        self.meta["cases"].append(
            {"name": printable(name), "shares": shares, "loads": loads, "peaks": peaks}
        )

    def add_view(self, group: str, title: str, cases: Sequence[str]) -> None:
        """Add a case or an envelope of several to the choice. The first is shown at the start."""
        numbers = [*map(self._names.index, cases)]
        self.meta["views"].append({"group": group, "title": printable(title), "cases": numbers})

    def _controls(self) -> Html:
        meta, groups = self.meta, dict[str, list[Html]]()
        for i, view in enumerate(meta["views"]):
            groups.setdefault(view["group"], []).append(tag("option", view["title"], value=i))
        cases = (tag("optgroup", *own, label=group) for group, own in groups.items())
        fields = (tag("option", x["title"], value=i) for i, x in enumerate(meta["fields"]))
        ends = (tag("option", text, value=key) for key, text in _ENDS.items())
        layers = {"forces": "Column forces"} if "columns" in meta else {}
        layers |= {"names": "Names"} if len(meta["fields"]) > 1 else {}
        boxes = (
            tag(
                "label",
                Html(f'<input type="checkbox" id="{key}"{" checked" * (key == "forces")}> '),
                text,
            )
            for key, text in (layers | {"mesh": "Mesh"}).items()
        )
        zooms = {"+": 2, "−": 0.5, "Whole plate": 0}
        return tag(
            "div",
            tag("select", *cases, id="case", aria_label="Case"),
            tag("select", *fields, id="field", aria_label="Field"),
            tag("select", *ends, id="end", aria_label="End of the envelope"),
            *boxes,
            tag("span", *(tag("button", text, data_zoom=x) for text, x in zooms.items())),
            class_="controls",
        )

    def html(self) -> Html:
        """The plan, with its data; it needs a `scripted` page."""
        degree = reference.degree_of(max([1, *(x["size"] for x in self.meta["stored"].values())]))
        meta = json.dumps(
            self.meta | {"monomials": monomials(degree).tolist()}, separators=(",", ":")
        )
        picture = tag(
            "figure",
            tag("figcaption", id="caption"),
            tag("svg", id="plan", role="img", aria_labelledby="caption"),
            tag("output", id="readout"),
            tag("div", id="legend", class_="note"),
        )
        return join(
            [
                tag(
                    "noscript",
                    small("The plan and the diagrams need JavaScript; the tables do not."),
                ),
                tag("div", self._controls(), picture, id="viewer", hidden=""),
                tag("div", id="printed"),
                tag(
                    "script", Html(meta.replace("<", "\\u003c")), id="meta", type="application/json"
                ),
                tag("script", Html(self.pack.text()), id="arrays", type="text/plain"),
            ]
        )


def scripted(title: str, *content: Any) -> Html:
    """A page that holds a `Plan.html`."""
    own = "".join(['"use strict";\n', *(asset(f"{name}.js") for name in _SCRIPTS)])
    library = f"/*\n{asset('d3/LICENSE')}*/\n{asset('d3/d3.min.js')}"
    return page(title, *content, scripts=[library, own])
