"""What both solvers start from."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hhj_dolfinx.backend import parallel
from hhj_dolfinx.backend.arrays import Array, invert_symmetric
from hhj_dolfinx.method import elements
from hhj_dolfinx.method.actions import actions_of
from hhj_dolfinx.method.kernels import Kernels
from hhj_dolfinx.method.loading import Loading
from hhj_dolfinx.method.prescribed import Prescribed
from hhj_dolfinx.method.spaces import on_sides
from hhj_dolfinx.model.plate import Plate
from hhj_dolfinx.model.statement import Statement
from hhj_dolfinx.model.values import Kind


class Problem:
    """A plate at degree r, with its values as they are now. Everything here is collective.

    Cell values of the *motion* are the deflection's dofs and then the edge slopes'.

    Attributes:
        nodal: Whether the moments are continuous P_r tensors, as Herrmann–Miyoshi has them.
        rigidity: 𝕄 at the points of ``kernels.rule``.
        compliance: 𝕄⁻¹ there.
        actions: The loads and springs, by kind.
        loadings: The loading of each load case, by name.
        split: The number of deflection dofs of a cell.
    """

    def __init__(
        self, plate: Plate, r: int, nodal: bool = False, stated: Statement | None = None
    ) -> None:
        self.plate = plate
        self.grid = plate._grid
        self.r = r
        self.nodal = nodal
        self.stated = stated = stated or Statement(plate)
        self.restraints = stated.restraints
        uniform = stated.sections.uniform and stated.uniform(Kind.CURVATURE)
        self.kernels = Kernels(self.grid, r, nodal, uniform)
        self.rigidity = stated.sections.rigidity(self.kernels.sites)
        self.compliance = invert_symmetric(self.rigidity)
        self.actions = actions_of(stated, self.kernels)
        self.split: int = elements.deflection(r).dim
        motions: Any = [None] * len(stated.cases)
        if self.restraints.moves:
            motions = Prescribed.of_cases(self.restraints, stated.cases, r)
        self.loadings = dict(
            zip(stated.cases, map(self._loading, stated.cases, motions), strict=True)
        )

    def _loading(self, case: str, prescribed: Prescribed | None) -> Loading:
        items = [support.item for support in self.stated.supports]
        moving = {i: 1.0 for i, item in enumerate(items) if item.case == case and item.moves}
        parts = [Loading(settlements=moving, prescribed=prescribed)]
        for kind, action in self.actions.items():
            if loads := [load for load in self.stated.loads_of(kind) if load.item.case == case]:
                parts.append(action.loading(loads))
        return Loading.combine(parts)

    @cached_property
    def stiffness(self) -> Array:
        """E·d³/12 on each cell: one over the mean of 𝕄⁻¹'s normal-normal part over directions."""
        C = self.compliance
        mean = (3 * C[0, 0] + 3 * C[1, 1] + 2 * C[0, 1] + C[2, 2]) / 8
        return np.broadcast_to(1 / mean.mean(axis=0), (self.grid.size,))

    @cached_property
    def moment_jumps(self) -> bool:
        """Whether the bending moment may jump across an inner edge, as at an inner clamp."""
        holds = self.restraints.slope
        if turning := self.actions.get(Kind.LINE_MOMENT):
            holds = holds | turning.mask
        return parallel.count(self.grid.comm, holds & ~self.grid.on_boundary) > 0

    @cached_property
    def needs_slopes(self) -> bool:
        """Whether the edge slopes enter the equations, other than by being zero on the boundary."""
        given = [each.prescribed.slopes for each in self.loadings.values() if each.prescribed]
        turned = given and parallel.count(self.grid.comm, given)
        return bool(Kind.LINE_MOMENT in self.actions or self.moment_jumps or turned)

    @cached_property
    def held(self) -> Array:
        """Cell values of the motion that a rigid support holds; some cell marks each such dof."""
        restraints = self.restraints
        deflection = on_sides(elements.deflection(self.r), restraints.deflection, closure=True)
        deflection[restraints.columns[:2]] = True
        return np.vstack([deflection, on_sides(elements.slope(self.r), restraints.slope)])

    def _rows(self, action: Any) -> slice:
        return slice(self.split) if action.unknown == "deflection" else slice(self.split, None)

    def forces(self, loading: Loading) -> Array:
        """The work of a combination's loads on the motion's basis, as cell values."""
        out = np.zeros(self.held.shape)
        for action in self.actions.values():
            if action.unknown != "moment":
                action.add_work(loading, out[self._rows(action)])
        return out

    def heat(self, loading: Loading) -> Array:
        """The work of a combination's thermal curvature on the moments' basis, as cell values."""
        out = np.zeros((self.kernels.moment_element.dim, self.grid.size))
        if action := self.actions.get(Kind.CURVATURE):
            action.add_work(loading, out)
        return out

    def motions(self, loadings: Sequence[Loading]) -> Array:
        """For each loading, cell values of the motion that are right at the `held` dofs."""
        still = np.zeros(self.held.shape)
        return np.array([each.prescribed.dofs() if each.prescribed else still for each in loadings])

    def springs(self, added: Array | None = None) -> tuple[Array, Array]:
        """The cells with elastic supports, in order, and their matrices for the motion.

        Args:
            added: Matrices on every cell's deflection, to count in.
        """
        elastic = [action for action in self.actions.values() if action.cushions]
        touched = np.full(self.grid.size, added is not None)
        for action in elastic:
            for cushion in action.cushions:
                touched[action.cells[cushion.chosen]] = True
        slots = np.cumsum(touched) - 1
        matrices = np.zeros((touched.sum(), len(self.held), len(self.held)))
        if added is not None:
            matrices[:, : self.split, : self.split] = added
        for action in elastic:
            rows = self._rows(action)
            for cells, blocks in action.matrices():
                matrices[slots[cells][touched[cells]], rows, rows] += blocks[touched[cells]]
        return np.flatnonzero(touched), matrices

    @cached_property
    def softness(self) -> float:
        """The least rigidity over the area: a force per deflection that bending would exceed."""
        return parallel.smallest(self.grid.comm, self.stiffness) / self.plate.area
