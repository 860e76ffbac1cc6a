"""Groups from whole numbers on the entities of a mesh, as XDMF and VTK have them."""

from collections.abc import Mapping, Sequence

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.meshing.notes import note
from hhj_dolfinx.meshing.readers.cleaning import Group

#: Legacy FEniCS gives the largest number that it can to what has no tag.
_LARGEST = 2**31 - 2**16
#: With more different values than this, data numbers the entities, and does not tag them.
_MAX_GROUPS = 10_000


def chosen_tags(data: Mapping[str, Array]) -> Array | None:
    """Of some data on the entities: Gmsh's physical tags, or else the first whole numbers."""
    whole = [
        name
        for name, values in data.items()
        if np.isfinite(values).all()
        and (values % 1 == 0).all()
        and len(np.unique(values)) <= _MAX_GROUPS
    ]
    if not whole:
        return None
    name = next((name for name in whole if "physical" in name.lower()), whole[0])
    if len(whole) > 1 and "physical" not in name.lower():
        note(
            f"Its tags are those of {name!r:.60}, the first of {', '.join(map(repr, whole)):.200}."
        )
    return data[name]


def numbered_groups(
    cells: list[Array], tagged: Mapping[int, Sequence[tuple[Array, Array]]]
) -> list[Group]:
    """The groups, from blocks of the nodes of entities with their tags, for each dimension."""
    groups = []
    for dim, parts in tagged.items():
        values = np.concatenate([part[1] for part in parts])
        if dim == 2:
            members = _find(cells, [part[0] for part in parts])
        else:
            members = np.concatenate([part[0][:, :2] if dim else part[0][:, 0] for part in parts])
        used = np.unique(values[np.abs(values) < _LARGEST])
        groups += [Group(dim, None, int(v), members[values == v]) for v in used]
    return groups


def _find(cells: list[Array], wanted: list[Array]) -> Array:
    """The index, among all ``cells``, of each cell in ``wanted``."""
    keys = [
        np.sort(block[:, : 3 if block.shape[1] in (3, 6) else 4])[:, :3] for block in cells + wanted
    ]
    _, first, index = np.unique(np.vstack(keys), axis=0, return_index=True, return_inverse=True)
    count = sum(map(len, cells))
    if (found := first[index.ravel()[count:]]).max(initial=0) >= count:
        raise ValueError("it tags cells that are not in the mesh")
    return found
