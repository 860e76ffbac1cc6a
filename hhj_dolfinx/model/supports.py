"""Supports along lines."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

from hhj_dolfinx.model.values import Item


@dataclass(frozen=True, eq=False)
class Support(Item):
    """The base of all supports.

    Args:
        along: The line.
        name: The support's name in messages.
    """

    along: Any
    _: KW_ONLY
    name: str | None = None

    holds_slope: ClassVar[bool] = False


@dataclass(frozen=True, eq=False)
class Clamped(Support):
    """A part of the boundary that neither deflects nor turns.

    Args:
        along: The line.
        name: The support's name in messages.
    """

    holds_slope: ClassVar[bool] = True


@dataclass(frozen=True, eq=False)
class SimplySupported(Support):
    """A hinged edge, or an inner wall with the plate continuous over it.

    Args:
        along: The line.
        name: The support's name in messages.
    """
