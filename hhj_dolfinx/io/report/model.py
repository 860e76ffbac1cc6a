"""The plate as it was stated, in tables. All functions are collective."""

import re
from collections.abc import Sequence
from typing import Any

from hhj_dolfinx.backend import parallel, reference
from hhj_dolfinx.backend.units import LENGTH, Units
from hhj_dolfinx.fields import Sites
from hhj_dolfinx.io import dimensions
from hhj_dolfinx.io.report.markup import Html, number, place, table
from hhj_dolfinx.model import Layout, Placed
from hhj_dolfinx.model.sections import Section


def word_for(placed: Placed[Any]) -> str:
    """What an item is, such as "line load"."""
    name = "Zone" if isinstance(placed.item, Section) else type(placed.item).__name__
    return re.sub(r"(?<=.)(?=[A-Z])", " ", name).lower()


def describe_values(placed: Placed[Any], units: Units | None = None) -> str:
    """An item's values, less those that are zero by default."""
    shown = []
    for key, formula in placed.formulas.items():
        value = (
            formula.at(Sites(placed.grid, reference.CENTROID)).item() if formula.uniform else None
        )
        if value != 0 or key in ("value", "nu"):
            unit = dimensions.label(units, dimensions.of_key(type(placed.item), key))
            text = getattr(placed.item.values().get(key), "text", "varies")
            text = f"{text if value is None else number(value, 6)} {unit}".strip()
            shown.append(text if key == "value" else f"{key} {text}")
    if cases := getattr(placed.item, "cases", None):
        shown.append(" + ".join(f"{number(x, 6)} × {case}" for case, x in cases.items()))
    if diameter := getattr(placed.item, "diameter", None):
        shown.append(f"diameter {number(diameter)} {dimensions.label(units, LENGTH)}".strip())
    elif sides := getattr(placed.item, "footprint", None):
        shown.append(
            f"size {' × '.join(map(number, sides))} {dimensions.label(units, LENGTH)}".strip()
        )
    return ", ".join(shown + ["does not pull"] * getattr(placed.item, "unilateral", False))


def describe_place(placed: Placed[Any], units: Units | None) -> str:
    """An item's first few points, its length or its area."""
    mesh = placed.grid
    if placed.dim == 0:
        points = ", ".join(place(point, mesh.length) for point in placed.place[:3])
        return f"at {points}" + f", … ({len(placed.place)} points)" * (len(placed.place) > 3)
    rule = reference.side_rule(4) if placed.dim == 1 else reference.cell_rule(6)
    sites = placed.sites(4)
    size = parallel.total(mesh.comm, (sites.measure(rule) * getattr(sites, "shares", 1)).sum())
    unit = dimensions.label(units, (LENGTH, dimensions.AREA)[placed.dim - 1])
    return f"{('length', 'area')[placed.dim - 1]} {number(size)} {unit}".strip()


def model_table(layout: Layout, loads: Sequence[Placed[Any]], units: Units | None) -> Html:
    """The sections, the supports, the members, some loads or masses, and the combinations."""

    def row(name: str, placed: Placed[Any], case: str = "", kind: str = "") -> list[str]:
        return [
            name,
            kind or word_for(placed),
            describe_place(placed, units),
            describe_values(placed, units),
            case,
        ]

    rows = [row(x.label, x, kind=type(x.item).__name__.lower()) for x in layout.sections.parts]
    for i, x in enumerate(layout.supports, 1):
        rows.append(row(x.item.reaction_name(i), x, x.item.case if x.item.moves else ""))
    rows += [row(x.item.result_name(i), x) for i, x in enumerate(layout.beams, 1)]
    rows += [row(x.item.name or f"Hinge {i}", x) for i, x in enumerate(layout.hinges, 1)]
    rows += [row("Membrane forces", layout.membrane)] if layout.membrane else []
    for i, x in enumerate(loads, 1):
        mass = word_for(x).endswith("mass")
        rows.append(
            row(x.item.name or f"{'Mass' if mass else 'Load'} {i}", x, x.item.case * (not mass))
        )
    for name, factors in layout.combinations.items():
        terms = " + ".join(f"{number(factor, 6)} × {case}" for case, factor in factors.items())
        rows.append([name, "combination", "", terms, ""])
    return table(["Item", "Type", "Place", "Values", "Case"], rows, words=True)
