"""The colour scale of plots and reports: red for positive values, and blue for negative ones."""

import numpy as np

from hhj_dolfinx.backend import Array

#: This fraction of the area, at each end of the range, may lie beyond the scale.
_PEAK_AREA = 3e-3
#: From zero outwards, after ColorBrewer's RdBu (C. Brewer, Pennsylvania State University).
_POSITIVE = ("#fff3ea", "#f9c4a9", "#ec9374", "#d25849", "#a51429")
_NEGATIVE = ("#edf5fa", "#b8d8e9", "#7bb6d6", "#3c8abe", "#1b5a9c")

RAMPS = (_NEGATIVE, _POSITIVE)


def scale_range(values: Array, areas: Array, noise: float = 0.0) -> tuple[float, float]:
    """The ends of a scale that a narrow peak does not wash out.

    Args:
        values: Samples of a field.
        areas: The area that each stands for.
        noise: An end up to this size is zero.
    """
    ends, least, most = [_PEAK_AREA, 1 - _PEAK_AREA], values.min(), values.max()
    low, high = np.quantile(values, ends, weights=areas, method="inverted_cdf")
    spread = max(high - low, 1e-3 * most, -1e-3 * least)
    low = low if low - least > 0.15 * spread else least
    high = high if most - high > 0.15 * spread else most
    noise = max(noise, 0.004 * spread)
    return (low if abs(low) > noise else 0.0), (high if abs(high) > noise else 0.0)


def shade(position: float) -> str:
    """The colour of a position between -1 and 1."""
    ramp = _POSITIVE if position > 0 else _NEGATIVE
    channels = np.array([list(bytes.fromhex(colour[1:])) for colour in ramp]).T
    stops = np.linspace(0, 1, len(ramp))
    return "#" + bytes(int(np.interp(abs(position), stops, channel)) for channel in channels).hex()
