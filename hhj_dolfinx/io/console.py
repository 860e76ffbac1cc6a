"""What the command line prints."""

import contextlib
import os
import sys
from collections.abc import Iterator, Mapping
from typing import Any, TextIO

from mpi4py import MPI

from hhj_dolfinx.io.text import printable, rounded_point

#: The summary lists this many supports; the report has all.
_SUPPORTS = 12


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


def _extreme(found: Mapping[str, Any], size: float) -> str:
    place = f"at {rounded_point(found['at'], size)}"
    if found.get("singular"):
        other = f"; elsewhere {_extreme(found['regular'], size)}" if found["regular"] else ""
        return f"singular (unbounded) {place}{other}"
    return f"{found['value']:.5g} {place}"


def statics_summary(results: Mapping[str, Any], size: float) -> Iterator[str]:
    """The lines that sum up results.json, for a plate of this size."""
    for name, case in results["cases"].items():
        error, reactions = case["relative_error"], list(case["reactions"].items())
        rows = [
            ("largest deflection", _extreme(case["max_deflection"], size)),
            ("largest moment M1", _extreme(case["extremes"]["M1"]["max"], size)),
            ("least moment M2", _extreme(case["extremes"]["M2"]["min"], size)),
            *(
                (f"reaction {printable(key)}", f"{force:.7g}")
                for key, force in reactions[:_SUPPORTS]
            ),
            *[("", f"and {len(reactions) - _SUPPORTS} more")] * (len(reactions) > _SUPPORTS),
            (
                "equilibrium",
                f"loads {case['total_load']:.7g}, reactions {case['total_reaction']:.7g}, "
                f"imbalance {case['imbalance']:.0e}",
            ),
            ("estimated error", "unbounded" if error is None else f"{100 * error:.2g} %"),
        ]
        yield f"\n{printable(name)}"
        yield from (f"  {key:<24} {text}" for key, text in rows)


def modal_summary(results: Mapping[str, Any]) -> Iterator[str]:
    """The lines that sum up results.json for vibration or buckling."""
    key, name = (
        ("frequencies", "frequency") if "frequencies" in results else ("buckling_factors", "factor")
    )
    yield f"\nmode {name:>14}  estimated error of the eigenvalue"
    for i, (value, error) in enumerate(
        zip(results[key], results["relative_errors"], strict=True), 1
    ):
        yield f"{i:4} {value:14.8g}  {error:.1e}"
