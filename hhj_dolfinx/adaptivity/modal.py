"""Natural frequencies and buckling factors, refined to a tolerance."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from dolfinx import fem

from hhj_dolfinx.adaptivity.coarse import fine_enough
from hhj_dolfinx.adaptivity.eigenvalues import Recovered, checked, recover_eigenvalues
from hhj_dolfinx.adaptivity.estimators import Estimate
from hhj_dolfinx.adaptivity.loop import Limits, check_callback, iterate
from hhj_dolfinx.adaptivity.marking import refine
from hhj_dolfinx.adaptivity.run import Run, Step
from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.fields import Piecewise
from hhj_dolfinx.model import Plate, layout_of, with_layout
from hhj_dolfinx.model.load_masses import uncounted_loads
from hhj_dolfinx.model.masses import Membrane
from hhj_dolfinx.model.notes import UNUSED_MEMBRANE, conditions, thick
from hhj_dolfinx.model.rigid import check_held
from hhj_dolfinx.model.values import Value, check_count, check_type
from hhj_dolfinx.results import Solution, combination_of
from hhj_dolfinx.results.extremes import Extremes
from hhj_dolfinx.results.fields import Probe
from hhj_dolfinx.results.spectral import Spectrum, buckle, vibrate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

type File = str | os.PathLike[str] | None

MAX_COUNT = 500
#: How often a first mesh with too few modes is split in four, if there is a tolerance.
_DOUBLINGS = 4
#: A larger estimate than this says already that the mesh is too coarse.
_WORTH_CHECKING = 0.2


class Shape:
    """One mode shape. It is read like a `Solution`, and all that it computes is collective."""

    def __init__(self, solution: Solution) -> None:
        self._solution = solution

    @property
    def u(self) -> fem.Function:
        """The deflection u_h, in Lagrange P_r."""
        return self._solution.u

    @property
    def sigma(self) -> fem.Function:
        """Its moments σ_h."""
        return self._solution.sigma

    def at(self, points: Any, *, raw: bool = False) -> Probe:
        """See `Solution.at`."""
        return self._solution.at(points, raw=raw)

    def extremes(self, field: str = "w") -> Extremes:
        """See `Solution.extremes`."""
        return self._solution.extremes(field)

    def plot(self, field: str = "w", ax: "Axes | None" = None, path: File = None) -> "Axes | None":
        """See `Solution.plot`."""
        return self._solution.plot(field, ax, path)


@dataclass(frozen=True, eq=False, repr=False)
class Eigenpairs:
    """What `Modes` and `Buckling` share. Arrays rise with the eigenvalue, the same on every rank.

    Attributes:
        plate: The plate on the last mesh.
        eigenvalues: The squared angular frequencies ω², or the buckling factors.
        relative_errors: The estimated relative error of each eigenvalue.
        shapes: The mode shapes.
        history: One record a step, with the largest of those errors.
        reason: Why the loop stopped, as for `Run`; "fixed mesh" if there was no tolerance.
        message: The same in a sentence.
    """

    plate: Plate
    eigenvalues: Array
    relative_errors: Array
    shapes: list[Shape]
    history: list[Step]
    reason: str
    message: str
    _run: Run = field(repr=False)

    @property
    def converged(self) -> bool:
        """Whether the tolerance, if there was one, was met."""
        return self.reason in ("tolerance", "fixed mesh")

    @property
    def notes(self) -> list[str]:
        """Plain sentences about the model; see `Solution.notes`. Collective."""
        return [*thick(layout := layout_of(self.plate)), *layout.notes]

    def plot(self, ax: "Axes | None" = None, path: File = None) -> "Axes | None":
        """Draw the largest estimated error against the number of cells. Collective."""
        from hhj_dolfinx.io import plots

        degree = self._run.solution.degree
        return plots.plot_convergence(self, "eigenvalues", degree, degree, ax, path)

    def write_vtu(self, path: str | os.PathLike[str]) -> None:
        """Write each shape's deflection and moments, for ParaView. Collective."""
        from hhj_dolfinx.io import output, paraview

        output.save_file(self.plate.comm, path, partial(paraview.shapes_to_vtu, self))

    def _repr_html_(self) -> str | None:
        from hhj_dolfinx.io.report import notebook

        return notebook.show_eigenpairs(self) if self.plate.comm.size == 1 else None

    def __repr__(self) -> str:
        name = type(self).__name__
        return f"<{name}: {len(self.shapes)} shapes, {self.plate.cells:,} cells. {self.message}>"


