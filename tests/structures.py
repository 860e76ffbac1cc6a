"""Seeded whole structures: floors, rafts, skew decks and steel panels, in kN and m.

Each is drawn on a grid, with its features on shared lines and points so that they meet. All but
the decks are symmetric about x = 0, apart from the load case "one side".
"""

import random
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import shapely

import hhj_dolfinx as hhj

KINDS = ("floor", "raft", "deck", "panel")
GRAVITY = 9.81
#: What a part on the axis of symmetry has half of, in the half model.
_HALVED = ("EI", "GJ", "mass", "area", "stiffness", "rotation", "E", "value")


@dataclass
class Part:
    """An item of a structure. Its place is a list of complex points, or None for all over."""

    kind: type
    place: list | None
    values: dict
    bulge: float = 0.0  # of each piece of a line


@dataclass
class Structure:
    """What one seed has drawn."""

    seed: int
    kind: str
    section: hhj.Isotropic
    outline: list  # pairs of a corner and the bulge of the side that follows
    probes: list
    traits: list = field(default_factory=list)
    holes: list = field(default_factory=list)  # lists of corners, or pairs of centre and radius
    parts: list = field(default_factory=list)
    membrane: float = 0.0
    angle: float = 0.0
    origin: complex = 0j
    digits: int = 14
    snap: float = 0.0

    def __str__(self):
        return f"{self.kind} {self.seed}: {', '.join(self.traits)}"

    def xy(self, points):
        """Points as they are typed, on the turned plan."""
        z = self.origin + np.asarray(points) * np.exp(1j * np.radians(self.angle))
        return np.stack([z.real, z.imag], axis=-1).round(self.digits).tolist()

    def _item(self, part):
        values = dict(part.values)
        if "size" in values or "diameter" in values:
            values["angle"] = self.angle
        if part.place is not None:
            corners = self.xy(part.place)
            if part.kind in (hhj.Column, hhj.PointLoad):
                values["at"] = corners
            elif "along" in part.kind.__init__.__annotations__:
                values["along"] = [(*x, part.bulge) for x in corners[:-1]] + [(*corners[-1], 0)]
            else:
                values["over"] = corners
        return part.kind(**values)

    def plate(self):
        """The plate. Its combination "both" is symmetric."""
        outline = [(*self.xy(corner), bulge) for corner, bulge in self.outline]
        holes = [
            self.xy(x) if isinstance(x, list) else {"center": self.xy(x[0]), "radius": x[1]}
            for x in self.holes
        ]
        items = [self._item(part) for part in self.parts]

        def those(*kinds):
            return [item for item in items if isinstance(item, kinds)]

        supports = hhj.SimplySupported, hhj.Clamped, hhj.Symmetry, hhj.Spring, hhj.Column
        supports = those(*supports, hhj.Foundation)
        others = [*supports, *those(hhj.Beam, hhj.Hinge, hhj.Zone)]
        cases = {part.values["case"] for part in self.parts if "case" in part.values}
        combinations = {"both": dict.fromkeys(sorted(cases - {"one side"}), 1.0)}
        if "one side" in cases:
            combinations["uneven"] = {"dead": 1.0, "one side": 1.5}
        return hhj.Plate(
            hhj.Geometry(outline, holes, snap=self.snap),
            self.section,
            supports,
            [item for item in items if item not in others],
            zones=those(hhj.Zone),
            beams=those(hhj.Beam),
            hinges=those(hhj.Hinge),
            membrane=hhj.Membrane(self.membrane, self.membrane) if self.membrane else None,
            combinations=combinations,
        )

    def as_drawn(self):
        """The structure along the axes, with its exact coordinates."""
        return replace(self, angle=0.0, origin=0j, digits=14, snap=0.0)

    def on_springs(self):
        """The structure with very stiff springs in place of its clamps."""
        D = self.section.E * self.section.thickness**3 / 12
        stiff = {"stiffness": 1e8 * D / self.section.thickness**3, "rotation": 1e7 * D}
        parts = [
            replace(x, kind=hhj.Spring, values=x.values | stiff) if x.kind is hhj.Clamped else x
            for x in self.parts
        ]
        return replace(self, parts=parts)

    def half(self):
        """The part with x ≥ 0, on a line of symmetry."""
        right = [(corner, bulge) for corner, bulge in self.outline if corner.real > 0]
        bottom, top = 1j * right[0][0].imag, 1j * right[-1][0].imag
        parts = [self._right_of_axis(x) for x in self.parts if x.values.get("case") != "one side"]
        return replace(
            self,
            outline=[(bottom, 0.0), *right, (top, 0.0)],
            holes=[hole for hole in self.holes if hole[0].real > 0],
            parts=[*filter(None, parts), Part(hhj.Symmetry, [bottom, top], {})],
        )

    def _right_of_axis(self, part):
        if part.place is None:
            return part
        x = np.real(part.place)
        if x.any():
            clipped = [complex(max(z.real, 0), z.imag) for z in part.place]
            return replace(part, place=clipped) if x.max() > 0 else None
        values = part.values
        if part.kind is hhj.Beam:
            values = vars(hhj.Beam(None, **values).resolved(self.section))
            values = {key: value for key, value in values.items() if key != "along"}
        if "height" in values:
            values = values | {"E": self.section.E}
        halves = {key: values[key] / 2 for key in _HALVED if values.get(key)}
        return replace(part, values=values | halves)

    def shape(self):
        """The plate as a polygon, along the axes."""
        corners = [*self.outline, self.outline[0]]
        sides = pairwise(corners)
        shape = shapely.Polygon(_points([z for (a, k), (b, _) in sides for z in _arc(a, b, k)]))
        for hole in self.holes:
            if isinstance(hole, list):
                shape -= shapely.Polygon(_points(hole))
            else:
                shape -= shapely.Point(_points(hole[0])).buffer(hole[1], quad_segs=64)
        return shape

    def total_load(self, case):
        """The sum of the forces of a load case, from the drawing."""
        shape, total = self.shape(), 0.0
        for part in (x for x in self.parts if x.values.get("case") == case):
            value = part.values.get("value")
            if part.kind is hhj.SelfWeight:
                total += value * self._mass(shape)
            elif part.kind is hhj.Pressure:
                region = shapely.Polygon(_points(part.place)) & shape if part.place else shape
                total += value * region.area
            elif part.kind is hhj.LineLoad:
                total += value * line_of(part).length
            elif part.kind is hhj.PointLoad:
                total += value * len(part.place)
        return total

    def _mass(self, shape):
        beams = [x for x in self.parts if x.kind is hhj.Beam]
        mass = 0.0
        zones = [(x.place, x.values) for x in self.parts if x.kind is hhj.Zone]
        left = shape.buffer(1)
        for corners, changes in [*zones[::-1], (None, {})]:
            region = left & shapely.Polygon(_points(corners)) if corners else left
            left -= region
            volume = changes.get("thickness", self.section.thickness) * (region & shape).area
            for beam in beams:  # by a thin strip, so that one on a border is half in each zone
                strip = line_of(beam).buffer(5e-5, cap_style="flat")
                volume += (strip & region).area / 1e-4 * beam.values["width"] * beam.values["depth"]
            mass += changes.get("density", self.section.density) * volume
        return mass


