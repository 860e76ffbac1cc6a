"""The values of a case file: numbers, formulas, and quantities with a unit."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from hhj_dolfinx.backend import is_number
from hhj_dolfinx.backend.units import LENGTH, Dimension, Units, as_quantity
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.fields.expression import parse

_UNITS: ContextVar[Units | None] = ContextVar("units", default=None)


@contextmanager
def converting_to(units: Units | None) -> Iterator[None]:
    """In this block, quantities are converted to some units."""
    token = _UNITS.set(units)
    try:
        yield
    finally:
        _UNITS.reset(token)


def quantity(given: Any, dimension: Dimension) -> Any:
    """The number of a text with a unit. Anything else stays as it is."""
    if not isinstance(given, str) or not (found := as_quantity(given)):
        return given
    if (units := _UNITS.get()) is None:
        raise InputError(
            f'{given!r:.60} has a unit, so the file needs a [units] table, such as force = "kN" '
            'and length = "m". In a formula, write 2*x for 2x.'
        )
    return units.convert(*found, dimension)


def varying(text: str, dimension: Dimension) -> Any:
    """The value of a formula in x and y, or of a quantity."""
    try:
        return parse(text)
    except InputError:
        if re.fullmatch(r"\s*[-+−]?\d+([,' ]\d+)+[.,]?\d* *[^\W\dxy].*", text):
            raise InputError(
                f"write the number in {text!r:.60} with a decimal point, and no other separator."
            ) from None
        found = as_quantity(text)
        if not found or (found[1].lstrip("/ ")[:1] in ("x", "y") and not found[1].startswith("yd")):
            raise
    return quantity(text, dimension)


def point(given: Any) -> Any:
    """A point, maybe with a bulge, whose coordinates may have units."""
    if isinstance(given, list) and len(given) in (2, 3):
        typed = (is_number(x) or (isinstance(x, str) and as_quantity(x)) for x in given)
        if all(typed):
            return [*(quantity(x, LENGTH) for x in given[:2]), *given[2:]]
    return given
