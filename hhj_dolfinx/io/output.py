"""Write a run's folder of results."""

import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from hhj_dolfinx.adaptivity.modal import Eigenpairs
from hhj_dolfinx.adaptivity.run import Run
from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.io import archive, summary
from hhj_dolfinx.io.atomic import staged
from hhj_dolfinx.io.case_file import check_places
from hhj_dolfinx.io.paraview import vtk_sites, write_vtu
from hhj_dolfinx.io.text import write_csv
from hhj_dolfinx.model import check_type, layout_of
from hhj_dolfinx.model.cases import checked_envelopes
from hhj_dolfinx.model.values import POSITIVE
from hhj_dolfinx.results import Solution, combination_of

#: What ParaView's calculator gives at once is left out of its file.
_NOT_FOR_PARAVIEW = ("slope_x", "slope_y", "Q", "stress_x", "stress_y", "stress_xy")
_OTHERS = ("results.vtu", "probes.csv", "cuts.csv", "solution.npz")
_BRIEF = "The run was interrupted, so only its main numbers were written."


@contextmanager
def staged_on_root(comm: MPI.Comm, folder: Path, what: str) -> Iterator[Path]:
    """`staged`, for a collective block in which rank 0 writes. Failures reach every rank."""
    with ExitStack() as stack:
        stage = comm.bcast(
            parallel.on_root(comm, lambda: stack.enter_context(staged(folder, what)))
        )
        try:
            yield stage
        except OSError as error:
            raise InputError(f"Cannot save {what}: {error}") from error
        parallel.on_root(comm, stack.close)


def save_file(comm: MPI.Comm, path: str | os.PathLike[str], write: Callable[[Path], None]) -> None:
    """Replace one file by what a collective function writes."""
    with staged_on_root(comm, Path(path).parent, str(path)) as stage:
        write(stage / Path(path).name)


def _to_vtu(
    cases: Mapping[str, Solution], names: Sequence[str], path: Path, indicators: Array | None
) -> None:
    """Write some fields of some cases; their names hold the case if there are several."""
    first = next(iter(cases.values()))
    sites = vtk_sites(combination_of(first).grid, first.degree + 1)

    def values(case: Solution, field: str) -> Array:
        return getattr(combination_of(case).fields().at(sites), field)

    fields: dict[str, Callable[[], Array]] = {
        field if len(cases) == 1 else f"{field} ({name})": partial(values, case, field)
        for name, case in cases.items()
        for field in names
    }
    write_vtu(path, sites, fields, indicators)


def solution_to_vtu(solution: Solution, path: Path, indicators: Array | None = None) -> None:
    """Write a solution's cases and combinations."""
    names = [name for name in summary.field_names(solution) if name not in _NOT_FOR_PARAVIEW]
    cases = solution.cases if solution.case is None else {solution.case: solution}
    _to_vtu(cases, names, path, indicators)


def shapes_to_vtu(found: Eigenpairs, path: Path) -> None:
    """Write mode shapes."""
    cases = {f"mode {i}": shape._solution for i, shape in enumerate(found.shapes, 1)}
    _to_vtu(cases, ("w", "Mx", "My", "Mxy"), path, found._run.estimate.indicators)


def _write_modal(
    found: Eigenpairs, folder: Path, title: str, notes: Sequence[str]
) -> dict[str, Any]:
    from hhj_dolfinx.io.report.modal import modal_report

    results = summary.summarise_modal(title, found) | {"notes": [*found.notes, *notes]}
    page = modal_report(found, results)
    with staged_on_root(found.plate.comm, folder, f"the results in {folder}") as stage:
        shapes_to_vtu(found, stage / "results.vtu")
        write_page_and_numbers(found.plate.comm, stage, page, results)
    return summary.finite(results)


