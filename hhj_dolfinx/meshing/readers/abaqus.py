"""Abaqus .inp files: nodes, elements, sets and surfaces, flat or in parts and instances."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing.geometry import MAX_CELLS
from hhj_dolfinx.meshing.readers.cleaning import Group, RawMesh
from hhj_dolfinx.meshing.readers.files import decode, read_bytes

_PLANE = re.compile(r"(?:CPS|CPEG?|C?AX|M3D|R3D|SFM3D|DC2D|DS|STRI|S)([34689])(?:5|[A-Z]\w*)?$")
_LINE = re.compile(r"(?:(?:B|PIPE)[23]([123])|(?:T[23]D|R2D|RB[23]D)([23]))[A-Z]*$")
_SOLID = re.compile(r"D?C3D|SC\d")
#: Keywords that would make or move the mesh in ways that are not read.
_REFUSED = ("include", "ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy")
_MAX_INSTANCES = 10_000


@dataclass
class _Part:
    """What a part, an instance or a flat model defines, by its own labels."""

    nodes: list[Array] = field(default_factory=list)
    elements: list[tuple[int, Array]] = field(default_factory=list)
    #: By kind ("nset", "elset", "surface") and name: the instance, the labels and the face.
    sets: dict[tuple[str, str], list[tuple[str, Array, int]]] = field(default_factory=dict)

    def extend(self, other: "_Part") -> None:
        self.nodes += other.nodes
        self.elements += other.elements
        self.sets |= {key: list(value) for key, value in other.sets.items()}


class _Deck:
    """The keywords of a file, taken in order."""

    def __init__(self) -> None:
        self.parts: dict[str, _Part] = {}
        self.instances = {"": _Part()}
        self.current = self.instances[""]
        self.spelling: dict[str, str] = {}
        self.placement = ""
        self.size = 0

    def take(self, keyword: str, options: dict[str, str], body: str) -> None:
        if keyword in _REFUSED or "input" in options or (keyword == "system" and body.strip()):
            raise InputError(
                "it is not supported. Export the mesh to one file, written out in full"
            )
        if keyword == "part":
            self.current = self.parts[options["name"].lower()] = _Part()
        elif keyword == "instance":
            self.current = self.instances[options["name"].lower()] = _Part()
            self.current.extend(self.parts[options["part"].lower()])
            self.placement = body
            self._count(
                sum(len(rows) for _, rows in self.current.elements) + MAX_CELLS // _MAX_INSTANCES
            )
        elif keyword in ("end part", "end instance"):
            if keyword == "end instance":
                self.current.nodes = [_placed(rows, self.placement) for rows in self.current.nodes]
            self.current = self.instances[""]
        elif keyword in ("node", "element"):
            labels = (
                self._nodes(options, body) if keyword == "node" else self._elements(options, body)
            )
            if name := options.get(kind := "nset" if keyword == "node" else "elset"):
                self._set(kind, name).append(("", labels, 0))
        elif keyword in ("nset", "elset"):
            members = self._members(keyword, options, body)
            self._set(keyword, options[keyword]).extend(members)
        elif keyword == "surface" and options.get("type", "element").lower() == "element":
            for name, face in re.findall(r"(?im)^\s*([^,\n]+?)\s*,\s*[SE]([1-4])\s*$", body):
                members = [
                    (i, labels, int(face)) for i, labels, _ in self._members("elset", {}, name)
                ]
                self._set("surface", options["name"]).extend(members)

    def _count(self, more: float) -> None:
        self.size += int(more)
        if self.size > 10 * MAX_CELLS:
            raise InputError(f"the mesh is over the limit of {MAX_CELLS:,} cells")

    def _set(self, kind: str, name: str) -> list[tuple[str, Array, int]]:
        self.spelling.setdefault(name.lower(), name)
        return self.current.sets.setdefault((kind, name.lower()), [])

    def _nodes(self, options: dict[str, str], body: str) -> Array:
        if options.get("system", "R").upper() != "R":
            raise InputError("only rectangular coordinates are supported")
        text = re.sub(r"(?<=[\d.])[dD](?=[-+\d])", "e", body)
        rows = np.array(
            re.findall(r"(?m)^([^,\n]+),([^,\n]*),([^,\n]*),?([^,\n]*)", text), dtype=str
        )
        if len(rows) != len(re.findall(r"(?m)^.*\S", text)):
            raise InputError("a node needs a label and at least two coordinates")
        rows = np.strings.strip(rows.reshape(-1, 4))
        self.current.nodes.append(np.where(rows == "", "0", rows).astype(float))
        return self.current.nodes[-1][:, 0].astype(np.int64)

    def _elements(self, options: dict[str, str], body: str) -> Array:
        kind = options["type"].upper()
        if plane := _PLANE.match(kind):
            dim, width = 2, int(plane[1])
        elif line := _LINE.match(kind):
            dim, width = 1, int(line[2] or 2 + (line[1] == "2"))
            body = "\n".join(re.findall(rf"(?m)^[^,\n]+(?:,[^,\n]+){{{width}}}", body))
        elif _SOLID.match(kind) or re.search(r"(?m)^(?:[^,\n]+,){3}[^,\n]*\d", body):
            raise InputError(f"{kind} is no plane element, shell or beam of order 1 or 2")
        else:  # a mass, a spring or the like
            return np.zeros(0, dtype=np.int64)
        rows = np.array(body.replace(",", " ").split(), dtype=np.int64).reshape(-1, 1 + width)
        self.current.elements.append((dim, rows if dim == 2 else rows[:, [0, 1, -1]]))
        return rows[:, 0]

    def _members(
        self, kind: str, options: dict[str, str], body: str
    ) -> list[tuple[str, Array, int]]:
        instance, members = options.get("instance", "").lower(), []
        if kind == "nset" and "elset" in options:
            raise InputError("a node set made from an element set is not supported; list its nodes")
        if "generate" in options:
            for line in filter(str.strip, body.splitlines()):
                first, last, step = [*map(int, line.replace(",", " ").split()), 1][:3]
                self._count(max(last - first, 0) / step)
                members.append((instance, np.arange(first, last + 1, step), 0))
            return members
        words = [word.strip().strip('"').lower() for word in re.split(r"[,\n]", body)]
        labels = np.array([word for word in words if word.isdigit()], dtype=np.int64)
        for word in (word for word in words if word and not word.isdigit()):
            owner, name = instance, word
            if word.partition(".")[0] in self.instances and "." in word:
                owner, _, name = word.partition(".")
            if name.isdigit():
                members.append((owner, np.array([int(name)]), 0))
            else:
                found = (self.instances[owner] if owner else self.current).sets[kind, name]
                self._count(sum(len(part[1]) + 100 for part in found))
                members += [(owner or other, part, 0) for other, part, _ in found]
        return [*members, (instance, labels, 0)]


def _placed(nodes: Array, placement: str) -> Array:
    """Nodes (label, x, y, z) after an instance's translation and rotation."""
    lines = [line.replace(",", " ").split() for line in placement.splitlines() if line.strip()]
    if not lines:
        return nodes
    x = nodes[:, 1:] + np.array([*lines[0], 0, 0][:3], dtype=float)
    if len(lines) > 1:
        from scipy.spatial.transform import Rotation

        start, end, angle = np.split(np.array(lines[1], dtype=float), [3, 6])
        axis = (end - start) / np.linalg.norm(end - start)
        x = start + Rotation.from_rotvec(axis * angle, degrees=True).apply(x - start)
    return np.column_stack([nodes[:, 0], x])


