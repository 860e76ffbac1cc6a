"""What the keywords of a deck define, in the scope of each part and instance."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing.geometry import MAX_CELLS
from hhj_dolfinx.meshing.readers.abaqus import frames

_PLANE = re.compile(r"(?:CPS|CPEG?|C?AX|DC2D|(M3D|R3D|SFM3D|DS|STRI|S))([34689])(?:5|[A-Z]\w*)?$")
_LINE = re.compile(r"(?:(?:B|PIPE)[23]([123])|(?:T[23]D|R2D|RB[23]D)([23]))[A-Z]*$")
_SOLID = re.compile(r"D?C3D|SC\d")
#: Keywords that would make or move the mesh in ways that are not read.
_REFUSED = ("include", "ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy")
_JOINTS = ("equation", "mpc", "coupling", "kinematic coupling", "rigid body", "contact pair")
#: Keywords that say nothing about the plate.
_IDLE = re.compile(r"heading|preprint|(end )?assembly|end step|restart|.*(output|print|file)")
_MAX_INSTANCES = 10_000


class Members(NamedTuple):
    """Labels in a set. ``instance`` is empty for its own scope; a surface also has a ``face``."""

    instance: str
    labels: Array
    face: str = ""


class Elements(NamedTuple):
    """A block of elements: the label and the nodes of each, and whether they are shells."""

    dim: int
    rows: Array
    shell: bool = False


@dataclass
class Part:
    """What a part, an instance or a flat model defines, by its own labels."""

    name: str = ""
    nodes: list[tuple[Array, Array]] = field(default_factory=list)
    elements: list[Elements] = field(default_factory=list)
    #: By kind ("nset", "elset", "surface") and name.
    sets: dict[tuple[str, str], list[Members]] = field(default_factory=dict)

    def extend(self, other: "Part") -> None:
        """Take over what another defines."""
        self.nodes += other.nodes
        self.elements += other.elements
        self.sets |= {key: list(value) for key, value in other.sets.items()}


class Deck:
    """The keywords of a file, taken in order. Names are in lower case.

    Attributes:
        parts: The parts.
        instances: The instances; the one without a name is the assembly, or a flat model.
        spelling: How each set's name was first written.
        skipped: The keywords and the elements that were not read.
        joints: The constraints among those.
    """

    def __init__(self) -> None:
        self.parts: dict[str, Part] = {}
        self.instances = {"": Part()}
        self.spelling: dict[str, str] = {}
        self.skipped: dict[str, None] = {}
        self.joints: dict[str, None] = {}
        self._current, self._placement, self._size = self.instances[""], "", 0
        self._system = frames.local_system("")

    def take(self, keyword: str, options: dict[str, str], body: str) -> None:
        """Take the next keyword."""
        if keyword in _REFUSED:
            raise InputError("it is not supported. Export the mesh written out in full")
        if keyword == "tie":
            raise InputError(
                f"the tie {options.get('name', '')!r:.60} joins meshes that share no nodes, so the "
                "plate would be cracked there. Merge the parts into one mesh"
            )
        if keyword in ("part", "instance", "end part", "end instance"):
            self._scope(keyword, options, body)
        elif keyword == "system":
            self._system = frames.local_system(body)
        elif keyword in ("node", "element"):
            labels = (self._nodes if keyword == "node" else self._elements)(options, body)
            if name := options.get(kind := "nset" if keyword == "node" else "elset"):
                self._set(kind, name).append(Members("", labels))
        elif keyword in ("nset", "elset"):
            members = self._members(keyword, options, body)
            self._set(keyword, options[keyword]).extend(members)
        elif keyword == "surface" and options.get("type", "element").lower() in ("element", "node"):
            self._surface(options, body)
        elif not _IDLE.fullmatch(keyword):
            (self.joints if keyword in _JOINTS else self.skipped)[f"*{keyword.title():.40}"] = None

    def _scope(self, keyword: str, options: dict[str, str], body: str) -> None:
        if keyword == "end instance":
            nodes = self._current.nodes
            self._current.nodes = [(n, frames.placed(x, self._placement)) for n, x in nodes]
        elif self._placement.strip():
            raise InputError("the instance before it has no *End Instance")
        self._current, self._placement = self.instances[""], ""
        self._system = frames.local_system("")
        if keyword in ("part", "instance"):
            known = self.parts if keyword == "part" else self.instances
            if (name := options["name"]).lower() in known:
                raise InputError(f"the name {name!r:.60} is used twice")
            self._current = known[name.lower()] = Part(name)
        if keyword == "instance":
            self._current.extend(self.parts[options["part"].lower()])
            self._placement = body
            rows = [x for x, _ in self._current.nodes] + [x.rows for x in self._current.elements]
            self._count(sum(map(len, rows)) + 10 * MAX_CELLS // _MAX_INSTANCES)

    def _count(self, more: float) -> None:
        self._size += int(more)
        if self._size > 10 * MAX_CELLS:
            raise InputError(f"the mesh is over the limit of {MAX_CELLS:,} cells")

    def _set(self, kind: str, name: str) -> list[Members]:
        self.spelling.setdefault(name.lower(), name)
        return self._current.sets.setdefault((kind, name.lower()), [])

    def _nodes(self, options: dict[str, str], body: str) -> Array:
        text = re.sub(r"(?<=[\d.])[dD](?=[-+\d])", "e", body)
        fields = r"(?m)^([^,\n]{1,80}),([^,\n]{0,80}),([^,\n]{0,80}),?([^,\n]{0,80})(?![^,\n])"
        rows = np.array(re.findall(fields, text), dtype=str)
        if len(rows) != len(re.findall(r"(?m)^[^\S\n]*+\S", text)):
            raise InputError("a node needs a label and at least two coordinates")
        rows = np.strings.strip(rows.reshape(-1, 4))
        x, kind = np.where(rows == "", "0", rows)[:, 1:].astype(float), options.get("system", "R")
        labels = _labels(rows[:, 0])
        self._current.nodes.append((labels, frames.rectangular(x, kind.upper(), self._system)))
        return labels

    def _elements(self, options: dict[str, str], body: str) -> Array:
        kind = options["type"].upper()
        if plane := _PLANE.match(kind):
            dim, width = 2, int(plane[2])
        elif line := _LINE.match(kind):
            dim, width = 1, int(line[2] or 2 + (line[1] == "2"))
            body = "\n".join(re.findall(rf"(?m)^[^,\n]+(?:,[^,\n]+){{{width}}}", body))
            self.skipped[f"the stiffness of its {kind:.20} elements"] = None
        elif _SOLID.match(kind) or re.search(r"(?m)^(?:[^,\n]+,){3}[^,\n]*\d", body):
            raise InputError(f"{kind} is no plane element, shell or beam of order 1 or 2")
        else:  # a mass, a spring or the like
            self.skipped[f"its {kind:.20} elements"] = None
            return np.zeros(0, dtype=np.int64)
        if len(words := body.replace(",", " ").split()) % (1 + width):
            raise InputError(f"each {kind} needs a label and {width} nodes")
        rows = _labels(words).reshape(-1, 1 + width)
        shell = bool(plane and plane[1])
        self._current.elements.append(Elements(dim, rows if plane else rows[:, [0, 1, -1]], shell))
        return rows[:, 0]

    def _surface(self, options: dict[str, str], body: str) -> None:
        kind = "nset" if options.get("type", "").lower() == "node" else "elset"
        members = self._set("surface", options["name"])
        for line in filter(str.strip, body.splitlines()):
            name, _, face = line.partition(",")
            face = "NODES" if kind == "nset" else face.strip(", \t").upper()
            members += [x._replace(face=face) for x in self._members(kind, {}, name)]

    def _members(self, kind: str, options: dict[str, str], body: str) -> list[Members]:
        instance, members = options.get("instance", "").lower(), []
        if kind == "nset" and "elset" in options:
            raise InputError("a node set made from an element set is not supported; list its nodes")
        if "generate" in options:
            for line in filter(str.strip, body.splitlines()):
                first, last, step = [*_labels(line.replace(",", " ").split()).tolist(), 1][:3]
                self._count(max(last - first, 0) / step)
                members.append(Members(instance, np.arange(first, last + 1, step)))
            return members
        words = [word.strip().replace('"', "").lower() for word in re.split(r"[,\n]", body)]
        for word in (word for word in words if word and not word.isdigit()):
            owner, name = instance, word
            if word.partition(".")[0] in self.instances and "." in word:
                owner, _, name = word.partition(".")
            if name.isdigit():
                members.append(Members(owner, _labels([name])))
            else:
                found = (self.instances[owner] if owner else self._current).sets[kind, name]
                self._count(sum(len(part.labels) + 1000 for part in found))
                members += [Members(owner or part.instance, part.labels) for part in found]
        return [*members, Members(instance, _labels([x for x in words if x.isdigit()]))]


def _labels(words: list[str] | Array) -> Array:
    labels = np.array(words, dtype=np.int64)
    if not ((labels >= 0) & (labels < 2**40)).all():
        raise InputError("a label is negative or too large")
    return labels
