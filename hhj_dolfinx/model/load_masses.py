"""The loads that count as mass in free vibration. All is collective."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from hhj_dolfinx.backend import Array
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.model.layout import Layout
from hhj_dolfinx.model.loads import Load, SelfWeight
from hhj_dolfinx.model.masses import LoadMass
from hhj_dolfinx.model.notes import downwards, listed
from hhj_dolfinx.model.placed import Placed
from hhj_dolfinx.model.values import DEFAULT_CASE, FORCES, Kind, Range


@dataclass(frozen=True, eq=False)
class _MassOf:
    """The mass that weighs as much as a load. It stands in for a `Mass`.

    Attributes:
        load: The load.
        per_force: The mass of a unit load.
        label: The load's name in messages.
    """

    load: Load
    per_force: float
    label: str

    case = DEFAULT_CASE
    needs = ()

    @property
    def kind(self) -> Kind:
        return self.load.kind

    @property
    def ranges(self) -> dict[str, Range]:
        return self.load.ranges

    @property
    def angle(self) -> float:
        return getattr(self.load, "angle", 0.0)

    def intensity(self, read: Callable[[str], Array]) -> Array:
        mass = self.per_force * self.load.intensity(read)
        if (mass < 0).any():
            raise InputError(f"{self.label} acts against the weight, so it cannot count as mass.")
        return mass

    def resultant(self, read: Callable[[str], Array]) -> list[Any]:
        return [self.intensity(read), 0.0, 0.0]


def _weighing(layout: Layout) -> list[Placed[Any]]:
    """The forces among the loads. The plate's own mass counts without its `SelfWeight`."""
    forces = (load for load in layout.loads if load.item.kind in FORCES)
    return [load for load in forces if not isinstance(load.item, SelfWeight)]


def added_masses(layout: Layout) -> Iterator[Placed[Any]]:
    """The plate's masses, with the loads that each `LoadMass` stands for in its place."""
    for mass in layout.masses:
        if not isinstance(mass.item, LoadMass):
            yield mass
            continue
        assert mass.item.gravity
        per_force = downwards(layout) / mass.item.gravity
        for load in _weighing(layout):
            if factor := mass.item.cases.get(load.item.case):
                yield replace(load, item=_MassOf(load.item, factor * per_force, load.label))


def uncounted_loads(layout: Layout) -> Iterator[str]:
    """The note on loads in cases that no `LoadMass` names."""
    named = {case for x in layout.masses if isinstance(x.item, LoadMass) for case in x.item.cases}
    if labels := [load.label for load in _weighing(layout) if load.item.case not in named]:
        yield (
            f"These loads are not counted as mass: {listed(labels)}. What moves with the plate, "
            "such as a facade or a screed, lowers its frequencies. Count it with a mass of "
            'type "loads", which is LoadMass in Python.'
        )
