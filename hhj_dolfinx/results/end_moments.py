"""Which supports take the moments with which beams bear on the held vertices.

A wall holds the slope along it, a line of symmetry the slope across it, and a clamp both. Each
takes only a moment that works on such a slope. Where several could, a wall yields to the others,
and those share it equally.
"""

from collections.abc import Sequence

import numpy as np

from hhj_dolfinx.backend import Array, reference, sum_by
from hhj_dolfinx.fields import SideSites
from hhj_dolfinx.method.joints import STRAIGHT
from hhj_dolfinx.method.records import Spread
from hhj_dolfinx.model.restraints import Restraints


def _held_slopes(held: Restraints, walls: Array, clamps: Array) -> list[Array]:
    """For each slope held at a side's end: vertex, direction, share, group, and if it yields."""
    found = []
    for mask, groups, across in ((held.deflection, walls, False), (held.slope, clamps, True)):
        sites = SideSites.where(held.grid, reference.ENDS.points, mask)
        directions = sites.normal if across else sites.tangent / sites.speed
        sides = (np.tile(x, 2) for x in (sites.shares, groups[mask], ~held.slope[mask]))
        directions = np.broadcast_to(directions, (2, *sites.shape)).reshape(2, -1)
        found.append([sites.ends.ravel(), directions, *sides])
    return [np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True)]


def shared_out(
    held: Restraints, ends: Sequence[Spread], walls: Array, clamps: Array, count: int
) -> Array:
    """This rank's part ``(count, 2)`` of the moments of each group of supports. Collective.

    Args:
        held: The restraints.
        ends: The beams' `end_forces` at the held vertices.
        walls: For each side, the group that holds its deflection.
        clamps: For each side, the group that holds its slope.
        count: The number of groups.
    """
    halo, slack = held.grid.vertex_halo, STRAIGHT[held.grid.order > 1] / 2
    vertices, directions, shares, groups, yields = _held_slopes(held, walls, clamps)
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
