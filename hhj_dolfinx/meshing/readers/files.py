"""Open users' files, in the encodings that their programs save."""

import codecs
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing.notes import note

MAX_MESH_BYTES = 1_000_000_000
_WESTERN = (
    "A file is not in UTF-8 or UTF-16, and was read as Western European (Windows-1252). "
    "If its names look wrong, save it as UTF-8."
)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def naming(place: Path | str) -> Iterator[None]:
    """Put a file's name, or a place in it, before the message of an InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def check_file(path: Path, limit: int = MAX_MESH_BYTES) -> None:
    """Raise InputError unless this is a file that can be read, and is not too large."""
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise InputError("This is not a file.")
        path.open("rb").close()
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read the file: {getattr(error, 'strerror', error)}.") from None
    if size == 0:
        raise InputError("The file is empty.")
    if size > limit:
        raise InputError(f"The file has {size:,} bytes; the limit is {limit:,}.")


def read_bytes(path: Path, limit: int = MAX_MESH_BYTES) -> bytes:
    """A file's content."""
    check_file(path, limit)
    return path.read_bytes()


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, if the text starts with its mark or with its zero bytes."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2] and len(data) % 2 == 0:
        return "utf-16-le" if data[0] else "utf-16-be"
    return None


def decode(data: bytes) -> str:
    """Text with plain line ends. What is no Unicode is taken as Western European."""
    try:
        text = data.decode(wide_encoding(data) or "utf-8")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
        note(_WESTERN)
        warnings.warn(_WESTERN, stacklevel=2)
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
