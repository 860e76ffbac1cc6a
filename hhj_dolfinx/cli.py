"""The command line."""

import argparse
import shlex
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import hhj_dolfinx as hhj
from hhj_dolfinx.adaptivity.loop import default_max_cells, progress
from hhj_dolfinx.backend import parallel
from hhj_dolfinx.io import console
from hhj_dolfinx.io.atomic import check_writable
from hhj_dolfinx.io.console import say
from hhj_dolfinx.model import layout_of
from hhj_dolfinx.model.values import NOT_NEGATIVE, check_count, check_degree

DONE, FAILED, BAD_INPUT, NOT_REACHED, INTERRUPTED = 0, 1, 2, 3, 130
_STATUS = """exit status:
  0 done; 1 the solve failed; 2 bad input; 3 results written, tolerance not reached"""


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

    def analysis(name: str, text: str, act: Any) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=text, description=f"{text.capitalize()}.", **looks)
        add = command.add_argument
        add("case", type=Path, metavar="CASE", help="the TOML case file")
        add("--out", type=Path, metavar="DIR", help="where results go (a folder beside the case)")
        add("--degree", type=int, metavar="R", help="degree of the deflection (3)")
        add("--tolerance", type=float, metavar="T", help="estimated relative error (0.001)")
        add("--max-cells", type=int, metavar="N", help="the largest mesh (1,000,000 / R^2)")
        command.set_defaults(act=act)
        return command

    analysis("solve", "find deflections, moments and reactions, and write a report", _solve)
    for name, text, count in (
        ("modes", "find natural frequencies", 6),
        ("buckle", "find buckling factors", 1),
    ):
        command = analysis(name, f"{text} and their shapes, and write a report", _eigenvalues)
        command.add_argument(
            "--count", type=int, default=count, metavar="K", help=f"how many ({count})"
        )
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


class _Watch:
    """Shows each step, keeps the last, and stops the run after a signal."""

    def __init__(self) -> None:
        self.last: Any = None
        self.signals = 0
        self.solving = True
        self.notes: list[str] = []

    def warn(self, message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        """Show a warning without its source, and keep it for the report."""
        say(f"Warning: {message}", sys.stderr)
        if category is UserWarning:
            self.notes.append(str(message))

    def __call__(self, run: Any) -> None:
        self.last = run
        say(progress(run.history))
        if self.signals:
            raise StopIteration

    def _signalled(self, *_: object) -> None:
        self.signals += 1
        # Ranks can stop together only between steps.
        if self.solving and MPI.COMM_WORLD.size == 1:
            self.solving = False
            raise KeyboardInterrupt

    @contextmanager
    def signals_caught(self) -> Iterator[None]:
        """Handle Ctrl-C and a scheduler's SIGTERM; the writing of results is not interrupted."""
        caught = (signal.SIGINT, signal.SIGTERM) * (
            threading.current_thread() is threading.main_thread()
        )
        before = [signal.signal(number, self._signalled) for number in caught]
        try:
            yield
        finally:
            for number, handler in zip(caught, before, strict=True):
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def follow(self, loop: Any) -> Any:
        """The outcome of a loop that takes a callback; the last finished step if it is cut off."""
        try:
            return loop(callback=self, verbose=False)
        except (KeyboardInterrupt, Exception) as error:
            expected = self.signals or isinstance(error, MemoryError)
            if self.last is None or MPI.COMM_WORLD.size > 1 or not expected:
                raise
            step = self.last.history[-1]
            left = f"The estimated relative error is {step.relative_error:.2e}."
            cause = "Stopped on request." if self.signals else "Stopped: memory ran out."
            return replace(self.last, reason="stopped", message=f"{cause} {left}")
        finally:
            self.solving = False


def _prepare(args: argparse.Namespace) -> tuple[hhj.Case, dict[str, Any], Path]:
    """The case, the arguments of its loop and the folder, all checked."""
    checks = {
        "degree": check_degree,
        "tolerance": lambda value: NOT_NEGATIVE.check(value, "--tolerance"),
        "max_cells": lambda value: check_count(value, "--max-cells"),
    }
    flags = {k: checks[k](v) for k, v in vars(args).items() if k in checks and v is not None}
    suffix = {"solve": "results", "modes": "modes", "buckle": "buckling"}[args.command]
    folder = args.out or args.case.parent / f"{args.case.stem}-{suffix}"
    parallel.on_root(MPI.COMM_WORLD, lambda: check_writable(folder))
    case = hhj.read_case(args.case)
    options = {"degree": 3, "tolerance": 1e-3} | case.solver | flags
    limit = max(default_max_cells(check_degree(options["degree"])), options.get("max_cells", 0))
    if case.plate.cells > limit:
        raise hhj.InputError(
            f"The first mesh has {case.plate.cells:,} cells, over the limit of {limit:,} at degree "
            f"{options['degree']}. Start coarser, lower --degree or raise --max-cells."
        )
    title = console.printable(case.title)
    say(f"{title}: degree {options['degree']}, tolerance {options['tolerance']:g}")
    return case, options, folder


def _finish(run: Any, folder: Path, summary: Iterator[str]) -> int:
    say("\n".join(summary))
    say(f"\n{run.message}\nReport: {(folder / 'report.html').resolve()}")
    return DONE if run.converged else NOT_REACHED


def _solve(args: argparse.Namespace, watch: _Watch) -> int:
    case, options, folder = _prepare(args)
    if not case.plate.loads and not any(support.moves for support in case.plate.supports):
        warnings.warn("The case has no load, so all results are zero.", stacklevel=1)
    run = watch.follow(partial(hhj.adapt, case.plate, **options))
    results = hhj.write_results(
        run, folder, title=case.title, probes=case.probes, cuts=case.cuts, notes=watch.notes
    )
    return _finish(run, folder, console.statics_summary(results, layout_of(case.plate).grid.length))


def _eigenvalues(args: argparse.Namespace, watch: _Watch) -> int:
    case, options, folder = _prepare(args)
    for key in ("estimator", "length", "method", "solver"):  # these choose among ways of statics
        options.pop(key, None)
    if args.command == "buckle" and not case.membrane:
        raise hhj.InputError(f"{args.case}: buckling needs a [membrane] table with Nx, Ny or Nxy.")
    search = hhj.modes if args.command == "modes" else partial(hhj.buckling, **case.membrane)
    found = watch.follow(partial(search, case.plate, count=args.count, **options))
    results = hhj.write_results(found, folder, title=case.title, notes=watch.notes)
    return _finish(found, folder, console.modal_summary(results))


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    args, watch = _parser().parse_args(argv), _Watch()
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
