"""Notes on values that no real plate has. Only a case with units can be judged so."""

from collections.abc import Iterator
from typing import Any

from hhj_dolfinx.backend import is_number
from hhj_dolfinx.backend.units import Units
from hhj_dolfinx.io.dimensions import of_key
from hhj_dolfinx.model import Layout

#: From foam to diamond, and to osmium.
_USUAL = {"E": (1e-3, 1300, "GPa"), "density": (10, 23_000, "kg/m³")}
#: The largest size of a plate, in thicknesses.
_SLENDEREST = 20_000


def implausible(layout: Layout, units: Units) -> Iterator[str]:
    """A note on each value of the sections that suggests a slip in the units. Not collective."""
    for part in layout.sections.parts:
        for key, (low, high, unit) in _USUAL.items():
            value, kind = getattr(part.item, key, None), of_key(type(part.item), key)
            if is_number(value) and value and kind:
                value /= units.convert(1, unit, kind)
                if not low <= value <= high:
                    yield f"{part.label}: {key} is {value:.4g} {unit}. Check its unit."
        thickness: Any = getattr(part.item, "thickness", None)
        if is_number(thickness) and layout.grid.length > _SLENDEREST * thickness:
            yield (
                f"{part.label} is {thickness:.4g} {units.length} thick, in a plate that is "
                f"{layout.grid.length:.4g} {units.length} across. Check the units, and file_unit."
            )
