"""Warn of a hinged curve that is meshed as a polygon."""

import warnings

import numpy as np

from hhj_dolfinx.backend import parallel, sum_by
from hhj_dolfinx.fields import SideSites
from hhj_dolfinx.meshing import to_complex
from hhj_dolfinx.model.restraints import Restraints

#: The least kink on straight and on curved cells, and the largest, in radians. A regular
#: twelve-sided polygon has kinks just below the largest.
_SLIGHT, _SHARP = (1e-3, 0.02), 0.53
_SEVERAL = 3


def warn_of_facets(restraints: Restraints) -> None:
    """Warn if simply supported edges have several slight kinks. Collective."""
    grid, halo = restraints.grid, restraints.grid.vertex_halo
    hinged = restraints.deflection & ~restraints.slope & grid.on_boundary
    sites = SideSites.where(grid, np.array([0.0, 1.0]), hinged)
    outward = sites.tangent / sites.speed * np.array([[1], [-1]])
    rays = np.concatenate([outward, np.ones((1, *sites.shape))])
    sums = halo.reduce(sum_by(sites.ends, rays, halo.size))
    kinks = np.abs(to_complex(sums.T)) * (sums[:, 2] == 2)
    slight = (kinks > _SLIGHT[grid.order > 1]) & (kinks < _SHARP)
    if (count := parallel.count(grid.comm, slight[: halo.owned])) >= _SEVERAL:
        places = parallel.everywhere(grid.comm, sites.x[:, slight[sites.ends]].T)
        place = parallel.point_text(min(places.round(12).tolist()))
        warnings.warn(
            f"A simply supported edge has {count} slight kinks, the first at {place}. If it stands "
            "for a curve, refinement tends to the polygon's answer, which is not the curve's "
            "(Babuška's paradox; a disc's deflection is 26 % too low). Give the curve as arcs in "
            "a Geometry, or use second-order cells.",
            stacklevel=3,
        )
