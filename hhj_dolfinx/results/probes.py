"""Results at points. All functions are collective."""

from functools import partial

import numpy as np

from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.fields.locate import Located
from hhj_dolfinx.results.combination import BASIC, Combination
from hhj_dolfinx.results.fields import Probe
from hhj_dolfinx.results.point_errors import point_errors

#: Up to this many cells, a probe is complete at once and does not keep its solution alive.
_SMALL = 2000


def read(combination: Combination, found: Located, raw: bool) -> dict[str, Array]:
    """The fields of a `Probe` but its points; zero at a point that was not found."""
    sampled, names = combination.fields(raw).at(found.sites), [*BASIC, "thickness"]
    with parallel.shared_failure(combination.grid.comm):
        values = np.array([getattr(sampled, name) for name in names])
    singular, singular_shear = combination.singularities.at(found)
    means = dict(zip(names, found.mean(values), strict=True))
    return {**means, "singular": singular, "singular_shear": singular_shear}


def probe(combination: Combination, points: Array, found: Located, raw: bool) -> Probe:
    """The results at some located points."""
    result, grid = Probe(points, **read(combination, found, raw)), combination.grid
    vars(result)["_estimate"] = partial(point_errors, combination, found, raw)
    # The errors cost about a solve, so a large plate leaves them until they are read. Not so under
    # MPI, where one rank alone may read them.
    if grid.comm.size > 1 or grid.global_size <= _SMALL:
        _ = result.errors
    return result