def write_results(
    run: Run | Eigenpairs,
    folder: str | os.PathLike[str],
    *,
    title: str = "Plate",
    probes: Mapping[str, Any] | None = None,
    cuts: Mapping[str, Any] | None = None,
    notes: Sequence[str] = (),
    radius: float | None = None,
    proof: bool | None = None,
    envelopes: Mapping[str, Sequence[str]] | None = None,
    punching: float | None = None,
) -> dict[str, Any]:
    """Write what the command line writes. Files are replaced only if all succeed. Collective.

    They are report.html, results.json, results.vtu, and for statics probes.csv, cuts.csv and
    solution.npz.

    Args:
        run: What `adapt`, `modes` or `buckling` returned.
        folder: The folder; it is made if need be.
        title: The report's title.
        probes: Points, by name.
        cuts: Polylines or circles, by name.
        notes: Warnings to show at the top of the report, after the solution's own notes.
        radius: See `Solution.extremes`.
        proof: Whether to `prove` each case, with intervals for up to 20 probes and 20 supports. By
            default that is done if the run's estimator is "bound".
        envelopes: The cases of each envelope, by name. By default there is one, "combinations", of
            all combinations.
        punching: If given, each column gets its `Solution.punching` at this distance.

    Returns:
        The content of results.json.

    Examples:
        >>> run = hhj.adapt(plate, verbose=False)
        >>> results = hhj.write_results(run, "square", probes={"centre": (0.5, 0.5)})
        >>> round(results["cases"]["default"]["probes"]["centre"]["w"], 6)
        0.004062
    """
    from hhj_dolfinx.io.report.statics import statics_report

    check_type(title, str, "title")
    if isinstance(run, Eigenpairs):
        if probes or cuts:
            raise InputError("Probes and cuts are for statics. Read a mode with shape.at(points).")
        return _write_modal(run, Path(folder), title, notes)
    check_type(run, Run, "run")
    solution, comm, probes, cuts = run.solution, run.plate.comm, probes or {}, cuts or {}
    notes = [*solution.notes, *check_places(run.plate, probes, cuts), *notes]
    default = {"combinations": [*run.plate.combinations]} if run.plate.combinations else {}
    envelopes = checked_envelopes(
        envelopes or default, [*dict.fromkeys([*run.plate.cases, *solution.cases])]
    )
    envelopes = {
        name: kept
        for name, cases in envelopes.items()
        if (kept := [x for x in cases if x in solution.cases])
    }
    punching = None if punching is None else POSITIVE.check(punching, "punching")
    cut = {
        name: {label: case.cut(along) for label, along in cuts.items()}
        for name, case in solution.cases.items()
    }
    proof = run.estimate.name == "bound" if proof is None else proof
    results = summary.summarise(title, run, probes, cut, radius, proof, envelopes, punching)
    results["notes"] = list(notes)
    page, fields = statics_report(run, results, probes, cuts, cut), summary.field_names(solution)

    def samples(line: Any) -> Any:
        values = summary.columns(line, ["Mn", "Mnt", "Qn", *fields]).values()
        return zip(line.s.tolist(), *line.points.T.tolist(), *values, strict=True)

    def write_tables() -> None:
        names = [*fields, "singular", "singular_shear"]
        probed = (
            [case, name, *map(float, probes[name][:2]), *(values[key] for key in names)]
            for case, found in results["cases"].items()
            for name, values in found["probes"].items()
        )
        write_csv(stage / "probes.csv", ["case", "probe", "x", "y", *names], probed)
        along = ["Mn", "Mnt", "Qn", *names]
        sampled = (
            [case, name, *row]
            for case, lines in cut.items()
            for name, line in lines.items()
            for row in samples(line)
        )
        write_csv(stage / "cuts.csv", ["case", "cut", "s", "x", "y", *along], sampled)

    with staged_on_root(comm, Path(folder), f"the results in {folder}") as stage:
        parallel.on_root(comm, write_tables)
        solution_to_vtu(solution, stage / "results.vtu", run.estimate.indicators)
        archive.write(solution, stage / "solution.npz")
        write_page_and_numbers(comm, stage, page, results)
    return summary.finite(results)


def write_numbers(
    run: Run | Eigenpairs, folder: Path, title: str, probes: Mapping[str, Any], notes: Sequence[str]
) -> dict[str, Any]:
    """Write what takes no time, for a run that was interrupted: results.json and a short report.

    Files of an earlier run that these do not replace are removed. Collective.
    """
    from hhj_dolfinx.io.report.statics import brief_report

    if isinstance(run, Eigenpairs):
        results = summary.summarise_modal(title, run)
    else:
        results = summary.summarise_briefly(title, run, probes)
    results["notes"] = [*layout_of(run.plate).notes, *notes, _BRIEF]
    page, comm = brief_report(run, results), run.plate.comm

    def remove_others() -> None:
        for name in _OTHERS:
            (folder / name).unlink(missing_ok=True)

    with staged_on_root(comm, folder, f"the results in {folder}") as stage:
        write_page_and_numbers(comm, stage, page, results)
    parallel.on_root(comm, remove_others)
    return summary.finite(results)


def write_page_and_numbers(comm: MPI.Comm, stage: Path, page: str, results: dict[str, Any]) -> None:
    """Write report.html and results.json. Collective."""

    def write() -> None:
        (stage / "report.html").write_text(page, encoding="utf-8")
        (stage / "results.json").write_text(json.dumps(summary.finite(results), indent=1) + "\n")

    parallel.on_root(comm, write)
