"""Turn a mesh as a file has it into flat triangles with tags. Nothing here is collective."""

import warnings
from dataclasses import dataclass

import numpy as np

from hhj_dolfinx.backend import SIDE_ENDS, Array
from hhj_dolfinx.backend.parallel import point_text
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing.distribute import FlatMesh, Groups, edge_keys, side_keys
from hhj_dolfinx.meshing.geometry import MAX_CELLS
from hhj_dolfinx.meshing.notes import note, plane_axes
from hhj_dolfinx.meshing.readers.cracks import refuse_cracks
from hhj_dolfinx.meshing.readers.node_sets import Edges, lines_through

#: Files keep about seven digits: less than this part of a size is rounding.
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Group:
    """Nodes, edges or cells that a file names or numbers.

    Attributes:
        dim: 0, 1 or 2.
        name: Its name.
        number: Its number.
        members: Nodes, pairs of nodes, or cells. Edges may also be given as a set of nodes.
        remark: A note for whoever uses it.
    """

    dim: int
    name: str | None
    number: int | None
    members: Array
    remark: str = ""


@dataclass(frozen=True, eq=False)
class RawMesh:
    """What a reader found.

    Attributes:
        x: The nodes ``(nodes, 3)``.
        cells: Blocks of cells with 3, 4, 6, 8 or 9 nodes: the corners, then the edges' middles.
        groups: The groups. Cells are counted through all blocks.
    """

    x: Array
    cells: list[Array]
    groups: list[Group]


def clean(raw: RawMesh) -> tuple[FlatMesh, dict[tuple[int, str], str]]:
    """Split quadrilaterals, drop what is unused or doubled, and check the rest.

    Returns:
        The mesh, and its `Domain.remarks`.
    """
    if not (count := sum(map(len, raw.cells))):
        raise InputError(
            "The mesh has no triangles or quadrilaterals. Gmsh saves only what is in physical "
            "groups, once there are any, so put the surface in one too."
        )
    if count > MAX_CELLS:
        raise InputError(f"The mesh has {count:,} cells; the limit is {MAX_CELLS:,}.")
    used = np.unique(np.concatenate([block.ravel() for block in raw.cells]))
    if used[0] < 0 or used[-1] >= len(raw.x):
        raise InputError("A cell uses a node that the file does not define.")
    x = raw.x[:, _plane(raw.x[used])].astype(float)

    starts = np.cumsum([0, *map(len, raw.cells)])
    parts = [_triangles(x, block) for block in raw.cells]
    corners, middles = (np.concatenate([part[i] for part in parts]) for i in (0, 1))
    parents = np.concatenate([start + part[2] for start, part in zip(starts, parts, strict=False)])
    if not len(corners):
        raise InputError("The mesh has no cell with three different corners.")
    # Gmsh's format 2 repeats a cell for each of its groups.
    _, first, copy_of = np.unique(np.sort(corners), axis=0, return_index=True, return_inverse=True)
    corners, middles = corners[first], middles[first]
    if len(flat := corners[(corners == np.roll(corners, 1, axis=1)).any(axis=1)]):
        raise InputError(f"The cell at {point_text(x[flat[0, 0]])} uses one node twice.")

    keys, seen, edges, sharing = np.unique(
        side_keys(corners), return_index=True, return_inverse=True, return_counts=True
    )
    edges, ends = edges.reshape(-1, 3), corners[:, SIDE_ENDS].reshape(-1, 2)[seen]
    if len(crowded := ends[sharing > 2]):
        raise InputError(
            f"Cells overlap at the edge through {point_text(x[crowded[0]].mean(axis=0))}."
        )
    vertices, cells = np.unique(corners, return_inverse=True)
    cells = cells.reshape(-1, 3)

    remarks = {(g.dim, str(g.name).casefold()): g.remark for g in raw.groups if g.remark}

    def members(group: Group) -> Array:
        if group.dim == 2:
            return copy_of.ravel()[np.isin(parents, group.members)]
        if group.dim == 1 and group.members.ndim == 1:
            joins = Edges(ends, sharing > 1, edges, parents[first])
            taken, doubtful = lines_through(x, joins, group.members)
            if doubtful.any():
                remarks[1, str(group.name).casefold()] = (
                    f"The node set {group.name!r} holds all the corners of some cells, so it does "
                    "not say which lines are meant. Inner edges such as the one at "
                    f"{point_text(x[ends[doubtful][0]].mean(axis=0))} were left out. Use a surface."
                )
            return np.flatnonzero(taken)
        known, wanted = (keys, edge_keys(group.members)) if group.dim else (vertices, group.members)
        wanted = wanted if group.dim else wanted[np.isin(wanted, vertices) | ~np.isin(wanted, used)]
        if np.isin(wanted, known).all():
            return np.searchsorted(known, wanted)
        text = (
            f"The group {group.name or group.number!r} is left out, because its "
            f"{'lines are not edges' if group.dim else 'points are not vertices'} of the mesh."
        ) + " In Gmsh, embed them in the surface." * (group.number is not None)
        note(text)
        warnings.warn(text, stacklevel=2)
        return np.zeros(0, dtype=int)

    tags = {}
    for dim, index in enumerate((cells, edges, np.arange(len(cells)))):
        if groups := [(group, members(group)) for group in raw.groups if group.dim == dim]:
            values, present, names = _tags(groups, int(index.max()) + 1)
            tags[dim] = values[index], present[index], names

    chords = x[ends]
    halfway, bent = chords.mean(axis=1), np.isfinite(middles).all(axis=2)
    middle = halfway.copy()
    middle[edges[bent]] = middles[bent]
    noise = 1e-4 * np.hypot(*(chords[:, 1] - chords[:, 0]).T)
    straight = np.hypot(*(middle - halfway).T) <= noise
    refuse_cracks(x, ends[sharing == 1], straight[sharing == 1])
    if straight.all():
        return FlatMesh(x[vertices], cells, tags), remarks
    nodes = np.vstack([x[vertices], np.where(straight[:, None], halfway, middle)])
    return FlatMesh(nodes, np.hstack([cells, len(vertices) + edges]), tags), remarks


