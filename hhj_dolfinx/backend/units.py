"""Quantities as people type them, read with Pint. Nothing is collective.

Only a number and a product of units with small powers reach Pint, which would evaluate more.
"""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

from hhj_dolfinx.errors import InputError

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
_QUANTITY = re.compile(rf"((?>{_NUMBER})) *((?:1 */|[/°%µμ]|[^\W\d_]).{{0,40}})")
_INCHES = r"(\d+\.?\d*)(?:[ -](\d+)/([1-9]\d*))?|(\d+)/([1-9]\d*)"
_FEET = re.compile(
    rf"""(-?)(?:(\d+\.?\d*)['′’][ -]*)?(?:(?:{_INCHES}) ?(?:["″”]|in\.?|inch(?:es)?))?"""
)
_FACTOR = re.compile(r" *([/*·⋅.-]?) *([()]|%|°?[^\W\d]*)(?:(?:\^|\*\*)?(-?[1-6]))?")
#: What engineers write, and Pint does not know or takes for something else.
_WORDS = {"°": "degree", "%": "percent", "kips": "kip", "lbs": "lb", "KN": "kN", "k": "kip"}
_WORDS |= {f"{mark}{x}": f"delta_deg{x}" for mark in ("°", "deg") for x in "CF"}
_WORDS |= {"psf": "lb/ft**2", "pcf": "lb/ft**3", "pci": "lb/inch**3", "plf": "lb/ft"}
_WORDS |= {"ksf": "kip/ft**2", "kcf": "kip/ft**3", "klf": "kip/ft"}
_WORDS |= {f + x: f"{f}*{x}" for f in ("N", "kN", "MN") for x in ("m", "cm", "mm")}


class Dimension(NamedTuple):
    """A kind of quantity: its name with its article, and the powers of its base units."""

    name: str
    force: int = 0
    length: int = 0
    second: int = 0
    kelvin: int = 0
    degree: int = 0


LENGTH, FORCE = Dimension("a length", 0, 1), Dimension("a force", 1)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _unit(text: str, pound: str = "lb") -> Any:
    """Pint's quantity of one unit."""
    plain, terms, at = unicodedata.normalize("NFKC", text).replace("−", "-").strip(), "1", 0
    at = len(start[0]) if (start := re.match(r"1 *(?=/)", plain)) else 0
    plain = plain.removesuffix(".")
    if re.search(r"(?i)\btons?\b", plain):
        raise InputError("a ton may be metric, short or long. Write t, tf, kg or lb.")
    if re.search(r"/ *[^()/ ]*[\w°](?:[·⋅. ]|-(?!\d)|(?<!\*)\*(?!\*)) *[^\W\d]", plain):
        raise InputError(f"the unit {text!r:.60} is ambiguous. Use brackets, as in kN/(m·rad).")
    try:
        while at < len(plain):
            found = _FACTOR.match(plain, at)
            if not (found and found[2]) or len(plain) > 40:
                raise ValueError
            (sign, word, power), at = found.groups(), found.end()
            # A power goes with the last unit of a word, as in kNm².
            term = re.sub(r"\blb\b", pound, _WORDS.get(word, word)) + f"**{power}" * bool(power)
            term = {"(": "(1", ")": term}.get(word, f"({term})")
            terms += term if word == ")" else f"{'/' if sign == '/' else '*'}{term}"
        unit = _registry().Quantity(terms)
        if not plain or not 0 < unit.to_base_units().magnitude < math.inf:
            raise ValueError
    except Exception:  # Pint lets its tokenizer's errors through
        raise InputError(f"the unit {text!r:.60} is unknown. Mind the letter case.") from None
    return unit


def _ratio(text: str, target: Any) -> float | None:
    """How many of a target make one unit. A pound is a mass or a force, whichever fits."""
    for unit in (_unit(text), _unit(text, "lbf")):
        if unit.dimensionality == target.dimensionality:
            return float(f"{(unit / target).to('dimensionless').magnitude:.15g}")
    return None


def length_ratio(unit: Any, target: Any) -> float:
    """How many of a ``target`` unit of length make one ``unit``."""
    for given in (unit, target):
        if not isinstance(given, str) or _ratio(given, _unit("m")) is None:
            raise InputError(f"{given!r:.60} is no unit of length.")
    return _ratio(unit, _unit(target)) or 1.0


def as_quantity(text: str) -> tuple[float, str] | None:
    """The number and the unit of a text, if it looks like a quantity."""
    text = " ".join(text.replace("−", "-").split())
    if len(text) < 60 and (found := _FEET.fullmatch(text)) and any(found.groups()[1:]):
        feet, whole, a, b, c, d = (float(part or 0) for part in found.groups()[1:])
        return (12 * feet + whole + (a + c) / (b + d or 1)) * (-1 if found[1] else 1), "inch"
    return (float(found[1]), found[2]) if (found := _QUANTITY.fullmatch(text)) else None


@dataclass(frozen=True)
class Units:
    """The units of force and of length. Time is in seconds, and mass is force·s²/length."""

    force: str
    length: str

    def __post_init__(self) -> None:
        length_ratio(self.length, "m")
        if not isinstance(self.force, str) or _ratio(self.force, _unit("N")) is None:
            raise InputError(f"{self.force!r:.60} is no unit of force.")

    @classmethod
    def of(cls, stated: Mapping[str, str] | None) -> "Units | None":
        """The units in a user's mapping, if there is one."""
        if stated and not (isinstance(stated, Mapping) and set(stated) == {"force", "length"}):
            raise InputError(f"units must name a force and a length, not {stated!r:.80}.")
        return cls(**stated) if stated else None

    def convert(self, number: float, unit: str, dimension: Dimension) -> float:
        """A quantity in these units, or an InputError if it is not of the dimension."""
        bases = (_unit(self.force, "lbf"), *map(_unit, (self.length, "s", "K", "degree")))
        target = math.prod(base**power for base, power in zip(bases, dimension[1:], strict=True))
        if (ratio := _ratio(unit, target)) is None:
            weight = dimension.second == 2 and _ratio(unit, target * _unit("m/s²")) is not None
            hint = " That is a weight: give the mass, as in kg." * weight
            raise InputError(f"it must be {dimension.name}, which {unit!r:.60} is not.{hint}")
        if not math.isfinite(value := float(f"{number * ratio:.15g}")):
            raise InputError("the number is too large.")
        return value

    def label(self, dimension: Dimension) -> str:
        """The unit of a dimension, such as kN/m²."""
        names = (self.force, self.length, "s", "K", "°")
        terms = [
            (x + "  ²³⁴"[abs(n)].strip(), n) for x, n in zip(names, dimension[1:], strict=True)
        ]
        above, below = ([x for x, n in terms if sign * n > 0] for sign in (1, -1))
        return "/".join(["·".join(above) or "1" * bool(below), *below])
