"""One mesh of a deck's instances, with its sets and surfaces as groups."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing.readers.abaqus.deck import Deck, Members
from hhj_dolfinx.meshing.readers.cleaning import Group, RawMesh

#: The edge that a face's name means: on a plane element, and on a shell. CalculiX calls a shell's
#: two sides S1 and S2.
_EDGES = {f"E{n}": (n, n) for n in range(1, 5)}
_EDGES |= {f"S{n}": (n * (n <= 4), max(n - 2, 0)) for n in range(1, 7)}
_SIDES = ("", "SPOS", "SNEG", "SP", "SN")


class _Labels:
    """Finds the rows of labels, which hold their instance's number in their upper bits."""

    def __init__(self, parts: list[Array], what: str) -> None:
        self._labels = np.concatenate([np.zeros(0, dtype=np.int64), *parts])
        self._order = np.argsort(self._labels)
        if len(twice := self._labels[self._order][1:][np.diff(self._labels[self._order]) == 0]):
            raise InputError(f"Two {what} have the same label, {twice[0] % 2**40}.")
        self._sorted = np.append(self._labels[self._order], -1)
        self._order = np.append(self._order, -1)

    def find(self, wanted: Array) -> Array:
        """The row of each, or -1."""
        at = np.searchsorted(self._sorted[:-1], wanted)
        return np.where(self._sorted[at] == wanted, self._order[at], -1)


class _Mesh:
    """The nodes and the elements of all instances."""

    def __init__(self, deck: Deck) -> None:
        self._bases = {name: number << 40 for number, name in enumerate(deck.instances)}
        placed = [(self._bases[name], part) for name, part in deck.instances.items()]
        self.x = np.vstack([np.zeros((0, 3)), *(x for _, part in placed for _, x in part.nodes)])
        self._nodes = _Labels([n + base for base, part in placed for n, _ in part.nodes], "nodes")
        blocks = [x._replace(rows=x.rows + base) for base, part in placed for x in part.elements]
        blocks.sort(key=lambda block: -block.dim)
        self._elements = _Labels([block.rows[:, 0] for block in blocks], "elements")
        blocks = [x._replace(rows=self._nodes.find(x.rows[:, 1:])) for x in blocks]
        if any((block.rows < 0).any() for block in blocks):
            raise InputError("An element uses a node that the file does not define.")
        self.cells = [block.rows for block in blocks if block.dim == 2]
        loops = (x[:, [0, 1, 2, 0 if x.shape[1] in (3, 6) else 3, 0]] for x in self.cells)
        self._loops = np.vstack([np.zeros((0, 5), dtype=int), *loops])
        self._lines = np.vstack([np.zeros((0, 2), int), *(x.rows for x in blocks if x.dim == 1)])
        self._shells = np.repeat([x.shell for x in blocks], [len(x.rows) for x in blocks]) > 0

    def members(self, kind: str, name: str, own: Members) -> Iterator[tuple[int, Array]]:
        """What a part of a set adds to the group of each dimension."""
        if own.instance not in self._bases:
            raise InputError(f"The set {name!r} names the unknown instance {own.instance!r}.")
        nodal = kind == "nset" or own.face == "NODES"
        found = (self._nodes if nodal else self._elements).find(
            own.labels + self._bases[own.instance]
        )
        found = found[found >= 0]
        plane = found[found < len(self._loops)]
        if nodal:
            yield from ((0, found), (1, found))
        elif own.face in _EDGES:
            edges = np.array(_EDGES[own.face])[self._shells[plane].astype(int)]
            ends = self._loops[plane[:, None], edges[:, None] + [-1, 0]]
            sides = (edges == 0) & self._shells[plane]
            if (ends[~sides, 0] == ends[~sides, 1]).any():
                raise InputError(f"The surface {name!r} names a face {own.face} that is not there.")
            yield from ((1, ends[~sides]), (2, plane[sides]))
        elif own.face in _SIDES or not len(plane):
            yield 2, plane
            yield 1, self._lines[found[found >= len(self._loops)] - len(self._loops)]
        else:
            raise InputError(f"The surface {name!r} names the unknown face {own.face!r:.40}.")


def assemble(deck: Deck) -> RawMesh:
    """The mesh. An instance's set is ``Instance.Set``; also ``Set``, if the assembly has none."""
    mesh, scoped = _Mesh(deck), {}
    for instance, part in deck.instances.items():
        # Each kind of set has names of its own. Of edges, the kind that says them best counts.
        for kind, name in sorted(
            part.sets, key=lambda key: ("nset", "elset", "surface").index(key[0])
        ):
            found: dict[tuple[int, int], list[Array]] = defaultdict(list)
            for own in part.sets[kind, name]:
                own = own._replace(instance=own.instance or instance)
                for dim, members in mesh.members(kind, name, own):
                    found[dim, members.ndim] += [members] * bool(len(members))
            for (dim, _), parts in (item for item in found.items() if item[1]):
                remark = ""
                if (instance, name, dim) in scoped and kind == "surface":
                    remark = (
                        f"{deck.spelling[name]!r} is a set and a surface; the surface was taken."
                    )
                scoped[instance, name, dim] = Group(dim, name, None, np.concatenate(parts), remark)

    groups, shared = [], defaultdict(list)
    taken = {name for _, name in deck.instances[""].sets}
    for (instance, name, dim), group in scoped.items():
        scope = f"{deck.instances[instance].name}." * bool(instance)
        groups.append(replace(group, name=scope + deck.spelling[name]))
        if name not in taken:
            shared[deck.spelling[name], dim].append(groups[-1])
    for (name, _), alike in shared.items():
        names = ", ".join(repr(group.name) for group in alike[:6])
        remark = f"{name!r} stands for the sets of {len(alike)} instances together: {names}."
        groups += [replace(x, name=name, remark=remark if alike[1:] else x.remark) for x in alike]
    return RawMesh(mesh.x, mesh.cells, groups)
