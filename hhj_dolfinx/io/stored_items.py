"""A plate's items in a saved solution: JSON, and arrays with a row a cell. All is collective."""

import warnings
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np
from dolfinx import fem

from hhj_dolfinx.backend import Array, parallel, reference
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.fields import Piecewise, Sites
from hhj_dolfinx.fields.locate import locate
from hhj_dolfinx.io.item_types import TYPES
from hhj_dolfinx.meshing import Domain, Path, Triangulation
from hhj_dolfinx.meshing.shapes import Segment
from hhj_dolfinx.method import Space, elements
from hhj_dolfinx.method.terms.sampling import dense_rule
from hhj_dolfinx.model import Layout, Placed, Plate, layout_of, with_layout
from hhj_dolfinx.model.layout import LISTS
from hhj_dolfinx.model.loads import Load
from hhj_dolfinx.model.masses import Membrane
from hhj_dolfinx.model.members import Beam, Hinge
from hhj_dolfinx.model.places import Resolved
from hhj_dolfinx.model.sections import Isotropic, Orthotropic, Zone

_CLASSES = {**TYPES, "isotropic": Isotropic, "orthotropic": Orthotropic}
_CLASSES |= {"beam": Beam, "hinge": Hinge, "membrane": Membrane}


def _lists(layout: Layout) -> dict[str, Any]:
    lists = {"sections": layout.sections.parts} | {key: getattr(layout, key) for key in LISTS}
    return lists | {"membrane": [layout.membrane] if layout.membrane else []}


def _sampled(placed: Placed[Any], key: str, r: int) -> Array:
    """A varying value on each cell, at the points of a lattice.

    A load over a region is projected, which keeps its work. All else is interpolated, which keeps
    it continuous and within its range.
    """
    grid, points = placed.grid, reference.lattice(r + 3)
    with np.errstate(all="ignore"):  # a value need make sense only in its own place
        if isinstance(placed.item, Load) and placed.dim == 2:
            rule = reference.cell_rule(2 * r + 6, dense_rule(grid, r)[1])
            values = placed.formulas[key].at(Sites(grid, rule.points)) * placed.place
            return Piecewise.project(grid, r + 3, rule, np.nan_to_num(values)).at(
                Sites(grid, points)
            )
        # A value that jumps at the cell's sides is read just inside. A polynomial must stay exact.
        inset = 0.0 if placed.formulas[key].degree <= r + 3 else 1e-10
        inside = points + inset * (reference.CENTROID - points)
        return np.nan_to_num(placed.formulas[key].at(Sites(grid, inside)), posinf=0, neginf=0)


def _at_points(placed: Placed[Any]) -> dict[str, list[float]]:
    """The varying values of an item at points. No polynomial on a cell would keep those."""
    varying = [key for key, x in placed.formulas.items() if not (x.uniform or x.approximate)]
    if placed.dim or not varying:
        return {}
    found = locate(placed.grid, placed.place)
    with parallel.shared_failure(placed.grid.comm):
        values = [placed.read(key, found.sites) for key in varying]
    return {key: found.mean(x).tolist() for key, x in zip(varying, values, strict=True)}


def _of_nearest(points: Array, values: Array) -> Callable[[Array], Array]:
    """The function of the coordinates that has the value of the nearest of some points."""

    def nearest(x: Array) -> Array:
        return values[np.hypot(x[0] - points[:, :1], x[1] - points[:, 1:]).argmin(axis=0)]

    return nearest


