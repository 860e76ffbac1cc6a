"""Results at points. All functions are collective."""

import numpy as np

from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.fields.locate import Located
from hhj_dolfinx.results.combination import BASIC, Combination


def read(combination: Combination, found: Located, raw: bool) -> dict[str, Array]:
    """The fields of a `Probe` but its points; zero at a point that was not found."""
    sampled, names = combination.fields(raw).at(found.sites), [*BASIC, "thickness"]
    with parallel.shared_failure(combination.grid.comm):
        values = np.array([getattr(sampled, name) for name in names])
    singular, singular_shear = combination.singularities.at(found)
    means = dict(zip(names, found.mean(values), strict=True))
    return {**means, "singular": singular, "singular_shear": singular_shear}
