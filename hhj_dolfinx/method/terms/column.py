"""Wide columns, which follow the plane that fits the deflection on their footprints."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from hhj_dolfinx.backend import Array, parallel, reference
from hhj_dolfinx.fields import Piecewise
from hhj_dolfinx.fields.locate import locate
from hhj_dolfinx.method import elements, laws
from hhj_dolfinx.method.discrete import DiscreteSolution
from hhj_dolfinx.method.elastic import ElasticPart, ElasticSupport
from hhj_dolfinx.method.joints import Joints
from hhj_dolfinx.method.kernels import Kernels
from hhj_dolfinx.method.loading import Loading
from hhj_dolfinx.method.records import CellTensors, Features, Forces, Means, SupportForce, Tie
from hhj_dolfinx.method.terms.footprints import Footprints
from hhj_dolfinx.method.terms.framing import Framing
from hhj_dolfinx.method.terms.term import UnloadedTerm
from hhj_dolfinx.model import Kind, PlateSnapshot

#: What is rigid is a spring so many times as stiff as the slab and the beams on the column: in the
#: equations, and in the proof.
_RIGID, _PROVED = 1e8, 1e12
#: The matrix gets soil of this many D/a⁴ on a footprint, which keeps its first block definite.
_BEDDING = 1e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class WideSupport(ElasticSupport):
    """Its points are the three motions of a column, which each of its cells repeats.

    Attributes:
        footprints: The footprints.
        stated: Its stiffness before that was limited to `_RIGID`.
        proved: Its stiffness in the proof.
        typical: The stiffness ``(3, columns)`` of the slab and the beams on each column.
        bedding: The cell matrices of a soft soil. The `border` takes it off the three motions
            again, and iterative refinement off the rest.
        bedded: That soil's stiffness ``(columns, 3, 3)`` against the motions.
    """

    footprints: Footprints
    stated: Array
    proved: Array
    typical: Array
    bedding: Array
    bedded: Array

    def blocks(self) -> Array:
        """See `ElasticPart.blocks`."""
        return self.bedding

    def group_matrices(self, means: Means) -> Array:
        """See `ElasticPart.group_matrices`."""
        return super().group_matrices(means) - self.bedded


class _Frame(NamedTuple):
    """The columns of one support, and the ties of the beams that frame into them."""

    support: WideSupport
    framing: Framing
    ties: ElasticPart


def _reaction(part: ElasticPart, solution: DiscreteSolution) -> Array:
    """The force and the moments of each column or tie, as ``(3, items)``."""
    return laws.spring_force(part.stiffness, solution.compressions[part])


class ColumnTerm(UnloadedTerm):
    """The energy Σ k·(P u - g)² of wide columns, where P u are the motions of the fitted plane.

    Its `members` are the ties of the beams that frame into them.
    """

    kind = Kind.FOOTPRINT
    supports: list[WideSupport]

    def __init__(self, snapshot: PlateSnapshot, kernels: Kernels) -> None:
        super().__init__(snapshot, kernels)
        self.rule = reference.cell_rule(2 * self.r + 3 * self.grid.order - 1)
        self.supports = []
        self._frames: list[_Frame] = []
        for index, placed in enumerate(snapshot.supports):
            if placed.footprints is not None:
                self._add(index)
        self.members = [frame.ties for frame in self._frames]

    def _add(self, index: int) -> None:
        """Add a support, and the ties of its beams."""
        snapshot = self.snapshot
        held = self.snapshot.restraints
        mirrors = held.slope & ~held.deflection & self.grid.on_boundary & snapshot.framed
        footprints = Footprints(snapshot.supports[index], self.rule, mirrors, snapshot.reach)
        framing = Framing(snapshot, footprints) if snapshot.beams and snapshot.framed else None
        support = self._support(index, footprints, framing.beam_stiffness() if framing else 0.0)
        self.supports.append(support)
        if framing and framing.count:
            joints = Joints(snapshot.vertices)
            ties = framing.part(self.r, self.rule, joints, _RIGID * support.typical)
            self._frames.append(_Frame(support, framing, ties))

    def _support(self, index: int, footprints: Footprints, beams: Array | float) -> WideSupport:
        """The support, for the stiffness of the ``beams`` on each of its columns."""
        placed = footprints.placed
        own = footprints.index
        centres = locate(self.grid, placed.place)
        sites = footprints.sites(self.rule)
        with parallel.shared_failure(self.grid.comm):
            read = partial(placed.read, sites=centres.sites)
            vertical = read("stiffness") if "stiffness" in placed.formulas else np.inf
            values = [vertical, *placed.item.rotations(read), read("settlement")]
            D = self.snapshot.sections.read_rigidity(sites)[0, 0].mean(axis=0)
        given = centres.mean(np.array([np.broadcast_to(x, centres.sites.shape) for x in values]))
        stated = given[:3, own]
        settlement = given[3, own]

        D = footprints.total(D * footprints.shares, own)
        width = np.sqrt(footprints.gram[:, 0, 0])  # of the part that is on the plate
        typical = (D + beams / width) / width ** np.array([[2], [0], [0]])
        stiffness = np.minimum(stated, _RIGID * typical[:, own])
        # Beside a beam, rounding keeps the proof's deflection from meeting a stiffer spring.
        limit = np.where(beams, _RIGID, _PROVED)

        means = footprints.means(self.rule)
        table = elements.deflection(self.r).tabulate(0, self.rule.points)[0]
        soil = _BEDDING * D / width**4
        vertical = np.eye(3, 1)
        return WideSupport(
            index=index,
            unknown="deflection",
            cells=footprints.cells,
            shapes=means.weights.transpose(2, 0, 1) @ table,
            measure=np.tile(footprints.shares, (3, 1)),
            stiffness=stiffness,
            settlement=vertical * settlement,
            contrast=stiffness / typical[:, own],
            vertical=vertical,
            means=means,
            footprints=footprints,
            stated=stated,
            proved=np.minimum(stated, (limit * typical)[:, own]),
            typical=typical,
            bedding=(table.T * (soil[own] * sites.measure(self.rule)).T[:, None]) @ table,
            bedded=soil[:, None, None] * footprints.gram,
        )

    def stiffness(self) -> Iterator[CellTensors]:
        """None but that of its `supports` and `members`."""
        yield from ()

    def _pressure(self, resultants: list[tuple[WideSupport, Array]]) -> Piecewise:
        """The pressure on the footprints that has these forces and moments ``(3, cells)``."""
        degree = self.grid.order
        values = np.zeros((reference.dimension(degree), self.grid.size))
        for support, resultant in resultants:
            unit = support.footprints.pressures(self.rule)
            pressure = (unit * resultant[:, None]).sum(axis=0)
            values[:, support.cells] += reference.projector(degree, self.rule) @ pressure
        return Piecewise(self.grid, degree, values)

    def _pushing(self, solution: DiscreteSolution) -> Piecewise:
        """The net pressure of the columns, as if it all acted on the slab."""
        return -self._pressure([(x, _reaction(x, solution)) for x in self.supports])

    def _reliefs(self, solution: DiscreteSolution) -> list[tuple[WideSupport, Array]]:
        """The parts of the columns' forces and moments that act on the beams instead."""
        return [(x.support, x.framing.relief(_reaction(x.ties, solution))) for x in self._frames]

    def forces(self, solution: DiscreteSolution) -> Forces:
        """See `Term.forces`. A column's moments are those about its stated centre."""
        carried = []
        for support in self.supports:
            footprints = support.footprints
            force, *moments = _reaction(support, solution) * support.measure
            about_centre = moments + force * footprints.centroids[footprints.index].T
            moments = about_centre.T @ footprints.axes
            rows = np.column_stack([footprints.placed.place[footprints.index], force, moments])
            carried.append(SupportForce(support.index, moment=np.sum(moments, 0), columns=rows))
        forces = Forces(tuple(carried), (self._pushing(solution),))
        if not self._frames:
            return forces
        frames = tuple(x.framing.on_beams(_reaction(x.ties, solution)) for x in self._frames)
        return forces + Forces(frames=frames, reliefs=(self._pressure(self._reliefs(solution)),))

    def features(self, loading: Loading) -> Features:
        """The beams are held at their frame points. The bounded pressure causes nothing."""
        points = (self.snapshot.frame_points(x.support.footprints.placed) for x in self._frames)
        return Features(held_ends=sum(points, np.False_))

    def _motions(self, support: WideSupport, u: Piecewise) -> Array:
        """P u, as ``(3, cells)``."""
        assert support.means
        values = u.at(support.footprints.sites(self.rule))
        parts = (support.means.weights * values).sum(axis=1)
        return support.means.total(parts.T)[support.means.owners].T

    def indicator(self, solution: DiscreteSolution, recovered: Piecewise, rigidity: Array) -> Array:
        """The energy of the pressure that I_h misses, and of the columns' gaps to u_h*.

        Such a gap meets the column and the plate around it in series.
        """
        if self.r >= 4:  # I_h keeps linear pressures, and P u_h* is P u_h
            return np.zeros(self.grid.size)
        pressure = self._pushing(solution) + self._pressure(self._reliefs(solution))
        missed = 2 * (pressure.coefficients[reference.dimension(self.r - 3) :] ** 2).sum(axis=0)
        energy = missed * self.grid.areas**3 * 4 / (np.pi * self.r) ** 4 / rigidity
        for support in self.supports:
            gap = self._motions(support, recovered - solution.u)
            stored = laws.spring_force(support.stiffness, gap) * gap / (1 + support.contrast)
            energy[support.cells] += (stored * support.measure).sum(axis=0)
        return energy

    def residual(self, solution: DiscreteSolution, recovered: Piecewise, rigidity: Array) -> Array:
        """None: η holds the columns' pressure in its cell residual."""
        return np.zeros(self.grid.size)

    def energy_gain(self, solution: DiscreteSolution, recovered: Piecewise) -> float:
        """See `Term.energy_gain`. It is twice the work of the slab's reactions on u_h* - u_h."""
        on_slab = [(x, _reaction(x, solution)) for x in self.supports]
        on_slab += [(x, -relief) for x, relief in self._reliefs(solution)]
        change = recovered - solution.u
        return 2 * sum(
            (forces * self._motions(x, change) * x.measure).sum() for x, forces in on_slab
        )

    def inexact(self, case: str) -> Iterator[tuple[str, Array]]:
        """Nothing: the pressures are linear."""
        yield from ()

    def ties(self, degree: int) -> Iterator[Tie]:
        """See `Term.ties`. The same reaction compresses the proof's stiffer springs less."""

        def of_column(
            support: WideSupport, k: Array, solution: DiscreteSolution
        ) -> tuple[Array, Array]:
            true = _reaction(support, solution) / np.where(k > 0, k, 1)
            far_end = self._motions(support, solution.u) - solution.compressions[support]
            return far_end + true, true

        def of_beams(ties: ElasticPart, solution: DiscreteSolution) -> tuple[Array, Array]:
            compression = solution.compressions[ties]
            return ties.far_end(solution.loading) + compression, compression

        rule = reference.split_rule(degree + 1)
        value = np.ones((1, 1, 1))
        for support in self.supports:
            footprints = support.footprints
            typical = support.typical[:, footprints.index]
            k = support.proved * (support.stiffness > 0)
            yield Tie(
                sites=footprints.sites(rule),
                jet=value,
                weights=k * support.measure,
                contrast=k / typical,
                read=partial(of_column, support, k),
                groups=footprints.means(rule),
                rigid=k < support.stated,
            )
        for _, framing, ties in self._frames:
            yield Tie(
                sites=framing.sites(rule),
                jet=value,
                weights=ties.stiffness * ties.measure,
                contrast=np.full(ties.measure.shape, _RIGID),
                read=partial(of_beams, ties),
                groups=framing.means(rule),
                rigid=True,
            )