class Modes(Eigenpairs):
    """The outcome of `modes`; see `Eigenpairs`. Each shape has ∫ mass·u_h² = 1."""

    @property
    def frequencies(self) -> Array:
        """In cycles per unit of time. Their relative error is half that of the eigenvalues."""
        return np.sqrt(self.eigenvalues) / (2 * np.pi)

    @property
    def notes(self) -> list[str]:
        """Plain sentences about the model, and about loads that are not mass. Collective."""
        return [*super().notes, *uncounted_loads(layout_of(self.plate))]

    def _mass_of(self, v: Piecewise) -> float:
        spectrum: Any = self._run.solution
        return float(parallel.total(self.plate.comm, spectrum.work(v)))

    @cached_property
    def mass(self) -> float:
        """The mass of the plate, its beams and its added masses. Collective."""
        return self._mass_of(Piecewise.constant(layout_of(self.plate).grid, 1.0))

    @cached_property
    def effective_masses(self) -> Array:
        """The mass (∫ mass·u)²/∫ mass·u² that each mode moves if all supports shake. Collective.

        Examples:
            >>> found = hhj.modes(plate, count=1)
            >>> print((found.effective_masses / found.mass).round(3))
            [0.657]
        """
        lift = Piecewise.constant(layout_of(self.plate).grid, self.mass**-0.5)
        shapes = (combination_of(shape._solution).discrete.u for shape in self.shapes)
        cosines = [(self._mass_of(u + lift) - self._mass_of(u - lift)) / 4 for u in shapes]
        return self.mass * np.square(cosines)


class Buckling(Eigenpairs):
    """The outcome of `buckling`; see `Eigenpairs`. Each shape has 1 as its largest nodal value."""

    @property
    def factors(self) -> Array:
        """The factors on the membrane forces at which the plate buckles."""
        return self.eigenvalues


def _search[T: Eigenpairs](
    kind: type[T],
    solve: Callable[..., Spectrum],
    plate: Plate,
    count: int,
    degree: int,
    tolerance: float | None,
    *,
    theta: float = 0.6,
    max_cells: int | None = None,
    max_steps: int = 200,
    callback: Callable[[T], object] | None = None,
    verbose: bool = True,
    petsc_options: Mapping[str, Any] | None = None,
) -> T:
    from hhj_dolfinx.method.solvers.eigen import TooFewModes

    fixed = tolerance is None
    limits = Limits.checked(plate, degree, 0 if fixed else tolerance, theta, max_cells, max_steps)
    limits = limits._replace(power=2, max_steps=1 if fixed else max_steps)
    check_type(petsc_options or {}, Mapping, "petsc_options")
    if check_count(count, "count") > MAX_COUNT:
        raise InputError(f"count = {count} asks for more modes than the limit of {MAX_COUNT}.")
    check_callback(callback)
    if lifting := layout_of(plate).unilateral:
        raise InputError(
            f"{lifting[0].label} does not pull. A plate that may lift off is not linear, so it has "
            "no modes. Leave out tension=False, or the supports that the plate has left."
        )
    latest: list[Recovered] = []

    def analyse(current: Plate) -> tuple[Solution, Estimate]:
        current = with_layout(current, layout_of(current).for_degree(degree))
        near = (
            latest[0].values.min() if latest and latest[0].errors.max() < _WORTH_CHECKING else None
        )
        for doublings in range(_DOUBLINGS + 1):
            try:
                spectrum = solve(current, degree, count, petsc_options or {}, near)
                break
            except TooFewModes as error:
                if fixed or doublings == _DOUBLINGS or 4 * current.cells > limits.max_cells:
                    raise InputError(f"{error} Ask for fewer, or use a finer mesh.") from None
                current = refine(current)
        latest[:] = [recover_eigenvalues(spectrum)]
        if spectrum.may_lock and (fixed or latest[0].estimate.relative_error < _WORTH_CHECKING):
            finer = solve(current, degree + 2, count, petsc_options or {}, spectrum.values[0])
            better = recover_eigenvalues(finer)
            latest[:] = [checked(latest[0], better, count)]
        return spectrum, latest[0].estimate

    def outcome(run: Run) -> T:
        order = np.argsort(latest[0].values, kind="stable")[:count]
        modes, reason, message = list(run.solution.cases.values()), run.reason, run.message
        if fixed:
            reason = "fixed mesh"
            message = f"The estimated relative error is {run.estimate.relative_error:.2e}."
        shapes = [Shape(modes[i]) for i in order]
        values, errors = latest[0].values[order], latest[0].errors[order]
        return kind(run.plate, values, errors, shapes, run.history, reason, message, run)

    def report(run: Run) -> None:
        if callback is not None:
            callback(outcome(run))

    step = partial(fine_enough, analyse, buckling_factor, 0 if fixed else limits.max_cells)
    return outcome(iterate(plate, step, limits, report, verbose and not fixed))


