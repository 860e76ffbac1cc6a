"""Tell a plate that cannot stand from a mesh that is too coarse to show that it can."""

from collections.abc import Callable

from hhj_dolfinx.adaptivity.marking import refine
from hhj_dolfinx.method.solvers.liftoff import TooCoarse
from hhj_dolfinx.model import Plate
from hhj_dolfinx.results.stability import Buckled

_DOUBLINGS = 5


def fine_enough[T](
    analyse: Callable[[Plate], T], factor: Callable[[Plate], float], max_cells: int, plate: Plate
) -> T:
    """Analyse a plate; on a finer mesh if it buckles or overturns only on this one. Collective.

    Args:
        analyse: The analysis.
        factor: Gives the accurate buckling factor of a plate's membrane forces.
        max_cells: The largest mesh.
        plate: The plate.
    """
    known = 0.0
    for doublings in range(_DOUBLINGS + 1):
        try:
            return analyse(plate)
        except (Buckled, TooCoarse) as error:
            if isinstance(error, Buckled) and (known := known or factor(plate)) <= 1:
                raise Buckled.at(known) from None
            if doublings == _DOUBLINGS or 4 * plate.cells > max_cells:
                raise
        plate = refine(plate)
    raise AssertionError
