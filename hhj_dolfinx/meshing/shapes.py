"""Lines, arcs and circles as users state them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, is_number
from hhj_dolfinx.errors import InputError

MAX_CORNERS = 10_000
#: An arc with a smaller bulge is a line, and one with a larger one is no longer known by its ends.
_STRAIGHT, _FULL = 1e-7, 1e6


@dataclass(frozen=True)
class Segment:
    """A line or an arc in the complex plane. ``bulge`` is tan(sweep/4), positive anticlockwise."""

    start: complex
    end: complex
    bulge: float = 0.0

    @classmethod
    def through(cls, start: complex, middle: complex, end: complex) -> "Segment":
        """The arc through three points."""
        bulge = float(np.tan(np.angle((end - middle) * np.conj(middle - start)) / 2))
        return cls(start, end, bulge if abs(bulge) > _STRAIGHT else 0.0)

    @property
    def sweep(self) -> float:
        """The signed angle of an arc."""
        return float(4 * np.arctan(self.bulge))

    @cached_property
    def center(self) -> complex:
        """The centre of an arc."""
        chord = self.end - self.start
        return self.start + chord / 2 + 1j * chord * (1 - self.bulge**2) / (4 * self.bulge)

    @property
    def radius(self) -> float:
        """The radius of an arc."""
        return abs(self.end - self.start) * (1 + self.bulge**2) / (4 * abs(self.bulge))

    @property
    def length(self) -> float:
        """The length along the line or arc."""
        return self.radius * abs(self.sweep) if self.bulge else abs(self.end - self.start)

    def at(self, t: Any) -> Any:
        """The points at the fractions ``t`` of the length."""
        if not self.bulge:
            return self.start + t * (self.end - self.start)
        return self.start + (self.start - self.center) * np.expm1(1j * self.sweep * t)

    def pieces(self, sweep: float) -> list["Segment"]:
        """The segment in equal parts, none of which turns by more than ``sweep``."""
        count = max(math.ceil(abs(self.sweep) / sweep), 1)
        ends = [self.start, *self.at(np.arange(1, count) / count), self.end]
        return [Segment(a, b, math.tan(self.sweep / count / 4)) for a, b in pairwise(ends)]

    def direction(self, t: Any) -> Any:
        """The unit tangents at the fractions ``t`` of the length."""
        chord = (self.end - self.start) / abs(self.end - self.start)
        return chord * np.exp(1j * self.sweep * (t - 0.5))

    def fraction(self, z: Array) -> Array:
        """How far along its line or circle the foot of each point is."""
        if self.bulge:
            return 0.5 + np.angle((z - self.center) / (self.at(0.5) - self.center)) / self.sweep
        return ((z - self.start) / (self.end - self.start)).real

    def offset(self, z: Array) -> Array:
        """The signed distance of points from the segment's line or circle."""
        if self.bulge:
            return np.abs(z - self.center) - self.radius
        return ((z - self.start) / self.direction(0)).imag

    def meet(self, a: Array, b: Array) -> tuple[Array, Array, Array]:
        """Where the straight lines from a to b cross the segment.

        Returns:
            For each crossing: the line's index, and the fractions of the line and of the segment.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.bulge:
                p = (self.center - a) / (b - a)
                half = np.sqrt((self.radius / np.abs(b - a)) ** 2 - p.imag**2)
                u = p.real + np.array([[-1], [1]]) * half
            else:
                chord = self.end - self.start
                u = (((self.start - a) / chord).imag / ((b - a) / chord).imag)[None]
        index = np.nonzero(within := np.abs(u - 0.5) <= 0.5 + 1e-12)[1]
        t = self.fraction(a[index] + u[within] * (b - a)[index])
        on = (t > 0) & (t < 1)
        return index[on], u[within][on], t[on]

    def nearest(self, z: Array) -> Array:
        """The segment's nearest point to each point."""
        return self.at(np.clip(self.fraction(z), 0, 1))

    def distance(self, z: Array) -> Array:
        """The distance of each point from the segment."""
        return np.abs(z - self.nearest(z))

    def angle_seen_from(self, z: Array) -> Array:
        """The signed angle that the segment subtends at each point."""
        angle = np.angle((self.end - z) * np.conj(self.start - z))
        if self.bulge:  # from inside its circle, an arc always turns in its own sense
            turn = np.sign(self.bulge)
            inside = np.abs(z - self.center) < self.radius
            angle = np.where(inside, turn * np.mod(turn * angle, 2 * np.pi), angle)
        return angle


