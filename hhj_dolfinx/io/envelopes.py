"""The envelopes of results.json, from the numbers of its cases. Nothing is collective."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from hhj_dolfinx.results.envelope import Span

type Cases = Mapping[str, Mapping[str, Any]]


def _span(cases: Cases, *keys: Any) -> dict[str, Any]:
    return asdict(Span.of([*cases], [_read(case, keys) for case in cases.values()]))


def _read(numbers: Any, keys: Sequence[Any]) -> Any:
    for key in keys:
        numbers = numbers[key]
    return numbers


def _peak(cases: Cases, end: str, *keys: Any) -> dict[str, Any]:
    """The governing one of the regular extremes."""
    case = _span(cases, *keys, end, "regular", "value")[f"{end}_case"]
    return _read(cases[case], [*keys, end]) | {"case": case}


def _beam(cases: Cases, name: str, field: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for end in ("min", "max"):
        case = _span(cases, "beams", name, field, end)[f"{end}_case"]
        own = cases[case]["beams"][name][field]
        found |= {end: own[end], f"{end}_at": own[f"{end}_at"], f"{end}_case": case}
        each = (x["beams"][name][field] for x in cases.values())
        found[f"{end}_singular"] = any(x[f"{end}_singular"] for x in each)
    return found


def _column(cases: Cases, name: str, i: int, first: Mapping[str, Any]) -> dict[str, Any]:
    keys = ("supports", name, "columns", i)
    found = {"at": first["at"], "force": _span(cases, *keys, "force")}
    found["moments"] = [_span(cases, *keys, "moments", axis) for axis in (0, 1)]
    if "punching" in first:
        found["punching"] = _punching(cases, *keys)
    return found


def _punching(cases: Cases, *keys: Any) -> dict[str, Any]:
    first = _read(next(iter(cases.values())), keys)
    return {key: _span(cases, *keys, "punching", key) for key in first["punching"]}


def envelope(cases: Cases) -> dict[str, Any]:
    """The least and the greatest of each number over some cases, with the case that governs."""
    first = next(iter(cases.values()))
    return {
        "cases": [*cases],
        "probes": {
            name: {
                key: _span(cases, "probes", name, key)
                for key, x in probe.items()
                if isinstance(x, float)
            }
            for name, probe in first["probes"].items()
        },
        "reactions": {name: _span(cases, "reactions", name) for name in first["reactions"]},
        "columns": {
            name: [_column(cases, name, i, x) for i, x in enumerate(support["columns"])]
            for name, support in first["supports"].items()
            if support["columns"]
        },
        "loaded_areas": {
            name: [
                {"at": area["at"], "punching": _punching(cases, "loaded_areas", name, i)}
                for i, area in enumerate(areas)
            ]
            for name, areas in first["loaded_areas"].items()
        },
        "cuts": {
            name: {key: _span(cases, "cuts", name, key) for key in ("shear", "Mn", "Mnt", "Qn")}
            for name in first["cuts"]
        },
        "extremes": {
            field: {end: _peak(cases, end, "extremes", field) for end in ("min", "max")}
            for field in first["extremes"]
        },
        "beams": {
            name: {field: _beam(cases, name, field) for field in beam}
            for name, beam in first["beams"].items()
        },
    }
