"""Write a run's folder of results."""

import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from hhj_dolfinx.adaptivity.modal import Eigenpairs
from hhj_dolfinx.adaptivity.run import Run
from hhj_dolfinx.backend import parallel
from hhj_dolfinx.backend.units import Units
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.io import archive, summary
from hhj_dolfinx.io.atomic import staged
from hhj_dolfinx.io.case_file import check_places
from hhj_dolfinx.io.console import Progress
from hhj_dolfinx.io.governing import leading_fields
from hhj_dolfinx.io.paraview import SIZES, shapes_to_vtu, solution_to_vtu
from hhj_dolfinx.io.tables import write_cuts, write_probes
from hhj_dolfinx.model import check_choice, check_type, layout_of
from hhj_dolfinx.model.cases import checked_envelopes
from hhj_dolfinx.model.values import POSITIVE
from hhj_dolfinx.results import Solution

_OTHERS = ("results.vtu", "probes.csv", "cuts.csv", "solution.npz")
_BRIEF = "The run was cut short, so only its main numbers were written."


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


def _units(stated: Mapping[str, str] | None) -> dict[str, Any]:
    """The entry of results.json on the units, if there are any."""
    return {"units": asdict(units)} if (units := Units.of(stated)) else {}


def _write_modal(
    found: Eigenpairs,
    folder: Path,
    title: str,
    notes: Sequence[str],
    vtu: str | None,
    units: dict[str, Any],
) -> dict[str, Any]:
    from hhj_dolfinx.io.report.modal import modal_report

    results = summary.summarise_modal(title, found) | units
    results["notes"] = list(dict.fromkeys([*found.notes, *notes]))
    page = modal_report(found, results)
    with staged_on_root(found.plate.comm, folder, f"the results in {folder}") as stage:
        if vtu != "none":
            shapes_to_vtu(found, stage / "results.vtu", vtu)
        write_page_and_numbers(found.plate.comm, stage, page, results)
    _remove(found.plate.comm, folder, ["results.vtu"] * (vtu == "none"))
    return summary.finite(results)


def _remove(comm: MPI.Comm, folder: Path, names: Sequence[str]) -> None:
    """Remove files of an earlier run that this one has not replaced."""
    for name in names:
        parallel.on_root(comm, partial((folder / name).unlink, missing_ok=True))


def _envelopes(
    solution: Solution, stated: Mapping[str, Sequence[str]] | None
) -> dict[str, list[str]]:
    """The envelopes to report, without the load cases that have no solution of their own."""
    plate = solution.plate
    default = {"combinations": [*plate.combinations]} if plate.combinations else {}
    envelopes = checked_envelopes(
        stated or default, [*dict.fromkeys([*plate.cases, *solution.cases])]
    )
    kept = {name: [x for x in cases if x in solution.cases] for name, cases in envelopes.items()}
    return {name: cases for name, cases in kept.items() if cases}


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
    vtu: str | None = None,
    verbose: bool = False,
    units: Mapping[str, str] | None = None,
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
        vtu: The size of results.vtu, as for `Solution.write_vtu`; or "none".
        verbose: Say on rank 0 what is being done, once it has taken a few seconds.
        units: The "force" and the "length" that the numbers are in, to label them with.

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
    check_choice(vtu or "full", SIZES, "vtu")
    labels = _units(units)
    if isinstance(run, Eigenpairs):
        if probes or cuts:
            raise InputError("Probes and cuts are for statics. Read a mode with shape.at(points).")
        return _write_modal(run, Path(folder), title, notes, vtu, labels)
    check_type(run, Run, "run")
    solution, comm, probes, cuts = run.solution, run.plate.comm, probes or {}, cuts or {}
    moved, progress = check_places(run.plate, probes, cuts), Progress(verbose)
    asked = summary.Asked(
        probes,
        cuts,
        radius,
        run.estimate.name == "bound" if proof is None else proof,
        _envelopes(solution, envelopes),
        None if punching is None else POSITIVE.check(punching, "punching"),
    )
    results, sampled = summary.summarise(title, run, asked, progress)
    results |= labels | {"notes": list(dict.fromkeys([*solution.notes, *moved, *notes]))}
    results["leading"] = leading_fields(layout_of(run.plate), Units.of(units))
    progress("Making the report")
    page, fields = (
        statics_report(run, results, probes, cuts, sampled),
        summary.field_names(solution),
    )
    with staged_on_root(comm, Path(folder), f"the results in {folder}") as stage:
        progress("Writing the tables")
        parallel.on_root(comm, partial(write_probes, stage / "probes.csv", results, probes, fields))
        parallel.on_root(comm, partial(write_cuts, stage / "cuts.csv", sampled, fields))
        if vtu != "none":
            progress("Writing results.vtu")
            solution_to_vtu(solution, stage / "results.vtu", run.estimate.indicators, vtu)
        progress("Writing solution.npz")
        archive.write(solution, stage / "solution.npz")
        write_page_and_numbers(comm, stage, page, results)
    _remove(comm, Path(folder), ["results.vtu"] * (vtu == "none"))
    return summary.finite(results)


def write_numbers(
    run: Run | Eigenpairs,
    folder: Path,
    title: str,
    probes: Mapping[str, Any],
    notes: Sequence[str],
    units: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """Write what takes no time, for a run that was interrupted: results.json and a short report.

    Files of an earlier run that these do not replace are removed. Collective.
    """
    from hhj_dolfinx.io.report.statics import brief_report

    if isinstance(run, Eigenpairs):
        results = summary.summarise_modal(title, run)
    else:
        results = summary.summarise_briefly(title, run, probes)
    results |= _units(units)
    results["notes"] = list(dict.fromkeys([*layout_of(run.plate).notes, *notes, _BRIEF]))
    page, comm = brief_report(run, results), run.plate.comm

    with staged_on_root(comm, folder, f"the results in {folder}") as stage:
        write_page_and_numbers(comm, stage, page, results)
    _remove(comm, folder, _OTHERS)
    return summary.finite(results)


def write_page_and_numbers(comm: MPI.Comm, stage: Path, page: str, results: dict[str, Any]) -> None:
    """Write report.html and results.json. Collective."""

    def write() -> None:
        (stage / "report.html").write_text(page, encoding="utf-8")
        (stage / "results.json").write_text(json.dumps(summary.finite(results), indent=1) + "\n")

    parallel.on_root(comm, write)