@dataclass(frozen=True)
class Path:
    """A chain of segments. Points are complex numbers."""

    segments: tuple[Segment, ...]

    @cached_property
    def length(self) -> float:
        """The total length."""
        return sum(segment.length for segment in self.segments)

    @property
    def curved(self) -> bool:
        """Whether there is an arc."""
        return any(segment.bulge for segment in self.segments)

    @property
    def closed(self) -> bool:
        """Whether it ends where it starts."""
        return self.segments[0].start == self.segments[-1].end

    @property
    def area(self) -> float:
        """The area inside a closed path; negative if that runs clockwise."""
        origin = self.segments[0].start
        return sum(
            ((s.start - origin).conjugate() * (s.end - origin)).imag / 2
            + (s.radius**2 * (s.sweep - math.sin(s.sweep)) / 2 if s.bulge else 0.0)
            for s in self.segments
        )

    def flattened(self) -> Array:
        """The corners, with arcs as chords of at most a degree."""
        counts = (max(math.ceil(abs(s.sweep) * 60), 1 + bool(s.bulge)) for s in self.segments)
        parts = [s.at(np.arange(n) / n) for s, n in zip(self.segments, counts, strict=True)]
        return np.concatenate([*parts, [self.segments[-1].end]])

    @cached_property
    def marks(self) -> Array:
        """The distance from the start to each corner."""
        return np.cumsum([0.0, *(segment.length for segment in self.segments)])

    def walk(self, s: Array) -> tuple[Array, Array]:
        """The points and the unit tangents at the ascending distances ``s`` from the start."""
        parts = np.split(s, np.searchsorted(s, self.marks[1:-1]))
        steps = [
            (segment, (part - mark) / segment.length)
            for segment, mark, part in zip(self.segments, self.marks, parts, strict=False)
        ]
        points = np.concatenate([segment.at(t) for segment, t in steps])
        return points, np.concatenate([segment.direction(t) for segment, t in steps])

    def near(self, z: Array, tolerance: Any) -> Array:
        """Which points lie within ``tolerance`` of the path."""
        tolerance = np.broadcast_to(tolerance, z.shape).ravel()
        flat = z.ravel()
        corners, bulge = self.corners, max(abs(s.bulge) * s.length for s in self.segments)
        middle = (
            complex(
                corners.real.min() + corners.real.max(), corners.imag.min() + corners.imag.max()
            )
            / 2
        )
        offsets, room = flat - middle, tolerance + bulge
        order = np.flatnonzero(
            (np.abs(offsets.real) <= np.ptp(corners.real) / 2 + room)
            & (np.abs(offsets.imag) <= np.ptp(corners.imag) / 2 + room)
        )
        order = order[np.argsort(flat.real[order])]
        x, slack = flat.real[order], tolerance[order].max(initial=0)
        found = np.zeros(z.size, dtype=bool)
        for s in self.segments:
            reach = slack + abs(s.bulge) * s.length
            span = min(s.start.real, s.end.real) - reach, max(s.start.real, s.end.real) + reach
            close = order[slice(*np.searchsorted(x, span))]
            found[close] |= s.distance(flat[close]) <= tolerance[close]
        return found.reshape(z.shape)

    def nearest(self, z: Array) -> Array:
        """The path's nearest point to each point."""
        best = np.full(z.shape, np.inf, dtype=complex)
        for segment in self.segments:
            feet = segment.nearest(z)
            best = np.where(np.abs(feet - z) < np.abs(best - z), feet, best)
        return best

    @cached_property
    def corners(self) -> Array:
        """The start of each segment, and the end of the last."""
        return np.array([*(segment.start for segment in self.segments), self.segments[-1].end])

    def angle_seen_from(self, z: Array) -> Array:
        """The signed angle that the path sweeps, as seen from each point."""
        return sum((segment.angle_seen_from(z) for segment in self.segments), np.zeros(z.shape))

    def contains(self, z: Array) -> Array:
        """Which points lie inside a closed path."""
        return np.abs(self.angle_seen_from(z)) > np.pi


def to_complex(x: Array) -> Array:
    """Coordinates ``(2, ...)`` as complex numbers."""
    return x[0] + 1j * x[1]


def to_points(z: Any) -> Array:
    """Complex numbers as points ``(..., 2)``."""
    return np.stack([np.real(z), np.imag(z)], axis=-1)


def is_shape(value: Any) -> bool:
    """Whether a place is given by coordinates, not by a name, a tag or a marker function."""
    if isinstance(value, Mapping | Path):
        return True
    return isinstance(value, list | tuple | np.ndarray) and any(
        isinstance(corner, list | tuple | np.ndarray) and not is_shape(corner) for corner in value
    )


def _numbers(values: Any, sizes: tuple[int, ...]) -> bool:
    return (
        isinstance(values, list | tuple | np.ndarray)
        and len(values) in sizes
        and all(is_number(v) and math.isfinite(v) for v in values)
    )


def as_path(shape: Any, closed: bool, what: str) -> Path:
    """Read a circle, or a list of corners (x, y) and (x, y, bulge). Repeated corners count once."""
    if isinstance(shape, Path):
        return shape
    if isinstance(shape, Mapping) and set(shape) == {"center", "radius"}:
        center, radius = shape["center"], shape["radius"]
        if not (_numbers(center, (2,)) and _numbers([radius], (1,)) and radius > 0):
            raise InputError(f"{what}: a circle needs a center (x, y) and a positive radius.")
        x, y = center
        shape, closed = [(x + radius, y, 1.0), (x - radius, y, 1.0)], True
    if not isinstance(shape, list | tuple | np.ndarray):
        raise InputError(f"{what} must be a list of corners or a circle, not {shape!r:.80}.")
    if len(shape) > MAX_CORNERS:
        raise InputError(f"{what} has {len(shape):,} corners; the limit is {MAX_CORNERS:,}.")
    for corner in shape:
        if not _numbers(corner, (2, 3)):
            raise InputError(
                f"{what}: a corner is (x, y) or (x, y, bulge), all finite, not {corner!r:.80}."
            )
        if max(map(abs, corner)) > 1e100 or (len(corner) == 3 and abs(corner[2]) > _FULL):
            raise InputError(f"{what}: the corner {corner!r:.80} has a number that is too large.")
    starts = [(complex(c[0], c[1]), float(c[2]) if len(c) == 3 else 0.0) for c in shape]
    same = 1e-12 * max((abs(z - starts[0][0]) for z, _ in starts), default=0)
    following = starts[1:] + starts[: int(closed)]
    segments = tuple(
        Segment(start, end, bulge if abs(bulge) > _STRAIGHT else 0.0)
        for (start, bulge), (end, _) in zip(starts, following, strict=False)
        if abs(end - start) > same
    )
    path = Path(segments)
    if not segments or (closed and len(segments) < 3 and not path.curved):
        raise InputError(f"{what} needs at least {3 if closed else 2} different corners.")
    return path
