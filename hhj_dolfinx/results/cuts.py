"""Results along cuts. All functions are collective."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, reference
from hhj_dolfinx.fields import contract
from hhj_dolfinx.fields.crossings import spans_inside
from hhj_dolfinx.fields.locate import Located, locate
from hhj_dolfinx.meshing import Path, to_complex, to_points
from hhj_dolfinx.method import Problem
from hhj_dolfinx.model import check_choice
from hhj_dolfinx.results.combination import Combination
from hhj_dolfinx.results.edge_forces import EdgeStretch
from hhj_dolfinx.results.fields import FIELDS, Probe
from hhj_dolfinx.results.free_body import FreeBody
from hhj_dolfinx.results.probes import read
from hhj_dolfinx.results.reactions import Reactions

#: A cut that comes within this part of a disc's radius runs through its singular point.
_CORE = 0.05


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
        check_choice(field, [*FIELDS, "Mn", "Mnt", "Qn"], "field")
        if field == "Mn" and self._moment is not None:
            return self._moment
        assert self._quadrature is not None
        points, weights = self._quadrature
        return float(getattr(points, field) @ weights)


class _Track:
    """A cut on a mesh, for all load cases: its points of quadrature, and the plate on its right."""

    def __init__(self, problem: Problem, path: Path) -> None:
        self.problem, self.path = problem, path
        starts, spans = spans_inside(problem.grid, path, "The cut")[..., None]
        rule, self.length = reference.side_rule(problem.r + 2), float(spans.sum())
        self.nodes = self.place((starts + spans * rule.points).ravel())
        self.weights = (spans * rule.weights).ravel()[self.nodes[1].counts > 0]
        self.edge = EdgeStretch(problem.grid, path, problem.kernels.line_rule)
        self.body = None if self.edge.length > 0.999 * self.length else FreeBody(problem, path)

    def place(self, s: Array) -> tuple[dict[str, Array], Located]:
        z, direction = self.path.walk(s)
        values = {"s": s, "points": to_points(z), "normal": to_points(-1j * direction)}
        return values, locate(self.problem.grid, values["points"])


def cut(combination: Combination, reactions: Reactions, path: Path, samples: int, raw: bool) -> Cut:
    """Sample a path evenly, prepare its integrals, and find the force that crosses it."""
    shared = combination.family.shared
    track = shared(path, lambda: _Track(combination.family.problem, path))
    shown = shared((path, samples), lambda: track.place(np.linspace(0, path.length, samples)))

    def along(places: dict[str, Array], found: Located) -> dict[str, Any]:
        values = places | read(combination, found, raw)
        return {name: array[found.counts > 0] for name, array in values.items()}

    nodes, moment = Cut(**along(*track.nodes), length=track.length), None
    if track.body is None:
        shear, moment = track.edge.force(reactions), track.edge.moment(reactions)
    elif track.body.separated:
        shear, *moments = track.body.resultant(reactions).tolist()
        directions = np.array([segment.direction(0) for segment in path.segments])
        if not (raw or path.curved or np.abs(directions - directions[0]).max() > 1e-12):
            moment = -float(to_points(-1j * directions[0]) @ moments)
        if track.edge.length:  # the free body has counted half of what acts on the edge
            shear += track.edge.force(reactions) / 2
            moment = None if moment is None else moment + track.edge.moment(reactions) / 2
    else:
        shear = float(nodes.Qn @ track.weights) + track.body.edge_forces(reactions, raw)
        shear += float(track.body.in_beams(reactions.forces)[0])
        for couple in reactions.forces.couples:
            places, found = track.nodes
            across = (found.mean(couple.at(found.sites)) * places["normal"].T).sum(axis=0)
            shear += float(across[found.counts > 0] @ track.weights)
    if moment is None and track.body and reactions.forces.beams:
        moment = float(nodes.Mn @ track.weights + track.body.in_beams(reactions.forces)[1])
    centres = combination.singularities.points[0]
    crossed = centres[path.near(to_complex(centres.T), _CORE * combination.discs(0, None).radii)]
    values = along(*shown)
    if len(values["s"]):
        nearest = np.linalg.norm(values["points"][:, None] - crossed, axis=2).argmin(axis=0)
        values["singular"][nearest] = values["singular_shear"][nearest] = True
    values["singular"] = values["singular"].view(Flags)
    return Cut(
        **values,
        length=track.length,
        shear=shear,
        _quadrature=(nodes, track.weights),
        _moment=moment,
    )
