"""Gmsh's side of `gmsh_calls`: a script that imports nothing of this package.

It reads ``job.json`` in the folder that it is given, and writes ``result.npz`` there. Lengths are
in units of the plate's size.
"""

import contextlib
import json
import resource
import sys
from pathlib import Path
from typing import Any

import numpy as np

#: The exit status if Gmsh cannot be imported.
NO_GMSH = 3
#: A triangle is too flat below this altitude, relative to its longest side.
_FLAT = 0.15
_MAX_SOURCES = 2000
#: Narrow gaps are filled with about this many cells at the most; the rest stay flat.
_MAX_FILL = 20_000
_SMALLEST = 2e-6


def _nodes(gmsh: Any) -> tuple[Any, Any]:
    """The nodes' tags in rising order, and their coordinates."""
    tags, x, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    order = np.argsort(tags)
    return tags[order], x.reshape(-1, 3)[order]


def _curve(occ: Any, points: dict[Any, int], curve: list[list[float]]) -> int:
    """A line through two points, or an arc through three."""
    for x, y in curve:
        if (x, y) not in points:
            points[x, y] = occ.addPoint(x, y, 0)
    tags = [points[x, y] for x, y in curve]
    if len(tags) == 2:
        return occ.addLine(*tags)
    arc = occ.addCircleArc(*tags, center=False)
    occ.remove([(0, points.pop(tuple(curve[1])))])
    return arc


def _triangles(gmsh: Any) -> tuple[Any, Any, Any]:
    gmsh.model.mesh.clear()
    gmsh.model.mesh.generate(2)
    tags, x = _nodes(gmsh)
    cells = np.searchsorted(tags, gmsh.model.mesh.getElementsByType(2)[1]).reshape(-1, 3)
    return tags, x, cells


def _narrow_places(z: Any) -> Any:
    """Rows of position and size, where triangles ``(cells, 3)`` of complex corners are too flat."""
    sides = np.roll(z, 1, axis=1) - np.roll(z, -1, axis=1)
    longest = np.abs(sides).max(axis=1)
    altitude = np.abs((sides[:, 0] * sides[:, 1].conj()).imag) / longest
    flat = np.argsort(altitude / longest)[:_MAX_SOURCES]
    flat = flat[altitude[flat] < _FLAT * longest[flat]]
    sizes = 2 * np.maximum(altitude[flat], _SMALLEST)
    sizes *= max((longest[flat] / sizes).sum() / _MAX_FILL, 1)
    return np.column_stack([z[flat, np.abs(sides[flat]).argmax(axis=1)], sizes])


def mesh(gmsh: Any, job: dict[str, Any]) -> dict[str, Any]:
    """Mesh the area inside some loops, with further curves and points built in."""
    occ = gmsh.model.occ
    gmsh.option.setNumber("Geometry.ToleranceBoolean", job["tolerance"])
    points: dict[Any, int] = {}
    loops = [occ.addCurveLoop([_curve(occ, points, c) for c in loop]) for loop in job["loops"]]
    plate = [(2, occ.addPlaneSurface(loops))]
    points = {}
    tools = [(1, _curve(occ, points, curve)) for curve in job["curves"]]
    tools += [(0, occ.addPoint(x, y, 0)) for x, y in job["points"]]
    if tools:
        occ.fragment(plate, tools)
    occ.synchronize()

    gmsh.option.setNumber("Mesh.MeshSizeMax", job["size"])
    gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    gmsh.option.setNumber("Mesh.MinimumCirclePoints", job["per_circle"])
    gmsh.option.setNumber("Mesh.MinimumCurvePoints", 2)
    gmsh.option.setNumber("Mesh.LcIntegrationPrecision", 1e-3)
    tags, x, cells = _triangles(gmsh)
    sources = np.zeros((0, 2))
    for _ in range(3):  # grade the mesh towards narrow gaps and short edges
        found = _narrow_places((x[:, 0] + 1j * x[:, 1])[cells])
        if not len(found):
            break
        sources = np.vstack([sources, found])

        def size(dim: int, tag: int, x: float, y: float, z: float, limit: float) -> float:
            places, sizes = sources.T  # noqa: B023  (it is used before the next round)
            return min(limit, (sizes.real + 0.6 * np.abs(places - complex(x, y))).min())

        gmsh.model.mesh.setSizeCallback(size)
        tags, x, cells = _triangles(gmsh)

    edges, through = [np.zeros((0, 2), dtype=int)], [np.zeros((0, 9))]
    for dim, tag in gmsh.model.getEntities(1):
        if gmsh.model.getType(dim, tag) != "Line":
            low, high = gmsh.model.getParametrizationBounds(dim, tag)
            samples = gmsh.model.getValue(dim, tag, np.linspace(low[0], high[0], 3))
            ends = gmsh.model.mesh.getElementsByType(1, tag)[1]
            edges.append(np.searchsorted(tags, ends).reshape(-1, 2))
            through.append(np.tile(samples, (len(edges[-1]), 1)))
    return {"x": x, "cells": cells, "edges": np.vstack(edges), "through": np.vstack(through)}


def read(gmsh: Any, job: dict[str, Any]) -> dict[str, Any]:
    """Read a .msh file: its nodes, its blocks of elements, and the groups of each block."""
    # Format 2 names the group element by element, and other programs give all one entity.
    gmsh.option.setNumber("Mesh.SwitchElementTags", job["by_element"])
    gmsh.option.setNumber("Mesh.PartitionConvertMsh2", 0)  # converting would lose the groups
    gmsh.merge(job["file"])
    tags, x = _nodes(gmsh)
    result = {"x": x}
    blocks: list[Any] = []
    for dim, entity in gmsh.model.getEntities():
        groups = (
            [entity] if job["by_element"] else gmsh.model.getPhysicalGroupsForEntity(dim, entity)
        )
        kinds, _, nodes = gmsh.model.mesh.getElements(dim, entity)
        for kind, block in zip(kinds, nodes, strict=True):
            name, _, _, width, *_ = gmsh.model.mesh.getElementProperties(kind)
            result[f"block{len(blocks)}"] = np.searchsorted(tags, block).reshape(-1, width)
            blocks.append([dim, name, [abs(int(group)) for group in groups if group]])
    return {**result, "blocks": np.array(json.dumps(blocks))}


def _limit_memory(more: int) -> None:
    """Let this process grow by so many bytes and no more, where the system can enforce that."""
    with contextlib.suppress(OSError, ValueError):
        size = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(
            resource.RLIMIT_AS, (size + more, resource.getrlimit(resource.RLIMIT_AS)[1])
        )


def main(folder: Path) -> int:
    """Do the job, and return the exit status."""
    job = json.loads((folder / "job.json").read_text())
    sys.path[:] = job["path"]
    try:
        import gmsh

        gmsh.initialize([], readConfigFiles=False)
    except Exception as error:
        print(f"{type(error).__name__}: {error}", file=sys.stderr)
        return NO_GMSH
    _limit_memory(job["memory"])
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("General.NumThreads", 1)
    try:
        np.savez(folder / "result.npz", **{"mesh": mesh, "read": read}[job["task"]](gmsh, job))
    except Exception as error:
        print(str(error) or type(error).__name__, file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
