"""The finite elements, all for the degree r of the deflection."""

from functools import cache
from typing import Any

import basix
import basix.ufl
import numpy as np

from hhj_dolfinx.backend import Array, reference
from hhj_dolfinx.backend.reference import TRIANGLE


@cache
def deflection(r: int) -> Any:
    """Lagrange P_r. Its first three dofs are the vertex values."""
    return basix.ufl.element("Lagrange", TRIANGLE, r)


@cache
def moment(r: int, broken: bool = False) -> Any:
    """Basix's HHJ element: symmetric P_(r-1) tensors with a continuous normal-normal part.

    The ``broken`` element has the same basis, and no continuity.
    """
    return basix.ufl.element("HHJ", TRIANGLE, r - 1, discontinuous=broken)


@cache
def nodal_moment(r: int) -> Any:
    """Herrmann–Miyoshi's moments: the components xx, yy and xy in Lagrange P_r."""
    return basix.ufl.mixed_element([deflection(r)] * 3)


@cache
def broken(degree: int) -> Any:
    """Polynomials that may jump between cells, with nodal dofs."""
    return basix.ufl.element("DG", TRIANGLE, degree)


@cache
def crouzeix_raviart() -> Any:
    """Linear functions that are continuous at the edge midpoints."""
    return basix.ufl.element("CR", TRIANGLE, 1)


def _part(whole: Any, on_edge: slice, inside: slice) -> Any:
    """The element spanned by some of the edge and interior basis functions of ``whole``."""
    keep = [dof for dofs in whole.entity_dofs[1] for dof in dofs[on_edge]]
    keep += whole.entity_dofs[2][0][inside]
    matrices = [
        [np.ascontiguousarray(m[rows]) for m in whole.M[dim]]
        for dim, rows in enumerate((slice(0), on_edge, inside))
    ]
    return basix.ufl.custom_element(
        TRIANGLE,
        list(whole.value_shape),
        np.ascontiguousarray(whole.coefficient_matrix[keep]),
        [[np.array(x) for x in points] for points in whole.x[:3]],
        matrices,
        0,
        whole.map_type,
        whole.sobolev_space,
        False,
        -1,
        whole.embedded_superdegree,
    )


@cache
def slope(r: int) -> Any:
    """The multiplier: a normal slope in P_(r-1) on each edge, as Raviart-Thomas edge functions."""
    whole = basix.create_element(
        basix.ElementFamily.RT, TRIANGLE, r, basix.LagrangeVariant.legendre
    )
    return _part(whole, slice(None), slice(0))


@cache
def hybrid(r: int, joints: bool = False) -> Any:
    """Deflection and slope: the unknowns left when the moments are condensed.

    With ``joints``, two more at each vertex are the rotation of the beams there.
    """
    return basix.ufl.mixed_element([deflection(r), slope(r), *[deflection(1)] * 2 * joints])


def moment_functionals(r: int, along: reference.Rule, over: reference.Rule) -> tuple[Any, Any]:
    """The points and weights, in Basix's layout, of the dofs that define I_h in equation (2.10).

    They are the vertex values, the edge moments to degree r-2 and the cell moments to degree r-3.
    """
    edge = reference.legendre(r - 2, along.points).T * along.weights
    cell = reference.projector(max(r - 3, 0), over)[: reference.dimension(r - 3)]
    points = [list(reference.CORNERS[:, None]), list(reference.side_points(along.points))]
    weights = [[np.ones((1, 1))] * 3, [edge] * 3, [cell]]
    return (
        [[np.array(x, order="C") for x in row] for row in [*points, [over.points]]],
        [[np.array(m[:, None, :, None], order="C") for m in row] for row in weights],
    )


@cache
def hierarchical(r: int) -> Any:
    """The Basix element P_r whose interpolant is I_h."""
    points, weights = moment_functionals(r, reference.side_rule(r + 1), reference.cell_rule(2 * r))
    return basix.create_custom_element(
        TRIANGLE,
        (),
        np.eye(reference.dimension(r)),
        points,
        weights,
        0,
        basix.MapType.identity,
        basix.SobolevSpace.H1,
        False,
        r,
        r,
        basix.PolysetType.standard,
    )


@cache
def bubble(r: int) -> Any:
    """W_h, the kernel of I_h in P_(r+1): one function an edge and r-1 inside."""
    return _part(hierarchical(r + 1), slice(-1, None), slice(reference.dimension(r - 3), None))


def side_dofs(element: Any, closure: bool = False) -> Array:
    """The dofs ``(3, .)`` of each side; with ``closure``, those of its ends too."""
    return np.array((element.entity_closure_dofs if closure else element.entity_dofs)[1], dtype=int)


def reversal_signs(element: Any) -> Array:
    """The factor on each dof when its edge is reversed.

    Legendre moments only change sign. Lagrange dofs swap places, which the dofmap has done.
    """
    if element.is_mixed:
        return np.concatenate([reversal_signs(part) for part in element.sub_elements])
    signs = np.ones(element.dim, dtype=np.int8)
    core = element.basix_element
    if not core.dof_transformations_are_permutations:
        signs[side_dofs(element)] = np.rint(np.diag(core.entity_transformations()["interval"][0]))
    return signs
