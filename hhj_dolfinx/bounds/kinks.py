"""The further dofs by which a smooth deflection may kink at hinges. Construction is collective."""

import numpy as np

from hhj_dolfinx.backend import SIDE_ENDS, Array, parallel, sum_by
from hhj_dolfinx.meshing import to_complex
from hhj_dolfinx.method import Problem

#: A hinge that bends by less than this is taken to be straight.
_STRAIGHT = 1e-3


class Kinks:
    """The ways in which the gradient may differ between the fans of cells round a vertex.

    It jumps by j·n across each hinge there. The unknowns are a common gradient and those jumps.
    Inside the plate the jumps must close, and they must leave the supports at rest.

    Args:
        problem: The problem.
        free: Complex axes ``(2, vertices)`` of the common gradient; zero where it is held.
        held: The sides whose deflection is held.
        level: Those whose slope is held.

    Attributes:
        gradients: The complex gradient ``(modes, 3, cells)`` of each mode at each corner.
        active: Which modes ``(vertices, modes)`` exist.
        signs: On the sides of a hinge, 1 for one cell and -1 for the other; else 0.
        slight: Which vertices have a bend that was taken to be straight.
    """

    def __init__(self, problem: Problem, free: Array, held: Array, level: Array) -> None:
        grid, halo, hinged = problem.grid, problem.grid.vertex_halo, problem.restraints.hinged
        numbers, ends = np.tile(grid.global_cells, (3, 1)), grid.vertices[SIDE_ENDS.T]
        self.signs = hinged * np.sign(2 * numbers - grid.edge_sum(numbers))
        rays = to_complex(grid.chords) / grid.side_lengths * np.array([1, -1])[:, None, None]
        inward = to_complex(grid.centroids[:, None] - grid.corners)
        # Angles run anticlockwise, on the boundary from the side at which the plate begins.
        start = np.full(halo.size, -np.inf)
        begins = grid.on_boundary & ((inward[SIDE_ENDS.T] / rays).imag > 0)
        np.maximum.at(start, ends[begins], np.angle(rays[begins]))
        inner = np.isinf(halo.reduce(start, np.maximum))
        zero = np.exp(1j * np.where(inner, 0.7, start))
        left, vertices, turns = (
            np.angle(rays / zero[ends])[:, hinged] % (2 * np.pi),
            ends[:, hinged],
            [],
        )
        while parallel.count(grid.comm, np.isfinite(left)):
            turns.append(np.full(halo.size, np.inf))
            np.minimum.at(turns[-1], vertices, left)
            left = np.where(
                left <= halo.reduce(turns[-1], np.minimum)[vertices] + 1e-9, np.inf, left
            )
        angles = np.array(turns)
        normals = np.isfinite(angles) * 1j * zero * np.exp(1j * np.nan_to_num(angles, posinf=0))
        past = angles[:, grid.vertices] < np.angle(inward / zero[grid.vertices]) % (2 * np.pi)
        common = np.broadcast_to(np.array([1, 1j])[:, None, None], (2, 3, grid.size))
        basis = np.concatenate([common, normals[:, grid.vertices] * past])

        rows = [
            (basis[:, SIDE_ENDS.T] / (rays * turn)).real[..., on]
            for on, turn in ((held, 1), (level, 1j))
        ]
        places = [ends[:, held], ends[:, level]]
        parts = [sum_by(at, x[:, None] * x, halo.size) for at, x in zip(places, rows, strict=True)]
        gram = halo.reduce(parts[0] + parts[1])
        own = np.zeros((4, len(basis), halo.size))
        own[:2, :2] = np.array([free.real, free.imag]).swapaxes(0, 1)  # those are dofs already
        own[2:, 2:] = np.array([normals.real, normals.imag]) * inner
        gram += np.einsum("kiv,kjv->vij", own, own)
        # Beams that meet on a hinge are joined through it.
        beams = problem.joints.bending | problem.joints.twisting if problem.joints else hinged
        halves = np.tile((grid.side_shares * (beams & ~hinged)).ravel(), 2)
        joined = halo.reduce(np.bincount(ends.ravel(), halves, halo.size) * 1.0) > 1.5
        jumps = np.arange(2, len(basis))
        gram[:, jumps, jumps] += (np.isinf(angles) | joined).T

        on, modes = np.isfinite(angles[0]), np.zeros((halo.size, len(basis), len(angles)))
        strength = np.ones((halo.size, len(angles)))
        values, vectors = np.linalg.eigh(gram[on])
        strength[on], modes[on] = values[:, : len(angles)], vectors[..., : len(angles)]
        self.active = strength < (_STRAIGHT / 2) ** 2
        self.slight = (self.active & (strength > 1e-14)).any(axis=1)
        self.gradients = np.einsum(
            "ikc,kcim->mkc", basis, (modes * self.active[:, None])[grid.vertices]
        )
