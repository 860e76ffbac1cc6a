"""The keywords of a deck, with the files that it includes from its own folder."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing.readers.files import MAX_MESH_BYTES, decode, naming, read_bytes

MAX_DEPTH, MAX_FILES = 8, 1000
#: A file that is included again and again may add up to so many bytes.
_MAX_REPEATED = 20_000_000
_KEYWORD = r"(?m)^[ \t]*+\*((?:.*,[ \t]*+\n(?=[ \t]*+[A-Za-z][A-Za-z ]*+=))*+.*)"
_BLOCK = re.compile(_KEYWORD + r"((?:\n(?![ \t]*+\*).*)*+)")
#: Other keywords' files hold nothing of the mesh.
_FROM_FILES = ("include", "node", "element", "nset", "elset", "surface")


class Keyword(NamedTuple):
    """A keyword in lower case, with its options, its data lines and its place for messages."""

    name: str
    options: dict[str, str]
    body: str
    place: str


class _Stretch(NamedTuple):
    """Some text, which starts at a line of a file."""

    text: str
    line: int
    file: str


def _head(line: str) -> tuple[str, dict[str, str]]:
    keyword, *rest = re.findall(r'(?:"[^"]*"|[^,])+', line) or [""]
    pairs = (option.partition("=") for option in rest)
    return keyword.strip(), {key.strip().lower(): x.strip().strip('"') for key, _, x in pairs}


class _Files:
    """The files of one deck."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._left, self._repeated = folder.resolve(), MAX_MESH_BYTES, 0
        self._opened: list[Path] = []

    def _found(self, name: str, beside: Path) -> Path:
        try:
            paths = [(x / name.replace("\\", "/")).resolve() for x in (self._folder, beside.parent)]
            inside = [path for path in paths if path.is_relative_to(self._folder)]
            if inside:
                return next((path for path in inside if path.exists()), inside[0])
        except (OSError, ValueError, RuntimeError):
            raise InputError("This is no name of a file.") from None
        raise InputError("It lies outside the deck's folder, so it is not read. Copy it there.")

    def stretches(self, chain: tuple[Path, ...], name: str = "") -> Iterator[_Stretch]:
        """The text of the last of some files that include each other, without its comments."""
        if (path := chain[-1]) in chain[:-1]:
            raise InputError("The file includes itself.")
        if len(chain) > MAX_DEPTH or len(self._opened) > MAX_FILES:
            raise InputError(f"Files may be included {MAX_DEPTH} deep, and {MAX_FILES:,} in all.")
        data = read_bytes(path, self._left)
        self._left -= len(data)
        self._repeated += len(data) * (path in self._opened)
        self._opened.append(path)
        if self._repeated > _MAX_REPEATED:
            raise InputError("The file is included too often.")
        text, start, line = re.sub(r"(?m)^[ \t]*+\*\*.*", "", decode(data)), 0, 1
        for found in re.finditer(_KEYWORD, text):
            keyword, options = _head(found[1])
            if keyword.lower() in _FROM_FILES and (other := options.get("input")):
                end = found.start() if keyword.lower() == "include" else found.end()
                yield _Stretch(text[start:end] + "\n", line, name)
                line, start = line + text.count("\n", start, found.end()), found.end()
                with naming(f"*{keyword} at line {line}: {other:.200}"):
                    yield from self.stretches((*chain, self._found(other, path)), other)
        yield _Stretch(text[start:] + "\n", line, name)


def keywords(path: Path) -> Iterator[Keyword]:
    """The deck's keywords in order. An included file may hold keywords, or only data lines."""
    stretches = list(_Files(path.parent).stretches((path.resolve(),)))
    starts = [0, *accumulate(len(stretch.text) for stretch in stretches)]
    text, last, counted, line = "".join(stretch.text for stretch in stretches), -1, 0, 0
    for block in _BLOCK.finditer(text):
        if (i := bisect_right(starts, block.start(1)) - 1) != last:
            last, counted, line = i, starts[i], stretches[i].line
        line, counted = line + text.count("\n", counted, block.start(1)), block.start(1)
        (name, options), file = _head(block[1]), stretches[i].file
        place = f"*{name:.40} at line {line}" + f" of {file}" * bool(file)
        yield Keyword(" ".join(name.lower().split()), options, block[2], place)
