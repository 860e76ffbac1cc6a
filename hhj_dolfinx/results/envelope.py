"""The least and the greatest results over several load cases. All is collective."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hhj_dolfinx.results.extremes import Extreme, Extremes


@dataclass(frozen=True, eq=False)
class Span:
    """The range of a result over the cases of an `Envelope`. Each is an array if the result is.

    Attributes:
        min: The least value.
        max: The greatest value.
        min_case: The case that gives the least; of several that tie, the first.
        max_case: The case that gives the greatest.
    """

    min: Any
    max: Any
    min_case: Any
    max_case: Any

    @classmethod
    def of(cls, names: Sequence[str], values: Sequence[Any]) -> "Span":
        """From a result in each of some cases."""
        rows = np.array(values, dtype=float)
        low, high, tie = rows.min(axis=0), rows.max(axis=0), 1e-9 * np.abs(rows).max(axis=0)
        cases = (np.array(names)[x.argmax(axis=0)] for x in (rows <= low + tie, rows >= high - tie))
        return cls(*(x if x.ndim else x.item() for x in (low, high, *cases)))


class Spans:
    """A probe, a cut or a reaction in several cases. Each of its results is read as a `Span`."""

    def __init__(self, found: Mapping[str, Any]) -> None:
        self._found = found

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        names, values = [*self._found], [getattr(x, name) for x in self._found.values()]
        if name in ("name", "points", "s", "normal", "length", "lengths", "thickness"):
            return values[0]
        if name.startswith("singular"):
            return np.any(values, axis=0)
        if callable(values[0]):
            return lambda *args: _spans(names, [method(*args) for method in values])
        return _spans(names, values)


def _spans(names: Sequence[str], values: Sequence[Any]) -> Any:
    if isinstance(values[0], Extremes):
        return _extremes(dict(zip(names, values, strict=True)))
    if isinstance(values[0], float | tuple | np.ndarray):
        return Span.of(names, values)
    return values[0] and Spans(dict(zip(names, values, strict=True)))


def _extremes(found: Mapping[str, Extremes]) -> Extremes:
    """The cases are compared by their regular extremes, since a singular one has no value."""

    def governing(end: str) -> Extreme:
        each = {name: getattr(x, end) for name, x in found.items()}
        span = Span.of([*each], [(x.regular or x).value for x in each.values()])
        own = each[case := getattr(span, f"{end}_case")]
        return replace(own, case=case, regular=own.regular and replace(own.regular, case=case))

    return Extremes(governing("min"), governing("max"))


class _Force(Spans):
    """The reactions of one support. It stands for the `Span` of its force."""

    def __getattr__(self, name: str) -> Any:
        if name in ("min", "max", "min_case", "max_case"):
            return getattr(self.force, name)
        return super().__getattr__(name)


class Envelope:
    """What `Solution.envelope` returns. It is read like a solution, with a `Span` for each value.

    Attributes:
        cases: The names of its load cases and combinations.
    """

    def __init__(self, solutions: Mapping[str, Any]) -> None:
        self._solutions, self.cases = solutions, tuple(solutions)

    def _each(self, read: Any) -> dict[str, Any]:
        return {name: read(solution) for name, solution in self._solutions.items()}

    def _by_name(self, read: Any, kind: type[Spans] = Spans) -> dict[str, Any]:
        found = self._each(read)
        return {
            key: kind({name: x[key] for name, x in found.items()}) for key in found[self.cases[0]]
        }

    def at(self, points: Any) -> Any:
        """See `Solution.at`: ``envelope.at(points).Mx_top.min``."""
        return Spans(self._each(lambda solution: solution.at(points)))

    def cut(self, along: Any, samples: int = 101) -> Any:
        """See `Solution.cut`: ``envelope.cut(line).shear.max``, or ``.integral("Mn").min``."""
        return Spans(self._each(lambda solution: solution.cut(along, samples)))

    def extremes(self, field: str = "w", *, radius: float | None = None) -> Extremes:
        """See `Solution.extremes`. Each extreme has the ``case`` that governs."""
        return _extremes(self._each(lambda solution: solution.extremes(field, radius=radius)))

    def punching(self, distance: float) -> dict[str, Any]:
        """See `Solution.punching`: ``envelope.punching(0.4)[name].forces.max``."""
        return self._by_name(lambda solution: solution.punching(distance))

    @cached_property
    def reactions(self) -> dict[str, Any]:
        """By name: ``.min`` and ``.max`` of the force, and ``.point_forces.max`` and the like."""
        return self._by_name(lambda solution: solution.reactions, _Force)

    @cached_property
    def beams(self) -> dict[str, Any]:
        """By name: ``.at(points).moment.min``, or ``.extremes("shear")``."""
        return self._by_name(lambda solution: solution.beams)

    def __repr__(self) -> str:
        return f"<Envelope of {', '.join(map(repr, self.cases))}>"