def read_abaqus(path: Path) -> RawMesh:
    """Read the mesh. A node set is a group of points and of edges, and a surface one of edges."""
    text = re.sub(r"(?m)^[ \t]*\*\*.*", "", decode(read_bytes(path)))
    deck = _Deck()
    for block in re.finditer(
        r"(?m)^[ \t]*\*((?:.*,[ \t]*\n(?=[ \t]*[A-Za-z]+[ \t]*=))*.*)((?:\n(?![ \t]*\*).*)*+)", text
    ):
        keyword, *rest = re.findall(r'(?:"[^"]*"|[^,])+', block[1]) or [""]
        pairs = (option.partition("=") for option in rest)
        options = {key.strip().lower(): value.strip().strip('"') for key, _, value in pairs}
        try:
            deck.take(" ".join(keyword.lower().split()), options, block[2])
        except (ValueError, KeyError, ZeroDivisionError, OverflowError) as error:
            cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
            line = text.count("\n", 0, block.start(1)) + 1
            raise InputError(f"*{keyword.strip()} at line {line}: {cause}.") from None
    if len(deck.instances) == 1 and len(deck.parts) == 1:  # a part with no assembly
        deck.instances[""].extend(*deck.parts.values())
    return _assemble(deck)


def _index(labels: Array, wanted: Array) -> Array:
    """Where each wanted label is, or -1."""
    order = np.argsort(labels)
    found = np.append(order, -1)[np.searchsorted(labels, wanted, sorter=order)]
    return np.where(np.append(labels, -1)[found] == wanted, found, -1)


