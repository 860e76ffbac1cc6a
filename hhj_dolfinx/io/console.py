"""What the command line prints."""

import contextlib
import os
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TextIO

from mpi4py import MPI

from hhj_dolfinx.backend.units import FORCE, LENGTH, Units
from hhj_dolfinx.io.dimensions import MOMENT, MOMENT_PER_LENGTH, PRESSURE, label, of_field, titled
from hhj_dolfinx.io.text import (
    error_percent,
    governing_place,
    leading,
    limited,
    printable,
    reasons,
    rounded_point,
    standing,
)
from hhj_dolfinx.results.beams import FIELDS as BEAM_FORCES
from hhj_dolfinx.results.digits import with_error

#: The summary lists this many supports and cuts; the report has all.
_LISTED = 12
#: The seconds between two lines of progress.
_QUIET = 3.0


def say(text: str, stream: TextIO | None = None) -> None:
    """Print on rank 0. A closed pipe or a narrow encoding does not end the run."""
    if MPI.COMM_WORLD.rank == 0:
        stream = stream or sys.stdout
        text, encoding = "\n".join(map(printable, text.split("\n"))), stream.encoding or "utf-8"
        try:
            print(text.encode(encoding, "replace").decode(encoding), file=stream, flush=True)
        except BrokenPipeError:
            with contextlib.suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class Progress:
    """Says what is being done, at most once in a few seconds. Not collective."""

    def __init__(self, shown: bool) -> None:
        self._shown, self._last = shown, time.perf_counter()

    def __call__(self, text: str) -> None:
        """Begin a phase."""
        if self._shown and (now := time.perf_counter()) > self._last + _QUIET:
            self._last = now
            say(f"{text} ...")


def _extreme(found: Mapping[str, Any], size: float) -> str:
    shown = found.get("regular") or found
    text = f"{shown['value']:.5g} at {rounded_point(shown['at'], size)}"
    if found.get("singular"):
        text += f"; singular at {rounded_point(found['at'], size)}"
    return text


def _beam_force(field: str, span: Mapping[str, Any], size: float) -> str:
    """The range of one force in a beam, with round-off beside ``size`` shown as 0."""
    low, high = (span[end] if abs(span[end]) > 1e-9 * size else 0.0 for end in ("min", "max"))
    singular = span.get("min_singular") or span.get("max_singular")
    return f"{field} {low:.4g} to {high:.4g}" + (" (away from singular points)" if singular else "")