def _points(z):
    return np.stack([np.real(z), np.imag(z)], axis=-1)


def _arc(start, end, bulge):
    """Points along a side, without its end."""
    if not bulge:
        return [start]
    turns = np.expm1(4j * np.arctan(bulge) * np.linspace(0, 1, 201))
    return start + (end - start) * turns[:-1] / turns[-1]


def line_of(part):
    """A part's line, along the axes."""
    sides = pairwise(part.place)
    points = [z for a, b in sides for z in _arc(a, b, part.bulge)]
    return shapely.LineString(_points([*points, part.place[-1]]))


def _box(low, high):
    return [low, complex(high.real, low.imag), high, complex(low.real, high.imag)]


def _mirrored(points):
    return [-z.conjugate() for z in points]


class _Draft:
    """Draws one structure. Its grid lines are at ``ys``, and at ``xs`` on each side of the axis."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        kind = KINDS[seed % len(KINDS)]
        self.steel = kind == "panel"
        self.unit = 1 / 6 if self.steel else 1.0  # of the lengths in plan
        bay = rng.choice([5.4, 6.0, 7.2]) * self.unit
        self.xs = [0.0, bay, bay + rng.choice([4.8, 6.0]) * self.unit]
        self.ys = [0.0, bay, 2 * bay]
        if kind == "deck":
            self.ys = [0.0, 3.6, 7.2]
        self.margin = {"floor": rng.choice([0.2, 0.2, 0.9]), "panel": 0.0}.get(kind, 0.9)
        self.low = complex(-self.xs[-1] - self.margin, -self.margin)
        self.high = complex(self.xs[-1] + self.margin, self.ys[-1] + self.margin)
        if self.steel:
            section = hhj.Isotropic(210e6, 0.3, rng.choice([0.01, 0.015]), 7.85)
        else:
            thickness = rng.choice([0.5, 0.7] if kind == "raft" else [0.2, 0.25, 0.3])
            section = hhj.Isotropic(33e6, 0.2, thickness, 2.5)
        corners = _box(self.low, self.high)
        outline = [(z, 0.0) for z in corners[1:] + corners[:1]]
        probes = [self.at(0.35, 0.3), self.at(1.6, 1.15), self.at(0.8, 1.85)]
        self.structure = Structure(seed, kind, section, outline, probes)

    def at(self, i, j):
        """The point at some grid coordinates."""
        x = np.sign(i) * np.interp(abs(i), range(3), self.xs)
        return complex(x, np.interp(j, range(3), self.ys))

    def has(self, trait, chance):
        drawn = self.rng.random() < chance
        if drawn:
            self.structure.traits.append(trait)
        return drawn

    def one_of(self, *traits):
        self.structure.traits.append(trait := self.rng.choice(traits))
        return trait

    def add(self, kind, place=None, bulge=0.0, **values):
        """Add a part; and its mirror image, unless it is its own or belongs to one side."""
        self.structure.parts.append(Part(kind, place, values, bulge))
        if place and set(_mirrored(place)) != set(place) and values.get("case") != "one side":
            self.structure.parts.append(Part(kind, _mirrored(place), values, -bulge))

    def beam(self, name, place, bulge=0.0, **values):
        if self.steel:
            sizes = {"width": 0.012, "depth": self.rng.choice([0.08, 0.15])}
        else:
            sizes = {
                "width": 0.3,
                "depth": self.structure.section.thickness + self.rng.choice([0.25, 0.6]),
            }
        self.add(hhj.Beam, place, bulge, name=name, **sizes, **values)

    def wall(self, place, choices=("simple wall", "clamp", "sprung wall", "spring")):
        section, kind = self.structure.section, self.one_of(*choices)
        D = section.E * section.thickness**3 / 12
        if kind in ("simple wall", "sprung wall"):
            self.add(hhj.SimplySupported, place, name="walls")
        if kind == "sprung wall":
            self.add(
                hhj.Spring, place, rotation=self.rng.choice([1, 30]) * D / self.unit, name="walls"
            )
        if kind == "clamp":
            self.add(hhj.Clamped, place, name="walls")
        if kind == "spring":
            stiffness = self.rng.choice([1, 100]) * D / self.unit**3
            self.add(hhj.Spring, place, stiffness=stiffness, rotation=D / self.unit, name="walls")

    def columns(self, points, **more):
        kinds = {
            "point columns": {},
            "elastic columns": {"stiffness": 4e5 * self.unit**2},
            "rigid wide columns": {"size": 0.4 * self.unit},
            "wide columns": {"size": (0.4 * self.unit, 0.3 * self.unit), "height": 3.2},
            "round columns": {"diameter": 0.4 * self.unit, "height": 3.2},
        }
        choices = [kind for kind in kinds if "height" not in kinds[kind] or not more]
        values = kinds[self.one_of(*choices)] | more
        for i, point in enumerate(points):
            settles = i == 0 and self.has("settlement", 0.25)
            moving = {"settlement": 0.003 * self.unit, "case": "ground"} if settles else {}
            self.add(hhj.Column, [point], name="columns", **values, **moving)

    def side(self, x):
        """The line right across the plate at some x."""
        return [complex(x, self.low.imag), complex(x, self.high.imag)]

    def floor(self):
        walled = self.rng.random() < 0.6
        self.columns([self.at(i, j) for i in (1, 0, 2)[: 3 - walled] for j in range(3)])
        if walled:
            self.wall(self.side(self.xs[2]))
        if self.has("inner wall", 0.3):
            self.wall([self.at(1.3, 0.5), self.at(1.7, 0.5), self.at(1.7, 0.8)])

    def raft(self):
        lifts = self.has("lift-off", 0.4)
        self.structure.traits.append("soil")
        self.add(
            hhj.Foundation, modulus=self.rng.choice([1e4, 8e4]), tension=not lifts, name="soil"
        )
        for i, j in np.ndindex(3, 3):
            self.add(
                hhj.PointLoad, [self.at(i, j)], value=self.rng.choice([400, 1500]), case="dead"
            )
        if self.has("piles", 0.5):
            self.columns([self.at(1, 1), self.at(0, 1), self.at(2, 0)])
        if self.has("inner wall", 0.3):
            self.wall([self.at(1.3, 0.5), self.at(1.7, 0.5), self.at(1.7, 0.8)])

    def deck(self):
        more = {"tension": False} if self.has("lift-off", 0.5) else {}
        if self.has("bearing lines", 0.35):
            if more:
                self.add(hhj.SimplySupported, self.side(self.xs[2]), name="walls", **more)
            else:
                self.wall(self.side(self.xs[2]))
            self.columns([self.at(0, j) for j in range(3)], **more)
        else:
            self.columns([self.at(i, j) for i in (0, 2) for j in range(3)], **more)
        for j in range(3):
            self.beam("girders", [self.at(-2, j), self.at(2, j)])

    def panel(self):
        self.wall(self.side(self.xs[2]))
        self.wall([self.at(-2, 0), self.at(2, 0)], ("simple wall", "clamp", "sprung wall"))
        if self.has("inner post", 0.4):
            self.columns([self.at(1, 1)])

    def beams(self):
        at, deck = self.at, self.structure.kind == "deck"
        if not deck and self.has("edge beam", 0.5):
            self.beam("edge", [at(-2, 2), at(2, 2)])
        if not deck and self.has("long beam", 0.5):
            self.beam("long", [at(-2, 1), at(2, 1)])
        if self.has("beam on the axis", 0.35):
            self.beam("axis", [at(0, 0), at(0, self.rng.choice([1, 2]))])
        if self.has("cross beams", 0.5):
            no_torsion = {"GJ": 0.0} if self.has("no torsion", 0.3) else {}
            self.beam("cross", [at(1, 0), at(1, 2)], **no_torsion)
        if self.has("secondary beam", 0.35):
            self.beam("secondary", [at(1, 0.65), at(2, 0.65)])
        if self.has("free end", 0.25):
            self.beam("stub", [at(0.5, 0), at(0.5, 0.6)])
        if self.has("kinked beam", 0.25):
            self.beam("kinked", [at(1, 1), at(1.5, 1.35), at(2, 1)])
        if not deck and self.has("curved beam", 0.2):
            self.beam("curved", [at(0, 1), at(1, 2)], bulge=0.25)

    def slab(self):
        at, structure, section = self.at, self.structure, self.structure.section
        if self.has("hinge", 0.3):
            line = self.side(at(1.15, 0).real)
            self.add(hhj.Hinge, line if self.rng.random() < 0.6 else [line[0], at(1.15, 1.5)])
        if self.has("thicker zone", 0.3):
            self.add(hhj.Zone, _box(at(0.8, 0.8), at(1.25, 1.2)), thickness=1.4 * section.thickness)
        if self.has("other material", 0.3):
            corners = _box(at(1.4, 0.9), self.high + 1 + 1j)
            self.add(hhj.Zone, corners, E=0.6 * section.E, density=0.7 * section.density)
        if self.has("opening", 0.35):
            inset = (0.3 + 0.3j) * self.unit * (structure.kind != "panel")
            hole = _box(at(1.3, 1.5), at(1.8, 2) - inset - 0.3j * self.unit)
            structure.holes += [hole, _mirrored(hole)]
            if self.has("trimmer", 0.5):  # it runs on past the opening's corners
                self.beam("trimmer", [at(1, 1.5), at(2, 1.5)])
        if structure.kind != "deck" and self.has("round opening", 0.3):
            centre, radius = at(0.7, 0.75), self.rng.choice([0.1, 0.4]) * self.unit
            structure.holes += [(centre, radius), (-centre.conjugate(), radius)]
        if structure.kind in ("floor", "raft") and self.has("curved edge", 0.2):
            for i in (0, 2):
                structure.outline[i] = structure.outline[i][0], 0.1

    def loads(self):
        at, unit = self.at, self.unit
        self.add(hhj.SelfWeight, value=GRAVITY, case="dead")
        self.add(hhj.Pressure, value=2.0, case="dead")
        self.add(hhj.Pressure, _box(at(0, 0) - 2j, at(1, 2) + 2j), value=4.0, case="one side")
        if self.has("patch load", 0.4):
            self.add(hhj.Pressure, _box(at(0.5, 1), at(1.3, 1.4)), value=8.0, case="live")
        if self.has("line load", 0.4):
            self.add(hhj.LineLoad, [at(-1.5, 1), at(1.5, 1)], value=6 * unit, case="live")
        if self.has("point load", 0.4):
            point = at(*self.rng.choice([(0.5, 1), (1, 0.65), (0.3, 0.6)]))
            self.add(hhj.PointLoad, [point], value=120 * unit**3, case="live")
        if self.has("heat", 0.3):
            region = self.rng.choice([None, _box(at(-1, 0) - 2j, at(1, 1))])
            value = self.rng.choice([-8, 10]) * unit
            self.add(hhj.ThermalGradient, region, value=value, alpha=1e-5, case="heat")
        if "lift-off" not in self.structure.traits and self.has("membrane", 0.15):
            self.structure.membrane = self.rng.choice([-0.05, 1]) * (100 if self.steel else 1000)

    def skew(self):
        """Shear a deck along its span."""
        structure, slope = self.structure, self.rng.choice([0.3, 0.6, 1.0])

        def moved(points):
            return [z + slope * z.imag for z in points]

        structure.outline = [(moved([z])[0], bulge) for z, bulge in structure.outline]
        structure.holes = [moved(hole) for hole in structure.holes]
        structure.probes = moved(structure.probes)
        for part in (part for part in structure.parts if part.place):
            part.place = moved(part.place)


def drawn(seed):
    """The structure of a seed, turned and typed to the millimetre."""
    draft = _Draft(seed)
    structure, rng = draft.structure, draft.rng
    getattr(draft, structure.kind)()
    draft.beams()
    draft.slab()
    draft.loads()
    if structure.kind == "deck":
        draft.skew()
    structure.angle = rng.choice([0, 90, 30, round(rng.uniform(-180, 180), 1)])
    structure.origin = complex(rng.uniform(-50, 50), rng.uniform(-50, 50))
    structure.digits = 3
    structure.snap = 0.002 if draft.has("snap", 0.5) else 0.0
    return structure
