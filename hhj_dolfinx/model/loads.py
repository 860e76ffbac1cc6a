"""Loads."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

from hhj_dolfinx.model.values import FINITE, Item, Range, Value


@dataclass(frozen=True, eq=False)
class Pressure(Item):
    """Force per area, positive in the direction of positive deflection.

    Args:
        value: The pressure.
        over: The region; by default the whole plate.
        name: The load's name in messages.
    """

    value: Value
    over: Any = None
    _: KW_ONLY
    name: str | None = None

    ranges: ClassVar[dict[str, Range]] = {"value": FINITE}
