"""The command line."""

import argparse
import shlex
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import hhj_dolfinx as hhj
from hhj_dolfinx.adaptivity.estimators import check_estimator
from hhj_dolfinx.adaptivity.loop import Limits, default_max_cells
from hhj_dolfinx.backend import parallel
from hhj_dolfinx.backend.memory import reuse_freed_memory
from hhj_dolfinx.io import console
from hhj_dolfinx.io.atomic import check_writable
from hhj_dolfinx.io.console import say
from hhj_dolfinx.io.output import write_numbers
from hhj_dolfinx.io.paraview import SIZES
from hhj_dolfinx.io.watch import Watch, survived
from hhj_dolfinx.model import layout_of
from hhj_dolfinx.model.values import NOT_NEGATIVE, POSITIVE, check_count, check_degree

DONE, FAILED, BAD_INPUT, NOT_REACHED, INTERRUPTED = 0, 1, 2, 3, 130
_STATUS = """exit status:
  0 done; 1 the solve failed; 2 bad input; 3 results written, tolerance not reached"""
#: With fewer unknowns times cases than this, an interrupted run still writes all its files.
_SMALL = 500_000


class _Parser(argparse.ArgumentParser):
    def _print_message(self, message: str, file: Any = None) -> None:
        say(message.rstrip("\n"), file or sys.stderr)


def _parser() -> argparse.ArgumentParser:
    looks: dict[str, Any] = {
        "epilog": _STATUS,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
    }
    parser = _Parser("hhj-dolfinx", description="Solve thin plates to a stated accuracy.", **looks)
    parser.add_argument("--version", action="version", version=f"hhj-dolfinx {hhj.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    new = commands.add_parser("new", help="write a commented case file to start from")
    new.add_argument(
        "case", nargs="?", type=Path, default=Path("case.toml"), help="its name (case.toml)"
    )
    new.set_defaults(act=_new)

    text = "read a case, and draw its model with its notes and total loads, without solving"
    check = commands.add_parser("check", help=text, description=f"{text.capitalize()}.")
    check.add_argument("case", type=Path, metavar="CASE", help="the TOML case file")
    check.add_argument("--out", type=Path, metavar="DIR", help="where model.html goes (CASE-check)")
    check.set_defaults(act=_check)

    def analysis(name: str, text: str, act: Any) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=text, description=f"{text.capitalize()}.", **looks)
        add = command.add_argument
        add("case", type=Path, metavar="CASE", help="the TOML case file")
        add("--out", type=Path, metavar="DIR", help="where results go (a folder beside the case)")
        add("--degree", type=int, metavar="R", help="degree of the deflection (by the tolerance)")
        add("--tolerance", type=float, metavar="T", help="relative error (0.001)")
        add("--max-cells", type=int, metavar="N", help="the largest mesh (by the memory)")
        text = "the ParaView file: at full order, small, or none (full if it is under 40 MB)"
        add("--vtu", choices=SIZES, help=text)
        command.set_defaults(act=act)
        return command

    solve = analysis("solve", "find deflections, moments and reactions, and write a report", _solve)
    text = "peaks are sought this far from singular points (the thickness)"
    solve.add_argument("--radius", type=float, metavar="D", help=text)
    text = "give each column's punching shear, this far from its faces"
    solve.add_argument("--punching", type=float, metavar="D", help=text)
    text = "stop on the estimate, and give no bounds or intervals"
    solve.add_argument("--no-proof", dest="proof", action="store_false", help=text)
    for name, text, count in (
        ("modes", "find natural frequencies", 6),
        ("buckle", "find buckling factors", 1),
    ):
        command = analysis(name, f"{text} and their shapes, and write a report", _eigenvalues)
        command.add_argument(
            "--count", type=int, default=count, metavar="K", help=f"how many ({count})"
        )
    export = commands.add_parser("export", help="write the ParaView file of a saved solution")
    export.add_argument(
        "solution", type=Path, metavar="SOLUTION", help="a solution.npz, or its folder"
    )
    export.add_argument("--out", type=Path, metavar="FILE", help="the file (results.vtu beside it)")
    export.add_argument("--vtu", choices=SIZES[:2], default="full", help="its size (full)")
    export.set_defaults(act=_export)
    return parser


