"""Keep users' names as text in terminals, XML and spreadsheets."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from hhj_dolfinx.backend.parallel import place_decimals
from hhj_dolfinx.results.digits import rounded_up, with_error

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """Text with its control characters spelled out."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


def rounded_point(x: Sequence[float], size: float) -> str:
    """A point, to four digits of the plate's size."""
    decimals = place_decimals(size)
    return "({:.12g}, {:.12g})".format(*(round(float(v), decimals) + 0.0 for v in x))


def governing_place(found: Mapping[str, Any], size: float) -> str:
    """The place of a governing value. One with an interval is not rounded: it holds only there."""
    if "limits" in found:
        return "({:.15g}, {:.15g})".format(*found["at"])
    return rounded_point(found["at"], size)


def limited(
    limits: Sequence[float | None] | None,
    otherwise: str,
    most: int | None = None,
    factor: float = 1.0,
) -> str:
    """The middle of an interval with its ±; ``otherwise`` if there is none, or it is infinite.

    It has at ``most`` so many digits, and is multiplied by a ``factor`` for its unit.
    """
    lower, upper = limits or (None, None)
    if lower is None or upper is None or not math.isfinite(upper - lower):
        return otherwise
    return with_error(factor * (lower + upper) / 2, factor * (upper - lower) / 2, most)


def standing(case: Mapping[str, Any]) -> str:
    """Whether the error and the intervals of a case in results.json are "proved" or "estimated"."""
    return "proved" if case.get("proof", {}).get("guaranteed") else "estimated"


def error_percent(case: Mapping[str, Any]) -> str:
    """The relative error of a case in results.json."""
    error = case.get("proof", case)["relative_error"]
    if error is None or not math.isfinite(error):
        return "unbounded"
    return f"{'at most ' * (standing(case) == 'proved')}{rounded_up(100 * error, 'g')} %"


def leading(results: Mapping[str, Any], envelope: str) -> dict[str, Any]:
    """The governing values of an envelope in results.json that suit the plate, in their order."""
    found = results["governing"][envelope]
    return {field: found[field] for field in results["leading"] if field in found}


def reasons(results: Mapping[str, Any]) -> list[str]:
    """Why some figures of results.json are not proved."""
    found = (case.get("proof", {}).get("reason") for case in results["cases"].values())
    return [f"The figures are estimates, not proofs. {x}" for x in dict.fromkeys(found) if x]
