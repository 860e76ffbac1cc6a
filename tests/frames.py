"""Seeded grillages on elastic columns, by slope-deflection and as beams in a slab of no stiffness.

Each column has a deflection and two slopes. A beam is rigid from a column's centre to its face.
"""

import random
from dataclasses import dataclass

import numpy as np
import pytest

import hhj_dolfinx as hhj


@dataclass
class Span:
    """A beam between two columns, under an even load."""

    ends: tuple
    EI: float
    GJ: float
    load: float


@dataclass
class Frame:
    """Square columns at complex ``centres``, whose sides are turned by ``angle`` as the grid is."""

    centres: np.ndarray
    angle: float
    width: float
    stiffness: float
    rotation: float
    spans: list

    def _axis(self, span):
        """The direction of a span, and its clear length."""
        start, end = self.centres[list(span.ends)]
        return (end - start) / abs(end - start), abs(end - start) - self.width

    def _at_faces(self, span):
        """From the columns' motions to w and its slope at both faces, and then the two twists."""
        along, _ = self._axis(span)
        slope = np.array([0, along.real, along.imag])
        twist = np.array([0, -along.imag, along.real])
        matrix = np.zeros((6, len(self.centres), 3))
        for end, (column, outwards) in enumerate(zip(span.ends, (1, -1), strict=True)):
            matrix[2 * end, column] = [1, 0, 0] + outwards * self.width / 2 * slope
            matrix[2 * end + 1, column] = slope
            matrix[4 + end, column] = twist
        return matrix.reshape(6, -1)

    def _member(self, span):
        """A span's stiffness matrix and its load vector, for the motions at its faces."""
        _, L = self._axis(span)
        bending = [
            [12, 6 * L, -12, 6 * L],
            [6 * L, 4 * L**2, -6 * L, 2 * L**2],
            [-12, -6 * L, 12, -6 * L],
            [6 * L, 2 * L**2, -6 * L, 4 * L**2],
        ]
        stiffness = np.zeros((6, 6))
        stiffness[:4, :4] = span.EI / L**3 * np.array(bending)
        stiffness[4:, 4:] = span.GJ / L * np.array([[1, -1], [-1, 1]])
        return stiffness, span.load * np.array([L / 2, L**2 / 12, L / 2, -(L**2) / 12, 0, 0])

    def by_slope_deflection(self):
        """The columns' forces; and each span's moments at its faces and its middle, and torque."""
        springs = [self.stiffness, self.rotation, self.rotation] * len(self.centres)
        matrix = np.diag(springs)
        loads = np.zeros(len(matrix))
        arm = self.width / 2
        over_columns = np.array([arm, -(arm**2) / 2, arm, arm**2 / 2, 0, 0])
        for span in self.spans:
            faces = self._at_faces(span)
            stiffness, load = self._member(span)
            matrix += faces.T @ stiffness @ faces
            loads += faces.T @ (load + span.load * over_columns)
        motions = np.linalg.solve(matrix, loads)

        in_spans = []
        for span in self.spans:
            stiffness, load = self._member(span)
            forces = stiffness @ self._at_faces(span) @ motions - load
            first, last = forces[1], -forces[3]
            middle = (first + last) / 2 + span.load * self._axis(span)[1] ** 2 / 8
            in_spans.append([first, middle, last, forces[4]])
        return self.stiffness * motions[::3], np.array(in_spans)

    def plate(self, weakness):
        """The frame in a slab whose D·L is this part of the least EI."""
        turn = np.exp(1j * np.radians(self.angle))
        low, high = self.centres[0] - (1 + 1j) * turn, self.centres[-1] + (1 + 1j) * turn
        corners = [low, low + ((high - low) / turn).real * turn, high]
        corners.append(low + high - corners[1])
        D = weakness * min(span.EI for span in self.spans) / abs(high - low)
        column = hhj.Column(
            _xy(self.centres),
            size=self.width,
            angle=self.angle,
            stiffness=self.stiffness,
            rotation=self.rotation,
            name="columns",
        )
        lines = [_xy(self.centres[list(span.ends)]) for span in self.spans]
        return hhj.Plate(
            hhj.Geometry(_xy(corners)),
            hhj.Isotropic(12e6 * D, 0.0, 0.01),
            [column],
            [hhj.LineLoad(x.load, line) for x, line in zip(self.spans, lines, strict=True)],
            beams=[
                hhj.Beam(line, span.EI, span.GJ, name=str(i))
                for i, (span, line) in enumerate(zip(self.spans, lines, strict=True))
            ],
        )

    def in_slab(self, weakness):
        """Like `by_slope_deflection`, from the `plate`."""
        solution = hhj.solve(self.plate(weakness), 4)
        in_spans = []
        for i, span in enumerate(self.spans):
            start, end = self.centres[list(span.ends)]
            found = solution.beams[str(i)].at(_xy([start, (start + end) / 2, end]))
            in_spans.append([*found.moment, found.torque[1]])
        columns = solution.reactions["columns"]
        nearest = np.abs(columns.points @ [1, 1j] - self.centres[:, None]).argmin(axis=1)
        return columns.point_forces[nearest], np.array(in_spans)


def _xy(z):
    return np.stack([np.real(z), np.imag(z)], axis=-1).tolist()


def drawn(seed):
    """Two bays by one, with beams on all grid lines."""
    rng = random.Random(seed)
    xs = np.cumsum([0, rng.uniform(4, 8), rng.uniform(4, 8)])
    angle = rng.uniform(-180, 180)
    centres = np.append(xs, xs + 1j * rng.uniform(4, 8)) * np.exp(1j * np.radians(angle))
    spans = [
        Span(ends, rng.uniform(1e5, 4e5), rng.choice([0, 5e4]), rng.uniform(5, 50))
        for ends in [(0, 1), (1, 2), (3, 4), (5, 4), (0, 3), (4, 1), (2, 5)]
    ]
    stiffness, rotation = 10 ** rng.uniform(4, 7), 10 ** rng.uniform(3, 7)
    return Frame(centres, angle, rng.choice([0.3, 0.6]), stiffness, rotation, spans)


def check_frame(seed, weakness=1e-6):
    frame = drawn(seed)
    for found, expected in zip(frame.in_slab(weakness), frame.by_slope_deflection(), strict=True):
        assert found == pytest.approx(expected, abs=1e-4 * np.abs(expected).max()), "frame"
