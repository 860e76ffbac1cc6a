"""The sections of a plate, each on its own cells."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.fields import Sites
from hhj_dolfinx.meshing import Domain
from hhj_dolfinx.model.placed import Placed, label_of
from hhj_dolfinx.model.places import resolve_region
from hhj_dolfinx.model.sections import Section, Zone


@dataclass(frozen=True, eq=False)
class Sections:
    """The plate's section and those of its zones. Every cell is in one of the ``parts``."""

    parts: Sequence[Placed[Section]]

    @classmethod
    def create(
        cls, domain: Domain, section: Section, zones: Sequence[Zone], fitted: Mapping[Any, Any]
    ) -> Self:
        """Place the sections and check them; see `place_items`. Collective."""
        grid = domain.grid
        stated = [(section, "The section")]
        owner = np.zeros(grid.size, dtype=int)
        for number, zone in enumerate(zones, 1):
            label = label_of(zone, number)
            try:
                stated.append((zone.section_in(section), label))
            except InputError as error:
                raise InputError(f"{label}: {error}") from None
            owner[resolve_region(domain, fitted.get(zone, zone.over), label)] = number
        used = parallel.total(grid.comm, np.bincount(owner, minlength=len(stated)))
        parts = [Placed.create(*stated[i], grid, 2, owner == i) for i in np.flatnonzero(used)]
        sections = cls(parts)
        sections.rigidity(Sites(grid, np.full((1, 2), 1 / 3)))
        return sections

    @property
    def uniform(self) -> bool:
        """Whether each section is the same all over its cells."""
        return all(part.uniform for part in self.parts)

    @property
    def owner(self) -> Array:
        """The part of each cell."""
        return np.argmax([part.place for part in self.parts], axis=0)

    def require(self, key: str, purpose: str, cells: Array | None = None) -> None:
        """Raise InputError unless the sections on ``cells`` have a value. Collective."""
        for part in self.parts:
            if key not in part.formulas and (
                cells is None or parallel.count(part.grid.comm, part.place & cells)
            ):
                raise InputError(f"{part.label} has no {key}, which {purpose} needs.")

    def _collect(
        self, sites: Sites, shape: tuple[int, ...], take: Callable[[Placed[Section], Sites], Array]
    ) -> Array:
        if len(self.parts) == 1:
            return take(self.parts[0], sites)
        out = np.empty((*shape, 1 if self.uniform else sites.shape[0], sites.shape[1]))
        for part in self.parts:
            if (chosen := part.place[sites.cells]).any():
                out[..., chosen] = take(part, sites.subset(chosen))
        return out

    def read(self, key: str, sites: Sites) -> Array:
        """A value, broadcastable to the sites; NaN where it is not given. See `Placed.read`."""

        def take(part: Placed[Section], sites: Sites) -> Array:
            return part.read(key, sites) if key in part.formulas else np.full((1, 1), np.nan)

        return self._collect(sites, (), take)

    def read_rigidity(self, sites: Sites) -> Array:
        """The matrices of `Section.rigidity`, broadcastable to the sites. Raises as `read` does."""
        return self._collect(sites, (3, 3), _rigidity)

    def rigidity(self, sites: Sites) -> Array:
        """Like `read_rigidity`, but collective."""
        with parallel.shared_failure(sites.grid.comm):
            values = self.read_rigidity(sites)
        return values


def _rigidity(part: Placed[Section], sites: Sites) -> Array:
    keys = [key for key in part.formulas if key != "density"]
    values = np.broadcast_arrays(*(part.read(key, sites) for key in keys))
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            matrix = part.item.rigidity(dict(zip(keys, values, strict=True)))
    except InputError as error:
        raise InputError(f"{part.label}: {error}") from None
    if not ((matrix[0, 0] > 1e-100) & (matrix[0, 0] < 1e100)).all():
        raise InputError("E·thickness³ is beyond the range of double precision; check units.")
    return matrix
