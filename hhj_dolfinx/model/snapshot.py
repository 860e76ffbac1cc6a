"""A plate's sections, supports and loads at one moment in time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from hhj_dolfinx.backend.arrays import Array
from hhj_dolfinx.fields.formula import Formula
from hhj_dolfinx.fields.sites import Sites
from hhj_dolfinx.model.loads import Load
from hhj_dolfinx.model.placed import Placed
from hhj_dolfinx.model.plate import Plate
from hhj_dolfinx.model.restraints import Restraints
from hhj_dolfinx.model.values import DEFAULT_CASE, Kind


def _at_rest(support: Placed[Any]) -> Placed[Any]:
    still = {key: 0.0 for key in ("settlement", "slope") if hasattr(support.item, key)}
    item, zero = replace(support.item, **still), Formula(support.grid, 0.0, support.label)
    formulas = {key: zero if key in still else support.formulas[key] for key in item.values()}
    return replace(support, item=item, formulas=formulas)


class PlateSnapshot:
    """What a plate states now. Later changes to its constants and functions do not reach it.

    Args:
        plate: The plate.
        instead: Loads of the default case that replace the plate's. No support moves then.
    """

    def __init__(self, plate: Plate, instead: Sequence[Placed[Any]] | None = None) -> None:
        self.cases, self.combinations = plate.cases, plate.combinations
        self.sections = plate._section.frozen()
        self.supports = [support.frozen() for support in plate._restraints.supports]
        self.masses = [mass.frozen() for mass in plate._masses]
        self.loads = [load.frozen() for load in (plate._loads if instead is None else instead)]
        if instead is not None:
            self.cases, self.combinations = (DEFAULT_CASE,), {}
            self.supports = [_at_rest(support) for support in self.supports]
        self.restraints = Restraints(plate._grid, self.supports)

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

    def intensity(self, load: Placed[Load], sites: Sites) -> Array:
        """A load's intensity at some of its sites. Raises as `Placed.read` does."""
        return load.item.intensity(
            lambda key: (load if key in load.formulas else self.sections).read(key, sites)
        )
