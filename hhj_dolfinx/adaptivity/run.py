"""The record of an adaptive run."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

from hhj_dolfinx.adaptivity.estimators import Estimate
from hhj_dolfinx.model import Plate
from hhj_dolfinx.results import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Step:
    """One step of an adaptive run.

    Attributes:
        cells: The number of cells.
        dofs: The number of moment and deflection dofs.
        estimate: The estimated error.
        relative_error: The same, relative to the moments.
        seconds: The time to refine to this mesh, solve and estimate.
    """

    cells: int
    dofs: int
    estimate: float
    relative_error: float
    seconds: float


@dataclass(frozen=True, eq=False)
class Run:
    """The outcome of `adapt`.

    Attributes:
        solution: The last solution.
        estimate: Its estimate.
        history: One record a step.
        reason: Why the loop stopped: "tolerance", "max_cells", "max_steps", "round-off",
            "solver" or "stopped". A callback sees "running".
        message: The same in a sentence.
    """

    solution: Solution
    estimate: Estimate
    history: list[Step]
    reason: str = "running"
    message: str = ""

    @property
    def converged(self) -> bool:
        """Whether the tolerance was met."""
        return self.reason == "tolerance"

    @property
    def plate(self) -> Plate:
        """The plate on the last mesh."""
        return self.solution.plate

    def plot(
        self, ax: "Axes | None" = None, path: str | os.PathLike[str] | None = None
    ) -> "Axes | None":
        """Draw the estimated error against the number of cells; see `Solution.plot`. Collective."""
        from hhj_dolfinx.io import plots

        degree, name = self.solution.degree, self.estimate.name
        return plots.plot_convergence(self, name, degree, degree / 2, ax, path)

    def _repr_html_(self) -> str | None:
        from hhj_dolfinx.io.report import notebook

        return notebook.show_run(self) if self.plate.comm.size == 1 else None

    def __repr__(self) -> str:
        return f"<Run: {len(self.history)} steps, {self.plate.cells:,} cells. {self.message}>"


def progress(history: list[Step]) -> str:
    """The last step's line in the table of a run, under the heading if it is the first."""
    step, head = history[-1], "step      cells    unknowns   estimate  relative seconds\n"
    return (
        f"{head * (len(history) == 1)}{len(history):4} {step.cells:10,} {step.dofs:11,} "
        f"{step.estimate:10.3e} {step.relative_error:9.2e} {step.seconds:7.2f}"
    )
