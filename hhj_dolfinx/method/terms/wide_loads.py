"""A point load with a size, as the pressure that it is. All is collective."""

from functools import partial
from typing import Any

import numpy as np

from hhj_dolfinx.backend import parallel, reference
from hhj_dolfinx.fields import Piecewise
from hhj_dolfinx.fields.formula import Formula
from hhj_dolfinx.fields.locate import locate
from hhj_dolfinx.method.terms.footprints import Footprints
from hhj_dolfinx.model import Placed
from hhj_dolfinx.model.loads import Pressure


def as_pressure(load: Placed[Any]) -> Placed[Any]:
    """An even pressure for the force and a linear one for the moments, as under a wide column."""
    assert load.footprints is not None
    grid = load.grid
    centres = locate(grid, load.place)
    with parallel.shared_failure(grid.comm):
        stated = load.item.resultant(partial(load.read, sites=centres.sites))
    stated = centres.mean(np.array([np.broadcast_to(x, centres.sites.shape) for x in stated]))

    rule = reference.cell_rule(4 * grid.order - 2)
    footprints = Footprints(load, rule, np.zeros_like(grid.on_boundary), 0.0)
    resultants = np.vstack([stated[:1], footprints.axes @ stated[1:]])[:, footprints.index]
    pressure = (footprints.pressures(rule) * resultants[:, None]).sum(axis=0)
    degree = grid.order if stated[1:].any() else 0
    coefficients = np.zeros((reference.dimension(degree), grid.size))
    coefficients[:, footprints.cells] = reference.projector(degree, rule) @ pressure
    formula = Formula(grid, Piecewise(grid, degree, coefficients), load.label)
    item = Pressure(1.0, case=load.item.case)
    return Placed(item, load.label, grid, 2, load.footprints > 0, {"value": formula})