def _beams(case: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for name, beam in list(case["beams"].items())[:_LISTED]:
        own = {field: beam[field] for field in BEAM_FORCES}
        size = max(abs(x[end]) for x in own.values() for end in ("min", "max"))
        forces = (_beam_force(field, span, size) for field, span in own.items())
        yield f"beam {printable(name)}", ", ".join(forces)


def _envelope(found: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for name, span in list(found["reactions"].items())[:_LISTED]:
        ends = (f"{span[end]:.6g} ({printable(span[f'{end}_case'])})" for end in ("min", "max"))
        yield f"reaction {printable(name)}", " to ".join(ends)
    yield from _beams(found)


def _punching(case: Mapping[str, Any], size: float) -> Iterator[tuple[str, str]]:
    columns = [x for own in case["supports"].values() for x in own["columns"] if "punching" in x]
    columns += [x for own in case["loaded_areas"].values() for x in own]
    if columns:
        worst = max(columns, key=lambda column: abs(column["punching"]["mean"]))
        mean, where = worst["punching"]["mean"], rounded_point(worst["at"], size)
        yield "largest punching shear", f"{mean:.5g} per length, round the column at {where}"


def _rows(case: Mapping[str, Any], size: float) -> Iterator[tuple[str, str]]:
    yield "largest deflection", _extreme(case["max_deflection"], size)
    for title, field, end in (("largest moment", "M1", "max"), ("least moment", "M2", "min")):
        if field in case["extremes"]:
            yield f"{title} {field}", _extreme(case["extremes"][field][end], size)
    proof = case.get("proof", {})

    def bounded(kind: str, name: str, value: float) -> str:
        text = limited(proof.get(kind, {}).get(name), "")
        return f"{text} ({standing(case)})" if text else f"{value:.7g}"

    for name, probe in list(case["probes"].items())[:_LISTED]:
        yield f"probe {printable(name)}", f"w  {bounded('w', name, probe['w'])}"
        if probe["singular"]:
            yield "", "the moments are singular there"
        elif "errors" in probe:
            moments = (
                f"{key} {with_error(probe[key], probe['errors'][key])}" for key in ("Mx", "My")
            )
            yield "", f"{', '.join(moments)} (estimated)"
    for name, force in list(case["reactions"].items())[:_LISTED]:
        yield f"reaction {printable(name)}", bounded("reactions", name, force)
        if soil := case["supports"][name].get("pressure"):
            yield "  its pressure", " to ".join(_extreme(soil[end], size) for end in ("min", "max"))
        if (contact := case["supports"][name]["contact"]) < 1:
            yield "  in contact", f"{100 * contact:.3g} %"
    if len(case["reactions"]) > _LISTED:
        yield "", f"and {len(case['reactions']) - _LISTED} more"
    yield from _beams(case)
    yield from _punching(case, size)
    gross = sum(map(abs, case["reactions"].values()))
    for name, cut in list(case["cuts"].items())[:_LISTED]:
        flag = " (through a singular point)" * cut["singular"]
        shear, moment = (
            x * (abs(x) > 1e-8 * gross * arm) + 0.0
            for x, arm in ((cut["shear"], 1), (cut["Mn"], cut["length"]))
        )
        yield f"cut {printable(name)}", f"shear {shear:.6g}, moment {moment:.6g}{flag}"
    sums = f"loads {case['total_load']:.7g}, reactions {case['total_reaction']:.7g}"
    yield "equilibrium", f"{sums}, imbalance {case['imbalance']:.0e}"
    yield f"{standing(case)} error", error_percent(case)


def aligned(rows: Sequence[tuple[str, str]]) -> Iterator[str]:
    """Titles and values in two columns."""
    width = min(max([24, *(len(key) for key, _ in rows)]), 40)
    return (f"  {printable(key):<{width}} {text}" for key, text in rows)


def _governing(
    results: Mapping[str, Any], found: Mapping[str, Any], size: float
) -> Iterator[tuple[str, str]]:
    for field, x in found.items():
        text = f"{x['value']:.5g}"
        if bounded := limited(x.get("limits"), ""):
            text = f"{bounded} ({standing(results['cases'][x['case']])})"
        elif x.get("error") is not None and x["value"]:
            text = f"{with_error(x['value'], x['error'])} (estimated)"
        text += f" at {governing_place(x, size)}, in {printable(x['case'])}"
        title = titled(field, Units.of(results.get("units")), of_field(field))
        yield title, text + "; singular points left out" * x.get("singular", False)


def statics_summary(results: Mapping[str, Any], size: float) -> Iterator[str]:
    """The lines that sum up results.json, for a plate of this size."""
    blocks = [(name, list(_rows(case, size))) for name, case in results["cases"].items()]
    for name, found in results.get("envelopes", {}).items():
        blocks += [(f"Envelope {name}", list(_envelope(found)))] * (len(found["cases"]) > 1)
    for name, rows in blocks:
        yield f"\n{printable(name)}"
        yield from aligned(rows)
    for name in results.get("governing", {}):
        yield "\nGoverning" + f" in the envelope {printable(name)}" * (name in results["envelopes"])
        yield from aligned(list(_governing(results, leading(results, name), size)))
    if units := Units.of(results.get("units")):
        kinds = {"lengths and deflections": LENGTH, "forces": FORCE, "moments": MOMENT}
        kinds |= {"the plate's moments": MOMENT_PER_LENGTH, "pressures": PRESSURE}
        yield "\nUnits: " + ", ".join(f"{text} {label(units, x)}" for text, x in kinds.items())
    for reason in reasons(results):
        yield f"\n{printable(reason)}"


def modal_summary(results: Mapping[str, Any]) -> Iterator[str]:
    """The lines that sum up results.json for vibration or buckling."""
    key, name = (
        ("frequencies", "frequency") if "frequencies" in results else ("buckling_factors", "factor")
    )
    units, more, title = Units.of(results.get("units")), [""] * len(results[key]), ""
    if "effective_masses" in results:
        title, name = "effective mass", name + " [Hz]" * bool(units)
        more = [f"{100 * x / results['mass']:.1f} %" for x in results["effective_masses"]]
    elif "critical_stresses" in results:
        title = titled("critical stress", units, PRESSURE)
        more = [f"{x:.6g}" for x in results["critical_stresses"]]
    yield f"\nmode {name:>14}  estimated error of the eigenvalue  {title}"
    rows = zip(results[key], results["relative_errors"], more, strict=True)
    for i, (value, error, text) in enumerate(rows, 1):
        yield f"{i:4} {value:14.8g}  {error:<33.1e}  {text}"
