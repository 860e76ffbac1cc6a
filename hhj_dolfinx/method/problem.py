"""A plate made discrete: its terms, its loadings and its held dofs, for any solver."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from hhj_dolfinx.backend import parallel, reference
from hhj_dolfinx.backend.arrays import Array, invert_symmetric
from hhj_dolfinx.fields import SideSites, Sites
from hhj_dolfinx.meshing import to_complex
from hhj_dolfinx.method import elements
from hhj_dolfinx.method.contact import Contact
from hhj_dolfinx.method.kernels import Kernels
from hhj_dolfinx.method.loading import Loading
from hhj_dolfinx.method.metric import Metric
from hhj_dolfinx.method.prescribed import Prescribed
from hhj_dolfinx.method.records import CellTensors, Features
from hhj_dolfinx.method.spaces import edge_slope_dofs, on_sides
from hhj_dolfinx.method.terms import terms_of
from hhj_dolfinx.method.terms.term import Term
from hhj_dolfinx.model import PlateSnapshot


class Problem:
    """A plate at degree r, with its values as they are now. Everything here is collective.

    Cell values of the *motion* are the deflection's dofs, the edge slopes', and those of the
    `Joints` if there are beams.

    Args:
        snapshot: The plate.
        r: The degree.
        nodal: See below.
        contact: Where supports that do not pull act. By default they all do, and pull.

    Attributes:
        nodal: Whether the moments are continuous P_r tensors, as Herrmann–Miyoshi has them.
        rigidity: 𝕄 at the points of ``kernels.rule``.
        compliance: 𝕄⁻¹ there.
        terms: The loads, springs and masses.
        supports: The elastic supports of all terms.
        elastic: Those, and the terms' members.
        rows: The rows of each unknown in the cell values of the motion.
        loadings: The loading of each load case, by name.
        split: The number of deflection dofs of a cell.
        joints: The rotations of the beams, if there are any.
    """

    def __init__(
        self, snapshot: PlateSnapshot, r: int, nodal: bool = False, contact: Contact | None = None
    ) -> None:
        if contact:
            sides = elements.side_dofs(elements.deflection(r), closure=True)
            snapshot = snapshot.lifted(contact.lifted[sides].any(axis=1))
        self.contact = contact
        self.snapshot, self.grid, self.r, self.nodal = snapshot, snapshot.grid, r, nodal
        parallel.require_communicators(self.grid.comm, 48)
        self.restraints, self.down = (
            snapshot.restraints,
            snapshot.down if snapshot.unilateral else 1.0,
        )
        self.kernels = Kernels(self.grid, r, nodal, snapshot.uniform_law)
        self.rigidity = snapshot.sections.rigidity(self.kernels.sites)
        self.compliance = invert_symmetric(self.rigidity)
        self.terms = terms_of(snapshot, self.kernels)
        self.split: int = elements.deflection(r).dim
        self._slope_sides = [t.slope_sides for t in self.terms if t.slope_sides is not None]
        touching = contact.touching if contact else {}
        for term in self.terms if touching else ():
            term.supports = [
                replace(x, stiffness=x.stiffness * touching.get(x.index, True))
                for x in term.supports
            ]
        self.joints = next((term.joints for term in self.terms if term.joints), None)
        self.supports = [support for term in self.terms for support in term.supports]
        self.elastic = [part for term in self.terms for part in (*term.supports, *term.members)]
        slopes = slice(self.split, self.split + 3 * r)
        self.rows = {"deflection": slice(self.split), "slope": slopes, "motion": slice(None)}
        motions: Any = [None] * len(snapshot.cases)
        if self.restraints.moves:
            motions = Prescribed.of_cases(self.restraints, snapshot.cases, r)
        self.loadings = dict(
            zip(snapshot.cases, map(self._loading, snapshot.cases, motions), strict=True)
        )

    def _loading(self, case: str, prescribed: Prescribed | None) -> Loading:
        items = [support.item for support in self.snapshot.supports]
        moving = {i: 1.0 for i, item in enumerate(items) if item.case == case and item.moves}
        settled = Loading(settlements=moving, prescribed=prescribed)
        return Loading.combine([settled, *(term.loading(case) for term in self.terms)])

    @cached_property
    def metric(self) -> Metric:
        """Coordinates in which each cell's energy is a sum of squares."""
        return Metric(self)

    @cached_property
    def mean_rigidity(self) -> Array:
        """E·d³/12 on each cell: one over the mean of 𝕄⁻¹'s normal-normal part over directions."""
        C = self.compliance
        mean = (3 * C[0, 0] + 3 * C[1, 1] + 2 * C[0, 1] + C[2, 2]) / 8
        return np.broadcast_to(1 / mean.mean(axis=0), (self.grid.size,))

    @cached_property
    def moment_jumps(self) -> bool:
        """Whether the bending moment may jump across an inner edge, as at an inner clamp."""
        holds = np.any([self.restraints.slope, *self._slope_sides], axis=0)
        return parallel.count(self.grid.comm, holds & ~self.grid.on_boundary) > 0

    @cached_property
    def needs_slopes(self) -> bool:
        """Whether the edge slopes enter the equations, other than by being zero on the boundary."""
        given = [each.prescribed.slopes for each in self.loadings.values() if each.prescribed]
        turned = given and parallel.count(self.grid.comm, given)
        return bool(self._slope_sides or self.moment_jumps or turned)

    @cached_property
    def held(self) -> Array:
        """Cell values of the motion that are no unknowns; some cell marks each such dof.

        They are those that a rigid support holds, and the slopes on hinges, which nothing feels.
        """
        restraints = self.restraints
        deflection = on_sides(elements.deflection(self.r), restraints.deflection, closure=True)
        deflection[restraints.columns[:2]] = True
        if self.contact:
            deflection &= ~self.contact.lifted
        slopes = on_sides(elements.slope(self.r), restraints.slope | restraints.hinged)
        return np.vstack([deflection, slopes, *([self.joints.held] if self.joints else [])])

    def terms_in(self, loading: Loading) -> list[Term]:
        """The plate's terms, and that of a dual problem's load."""
        return list(dict.fromkeys([*self.terms, *loading.loads]))

    def work(self, loading: Loading) -> tuple[Array, Array]:
        """The right-hand sides as cell values: of the heat on the moments, and of the forces."""
        heat = np.zeros((self.kernels.moment_element.dim, self.grid.size))
        forces = np.zeros(self.held.shape)
        parts = {"moment": heat} | {name: forces[rows] for name, rows in self.rows.items()}
        for term in self.terms_in(loading):
            for unknown, cells, vectors in term.load(loading):
                parts[unknown][:, cells] += vectors.T
        return heat, forces

    def total_load(self, loading: Loading) -> Array:
        """The sum of a loading's forces on this rank, with and without their signs."""
        return sum((term.total_load(loading) for term in self.terms_in(loading)), np.zeros(2))

    def motions(self, loadings: Sequence[Loading]) -> Array:
        """For each loading, cell values of the motion that are right at the `held` dofs."""
        values = np.zeros((len(loadings), *self.held.shape))
        for own, given in zip(values, (each.prescribed for each in loadings), strict=True):
            if given:
                joints = [self.joints.prescribed(given)] if self.joints else []
                own[:] = np.vstack([given.dofs(), *joints])
        return values

    def rigid_motions(self, planes: Array) -> Array:
        """Cell values of the motion, for the planes of `free_motions`."""
        grid, r, motions = self.grid, self.r, np.zeros((len(planes), *self.held.shape))
        for motion, plane in zip(motions, planes, strict=True):
            nodes = Sites(grid, elements.deflection(r).basix_element.points)
            rule = reference.side_rule(r + grid.order)
            sides = SideSites.where(grid, rule.points, np.ones((3, grid.size), dtype=bool))
            slopes = (plane[1:, None, sides.cells] * sides.normal).sum(axis=0)
            parts = [plane[0] + (plane[1:, None] * nodes.offsets).sum(axis=0)]
            parts.append(edge_slope_dofs(r, sides, rule, slopes))
            if self.joints:
                rotations = self.snapshot.vertices.rotation_of(to_complex(plane[1:]))
                parts.append(self.joints.dofs(rotations))
            motion[:] = np.vstack(parts)
        return motions

    def cell_matrices(self, parts: Sequence[CellTensors]) -> tuple[Array, Array]:
        """The cells that some matrices touch, in order, and their sums there, for the motion."""
        touched = np.zeros(self.grid.size, dtype=bool)
        for _, cells, blocks in parts:
            touched[cells] |= blocks.any(axis=(1, 2))
        slots = np.cumsum(touched) - 1
        matrices = np.zeros((touched.sum(), len(self.held), len(self.held)))
        for unknown, cells, blocks in parts:
            rows, used = self.rows[unknown], touched[cells]
            matrices[slots[cells][used], rows, rows] += blocks[used]
        return np.flatnonzero(touched), matrices

    def features(self, loading: Loading) -> Features:
        """The seams and singular points of all terms."""
        return sum((term.features(loading) for term in self.terms_in(loading)), Features())

    @cached_property
    def stiffness_scale(self) -> float:
        """The least rigidity over the area: a force per deflection that bending would exceed."""
        return parallel.smallest(self.grid.comm, self.mean_rigidity) / self.grid.area
