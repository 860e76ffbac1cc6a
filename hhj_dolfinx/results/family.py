"""What the load cases and combinations of one solve have in common. All is collective."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from hhj_dolfinx.method import DiscreteSolution, Problem, Space

if TYPE_CHECKING:
    from hhj_dolfinx.results.load_cases import LoadCases

#: The most that `Family.shared` keeps.
_KEPT = 2000


class Family(ABC):
    """The load cases and combinations of one plate on one mesh.

    Attributes:
        problem: The problem, in which all supports pull.
        solutions: The discrete solutions that were solved for, by name.
        names: The load cases, and then the combinations.
        together: Whether all load cases together are one more solution than those.
        remarks: Notes of the run that found them.
    """

    solutions: Mapping[str, DiscreteSolution]
    names: list[str]
    together: bool

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.remarks: list[str] = []
        self._shared: dict[Any, Any] = {}

    @abstractmethod
    def own(self, name: str | None) -> "LoadCases":
        """The linear cases that a name is a sum of."""

    def shares(self, name: str | None) -> Mapping[Any, float]:
        """The factor on each of the `solutions` that a name is the sum of."""
        return {name: 1.0}

    def shared[T](self, key: Any, make: Callable[[], T]) -> T:
        """What depends on the mesh alone, such as a located cut, made once for all cases."""
        if key not in self._shared:
            if len(self._shared) >= _KEPT:
                del self._shared[next(iter(self._shared))]
            self._shared[key] = make()
        self._shared[key] = self._shared.pop(key)  # what was used last is dropped last
        return self._shared[key]

    def release(self) -> None:
        """Free all that it holds, at once; its caches refer back to it. It is then of no use."""
        vars(self).clear()

    def space(self, element: Any) -> Space:
        """A function space that all cases share."""
        return self.shared(element, lambda: Space(self.problem.grid, element))