def modes(
    plate: Plate, count: int = 6, degree: int = 3, tolerance: float | None = None, **options: Any
) -> Modes:
    """The lowest natural frequencies and their mode shapes. Collective.

    The mass is that of the sections, the beams and the plate's ``masses``. Loads and settlements
    play no part, but the plate's ``membrane`` does.

    A plate that can move freely has a frequency of 0 for each rigid-body motion.

    Args:
        plate: The plate.
        count: How many modes. A repeated frequency counts as often as it repeats.
        degree: See `solve`.
        tolerance: Refine until each ω² has at most this estimated relative error. By default the
            plate's mesh is used as it is.
        **options: ``theta``, ``max_cells``, ``max_steps``, ``callback``, ``verbose`` and
            ``petsc_options``, as for `adapt`. Options that start with ``eps_`` go to SLEPc.

    Raises:
        InputError: If a section has no density, or the mesh has fewer modes.
        SolverError: If the eigensolver does not converge.

    Examples:
        >>> print((hhj.modes(plate, count=3).frequencies / np.pi).round(3))
        [1.  2.5 2.5]
    """
    for key in ("density", "thickness"):
        (layout := layout_of(plate)).sections.require(key, "a natural frequency")
    check_held([piece for piece in layout.loose if piece.folds or layout.membrane])
    return _search(Modes, vibrate, plate, count, degree, tolerance, **options)


def buckling(
    plate: Plate,
    Nx: Value = 0.0,
    Ny: Value = 0.0,
    Nxy: Value = 0.0,
    count: int = 1,
    degree: int = 3,
    tolerance: float | None = None,
    **options: Any,
) -> Buckling:
    """The smallest positive factors on given membrane forces that buckle the plate. Collective.

    Args:
        plate: The plate. Its loads and settlements play no part. Forces that are given here take
            the place of its ``membrane``.
        Nx: The force per length along x. Tension is positive. Each force may vary over the plate.
        Ny: The same along y.
        Nxy: The shear force per length.
        count: How many factors.
        degree: See `solve`.
        tolerance: See `modes`; here it bounds the relative error of each factor.
        **options: See `modes`.

    Raises:
        InputError: If the forces cannot buckle the plate, or the mesh has fewer modes.
        SolverError: If the eigensolver does not converge.

    Examples:
        >>> print(hhj.buckling(plate, Nx=-np.pi**2).factors.round(3))
        [4.]
    """
    check_held((layout := layout_of(plate)).loose)
    membrane, given = layout.membrane, Membrane(Nx, Ny, Nxy)
    if membrane is None or given.acts:
        membrane = layout.all_over(given, "The membrane forces")
    notes = (*(note for note in layout.notes if note != UNUSED_MEMBRANE), *conditions([membrane]))
    plate = with_layout(
        plate, replace(layout, membrane=membrane, notes=tuple(dict.fromkeys(notes)))
    )
    return _search(Buckling, buckle, plate, count, degree, tolerance, **options)


def buckling_factor(plate: Plate) -> float:
    """The first buckling factor of a plate's own membrane forces, to four digits. Collective."""
    return float(buckling(plate, degree=4, tolerance=2e-5, verbose=False).factors[0])
