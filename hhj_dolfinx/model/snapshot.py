"""A plate's sections, supports and loads at one moment in time."""

import copy
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from hhj_dolfinx.backend import Array
from hhj_dolfinx.fields import Formula, Sites
from hhj_dolfinx.model.end_springs import EndSprings, against_turning
from hhj_dolfinx.model.layout import Layout
from hhj_dolfinx.model.loads import Load, SelfWeight
from hhj_dolfinx.model.members import BeamWeight
from hhj_dolfinx.model.notes import downwards
from hhj_dolfinx.model.placed import Placed
from hhj_dolfinx.model.plate import Plate, layout_of
from hhj_dolfinx.model.values import DEFAULT_CASE, Kind


def _at_rest(support: Placed[Any]) -> Placed[Any]:
    still = {key: 0.0 for key in ("settlement", "slope") if hasattr(support.item, key)}
    item, zero = replace(support.item, **still), Formula(support.grid, 0.0, support.label)
    formulas = {key: zero if key in still else support.formulas[key] for key in item.values()}
    return replace(support, item=item, formulas=formulas)


@dataclass(frozen=True, eq=False, kw_only=True)
class PlateSnapshot(Layout):
    """A layout with the values that its constants and functions had when it was taken.

    A solution keeps one, so that a later change to a constant does not reach its results.

    Attributes:
        plate: The user's plate.
        framed: False only for a solution that version 0.3 saved. Its beams were not tied to
            columns and springs and took no heat, and its columns ignored lines of symmetry.
    """

    plate: Plate
    framed: bool = True

    @classmethod
    def of(cls, plate: Plate) -> Self:
        """The plate as it is now. Collective."""
        layout = layout_of(plate)
        layout.grid.current_mesh()
        if layout.grid.moved:
            warnings.warn(
                "The mesh has been moved since the plate was made. The plate keeps the coordinates "
                "that it had; make a new Plate to solve the moved mesh.",
                stacklevel=3,
            )
        same = {
            key: getattr(layout, key)
            for key in ("domain", "cases", "combinations", "reach", "notes")
        }
        return cls(plate=plate, **same, **layout.mapped(Placed.frozen))

    def at_rest(self, **changes: Any) -> Self:
        """The plate for an eigenproblem: no support moves, and there are no loads or masses."""
        still = {"supports": [*map(_at_rest, self.supports)], "loads": (), "masses": ()}
        return replace(self, cases=(DEFAULT_CASE,), combinations={}, **(still | changes))

    @cached_property
    def down(self) -> float:
        """The sign of a deflection that presses the plate on its supports. Collective."""
        return downwards(self)

    def lifted(self, sides: Array) -> Self:
        """The plate with some sides off their walls, in part or in whole."""
        other, restraints = copy.copy(self), copy.copy(self.restraints)
        restraints.resting = restraints.deflection & ~sides
        vars(other)["restraints"] = restraints
        return other

    @property
    def kinds(self) -> list[Any]:
        """The kinds of its items."""
        springs = (kind for support in self.supports for kind in support.item.springs)
        acting = (x.item.kind for x in self.with_beams([*self.loads, *self.masses]))
        kinds = list(dict.fromkeys([*acting, *springs]))
        if self.beams:
            kinds.append(Kind.BEAM)
        if self.beams and self.framed and any(x.item.springs for x in self.supports if x.dim == 1):
            kinds.append(Kind.BEAM_END)
        if self.membrane:
            kinds.append(Kind.MEMBRANE)
        return kinds

    @property
    def outdated(self) -> bool:
        """Whether it is not `framed`, and has something that its beams may meet otherwise now."""
        elastic = any(x.item.springs and (x.dim == 1 or x.item.footprint) for x in self.supports)
        heated = any(load.item.kind is Kind.CURVATURE for load in self.loads)
        return not self.framed and bool(self.beams) and (elastic or heated or bool(self.hinges))

    @cached_property
    def in_joints(self) -> Array:
        """The sides on which a beam is part of its joint with a wide column. Collective."""
        return self.sides_under(self.supports) & self.framed

    @cached_property
    def shared_rotations(self) -> dict[int, tuple[EndSprings, Array]]:
        """What `against_turning` gives for each rotational spring, by its index. Collective."""
        supports = enumerate(self.supports)
        springs = {i: x for i, x in supports if x.item.stiffness_key(Kind.LINE_MOMENT)}
        return against_turning(self, springs) if springs and self.beams and self.framed else {}

    def with_beams(self, loads: Sequence[Placed[Any]]) -> list[Placed[Any]]:
        """Some loads or masses, and the weight of the beams for each `SelfWeight` among them."""
        heavy = [x for x in self.beams if callable(x.item.mass) or x.item.mass]
        return [*loads] + [
            Placed(
                BeamWeight(load.item.value, beam.item.mass, case=load.item.case),
                f"The weight of {beam.label}",
                self.grid,
                1,
                beam.place & load.place,
                {"value": load.formulas["value"], "mass": beam.formulas["mass"]},
            )
            for load in loads
            if isinstance(load.item, SelfWeight)
            for beam in heavy
        ]

    def uniform(self, loads: Sequence[Placed[Any]]) -> bool:
        """Whether some loads or masses are constant on each cell."""
        return all(x.uniform and (self.sections.uniform or not x.item.needs) for x in loads)

    @property
    def uniform_law(self) -> bool:
        """Whether the sections and the heat, which make moments of curvatures, are so too."""
        heat = [load for load in self.loads if load.item.kind is Kind.CURVATURE]
        return self.sections.uniform and self.uniform(heat)

    def degree(self, load: Placed[Any]) -> float:
        """The polynomial degree of a load's intensity, if the thickness is constant on cells."""
        parts = self.sections.parts
        needs = ([x.formulas[key] for x in parts if key in x.formulas] for key in load.item.needs)
        factors = [*([formula] for formula in load.formulas.values()), *needs]
        return sum(max((formula.degree for formula in each), default=0) for each in factors)

    def intensity(self, load: Placed[Load], sites: Sites) -> Array:
        """A load's intensity at some of its sites. Raises as `Placed.read` does."""
        return load.item.intensity(
            lambda key: (load if key in load.formulas else self.sections).read(key, sites)
        )
