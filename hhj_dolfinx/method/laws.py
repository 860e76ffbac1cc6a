"""The laws of the plate and its supports, each written once.

They only index, add and multiply. So the weak form passes them UFL expressions, and the results
and estimators pass them numpy arrays with the components on the first axes.
"""

import operator
from functools import reduce
from typing import Any

#: A UFL expression, or an array of values at some points.
type Quantity = Any


def dot(a: Quantity, b: Quantity) -> Quantity:
    """The scalar product of two vectors."""
    return reduce(operator.add, (a[i] * b[i] for i in range(len(a))))


def energy_density(matrix: Quantity, a: Quantity, b: Quantity) -> Quantity:
    """𝕄⁻¹σ : τ from the 3×3 compliance and two moments (xx, yy, xy), as in equation (2.7).

    From the rigidity and two curvatures (xx, yy, 2 xy), it is 𝕄κ : λ.
    """
    return dot([dot([matrix[i, j] for j in range(3)], a) for i in range(3)], b)


def turning(slope: Quantity, normal: Quantity) -> Quantity:
    """-∇u·n, the slope into a cell: the motion that a sagging edge moment works on."""
    return -dot(slope, normal)


def spring_force(stiffness: Quantity, compression: Quantity) -> Quantity:
    """k·(u - g): springs or soil resist the motion u less that of their far end, g."""
    return stiffness * compression


def membrane_shear(N: Quantity, slope: Quantity) -> Quantity:
    """N∇u, the vertical part of the membrane forces (xx, yy, xy) in a sloping plate."""
    return [N[0] * slope[0] + N[2] * slope[1], N[2] * slope[0] + N[1] * slope[1]]


def membrane_work(N: Quantity, slope: Quantity, other: Quantity) -> Quantity:
    """-N∇u·∇v, the work per area that membrane forces release as the plate deflects."""
    return -dot(membrane_shear(N, slope), other)
