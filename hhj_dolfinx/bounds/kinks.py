"""The further dofs by which a smooth deflection may kink at hinges. Construction is collective."""

import numpy as np

from hhj_dolfinx.backend import SIDE_ENDS, Array, sum_by
from hhj_dolfinx.meshing.fans import fans_of, rays_of
from hhj_dolfinx.method import Problem

#: A hinge that bends by less than this is taken to be straight.
_STRAIGHT = 1e-3


class Kinks:
    """The ways in which the gradient may differ between the fans of cells round a vertex.

    It jumps by j·n across each hinge there. The unknowns are a common gradient and those jumps.
    Inside the plate the jumps must close, and they must leave the supports at rest and the beams
    whole.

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
        (normals, past, inner, _), rays = fans_of(grid, hinged), rays_of(grid)
        common = np.broadcast_to(np.array([1, 1j])[:, None, None], (2, 3, grid.size))
        basis = np.concatenate([common, normals[:, grid.vertices] * past])

        def squares(gradients: Array, along: Array, across: Array) -> Array:
            """The Gram matrices of the slopes along some sides and across others, at their ends."""
            total = np.zeros((halo.size, len(gradients), len(gradients)))
            for chosen, turn in ((along, 1), (across, 1j)):
                on = np.broadcast_to(chosen, ends.shape)
                rows = (gradients[:, SIDE_ENDS.T][:, on] / (rays[on] * turn)).real
                total += sum_by(ends[on], rows[:, None] * rows, halo.size)
            return halo.reduce(total)

        gram, size = squares(basis, held, level), len(basis)
        if (
            joints := problem.joints
        ):  # each beam's end has the slopes of its joint, which may be held
            both = squares(np.concatenate([basis, -common]), joints.bending, joints.twisting)
            both[:, size:, size:] += squares(common, *joints.holding)
            mixed = (on := normals.any(axis=0)), slice(size), slice(size, None)
            turning = np.linalg.pinv(both[on, size:, size:], (_STRAIGHT / 2) ** 2, True)
            gram[on] += both[on, :size, :size] - both[mixed] @ turning @ both[mixed].swapaxes(1, 2)
        own = np.zeros((4, len(basis), halo.size))
        own[:2, :2] = np.array([free.real, free.imag]).swapaxes(0, 1)  # those are dofs already
        own[2:, 2:] = np.array([normals.real, normals.imag]) * inner
        gram += np.einsum("kiv,kjv->vij", own, own)
        jumps, count = np.arange(2, size), len(normals)
        gram[:, jumps, jumps] += (normals == 0).T

        on, modes = normals.any(axis=0), np.zeros((halo.size, size, count))
        strength = np.ones((halo.size, count))
        values, vectors = np.linalg.eigh(gram[on])
        strength[on], modes[on] = values[:, :count], vectors[..., :count]
        self.active = strength < (_STRAIGHT / 2) ** 2
        self.slight = (self.active & (strength > 1e-14)).any(axis=1)
        self.gradients = np.einsum(
            "ikc,kcim->mkc", basis, (modes * self.active[:, None])[grid.vertices]
        )
