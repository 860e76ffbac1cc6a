"""What a reader skips, joins or guesses. It ends up in `Solution.notes`. Nothing is collective."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_TAKEN: ContextVar[list[str] | None] = ContextVar("notes", default=None)


def note(text: str) -> None:
    """Add a note to the innermost `noting` block, if there is one."""
    if (notes := _TAKEN.get()) is not None and text not in notes:
        notes.append(text)


@contextmanager
def noting() -> Iterator[list[str]]:
    """Collect the notes of a block."""
    token = _TAKEN.set(notes := list[str]())
    try:
        yield notes
    finally:
        _TAKEN.reset(token)


def counted(count: int, noun: str) -> str:
    """Such as "1 line" or "2 lines"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def plane_axes(normal: int) -> list[int]:
    """The two axes across a third, with a note unless they are x and y."""
    axes = [axis for axis in range(3) if axis != normal]
    a, b = ("xyz"[axis] for axis in axes)
    if normal != 2:
        note(f"It lies in the {a}{b} plane. Its {a} and {b} are the plate's x and y.")
    return axes
