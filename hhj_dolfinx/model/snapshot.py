"""A plate's sections, supports and loads at one moment in time."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from hhj_dolfinx.backend import Array
from hhj_dolfinx.fields import Formula, Sites
from hhj_dolfinx.model.layout import Layout
from hhj_dolfinx.model.loads import Load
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
    """

    plate: Plate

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

    @property
    def kinds(self) -> list[Any]:
        """The kinds of its loads, masses and springs."""
        springs = (kind for support in self.supports for kind in support.item.springs)
        return list(dict.fromkeys([*(x.item.kind for x in (*self.loads, *self.masses)), *springs]))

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