def describe(layout: Layout, r: int, arrays: dict[str, Array]) -> dict[str, Any]:
    """The header's lists of items. Their places and varying values are added to ``arrays``."""

    def one(placed: Placed[Any], name: str) -> dict[str, Any]:
        item, values = placed.item, {}
        kind = next((key for key, cls in _CLASSES.items() if type(item) is cls), None)
        if kind is None:
            raise InputError(f"{placed.label} is of a class of your own, which cannot be saved.")
        for key, formula in placed.formulas.items():
            if formula.uniform:
                values[key] = formula.at(Sites(placed.grid, reference.CENTROID)).item()
            else:
                values[key], arrays[f"{name}/{key}"] = None, _sampled(placed, key, r)
        if (mask := placed.place if placed.dim else placed.footprints) is not None:
            arrays[name] = mask
        segments = (x.segments for x in placed.paths if isinstance(item, Beam))
        return {
            "type": kind,
            "dim": placed.dim,
            "points": None if placed.dim else placed.place.tolist(),
            "paths": [
                [[s.start.real, s.start.imag, s.end.real, s.end.imag, s.bulge] for s in x]
                for x in segments
            ],
            "values": values,
            "at_points": _at_points(placed),
            "degrees": {k: f.degree for k, f in placed.formulas.items() if f.degree <= r + 3},
            "options": {key: np.array(getattr(item, key)).tolist() for key in item.options},
            **{key: getattr(item, key) for key in ("name", "case") if hasattr(item, key)},
        }

    return {
        key: [one(x, f"{key}{i}") for i, x in enumerate(items)]
        for key, items in _lists(layout).items()
    }


def _function(grid: Triangulation, degree: int, samples: Array) -> fem.Function:
    element = elements.broken(degree)
    table = element.tabulate(0, reference.lattice(degree))[0]
    return Space(grid, element).function(np.linalg.solve(table, samples), "saved")


def rebuild(domain: Domain, header: dict[str, Any], arrays: dict[str, Array]) -> Plate:
    """The plate that `describe` has described."""

    def item(name: str, saved: dict[str, Any]) -> Any:
        kind = _CLASSES[saved["type"]]
        keys, known = dict(saved.get("options", {})), [field.name for field in fields(kind)]
        for key, value in saved["values"].items():
            keys[key] = value
            if key in saved.get("at_points", {}):
                keys[key] = _of_nearest(
                    np.array(saved["points"]), np.array(saved["at_points"][key])
                )
            elif value is None:
                keys[key] = _function(domain.grid, header["degree"] + 3, arrays[f"{name}/{key}"])
        for pair in (key for key in ("slope", "rotation", "moment") if f"{key}_x" in keys):
            keys[pair] = keys.pop(f"{pair}_x"), keys.pop(f"{pair}_y")
        if (word := ("at", "along", "over")[saved["dim"]]) in known:
            rows = saved.get("paths", [])
            paths = tuple(
                Path(tuple(Segment(a + 1j * b, c + 1j * d, e) for a, b, c, d, e in x)) for x in rows
            )
            keys[word] = (
                Resolved(arrays[name], saved["points"], paths)
                if name in arrays or saved["dim"]
                else saved["points"]
            )
        return kind(**keys, **{key: saved[key] for key in ("name", "case") if key in known})

    lists = {
        key: [item(f"{key}{i}", saved) for i, saved in enumerate(header.get(key, []))]
        for key in ("sections", *LISTS, "membrane")
    }
    sections, membrane = lists.pop("sections"), next(iter(lists.pop("membrane")), None)
    zones = [Zone(Resolved(arrays[f"sections{i}"]), sections[i]) for i in range(1, len(sections))]
    with warnings.catch_warnings(action="ignore"):  # they were given when the plate was made
        plate = Plate(domain, sections[0], zones=zones, membrane=membrane, **lists)  # type: ignore[arg-type]
    plate.cases, plate.combinations = tuple(header["cases"]), header["combinations"]
    layout = replace(layout_of(plate), cases=plate.cases, combinations=plate.combinations)
    # A value that was sampled for the file is a polynomial now, but must not count as exact.
    for key, items in _lists(layout).items():
        for placed, saved in zip(items, header.get(key, []), strict=False):
            for name, formula in placed.formulas.items():
                if not formula.uniform:
                    degree = float(saved.get("degrees", {}).get(name, "inf"))
                    formula.degree = degree if degree <= header["degree"] + 3 else np.inf
                    if not (placed.dim or name in saved.get("at_points", {})):
                        formula.approximate = formula.degree == np.inf
    return with_layout(plate, replace(layout, notes=tuple(header.get("notes", layout.notes))))
