"""Which supports take the moments with which beams bear on the held vertices.

A wall holds the slope along it, a line of symmetry the slope across it, and a clamp both. Each
takes only a moment that works on such a slope. Where several could, a wall yields to the others,
and those share it equally. What a hinge parts from the beam takes none; see `Joints.holding`.
"""

from collections.abc import Sequence

import numpy as np

from hhj_dolfinx.backend import Array, sum_by
from hhj_dolfinx.method import Problem
from hhj_dolfinx.method.joints import STRAIGHT
from hhj_dolfinx.method.records import Spread


def shared_out(
    problem: Problem, ends: Sequence[Spread], walls: Array, clamps: Array, count: int
) -> Array:
    """This rank's part ``(count, 2)`` of the moments of each group of supports. Collective.

    Args:
        problem: A problem with beams.
        ends: The beams' `end_forces` at the held vertices.
        walls: For each side, the group that holds its deflection.
        clamps: For each side, the group that holds its slope.
        count: The number of groups.
    """
    grid, joints = problem.grid, problem.joints
    assert joints
    halo, slack = grid.vertex_halo, STRAIGHT[grid.order > 1] / 2
    vertices, z, (across, sides, cells) = joints.directions(*joints.holding)
    directions, groups = np.array([z.real, z.imag]), np.array([walls, clamps])[across, sides, cells]
    shares, yields = grid.side_shares[sides, cells], ~problem.restraints.slope[sides, cells]
    squares = directions[:, None] * directions

    def around(values: Array) -> Array:
        return halo.reduce(sum_by(vertices, values, halo.size))[vertices]

    def inverse(matrices: Array) -> Array:
        return np.linalg.pinv(matrices, slack**2, hermitian=True)

    firm = around(squares * shares * ~yields)
    covered = np.einsum("ijc,cij->c", squares, firm @ inverse(firm)) > 1 - slack**2
    shares = shares * ~(yields & covered)
    moments = np.sum([sum_by(at.ends, x[1:], halo.size) for at, x in ends], axis=0)
    moments = halo.reduce(moments)[vertices]
    turns = np.einsum("cij,cj->ic", inverse(around(squares * shares)), moments)
    taken = shares * directions * (directions * turns).sum(axis=0)
    # On a line that is only nearly straight, a trifle is left across it.
    taken += shares * (moments - around(taken)).T / around(shares)
    return sum_by(groups, taken, count)