def _plane(x: Array) -> list[int]:
    """The two axes that the nodes spread along."""
    if not np.isfinite(x).all():
        raise InputError("The mesh has coordinates that are NaN or infinite.")
    if np.abs(x).max() > 1e100:
        raise InputError("The mesh has coordinates that are too large.")
    extent = np.ptp(x, axis=0)
    for normal in (2, 1, 0):
        if extent[normal] <= _ROUNDING * extent.max():
            return plane_axes(normal)
    spans = " × ".join(f"{span:.4g}" for span in extent)
    raise InputError(f"The mesh is not flat in a coordinate plane: it spans {spans} in x, y and z.")


def _triangles(x: Array, block: Array) -> tuple[Array, Array, Array]:
    """Corners, the middles of the opposite sides (NaN if not given), and the row of each."""
    width, rows = block.shape[1], np.arange(len(block))
    count = 3 if width in (3, 6) else 4
    middles = (
        x[block[:, count : 2 * count]] if width > 4 else np.full((len(block), count, 2), np.nan)
    )
    if count == 3:
        return block[:, :3], middles[:, [1, 2, 0]], rows
    z = x[block[:, :4], 0] + 1j * x[block[:, :4], 1]
    # Cut along the diagonal that leaves the larger of the smaller halves; if alike, the shorter.
    turns = ((np.roll(z, -1, axis=1) - z) * np.conj(z - np.roll(z, 1, axis=1))).imag
    turns *= np.sign(turns.sum(axis=1, keepdims=True))
    lengths = np.abs(z[:, :2] - z[:, 2:]) ** 2
    quality = np.minimum(turns[:, [1, 0]], turns[:, [3, 2]]) / lengths
    order = (np.arange(4) + (quality[:, 1] > quality[:, 0] * (1 + _ROUNDING))[:, None]) % 4
    corners, middles = block[rows[:, None], order], middles[rows[:, None], order]
    centre = x[block[:, 8]] if width == 9 else middles.sum(axis=1) / 2 - x[corners].mean(axis=1)
    # Less its bilinear part, the centre says how the diagonal must bend.
    centre += x[corners[:, [0, 2]]].mean(axis=1) - x[corners].mean(axis=1)
    middles = np.concatenate([middles, centre[:, None]], axis=1)
    halves = np.vstack([corners[:, [0, 1, 2]], corners[:, [0, 2, 3]]])
    real = (halves != np.roll(halves, 1, axis=1)).all(axis=1)  # a quadrilateral may repeat a node
    middles = np.vstack([middles[:, [1, 4, 0]], middles[:, [2, 3, 4]]])
    return halves[real], middles[real], np.tile(rows, 2)[real]


def _tags(groups: list[tuple[Group, Array]], size: int) -> tuple[Array, Array, Groups]:
    """One tag an entity, though groups overlap: each mix of groups gets a tag of its own."""
    labels = np.zeros(size, dtype=int)
    mixes: list[tuple[Group, ...]] = [()]
    for group, members in groups:
        before, index = np.unique(labels[members], return_inverse=True)
        labels[members] = len(mixes) + index
        mixes += [(*mixes[label], group) for label in before]
    spare = max((group.number or 0 for group, _ in groups), default=0)
    if any(abs(group.number or 0) >= 2**31 - len(mixes) for group, _ in groups):
        raise InputError("A group has a number that is too large for a tag.")
    numbers = np.zeros(len(mixes), dtype=np.int32)
    names: Groups = {key: () for g, _ in groups for key in (g.name, g.number) if key is not None}
    for label in np.unique(labels[labels > 0]):
        number = mixes[label][0].number if len(mixes[label]) == 1 else None
        if number is None:
            number = spare = spare + 1
        numbers[label] = number
        for key in (key for g in mixes[label] for key in (g.name, g.number) if key is not None):
            names[key] += (number,) * (number not in names[key])
    return numbers[labels], labels > 0, names
