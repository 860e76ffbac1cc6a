"""What the demos share, most of it for the paper's three problems."""

import argparse
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl

import hhj_dolfinx as hhj

NU = 0.3
SECTION = hhj.Isotropic(E=12.0, nu=NU, thickness=1.0)  # E·d³/12 = 1
ROOT = MPI.COMM_WORLD.rank == 0
NOTEBOOK = "ipykernel" in sys.modules


def options(name: str, cells: int, what: str = "") -> argparse.Namespace:
    """The command line of a demo; its defaults in a notebook."""
    parser = argparse.ArgumentParser(description=what or f"Reproduce {name} of the paper.")
    parser.add_argument("--cells", type=int, default=cells, help="cells of the largest mesh")
    parser.add_argument("--out", type=Path, default=Path("out", name), help="folder for pictures")
    return parser.parse_args([] if NOTEBOOK else None)


def moments(u: Any) -> Any:
    """σ = 𝕄∇²u."""
    H = ufl.grad(ufl.grad(u))
    return ((1 - NU) * H + NU * ufl.tr(H) * ufl.Identity(2)) / (1 - NU**2)


def clamped(mesh: Any, exact: Callable[[Any], Any]) -> hhj.Plate:
    """The clamped plate with this deflection."""
    load = hhj.Pressure(lambda x: ufl.div(ufl.div(moments(exact(x)))))
    return hhj.Plate(mesh, SECTION, [hhj.Clamped("boundary")], [load])


def say(text: str) -> None:
    """Print on rank 0."""
    if ROOT:
        print(text, flush=True)


def order(cells: Sequence[float], errors: Sequence[float]) -> float:
    """The p of errors ∝ cells^p: after step 6 as in the paper, or on the last three meshes."""
    first = 6 if len(cells) > 9 else -3
    return float(np.polyfit(np.log(cells[first:]), np.log(errors[first:]), 1)[0])


def panels(count: int) -> Sequence[Any]:
    """A row of axes."""
    return plt.subplots(1, count, figsize=(4.6 * count, 4.2), layout="constrained")[1]


def curves(ax: Any, title: str, lines: Mapping[str, tuple[Any, Any]]) -> None:
    """Draw errors against cell counts, and print their orders."""
    for name, (cells, errors) in lines.items():
        label = f"{name} ∝ N^{order(cells, errors):.3f}"
        say(f"{title}: {label}")
        ax.loglog(cells, errors, "o-", markersize=3, label=label)
    ax.set(title=title, xlabel="Cells N")
    ax.legend()


def save(axes: Sequence[Any], path: Path) -> None:
    """Save rank 0's figure. A notebook also shows it."""
    if ROOT:
        path.parent.mkdir(parents=True, exist_ok=True)
        axes[0].figure.savefig(path, dpi=130)
        say(f"Saved {path}")
    if not NOTEBOOK:
        plt.close(axes[0].figure)
