"""The springs with which line springs hold the ends of beams; see `model.end_springs`."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from hhj_dolfinx.backend import SIDE_ENDS, Array, parallel, reference
from hhj_dolfinx.fields import Piecewise, SideSites
from hhj_dolfinx.meshing import to_complex, to_points
from hhj_dolfinx.method import elements, laws
from hhj_dolfinx.method.discrete import DiscreteSolution
from hhj_dolfinx.method.elastic import ElasticSupport
from hhj_dolfinx.method.joints import Joints
from hhj_dolfinx.method.kernels import Kernels
from hhj_dolfinx.method.loading import Loading
from hhj_dolfinx.method.records import CellTensors, Features, Forces, Spread, SupportForce, Tie
from hhj_dolfinx.method.terms.term import UnloadedTerm
from hhj_dolfinx.model import Kind, PlateSnapshot
from hhj_dolfinx.model.end_springs import EndSprings, against_twisting
from hhj_dolfinx.model.vertices import Rays, Vertices


@dataclass(frozen=True, eq=False, kw_only=True)
class _EndSupport(ElasticSupport):
    """Its items are sides of the line spring, and its two points are their ends.

    Attributes:
        vertices: What meets at each vertex.
        rays: The ends.
        directions: See `EndSprings`.
        on_joint: See `EndSprings`.
        turning: Whether it belongs to the spring's rotation, and not to its vertical stiffness.
    """

    vertices: Vertices
    rays: Rays
    directions: Array
    on_joint: Array
    turning: bool

    @property
    def holds(self) -> set[tuple[int, bool]]:
        """See `ElasticSupport.holds`."""
        return {(self.index, self.turning)}

    def far_end(self, loading: Loading) -> Array:
        """See `ElasticPart.far_end`. Collective.

        The spring feels the slab's slope, and its motion is the beam's d·φ. Where rigid supports
        move, those two differ by a known amount, and so that is added to the far end.
        """
        motion = super().far_end(loading)
        if loading.prescribed:
            fit = loading.prescribed.fit(self.vertices)
            rays = self.rays
            motion = motion + (fit.rotations[rays.vertices] * self.on_joint.conj()).real
            motion = motion - (fit.gradients[rays.vertices, rays.fans] / self.directions).real
        return motion


class BeamEndTerm(UnloadedTerm):
    """The energy Σ k·(slope - g)² of springs on the slopes at the beams' ends."""

    kind = Kind.BEAM_END
    supports: list[_EndSupport]

    def __init__(self, snapshot: PlateSnapshot, kernels: Kernels) -> None:
        super().__init__(snapshot, kernels)
        self.joints = Joints(snapshot.vertices)
        self.supports = []
        for index, (springs, _) in snapshot.shared_rotations.items():
            self._add(index, springs, turning=True)
        for index, placed in enumerate(snapshot.supports):
            if placed.item.stiffness_key(Kind.LINE_FORCE) and not placed.item.unilateral:
                self._add(index, against_twisting(snapshot, placed), turning=False)

    def _add(self, index: int, springs: EndSprings, turning: bool) -> None:
        """Add a support for the sides that have a spring at an end, if there are any."""
        assert self.joints
        acts = springs.stiffness.any(axis=0)
        if not parallel.count(self.grid.comm, acts):
            return
        sides = np.zeros_like(self.grid.on_boundary)
        sides[self.snapshot.supports[index].place] = acts
        rays = self.snapshot.vertices.rays(sides)
        on_joint = springs.on_joint[:, acts]

        shapes = np.zeros((acts.sum(), 2, elements.hybrid(self.r, joints=True).dim))
        items = np.arange(len(shapes))
        ends = np.arange(2)[:, None]
        corners = SIDE_ENDS[rays.sites.sides].T
        for axis, rotations in enumerate(self.joints.axes[:, rays.vertices]):
            shapes[items, ends, self.joints.rows(axis, corners)] = (
                rotations * on_joint.conj()
            ).real
        support = _EndSupport(
            index=index,
            unknown="motion",
            cells=rays.sites.cells,
            shapes=shapes,
            measure=np.ones(on_joint.shape),
            stiffness=springs.stiffness[:, acts],
            settlement=np.zeros((1, 1)) if turning else self._tilt(index, sides),
            vertices=self.snapshot.vertices,
            rays=rays,
            directions=springs.directions[:, acts],
            on_joint=on_joint,
            turning=turning,
        )
        self.supports.append(support)

    def _tilt(self, index: int, sides: Array) -> Array:
        """The slope of a spring's settlement along some sides, at their ends."""
        rule = self.kernels.line_rule
        sites = SideSites.where(self.grid, rule.points, sides)
        with parallel.shared_failure(self.grid.comm):
            settlement = self.snapshot.supports[index].read("settlement", sites)
        rise = np.broadcast_to(settlement - settlement[:1], sites.shape)
        return reference.to_side_ends(rule) @ (
            reference.side_differentiator(rule) @ rise / sites.speed
        )

    def stiffness(self) -> Iterator[CellTensors]:
        """None but that of its `supports`."""
        yield from ()

    def forces(self, solution: DiscreteSolution) -> Forces:
        """See `Term.forces`. They are moments alone."""
        carried = []
        on_beams = []
        for support in self.supports:
            reactions = laws.spring_force(support.stiffness, solution.compressions[support])
            moments = reactions * support.directions
            carried.append(SupportForce(support.index, moment=to_points(moments.sum())))
            values = np.array([np.zeros(moments.shape), moments.real, moments.imag])
            on_beams.append(Spread(support.rays.sites, values))
        return Forces(tuple(carried), end_springs=tuple(on_beams))

    def features(self, loading: Loading) -> Features:
        """The beams bear a moment where a spring holds them."""
        return Features(held_ends=sum((self._acts(x) for x in self.supports), np.False_))

    def _acts(self, support: _EndSupport) -> Array:
        """The vertices at which a support has a stiffness."""
        return support.vertices.total(support.rays, support.stiffness) > 0

    def indicator(self, solution: DiscreteSolution, recovered: Piecewise, rigidity: Array) -> Array:
        """Zero: φ is an unknown of its own, and the beams' indicator has its gap to u_h*."""
        return np.zeros(self.grid.size)

    def energy_gain(self, solution: DiscreteSolution, recovered: Piecewise) -> float:
        """Zero: recovery leaves φ alone."""
        return 0.0

    def inexact(self, case: str) -> Iterator[tuple[str, Array]]:
        """Nothing: it acts at points."""
        yield from ()

    def ties(self, degree: int) -> Iterator[Tie]:
        """See `Term.ties`."""

        def read(support: _EndSupport, solution: DiscreteSolution) -> tuple[Array, Array]:
            compression = solution.compressions[support]
            tilt = support.settlement * solution.loading.settlements.get(support.index, 0.0)
            floating = solution.afloat(Piecewise.constant(self.grid, 0.0)).gradient()
            slopes = to_complex(floating.at(support.rays.sites)) / support.directions
            return compression + tilt - slopes.real, compression

        for support in self.supports:
            sites = support.rays.sites
            slope = support.directions
            jet = np.array([np.zeros(slope.shape), slope.real, slope.imag])
            plate = self.snapshot.sections.rigidity(sites)[0, 0]
            contrast = (support.stiffness / plate).max(axis=0)
            yield Tie(sites, jet, support.stiffness, contrast, partial(read, support))
