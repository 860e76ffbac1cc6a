"""What a plate is solved for: one set of loads and settlements."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, weighted_sum
from hhj_dolfinx.fields import Piecewise
from hhj_dolfinx.method.prescribed import Prescribed


@dataclass(frozen=True, eq=False)
class Projection:
    """A load as a polynomial on each of a term's items: cells, sides or points.

    Attributes:
        degree: The polynomials' degree.
        coefficients: ``(dimension, items)``, in the orthonormal basis.
        remainder: On each item, the root mean square of what the polynomial leaves out.
        doubt: How far its mean over each item may be off, where quadrature meets a jump.
    """

    degree: int
    coefficients: Array
    remainder: Array
    doubt: Array

    def __post_init__(self) -> None:
        for array in (self.coefficients, self.remainder, self.doubt):
            array.flags.writeable = False

    @staticmethod
    def combine(parts: Sequence["Projection"], factors: Array) -> "Projection":
        """A linear combination of loads of one degree. Their remainders do not cancel."""
        coefficients = weighted_sum([part.coefficients for part in parts], factors)
        remainder = weighted_sum([part.remainder for part in parts], np.abs(factors))
        doubt = weighted_sum([part.doubt for part in parts], np.abs(factors))
        return Projection(parts[0].degree, coefficients, remainder, doubt)


@dataclass(frozen=True, eq=False)
class Loading:
    """A load case, a combination or the inertia of a mode, on one mesh. It does not change.

    Attributes:
        loads: The load on each term that has one.
        settlements: The factor on the stated motion of each support that moves, by its index.
        prescribed: What the rigid supports impose, if any of the plate's can move.
        curvature: The curvature κ that heat gives a free plate, if there is any.
        thermal_deflection: A deflection typical of that curvature. It scales tolerances, since a
            clamped plate shows none of it.
        raised: In a dual problem, the elastic supports whose far ends move by 1.
        offsets: In the search for contact, further motions of some elastic supports' far ends.
    """

    loads: Mapping[Any, Projection] = field(default_factory=dict)
    settlements: Mapping[int, float] = field(default_factory=dict)
    prescribed: Prescribed | None = None
    curvature: Piecewise | None = None
    thermal_deflection: float = 0.0
    raised: frozenset[int] = frozenset()
    offsets: Mapping[Any, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("loads", "settlements"):
            object.__setattr__(self, name, MappingProxyType(dict(getattr(self, name))))

    @cached_property
    def rough(self) -> bool:
        """Whether it has anything but pressures, and so may cause singular points of its own."""
        others = any(getattr(term, "dim", None) != 2 for term in self.loads)
        return bool(others or self.prescribed or self.curvature)

    @staticmethod
    def combine(parts: Sequence["Loading"], factors: Array | None = None) -> "Loading":
        """Several loadings at once, each times its factor; by default 1."""
        weights = np.ones(len(parts)) if factors is None else factors

        def total(combine: Callable[..., Any], values: list[Any]) -> Any:
            given = [i for i, value in enumerate(values) if value is not None]
            return combine([values[i] for i in given], weights[given]) if given else None

        def by_key(combine: Callable[..., Any], maps: list[Mapping[Any, Any]]) -> dict[Any, Any]:
            keys = dict.fromkeys(key for each in maps for key in each)
            return {key: total(combine, [each.get(key) for each in maps]) for key in keys}

        return Loading(
            by_key(Projection.combine, [part.loads for part in parts]),
            by_key(np.dot, [part.settlements for part in parts]),
            total(Prescribed.combine, [part.prescribed for part in parts]),
            total(Piecewise.combine, [part.curvature for part in parts]),
            float(np.abs(weights) @ [part.thermal_deflection for part in parts]),
        )
