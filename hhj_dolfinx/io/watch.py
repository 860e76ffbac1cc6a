"""Follow a run on the command line: its progress, its warnings, and signals that end it."""

import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from mpi4py import MPI

from hhj_dolfinx.adaptivity.run import progress
from hhj_dolfinx.backend import parallel
from hhj_dolfinx.errors import InputError, SolverError
from hhj_dolfinx.io.console import say


def survived(error: Exception) -> str:
    """The cause of a failure after which the last good results can still be written.

    It raises the error again if the input is wrong, or if other ranks may not know of it.
    """
    if isinstance(error, SolverError):
        return str(error)
    if isinstance(error, InputError) or MPI.COMM_WORLD.size > 1:
        raise error
    if isinstance(error, MemoryError):
        return "memory ran out."
    traceback.print_exception(error)
    return f"an unexpected error occurred ({type(error).__name__}: {error})."


class Watch:
    """Shows each step, keeps the last, and cuts the work short after a signal.

    Attributes:
        signalled: Whether this rank has had a signal.
        notes: The warnings so far.
    """

    def __init__(self) -> None:
        self.signalled, self._armed = False, True
        self.notes: list[str] = []
        self._last: Any = None

    def warn(self, message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        """Show a warning without its source, and keep it for the report."""
        say(f"Warning: {message}", sys.stderr)
        if category is UserWarning:
            self.notes.append(str(message))

    def announce(self, text: str) -> None:
        """Show that a long step begins."""
        say(text)

    def __call__(self, run: Any) -> None:
        """Take a finished step."""
        self._last = run
        say(progress(run.history))

    def _on_signal(self, *_: object) -> None:
        self.signalled = True
        if self._armed and MPI.COMM_WORLD.size > 1:
            parallel.interrupt.set()
        elif self._armed:
            self._armed = False
            raise KeyboardInterrupt

    def _disarm(self) -> None:
        self._armed = False
        parallel.interrupt.clear()

    @contextmanager
    def signals_caught(self) -> Iterator[None]:
        """Handle Ctrl-C and a scheduler's SIGTERM."""
        main = threading.current_thread() is threading.main_thread()
        caught = (signal.SIGINT, signal.SIGTERM) * main
        before = [signal.signal(number, self._on_signal) for number in caught]
        try:
            yield
        finally:
            self._disarm()
            for number, handler in zip(caught, before, strict=True):
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def attempt[T](self, work: Callable[[], T]) -> T | None:
        """The result of some work; None if a signal cut it short, on all ranks."""
        self._armed = True
        try:
            return work()
        except KeyboardInterrupt:
            self.signalled = True
            return None
        except Exception:
            if self.signalled and MPI.COMM_WORLD.size == 1:  # a library has garbled the interrupt
                return None
            raise
        finally:
            self._disarm()

    def follow(self, loop: Callable[..., Any]) -> tuple[Any, bool]:
        """The outcome of a loop, or its last finished step; and whether a signal came."""
        try:
            outcome = self.attempt(lambda: loop(callback=self, verbose=False))
            cause = "Stopped on request."
        except Exception as error:
            if self._last is None:
                raise
            outcome = None
            cause = f"Stopped: {survived(error)}"
        if outcome is not None:
            return outcome, parallel.count(MPI.COMM_WORLD, self.signalled) > 0
        if self._last is None:
            raise KeyboardInterrupt
        left = f"The estimated relative error is {self._last.history[-1].relative_error:.2e}."
        return replace(self._last, reason="stopped", message=f"{cause} {left}"), True
