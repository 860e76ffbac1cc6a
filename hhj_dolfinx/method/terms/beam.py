"""Beams, by the same mixed method as the plate.

Along a side, the plate's gradient is g = w′·t + θ·n. The beam's curvature and twist are t·g′ and
n·g′, with the jumps from g to the joints' rotation φ at both ends. The moment and the torque are
in P_r, and are condensed side by side. So the beam is in equilibrium exactly, as the plate is.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hhj_dolfinx.backend import SIDE_ENDS, Array, parallel, reference
from hhj_dolfinx.fields import Piecewise, SideSites
from hhj_dolfinx.meshing import to_complex
from hhj_dolfinx.method import elements, laws
from hhj_dolfinx.method.discrete import DiscreteSolution
from hhj_dolfinx.method.elastic import ElasticPart
from hhj_dolfinx.method.joints import Joints
from hhj_dolfinx.method.kernels import Kernels
from hhj_dolfinx.method.loading import Loading
from hhj_dolfinx.method.records import CellTensors, Features, Forces, Spread, Tie
from hhj_dolfinx.method.spaces import on_sides, slope_shapes
from hhj_dolfinx.method.terms.term import UnloadedTerm
from hhj_dolfinx.model import Kind, Placed, PlateSnapshot

#: The weights of a gap in the deflection and in the slope between a beam and u_h*, calibrated.
_GAP, _TWIST = 0.5, 0.5


def axes_of(sites: SideSites) -> Array:
    """The complex unit vectors t along some sides and n to their left, ``(2, points, sides)``."""
    along = np.broadcast_to(to_complex(sites.tangent / sites.speed), sites.shape)
    return np.array([along, 1j * along])


def slopes_along(r: int, sites: SideSites, rule: reference.Rule) -> Array:
    """The slopes ``(sides, points, dofs)`` of the deflection's basis along some sides."""
    element = elements.deflection(r)
    tables = np.array([element.tabulate(0, x)[0] for x in reference.side_points(rule.points)])
    tables *= on_sides(element, np.eye(3, dtype=bool), closure=True).T[:, None]
    return (reference.side_differentiator(rule) @ tables)[sites.sides] / sites.speed.T[..., None]


@dataclass(frozen=True, eq=False, kw_only=True)
class Member(ElasticPart):
    """One beam. Its motions are the curvatures at r + 1 Gauss points, and then the twists.

    Attributes:
        sites: Those points.
        contrast: Its stiffness over that of the cell beside it.
        heated: Whether it takes the slab's heat; see `PlateSnapshot.framed`.
    """

    sites: SideSites
    contrast: Array
    heated: bool

    def far_end(self, loading: Loading) -> Array:
        """Heat curves a beam as it does the slab beside it, and does not twist it."""
        if not (loading.curvature and self.heated):
            return super().far_end(loading)
        curvature = loading.curvature.at(self.sites)
        return np.vstack([-curvature, np.zeros(curvature.shape)])

    @property
    def _deflections(self) -> slice:
        """The cell dofs of the deflection."""
        return slice(reference.dimension(self.sites.shape[0] - 1))

    @property
    def _first_ends(self) -> tuple[Array, Array]:
        """Each side, and the cell dof at its first end."""
        return np.arange(len(self.cells)), SIDE_ENDS[self.sites.sides, 0]

    def motion(self, dofs: Array) -> Array:
        """See `ElasticPart.motion`. A translation adds no round-off."""
        relative = dofs.copy()
        relative[:, self._deflections] -= dofs[self._first_ends][:, None]
        return self.shapes @ relative

    def work(self, compression: Array) -> Array:
        """See `ElasticPart.work`. The forces on each side sum to zero, as inner forces must.

        They are differences of M/h. On a tiny side, their rounding alone would load the plate.
        """
        work = super().work(compression)
        work[self._first_ends] -= work[:, self._deflections].sum(axis=1)
        return work

    def strains(self, solution: DiscreteSolution) -> Array:
        """Its motions in a solution, with the part that heat causes."""
        return solution.compressions[self] + self.far_end(solution.loading)


