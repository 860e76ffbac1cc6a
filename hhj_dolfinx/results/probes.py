"""Results at points. All functions are collective."""

from functools import partial

import numpy as np

from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.fields import Sites
from hhj_dolfinx.fields.locate import Located
from hhj_dolfinx.results.combination import BASIC, Combination
from hhj_dolfinx.results.fields import Probe
from hhj_dolfinx.results.point_errors import point_errors

#: Up to this many cells, a probe is complete at once and does not keep its solution alive.
_SMALL = 2000


def basic(combination: Combination, found: Located, raw: bool) -> Array:
    """The `BASIC` fields ``(fields, points)``; zero at a point that was not found."""
    fields, sites = combination.fields(raw), found.sites
    part = fields.grid.part(sites.cells)
    slopes = fields.u.on(part, sites.cells).gradient().at(Sites(part, sites.points))
    values = [fields.u.at(sites)[None], slopes, fields.moments.at(sites), fields.shear.at(sites)]
    return found.mean(np.concatenate(values))


def read(combination: Combination, found: Located, raw: bool) -> dict[str, Array]:
    """The fields of a `Probe` but its points."""
    with parallel.shared_failure(combination.grid.comm):
        thickness = combination.problem.snapshot.sections.read("thickness", found.sites)
    values = dict(zip(BASIC, basic(combination, found, raw), strict=True))
    values["thickness"] = found.mean(np.broadcast_to(thickness, found.sites.shape))
    values["soil_pressure"] = found.mean(combination.soil_pressure(found.sites))
    singular, singular_shear = combination.singularities.at(found)
    return {**values, "singular": singular, "singular_shear": singular_shear}


def probe(combination: Combination, points: Array, found: Located, raw: bool) -> Probe:
    """The results at some located points."""
    result, grid = Probe(points, **read(combination, found, raw)), combination.grid
    vars(result)["_estimate"] = partial(point_errors, combination, found, raw)
    # The errors cost about a solve, so a large plate leaves them until they are read. Not so under
    # MPI, where one rank alone may read them.
    if grid.comm.size > 1 or grid.global_size <= _SMALL:
        _ = result.errors
    return result