def _new(args: argparse.Namespace, _: object) -> int:
    def write() -> None:
        try:
            args.case.parent.mkdir(parents=True, exist_ok=True)
            with args.case.open("xb") as stream:
                stream.write((Path(__file__).parent / "io" / "starter.toml").read_bytes())
        except OSError as error:
            raise hhj.InputError(f"Cannot write {args.case}: {error.strerror}.") from None

    parallel.on_root(MPI.COMM_WORLD, write)
    say(f"Wrote {args.case}. Edit it, then run: hhj-dolfinx solve {shlex.quote(str(args.case))}")
    return DONE


def _degree_for(tolerance: float, cells: int) -> int:
    """The degree that is quickest on floors; a very fine first mesh has no use for the higher."""
    return 4 if 0 < tolerance < 3e-3 and cells < default_max_cells(4) else 3


def _export(args: argparse.Namespace, _: object) -> int:
    if args.solution.is_dir():
        args.solution /= "solution.npz"
    if args.out and args.out.suffix.lower() != ".vtu":
        raise hhj.InputError(f"--out must name a .vtu file, not {args.out}.")
    path = args.out or args.solution.with_name(
        "results.vtu" if args.solution.stem == "solution" else f"{args.solution.stem}.vtu"
    )
    if path.resolve() == args.solution.resolve():
        raise hhj.InputError(f"--out would replace the solution {path}.")
    parallel.on_root(MPI.COMM_WORLD, lambda: check_writable(path.parent))
    hhj.load(args.solution).write_vtu(path, args.vtu)
    say(f"Wrote {path}.")
    return DONE


def _prepare(args: argparse.Namespace) -> tuple[hhj.Case, dict[str, Any], Path]:
    """The case, the arguments of its loop and the folder, all checked."""
    checks = {
        "degree": check_degree,
        "tolerance": lambda value: NOT_NEGATIVE.check(value, "--tolerance"),
        "max_cells": lambda value: check_count(value, "--max-cells"),
    }
    flags = {k: checks[k](v) for k, v in vars(args).items() if k in checks and v is not None}
    suffix = {"solve": "results", "modes": "modes", "buckle": "buckling"}.get(
        args.command, args.command
    )
    folder = args.out or args.case.parent / f"{args.case.stem}-{suffix}"
    parallel.on_root(MPI.COMM_WORLD, lambda: check_writable(folder))
    case = hhj.read_case(args.case)
    options = {"tolerance": 1e-3} | case.solver | flags
    if "degree" not in options:
        statics = args.command in ("solve", "check") and options.get("method", "hhj") == "hhj"
        options["degree"] = _degree_for(options["tolerance"], case.plate.cells) if statics else 3
    limit = max(default_max_cells(check_degree(options["degree"])), options.get("max_cells", 0))
    if case.plate.cells > limit:
        raise hhj.InputError(
            f"The first mesh has {case.plate.cells:,} cells, over the limit of {limit:,} at degree "
            f"{options['degree']}. Start coarser, lower --degree or raise --max-cells."
        )
    title = console.printable(case.title)
    say(f"{title}: degree {options['degree']}, tolerance {options['tolerance']:g}")
    return case, options, folder


def _check(args: argparse.Namespace, watch: Watch) -> int:
    from hhj_dolfinx.io.checking import write_model

    case, options, folder = _prepare(args)
    check_estimator(options.get("method", "hhj"), options.get("estimator"))
    defaults = {"degree": 3, "tolerance": 0, "theta": 0.6, "max_cells": None, "max_steps": 1}
    Limits.checked(case.plate, **{key: options.get(key, x) for key, x in defaults.items()})
    figures, notes, fault = write_model(case, folder / "model.html", watch.notes)
    say("\n".join(console.aligned(list(figures.items()))))
    for note in (note for note in notes if note not in watch.notes):
        say(f"\nNote: {console.printable(note)}")
    say(f"\nModel: {(folder / 'model.html').resolve()}")
    if fault:
        raise hhj.InputError(fault)
    return DONE