class BeamTerm(UnloadedTerm):
    """The bending and torsion of all beams. Their weight and mass are line loads."""

    kind = Kind.BEAM
    joints: Joints
    members: list[Member]

    def __init__(self, snapshot: PlateSnapshot, kernels: Kernels) -> None:
        super().__init__(snapshot, kernels)
        self.joints = Joints(snapshot.vertices)
        self.rule = reference.side_rule(self.r + 1)
        self.slope_sides = snapshot.vertices.twisting
        self._fit = reference.legendre(self.r, self.rule.points).T * self.rule.weights
        self.members = [self._member(beam) for beam in snapshot.beams]

    def _beams(self) -> Iterator[tuple[Placed[Any], Member]]:
        return zip(self.snapshot.beams, self.members, strict=True)

    def _sites(self, beam: Placed[Any], rule: reference.Rule) -> SideSites:
        return SideSites.where(self.grid, rule.points, beam.place)

    def _at(self, values: Array, rule: reference.Rule) -> Array:
        """From values at the points of `rule` to those of another."""
        return reference.legendre(self.r, rule.points) @ self._fit @ values

    def _stiffness(self, beam: Placed[Any], sites: SideSites) -> Array:
        with parallel.shared_failure(self.grid.comm):
            values = [np.broadcast_to(beam.read(key, sites), sites.shape) for key in ("EI", "GJ")]
        return np.array(values)

    def _virtual_work(self, sites: SideSites) -> Array:
        """The work ``(sides, 2 r + 2, dofs)`` of each unit moment and torque on the motion.

        A unit moment is t, and a unit torque n, times the Lagrange polynomial m of a Gauss point.
        By parts, its work on the curvature and the jumps is -∫ m′·g ds + [m·φ].

        Args:
            sites: The points of the kernels' line rule on the sides.
        """
        r = self.r
        rule = self.kernels.line_rule
        axes = axes_of(sites)
        along = slopes_along(r, sites, rule) * axes[0].T[..., None]
        gradients = np.concatenate([along, to_complex(slope_shapes(r, sites)).T], axis=2)
        moments = axes[:, None] * self._at(np.eye(r + 1), rule).T[..., None]
        moments = np.moveaxis(moments.reshape(2 * r + 2, *sites.shape), 2, 0).conj()
        rates = moments @ reference.side_differentiator(rule).T
        work = np.pad(-((rates * rule.weights) @ gradients).real, ((0, 0), (0, 0), (0, 6)))

        at_ends = moments @ reference.to_side_ends(rule).T * [-1, 1]
        each = np.arange(len(work))[:, None]
        corners = SIDE_ENDS[sites.sides]
        for axis, rotations in enumerate(self.joints.axes[:, sites.ends.T]):
            on_joints = (at_ends * rotations[:, None]).real
            work[each, :, self.joints.rows(axis, corners)] = on_joints.swapaxes(1, 2)
        return work

    def _member(self, beam: Placed[Any]) -> Member:
        sites = self._sites(beam, self.kernels.line_rule)
        gauss = self._sites(beam, self.rule)
        lengths = np.tile(gauss.measure(self.rule), (2, 1))
        stiffness = self._stiffness(beam, gauss).reshape(lengths.shape)
        rigidity = self.snapshot.sections.rigidity(gauss)[0, 0].mean(axis=0)
        return Member(
            unknown="motion",
            cells=sites.cells,
            shapes=self._virtual_work(sites) / lengths.T[..., None],
            measure=lengths * sites.shares,
            stiffness=stiffness,
            sites=gauss,
            heated=self.snapshot.framed,
            contrast=stiffness / (rigidity * self.grid.side_lengths[beam.place]),
        )

    def stiffness(self) -> Iterator[CellTensors]:
        """None but that of its `members`."""
        yield from ()

    def _split(self, values: Array) -> Array:
        return values.reshape(2, self.r + 1, values.shape[1])

    def forces(self, solution: DiscreteSolution) -> Forces:
        """See `Term.forces`. To the plate as a whole, they are inner forces."""
        rule, found = self.kernels.line_rule, []
        for i, (beam, member) in enumerate(self._beams()):
            moments = -laws.spring_force(member.stiffness, solution.compressions[member])
            sites = self._sites(beam, rule)
            vector = (self._at(self._split(moments), rule) * axes_of(sites)).sum(axis=0)
            found.append((i, Spread(sites, np.array([vector.real, vector.imag]))))
        return Forces(beams=tuple(found))

    def features(self, loading: Loading) -> Features:
        """On scales below EI/D a beam is a wall, and below GJ/D a clamp."""
        bending = self.snapshot.vertices.bending
        twisting = self.snapshot.vertices.twisting
        return Features(bending | twisting, walls=bending, clamps=twisting)

    def indicator(self, solution: DiscreteSolution, recovered: Piecewise, rigidity: Array) -> Array:
        """The energy of the gaps between u_h* and the beam's own deflection and slope.

        A beam's strains are those of a deflection of degree r + 2 and a slope of degree r + 1. The
        gaps are their shortest waves, which the beam and the plate take up in series.
        """
        grid, r, energy = self.grid, self.r, np.zeros(self.grid.size)
        gradient, rule = recovered.gradient(), self.rule
        hessian, held = gradient.symmetric_gradient(), self.snapshot.restraints
        for beam, member in self._beams():
            sites = self._sites(beam, rule)
            (xx, yy, xy), t = hessian.at(sites), axes_of(sites)[0]
            turned = (xx + yy) / 2 + ((xx - yy) / 2 + 1j * xy) / t**2
            own, whole = np.array([turned.real, turned.imag]), np.zeros((2, r + 1, 3, grid.size))
            whole[:, :, beam.place] = own * sites.shares
            mean = np.array([grid.trace_sum(part) for part in whole])[:, :, beam.place]
            gaps = self._split(member.strains(solution)) - mean
            stiffness, waves = (
                self._split(member.stiffness),
                2 * (r + 1) / grid.side_lengths[beam.place],
            )
            plate = np.array([_GAP * ~held.resting, _TWIST * ~held.slope])[:, None, beam.place]
            plate = plate * rigidity[sites.cells] / waves / sites.shares
            series = stiffness * plate / np.maximum(stiffness + plate, 1e-300)
            stored = series * gaps**2
            fine = self._sites(beam, self.kernels.line_rule)
            if any(beam.formulas[key].degree for key in ("EI", "GJ")):  # what the rule misses
                k = self._stiffness(beam, fine)
                strains = self._split(solution.compressions[member])
                missed = self._at(stiffness * strains, self.kernels.line_rule)
                missed = (missed - k * self._at(strains, self.kernels.line_rule)) ** 2
                stored += (missed / np.maximum(k, 1e-300) * (k > 0)).mean(axis=1, keepdims=True)
            stored = (stored * self._split(member.measure)).sum(axis=(0, 1))
            energy += np.bincount(sites.cells, stored, grid.size)
        return energy

    def energy_gain(self, solution: DiscreteSolution, recovered: Piecewise) -> float:
        """None: as the plate's moments, the beams' do the same work on u_h* as on u_h."""
        return 0.0

    def inexact(self, case: str) -> Iterator[tuple[str, Array]]:
        """See `Term.inexact`."""
        if self.snapshot.outdated:
            nowhere = np.zeros(self.grid.size, dtype=bool)
            yield "the solution was saved before beams were framed into their supports", nowhere
        for beam in self.snapshot.beams:
            if any(beam.formulas[key].degree for key in ("EI", "GJ")):
                yield f"the stiffness of {beam.label} varies", beam.place.any(axis=0)

    def ties(self, degree: int) -> Iterator[Tie]:
        """See `Term.ties`. A deflection's curvature is t·∇²v·t, and its twist n·∇²v·t."""
        rule = reference.side_rule(degree - 1)

        def read(member: Member, part: int, solution: DiscreteSolution) -> tuple[Array, Array]:
            whole = self._split(member.strains(solution))[part]
            elastic = self._split(solution.compressions[member])[part]
            return self._at(whole, rule), self._at(elastic, rule)

        for beam, member in self._beams():
            sites = self._sites(beam, rule)
            weights = self._stiffness(beam, sites) * sites.measure(rule) * sites.shares
            for part, a in enumerate(axes := axes_of(sites)):
                if parallel.count(self.grid.comm, weights[part]):
                    t, zero = axes[0], np.zeros(sites.shape)
                    second = [a.real * t.real, a.real * t.imag + a.imag * t.real, a.imag * t.imag]
                    contrast = self._split(member.contrast)[part].max(axis=0)
                    jet = np.array([zero, zero, zero, *second])
                    yield Tie(sites, jet, weights[part], contrast, partial(read, member, part))