def _assemble(deck: _Deck) -> RawMesh:
    numbers = {name: number << 40 for number, name in enumerate(deck.instances)}
    placed = [(numbers[name], part) for name, part in deck.instances.items()]
    nodes = np.vstack(
        [
            np.zeros((0, 4)),
            *(np.add(rows, [base, 0, 0, 0]) for base, p in placed for rows in p.nodes),
        ]
    )
    node_labels = nodes[:, 0].astype(np.int64)
    if len(np.unique(node_labels)) < len(node_labels):
        raise InputError("Two nodes have the same label.")
    blocks = [(dim, rows + base) for base, part in placed for dim, rows in part.elements]
    blocks.sort(key=lambda block: -block[0])
    elements = [(dim, _index(node_labels, rows[:, 1:])) for dim, rows in blocks]
    if any((rows < 0).any() for _, rows in elements):
        raise InputError("An element uses a node that the file does not define.")
    cells = [rows for dim, rows in elements if dim == 2]
    labels = np.concatenate([np.zeros(0, dtype=np.int64), *(rows[:, 0] for _, rows in blocks)])
    corners = (
        rows[:, [0, 1, 2, 0, 0] if rows.shape[1] in (3, 6) else [0, 1, 2, 3, 0]] for rows in cells
    )
    loops = np.vstack([np.zeros((0, 5), dtype=int), *corners])
    lines = np.vstack([np.zeros((0, 2), dtype=int), *(rows for dim, rows in elements if dim == 1)])

    members: dict[tuple[int, str, bool], list[Array]] = defaultdict(list)
    for instance, part in deck.instances.items():
        for (kind, name), entries in part.sets.items():
            for owner, listed, face in entries:
                if (owner or instance) not in numbers:
                    raise InputError(f"The set {name!r} names the unknown instance {owner!r}.")
                found = _index(
                    node_labels if kind == "nset" else labels, listed + numbers[owner or instance]
                )
                found = found[found >= 0]
                plane = found[found < len(loops)]
                if kind == "nset":
                    members[0, name, False].append(found)
                    members[1, name, True].append(found)
                elif kind == "surface":
                    members[1, name, False].append(loops[plane, face - 1 : face + 1])
                else:
                    members[2, name, False].append(plane)
                    members[1, name, False].append(lines[found[found >= len(loops)] - len(loops)])
    joined = (
        (dim, deck.spelling[name], np.concatenate(parts))
        for (dim, name, _), parts in members.items()
    )
    groups = [Group(dim, name, None, found) for dim, name, found in joined if len(found)]
    return RawMesh(nodes[:, 1:], cells, groups)