def _finish(
    run: Any, case: hhj.Case, folder: Path, watch: Watch, cut_off: bool, **more: Any
) -> int:
    """Write the results and sum them up. After a signal, the numbers go first."""
    write = partial(
        hhj.write_results,
        run,
        folder,
        title=case.title,
        notes=watch.notes,
        verbose=True,
        units=case.units,
        **more,
    )

    def write_all() -> dict[str, Any] | None:
        try:
            return watch.attempt(write)
        except Exception as error:
            watch.warn(f"Not all results could be found: {survived(error)}", UserWarning)
            return None

    results = None if cut_off else write_all()
    whole = results is not None
    if results is None:
        say("Writing the numbers of the last finished step.")
        results = write_numbers(
            run, folder, case.title, more.get("probes", {}), watch.notes, case.units
        )
        if cut_off and run.history[-1].dofs * max(len(results["cases"]), 1) < _SMALL:
            results = write_all() or results
    if isinstance(run, hhj.Run):
        say("\n".join(console.statics_summary(results, layout_of(case.plate).grid.length)))
    else:
        say("\n".join(console.modal_summary(results)))
    for note in (note for note in results["notes"] if note not in watch.notes):
        say(f"\nNote: {console.printable(note)}")
    say(f"\n{run.message}\nReport: {(folder / 'report.html').resolve()}")
    return DONE if run.converged and whole else NOT_REACHED


def _solve(args: argparse.Namespace, watch: Watch) -> int:
    case, options, folder = _prepare(args)
    if not case.plate.loads and not any(support.moves for support in case.plate.supports):
        warnings.warn("The case has no load, so all results are zero.", stacklevel=1)
    radius = case.radius if args.radius is None else POSITIVE.check(args.radius, "--radius")
    punching = (
        case.punching if args.punching is None else POSITIVE.check(args.punching, "--punching")
    )
    if args.proof and options.get("method", "hhj") == "hhj":
        options.setdefault("estimator", "bound")
    elif not args.proof and options.get("estimator") == "bound":
        del options["estimator"]
    run, cut_off = watch.follow(partial(hhj.adapt, case.plate, probes=case.probes, **options))
    more = {"probes": case.probes, "cuts": case.cuts, "radius": radius, "proof": args.proof}
    more |= {"envelopes": case.envelopes, "punching": punching, "vtu": args.vtu}
    return _finish(run, case, folder, watch, cut_off, **more)


def _eigenvalues(args: argparse.Namespace, watch: Watch) -> int:
    case, options, folder = _prepare(args)
    for key in ("estimator", "length", "method", "solver"):  # these choose among ways of statics
        options.pop(key, None)
    if args.command == "buckle" and not case.membrane:
        raise hhj.InputError(f"{args.case}: buckling needs a [membrane] table with Nx, Ny or Nxy.")
    search = hhj.modes if args.command == "modes" else partial(hhj.buckling, **case.membrane)
    found, cut_off = watch.follow(partial(search, case.plate, count=args.count, **options))
    return _finish(found, case, folder, watch, cut_off, vtu=args.vtu)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    args, watch = _parser().parse_args(argv), Watch()
    if argv is None:  # the process is ours
        reuse_freed_memory()
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # PETSc would abort on it
    try:
        with warnings.catch_warnings(), watch.signals_caught():
            warnings.showwarning = watch.warn
            return args.act(args, watch)
    except KeyboardInterrupt:
        status, message = INTERRUPTED, "Interrupted before the first step; nothing was written."
    except hhj.InputError as error:
        status, message = BAD_INPUT, str(error)
    except hhj.SolverError as error:
        status, message = FAILED, str(error)
    except Exception:
        if MPI.COMM_WORLD.size > 1:  # it may be this rank's alone, and the others would wait
            traceback.print_exc()
            MPI.COMM_WORLD.Abort(FAILED)
        raise
    say(f"hhj-dolfinx: {message}", sys.stderr)
    return status
