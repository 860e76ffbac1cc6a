"""Numbers to the digits that their errors justify."""

import math
from decimal import ROUND_CEILING, Decimal


def _ceiling(value: float | Decimal, exponent: int) -> Decimal:
    return Decimal(value).quantize(Decimal(1).scaleb(exponent), ROUND_CEILING)


def rounded_up(value: float, form: str = ".1e", digits: int = 2) -> str:
    """A bound to a few digits, so that it is still one."""
    if 0 < value < math.inf:
        value = float(_ceiling(value * (1 - 1e-15), math.floor(math.log10(value)) + 1 - digits))
    return format(value, form)


def with_error(value: float, error: float, most: int | None = None) -> str:
    """``value ± error``. The error has one or two digits, and covers the rounding of the value.

    The value has at ``most`` so many digits, if that is given.
    """
    if not math.isfinite(error) or not math.isfinite(value):
        return "unbounded"
    if error == 0:
        return f"{value:.{most or 9}g}"
    place = math.floor(math.log10(max(error, 1e-9 * abs(value)) / 3))
    if most and value:
        place = max(place, math.floor(math.log10(abs(value))) + 1 - most)
    shown = Decimal(value).quantize(Decimal(1).scaleb(place)) + 0
    margin = _ceiling(Decimal(error) + abs(shown - Decimal(value)), place)
    power = max(shown.adjusted() if shown else place, margin.adjusted())
    if -5 < power < 9:
        return f"{shown:f} ± {margin:f}"
    return f"({shown.scaleb(-power):f} ± {margin.scaleb(-power):f})e{power}"
