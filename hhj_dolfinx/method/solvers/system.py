"""What every solver offers."""

from abc import abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager

from hhj_dolfinx.method.discrete import DiscreteSolution
from hhj_dolfinx.method.loading import Loading


class System(AbstractContextManager):
    """A problem's matrix, factorised once. Use it in a ``with`` block, which frees the factors.

    Construction and all methods are collective.
    """

    @abstractmethod
    def solve(self, loadings: Sequence[Loading]) -> list[DiscreteSolution]:
        """Solve equations (2.8) for each loading. It may be called any number of times.

        Raises:
            SolverError: If the linear solver fails, or round-off ruins the answer.
        """
