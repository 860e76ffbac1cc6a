"""Keep users' names as text in terminals, XML and spreadsheets."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """Text with its control characters spelled out."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


def rounded_point(x: Sequence[float], size: float) -> str:
    """A point, to four digits of the plate's size."""
    decimals = 3 - math.floor(math.log10(size))
    return "({:.12g}, {:.12g})".format(*(round(float(v), decimals) + 0.0 for v in x))


def _cell(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    text = printable(value)  # a spreadsheet would run what starts like a formula
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a table in UTF-8."""
    with path.open("w", newline="", encoding="utf-8") as stream:
        csv.writer(stream).writerow(header)
        writer = csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows([_cell(value) for value in row] for row in rows)
