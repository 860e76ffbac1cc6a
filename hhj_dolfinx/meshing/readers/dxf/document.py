"""Open a DXF file, without the guesses that ezdxf would make in silence."""

import io
import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing.notes import note
from hhj_dolfinx.meshing.readers.files import decode, read_bytes, wide_encoding

_MAX_BYTES = 100_000_000
#: The group codes of coordinates, sizes, angles and directions; and those of counts and flags.
_REAL, _WHOLE = {*range(10, 60), *range(210, 240)}, {60, 70, 71, 90}
#: The values of $INSUNITS.
_UNITS = {1: "in", 2: "ft", 3: "mi", 4: "mm", 5: "cm", 6: "m", 7: "km", 9: "thou", 10: "yd"}
_UNITS |= {12: "nm", 13: "um", 14: "dm", 15: "dam", 16: "hm", 21: "survey_foot"}

_LOST = re.compile(r"(?i)(delet|remov).*(LINE|INSERT|ARC|CIRCLE|ELLIPSE|HATCH)\(")


class _Complaints(logging.Handler):
    """Makes notes of the first few warnings in ezdxf's log."""

    left = 3

    def emit(self, record: logging.LogRecord) -> None:
        if self.left:
            self.left -= 1
            note(f"The file has a fault that ezdxf passed over: {record.getMessage():.200}")


def _checked(lines: list[bytes]) -> bytes:
    """The text with decimal commas mended. A number that cannot be read is refused."""
    section = b""
    for i in range(1, len(lines), 2):
        if not lines[i - 1].strip().lstrip(b"-").isdigit():
            raise InputError(f"The DXF file is damaged: line {i} is no group code.")
        code, value = int(lines[i - 1]), lines[i].strip()
        if code == 0 and value.upper() == b"EOF":
            break
        if code == 2 and lines[i - 2].strip().upper() == b"SECTION":
            section = value.upper()
        if code in _REAL and re.fullmatch(rb"[-+]?\d*,\d+([eE][-+]?\d+)?", value):
            lines[i] = value = value.replace(b",", b".")
            note("Its numbers have a decimal comma, which was read as a point.")
        if section in (b"ENTITIES", b"BLOCKS") and (code in _REAL or code in _WHOLE):
            try:
                if not math.isfinite(float(value)):
                    raise ValueError
            except ValueError:
                text = value.decode(errors="replace")
                raise InputError(
                    f"Line {i + 1} must be a finite number, not {text!r:.40}."
                ) from None
    return b"\n".join(lines)


def _document(path: Path) -> tuple[Any, int]:
    import ezdxf
    from ezdxf import recover
    from ezdxf.audit import AuditError

    data = read_bytes(path, _MAX_BYTES)
    if data.startswith(b"AutoCAD Binary DXF"):
        document = ezdxf.readfile(path)
        return document, document.units if b"$INSUNITS" in data else 0
    if re.match(rb"AC\d{4}", data):
        raise InputError("This is a DWG file. Save it as DXF.")
    data = decode(data).encode() if wide_encoding(data) else data.removeprefix(b"\xef\xbb\xbf")
    lines = [*map(bytes.rstrip, data.lstrip().splitlines())]
    if b"\nEOF" not in b"\n".join(lines[-1000:]).upper().replace(b" ", b""):
        raise InputError("The file is cut short, or is no DXF file: it does not end with EOF.")
    document, auditor = recover.read(io.BytesIO(data := _checked(lines)))
    for fix in auditor.fixes:
        if fix.code == AuditError.UNDEFINED_LINETYPE and fix.entity:
            fix.entity.dxf.linetype = fix.data  # its name may still say that it is dashed
    lost = (x for x in auditor.fixes if _LOST.search(x.message) and "linetype" not in x.message)
    for fix in islice(lost, 3):
        note(f"Left out as damaged: {fix.message:.200}")
    unit = re.search(rb"\$INSUNITS\n *70\n *(\d+)", data)
    return document, int(unit[1]) if unit else 0


@contextmanager
def opened(path: Path) -> Iterator[tuple[Any, str | None]]:
    """The document, and its unit of length. In the block, what ezdxf raises is an InputError."""
    log, handler = logging.getLogger("ezdxf"), _Complaints(logging.WARNING)
    log.addHandler(handler)
    try:
        document, unit = _document(path)
        yield document, _UNITS.get(unit)
    except InputError:
        raise
    except Exception as error:  # ezdxf has no one class for what a damaged file can cause
        cause = f"{type(error).__name__}: {error!s:.200}"
        raise InputError(f"The DXF file is damaged ({cause}).") from None
    finally:
        log.removeHandler(handler)
