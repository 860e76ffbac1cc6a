"""The estimated errors of M and Q at random points over the true ones, as docs/proof.md has it."""

import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

import hhj_dolfinx as hhj

sys.path.insert(0, str(Path(__file__).parents[1] / "demos"))
import exact_plates
from effectivity import OTHERS

FIELDS = ("Mx", "My", "Mxy", "Qx", "Qy")
TOLERANCES = {1: 8e-2, 2: 1.5e-2, 3: 5e-3, 4: 3e-3}
_EXACT = ("point load in a cell", "column", "foundation", "orthotropic", "stepped")
_OTHERS = ("cantilever", "end of a wall", "column with a drop panel", "line load", "springs")
#: Ten unit squares.
PLATES: dict[str, Callable[[], hhj.Plate]] = {
    **{name: lambda name=name: exact_plates.PLATES[name]()[0] for name in _EXACT},
    **{name: OTHERS[name] for name in _OTHERS},
}


@cache
def reference(name: str, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Random points, and the fields there at degree 6 with a hundredth of the error."""
    points = np.random.default_rng(len(name)).random((count, 2))
    found = hhj.adapt(PLATES[name](), 6, 2e-5, max_cells=600, verbose=False).solution.at(points)
    return points, np.array([getattr(found, key) for key in FIELDS])


def ratios(name: str, r: int, count: int) -> np.ndarray:
    """The estimated over the true error, as ``(fields, points)``."""
    points, exact = reference(name, count)
    found = hhj.adapt(PLATES[name](), r, TOLERANCES[r], verbose=False).solution.at(points)
    true = np.abs([getattr(found, key) for key in FIELDS] - exact)
    return np.array([getattr(found.errors, key) for key in FIELDS]) / true


if __name__ == "__main__":
    print("| r | M: covered | least | median | Q: covered | least | median |")
    for r in TOLERANCES:
        found = np.hstack([ratios(name, r, 100) for name in PLATES])
        parts = (
            f"{100 * (x >= 1).mean():.1f} % | {x.min():.2f} | {np.median(x):.1f}"
            for x in (found[:3], found[3:])
        )
        print(f"| {r} | {' | '.join(parts)} |", flush=True)
