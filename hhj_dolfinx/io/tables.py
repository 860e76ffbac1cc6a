"""probes.csv and cuts.csv. Nothing is collective."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from hhj_dolfinx.backend import Array
from hhj_dolfinx.io.text import printable
from hhj_dolfinx.results.cuts import Cut

_FLAGS = ("singular", "singular_shear")


def _row(values: Sequence[Any]) -> str:
    """A row without its line end. A spreadsheet would run a name that starts like a formula."""
    texts = (printable(x) if isinstance(x, str) else x for x in values)
    cells = (
        "'" + x if isinstance(x, str) and x.lstrip().startswith(("=", "+", "-", "@")) else x
        for x in texts
    )
    stream = io.StringIO()
    csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC, lineterminator="").writerow(cells)
    return stream.getvalue()


def write_probes(
    path: Path, results: Mapping[str, Any], probes: Mapping[str, Any], fields: Sequence[str]
) -> None:
    """Write the probes of results.json."""
    names = [*fields, *_FLAGS]
    rows = (
        _row([case, name, *map(float, np.ravel(probes[name])[:2]), *(values[key] for key in names)])
        for case, found in results["cases"].items()
        for name, values in found["probes"].items()
    )
    with path.open("w", newline="\r\n", encoding="utf-8") as stream:
        stream.writelines(
            f"{row}\n" for row in (",".join(["case", "probe", "x", "y", *names]), *rows)
        )


def _numbers(rows: Array) -> list[str]:
    """The text of each row. A JSON writer prints floats eight times as fast as Python does."""
    text = orjson.dumps(np.ascontiguousarray(rows), option=orjson.OPT_SERIALIZE_NUMPY).decode()
    return text[2:-2].replace("null", "nan").split("],[")[: len(rows)]


def write_cuts(path: Path, cuts: Mapping[str, Mapping[str, Cut]], fields: Sequence[str]) -> None:
    """Write the samples of each case's cuts."""
    names = ["Mn", "Mnt", "Qn", *fields]
    ends = np.array([f",{a},{b}\n" for a in (False, True) for b in (False, True)], dtype=object)
    with path.open("w", newline="\r\n", encoding="utf-8") as stream:
        stream.write(",".join(["case", "cut", "s", "x", "y", *names, *_FLAGS]) + "\n")
        for case, lines in cuts.items():
            for name, line in lines.items():
                values = np.array([line.s, *line.points.T, *(getattr(line, key) for key in names)])
                flags = ends[2 * np.asarray(line.singular) + line.singular_shear]
                rows = _row([case, name]) + "," + np.array(_numbers(values.T), dtype=object) + flags
                stream.write("".join(rows))
