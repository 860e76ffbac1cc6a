"""Matplotlib pictures. Each call is collective: rank 0 draws and gets the axes, the others None."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from hhj_dolfinx.backend import Array, parallel, reference
from hhj_dolfinx.fields import Sites
from hhj_dolfinx.io.atomic import staged
from hhj_dolfinx.io.colours import scale_range, shade
from hhj_dolfinx.meshing import Triangulation

type File = str | os.PathLike[str] | None

#: Cells are subdivided for drawing until there are about this many triangles.
_TRIANGLES = 40_000


def _draw(comm: MPI.Comm, ax: Any, path: File, paint: Callable[[Any], None]) -> Any:
    def draw() -> Any:
        from matplotlib import pyplot

        axes: Any = ax if ax is not None else pyplot.subplots(layout="constrained")[1]
        try:
            paint(axes)
            if path is not None:
                _save(axes.get_figure(root=True), Path(path))
        finally:
            if path is not None and ax is None:
                pyplot.close(axes.figure)
        return axes

    return parallel.on_root(comm, draw)


def _save(figure: Any, path: Path) -> None:
    with staged(path.parent, f"the picture {path}") as stage:
        figure.savefig(stage / path.name, format=path.suffix[1:] or "png", dpi=150)


def _frame(ax: Any, title: str) -> None:
    ax.set(aspect="equal", xlabel="x", ylabel="y")
    ax.set_title(title, parse_math=False)
    ax.autoscale_view()


def plot_mesh(grid: Triangulation, ax: Any, path: File) -> Any:
    """Draw the edges of the mesh."""
    t = np.linspace(0, 1, 2 if grid.order == 1 else 9)
    x = Sites(grid, reference.side_points(t).reshape(-1, 2)).x
    lines = x.reshape(2, 3, len(t), grid.size).transpose(1, 3, 2, 0)
    lines = parallel.gather(grid.comm, lines.reshape(-1, len(t), 2))

    def paint(ax: Any) -> None:
        broken = np.pad(lines, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        width = float(np.clip(20 / np.sqrt(grid.global_size), 0.1, 0.8))
        for start in range(0, len(broken), 20_000):  # Agg refuses longer paths
            ax.plot(*broken[start : start + 20_000].reshape(-1, 2).T, color="0.15", lw=width)
        _frame(ax, f"Mesh, {grid.global_size:,} cells")

    return _draw(grid.comm, ax, path, paint)


def plot_field(
    grid: Triangulation, field: Callable[[Sites], Array], title: str, ax: Any, path: File
) -> Any:
    """Draw a scalar field, on a colour scale that a singular peak does not wash out."""
    splits = int(np.clip(np.sqrt(_TRIANGLES / grid.global_size), 1, 12))
    sites = Sites(grid, reference.lattice(splits))
    with parallel.shared_failure(grid.comm):
        samples = np.stack([*sites.x, field(sites)]).T
    samples = parallel.gather(grid.comm, samples)
    areas = parallel.gather(grid.comm, grid.areas)

    def paint(ax: Any) -> None:
        from matplotlib.colors import ListedColormap

        cells, points, _ = samples.shape
        x, y, values = samples.reshape(-1, 3).T
        triangles = reference.lattice_triangles(splits) + points * np.arange(cells)[:, None, None]
        low, high = scale_range(values, areas.repeat(points))
        below, above = np.array([low - values.min(), values.max() - high]) > 0.01 * (high - low)
        shades = map(shade, np.linspace(low, high, 256) / (max(-low, high) or 1))
        colours = {"cmap": ListedColormap(list(shades)), "vmin": low, "vmax": high}
        ax.set_facecolor("0.8")  # zero is nearly white
        image = ax.tripcolor(
            x, y, values, triangles=triangles.reshape(-1, 3), shading="gouraud", **colours
        )
        extend = ("neither", "min", "max", "both")[int(below) + 2 * int(above)]
        ax.figure.colorbar(image, ax=ax, extend=extend)
        _frame(ax, title)

    return _draw(grid.comm, ax, path, paint)


def plot_convergence(run: Any, name: str, degree: int, rate: float, ax: Any, path: File) -> Any:
    """Draw a run's relative errors against its cell counts, beside the optimal slope -``rate``."""

    def paint(ax: Any) -> None:
        from matplotlib.ticker import LogFormatter

        cells, errors = np.array([(step.cells, step.relative_error) for step in run.history]).T
        ax.plot(cells, errors, "o-", markersize=3, label=name)
        if errors[-1] > 0:
            optimal = 0.6 * errors[-1] * (cells / cells[-1]) ** -rate
            ax.loglog(cells, optimal, "k--", lw=1, label=f"$N^{{{-rate:g}}}$")
        ax.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(1, 0.4)))
        ax.set(xlabel="Cells N", ylabel="Estimated relative error")
        ax.set_title(f"Convergence at degree {degree}")
        ax.grid(True, alpha=0.3)
        ax.legend()

    return _draw(run.plate.comm, ax, path, paint)
