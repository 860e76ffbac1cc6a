"""A beam with a width and a depth is made of the material of the zones that it runs through."""

from dataclasses import replace

import numpy as np

from hhj_dolfinx.backend import parallel
from hhj_dolfinx.fields import Formula
from hhj_dolfinx.model.members import Beam
from hhj_dolfinx.model.placed import Placed
from hhj_dolfinx.model.zones import Sections


def in_materials(beam: Placed[Beam], sections: Sections) -> Placed[Beam]:
    """The beam with all its values; on a zone's border, half is on either side. Collective."""
    grid = beam.grid
    beside = beam.place.any(axis=0)
    parts = [part for part in sections.parts if parallel.count(grid.comm, part.place & beside)]
    variants = [beam.item.resolved(part.item) for part in parts]
    item = replace(variants[0], width=beam.item.width, depth=beam.item.depth)
    formulas = dict(beam.formulas)
    for key in (key for key in Beam.optional if key not in beam.formulas):
        values = [getattr(variant, key) for variant in variants]
        largest = max(values)
        item = replace(item, **{key: largest})
        formulas[key] = Formula(grid, largest, f"{beam.label}: {key}")
        if min(values) < largest:
            ratios = np.select([part.place for part in parts], np.divide(values, largest), 1.0)
            formulas[key] = formulas[key].times(ratios)
    return replace(beam, item=item, formulas=formulas)
