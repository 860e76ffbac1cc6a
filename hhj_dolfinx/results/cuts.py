"""Results along cuts. All functions are collective."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from hhj_dolfinx.backend import Array, parallel, reference
from hhj_dolfinx.fields import contract
from hhj_dolfinx.fields.crossings import spans_inside
from hhj_dolfinx.fields.locate import Located, locate
from hhj_dolfinx.meshing import Path, to_complex, to_points
from hhj_dolfinx.method import Problem
from hhj_dolfinx.model import check_choice
from hhj_dolfinx.results.combination import BASIC, Combination
from hhj_dolfinx.results.edge_forces import EdgeStretch
from hhj_dolfinx.results.fields import WITH_SOIL, Probe
from hhj_dolfinx.results.free_body import FreeBody
from hhj_dolfinx.results.probes import basic
from hhj_dolfinx.results.reactions import reactions_of

#: A cut that comes within this part of a disc's radius runs through its singular point.
_CORE = 0.05
#: The fields that add up as the loads do, from which the others follow.
_LINEAR = (*BASIC, "soil_pressure")


class Flags(np.ndarray):
    """A flag for each sample of a cut. It counts as true if any of them is."""

    def __bool__(self) -> bool:
        return bool(np.asarray(self).any())

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)


@dataclass(frozen=True, eq=False, kw_only=True)
class Cut(Probe):
    """Results along a line. It is a `Probe` of those of its samples that lie on the plate.

    Attributes:
        s: The distance of each sample from the start.
        normal: The unit normal ``(points, 2)``, on the right hand of one who walks along the cut.
        length: How much of the line lies on the plate.
        shear: The force that crosses the cut: the loads less the reactions on its right. If the cut
            parts the plate in two, statics give it to round-off. Otherwise it is ∫Qn and the
            twisting moments where the cut meets a free edge. It includes that of beams.
        singular: True if the cut runs through a singular point, so that its integrals do not
            converge. It is an array that flags the samples nearest to such points.
    """

    s: Array
    normal: Array
    length: float
    shear: float = 0.0
    _moment: float | None = field(default=None, repr=False)
    _quadrature: "tuple[Cut, Array] | None" = field(default=None, repr=False)

    @property
    def Mn(self) -> Array:
        """The bending moment across the cut."""
        return contract(np.array([self.Mx, self.My, self.Mxy]), self.normal.T, self.normal.T)

    @property
    def Mnt(self) -> Array:
        """The twisting moment on the cut."""
        nx, ny = normal = self.normal.T
        return contract(np.array([self.Mx, self.My, self.Mxy]), normal, np.array([-ny, nx]))

    @property
    def Qn(self) -> Array:
        """The shear force across the cut."""
        return self.Qx * self.normal[:, 0] + self.Qy * self.normal[:, 1]

    def integral(self, field: str = "Mn") -> float:
        """The integral of a field along the cut. It is taken cell by cell, not from the samples.

        For a straight cut that parts the plate in two, statics give that of "Mn" to round-off. That
        one includes the moments in the beams that the cut crosses.
        """
        check_choice(field, [*WITH_SOIL, "Mn", "Mnt", "Qn"], "field")
        if field == "Mn" and self._moment is not None:
            return self._moment
        assert self._quadrature is not None
        points, weights = self._quadrature
        return float(getattr(points, field) @ weights)


def _spread(starts: Array, lengths: Array, samples: int) -> Array:
    """Distances along a path that divide the sum of some stretches of it evenly."""
    order = np.argsort(starts)
    ends = np.cumsum(lengths[order])
    walked = np.linspace(0, ends[-1], samples)
    own = np.searchsorted(ends, walked)
    return (starts + lengths)[order][own] - (ends[own] - walked)


class _Track:
    """A cut on a mesh, for all load cases: its points of quadrature, and the plate on its right."""

    def __init__(self, problem: Problem, path: Path, samples: int) -> None:
        self.problem, self.path = problem, path
        starts, spans = spans_inside(problem.grid, path, "The cut")[..., None]
        rule, self.length = reference.side_rule(problem.r + 2), float(spans.sum())
        self.nodes = self._place((starts + spans * rule.points).ravel())
        self.shown = self._place(np.linspace(0, path.length, samples))
        if len(self.shown[0]["s"]) < samples / 10:  # spread them over what is on the plate
            self.shown = self._place(_spread(starts.ravel(), spans.ravel(), samples))
        self.weights = (spans * rule.weights).ravel()[self.nodes[1].counts > 0]
        self.edge = EdgeStretch(problem.grid, path, problem.kernels.line_rule)
        self.body = None if self.edge.length > 0.999 * self.length else FreeBody(problem, path)
        self._flags: WeakKeyDictionary[Any, Array] = WeakKeyDictionary()

    def _place(self, s: Array) -> tuple[dict[str, Any], Located]:
        """What no load changes of a `Cut`, at those of some points that are on the plate."""
        z, direction = self.path.walk(s)
        values = {"s": s, "points": to_points(z), "normal": to_points(-1j * direction)}
        found = locate(self.problem.grid, values["points"])
        with parallel.shared_failure(self.problem.grid.comm):
            thickness = self.problem.snapshot.sections.read("thickness", found.sites)
        values["thickness"] = found.mean(np.broadcast_to(thickness, found.sites.shape))
        return {name: array[found.counts > 0] for name, array in values.items()}, found

    def at_nodes(self, values: Array) -> Cut:
        """The cut at its nodes, from the `_LINEAR` fields there."""
        return Cut(**self.nodes[0] | dict(zip(_LINEAR, values, strict=True)), length=self.length)

    def linear(self, case: Combination, raw: bool) -> list[Array]:
        """The `_LINEAR` fields at the nodes and the samples; the force, and any better moment."""

        def read(found: Located) -> Array:
            soil = found.mean(case.soil_pressure(found.sites))
            return np.vstack([basic(case, found, raw), soil])[:, found.counts > 0]

        at_nodes = read(self.nodes[1])
        shown = read(self.shown[1])
        reactions, moment, body, edge = reactions_of(case), np.nan, self.body, self.edge
        nodes = self.at_nodes(at_nodes)
        if body is None:
            shear, moment = edge.force(reactions), edge.moment(reactions)
        elif body.separated:
            shear, *moments = body.resultant(reactions).tolist()
            directions = np.array([segment.direction(0) for segment in self.path.segments])
            if not (raw or self.path.curved or np.abs(directions - directions[0]).max() > 1e-12):
                moment = -float(to_points(-1j * directions[0]) @ moments)
            if edge.length:  # the free body has counted half of what acts on the edge
                shear += edge.force(reactions) / 2
                moment += edge.moment(reactions) / 2
        else:
            shear = float(nodes.Qn @ self.weights) + body.edge_forces(reactions, raw)
            shear += float(body.in_beams(reactions.forces)[0])
            for couple in reactions.forces.couples:
                found = self.nodes[1]
                across = found.mean(couple.at(found.sites))[:, found.counts > 0] * nodes.normal.T
                shear += float(across.sum(axis=0) @ self.weights)
        if np.isnan(moment) and body and reactions.forces.beams:
            moment = float(nodes.Mn @ self.weights + body.in_beams(reactions.forces)[1])
        return [at_nodes, shown, np.array([shear, moment])]

    def flags(self, combination: Combination) -> Array:
        """Which samples are singular, or nearest to a singular point that the cut runs through."""
        if (known := combination.singularities) not in self._flags:
            (values, found), centres = self.shown, known.points[0]
            crossed = centres[
                self.path.near(to_complex(centres.T), _CORE * combination.discs(0, None).radii)
            ]
            flags = self._flags[known] = known.at(found)[:, found.counts > 0]
            if len(values["s"]):
                flags[
                    :, np.linalg.norm(values["points"][:, None] - crossed, axis=2).argmin(axis=0)
                ] = True
        return self._flags[known].copy()


def cut(combination: Combination, path: Path, samples: int, raw: bool) -> Cut:
    """Sample a path evenly, prepare its integrals, and find the force that crosses it."""
    family = combination.family
    track = family.shared((path, samples), lambda: _Track(family.problem, path, samples))
    at_nodes, values, (shear, moment) = combination.summed(
        (path, samples, raw), partial(track.linear, raw=raw)
    )
    shown: Any = dict(zip(_LINEAR, values.copy(), strict=True))
    singular, singular_shear = track.flags(combination)
    places: Any = {name: values.copy() for name, values in track.shown[0].items()}
    return Cut(
        **places,
        **shown,
        singular=singular.view(Flags),
        singular_shear=singular_shear,
        length=track.length,
        shear=float(shear),
        _quadrature=(track.at_nodes(at_nodes), track.weights),
        _moment=None if np.isnan(moment) else float(moment),
    )
