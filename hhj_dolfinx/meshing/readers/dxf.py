"""DXF drawings of an outline with holes, read with ezdxf."""

import io
import itertools
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hhj_dolfinx.backend.parallel import point_text
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing.readers.files import decode, read_bytes, wide_encoding
from hhj_dolfinx.meshing.shapes import MAX_CORNERS, Segment, to_points
from hhj_dolfinx.meshing.shapes import Path as Chain

_MAX_BYTES = 100_000_000
_MAX_NESTING = 16
_MAX_ENTITIES = 500_000
_CURVES = ("LINE", "ARC", "CIRCLE", "LWPOLYLINE", "POLYLINE", "ELLIPSE", "SPLINE")
#: Ends closer than this part of the drawing's size meet.
_GAP = 1e-5


def read_dxf(path: Path, layers: Sequence[str] | None) -> list[list[tuple[float, float, float]]]:
    """The closed loops, as corners with bulges, from the largest to the smallest."""
    try:
        pieces = _pieces(_document(path), layers)
    except InputError:
        raise
    except Exception as error:  # ezdxf has no one class for what a damaged file can cause
        raise InputError(f"The DXF file is damaged ({type(error).__name__}: {error}).") from None
    loops = sorted(_join(pieces), key=lambda loop: -abs(Chain(tuple(loop)).area))
    return [[(s.start.real, s.start.imag, s.bulge) for s in loop] for loop in loops]


def _document(path: Path) -> Any:
    import ezdxf
    from ezdxf import recover

    data = read_bytes(path, _MAX_BYTES)
    if data.startswith(b"AutoCAD Binary DXF"):
        return ezdxf.readfile(path)
    data = decode(data).encode() if wide_encoding(data) else data.removeprefix(b"\xef\xbb\xbf")
    data = b"\n".join(map(bytes.rstrip, data.lstrip().splitlines()))
    if b"\nEOF" not in data[-4096:].upper().replace(b" ", b""):
        raise InputError("The file is cut short, or is no DXF file: it does not end with EOF.")
    return recover.read(io.BytesIO(data))[0]


def _entities(
    entities: Iterable[Any], layer: str = "0", depth: int = 0
) -> Iterator[tuple[Any, str]]:
    """The entities and their layers, with blocks exploded."""
    if depth > _MAX_NESTING:
        raise InputError(f"Blocks are nested more than {_MAX_NESTING} deep.")
    for entity in entities:
        own = entity.dxf.get("layer", "0") if entity.dxf.is_supported("layer") else "0"
        own = layer if own == "0" else own
        yield entity, own
        if entity.dxftype() == "INSERT":
            for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
                yield copy, own
                yield from _entities(copy.virtual_entities(), own, depth + 1)


def _pieces(document: Any, layers: Sequence[str] | None) -> list[tuple[Segment, str]]:
    """The lines and arcs on the chosen layers, each with its layer."""
    listed = list(itertools.islice(_entities(document.modelspace()), _MAX_ENTITIES))
    if len(listed) == _MAX_ENTITIES:
        raise InputError(f"The drawing is over the limit of {_MAX_ENTITIES:,} entities.")
    curves = [(entity, layer) for entity, layer in listed if entity.dxftype() in _CURVES]
    known = {layer.lower(): layer for _, layer in curves}
    hidden = {x.dxf.name.lower() for x in document.layers if x.is_off() or x.is_frozen()}
    wanted = set(known) - hidden - {"defpoints"} if layers is None else {n.lower() for n in layers}
    if (name := min(wanted - set(known), default=None)) is not None:
        raise InputError(f"No curve is on the layer {name!r}. Layers: {', '.join(known.values())}.")
    pieces, heights = [], []
    for entity, layer in (curve for curve in curves if curve[1].lower() in wanted):
        for points in _primitives(entity):
            heights += [point.z for point in points]
            z = [complex(point.x, point.y) for point in points]
            if z[0] != z[-1]:
                pieces.append((Segment.through(*z) if len(z) == 3 else Segment(z[0], z[1]), layer))
            if len(pieces) > MAX_CORNERS:
                raise InputError(
                    f"The drawing has over {MAX_CORNERS:,} corners; choose its layers."
                )
    if not pieces:
        raise InputError("The drawing has no lines, arcs or polylines in its model space.")
    if np.ptp(heights) > 1e-6 * sum(segment.length for segment, _ in pieces):
        raise InputError(f"The drawing is not flat: z varies by {np.ptp(heights):.3g}.")
    return pieces


def _primitives(entity: Any) -> Iterator[list[Any]]:
    """The ends of each line, and the ends and middle of each arc, in world coordinates."""
    kind = entity.dxftype()
    if kind == "LINE":
        yield [entity.dxf.start, entity.dxf.end]
    elif kind.endswith("POLYLINE"):
        for part in entity.virtual_entities():
            yield from _primitives(part) if part.dxftype() in _CURVES else ()
    else:  # an ellipse or a spline becomes a chain of short arcs
        if kind == "SPLINE":
            spline = entity.construction_tool()
            knots = np.unique(spline.knots()[spline.degree : len(spline.knots()) - spline.degree])
            steps = np.linspace(0, len(knots) - 1, 16 * (len(knots) - 1) + 1)
            points = list(spline.points(np.interp(steps, np.arange(len(knots)), knots)))
        elif kind == "ELLIPSE":
            points = list(entity.vertices(entity.params(129)))
        else:
            start, end = (entity.dxf.start_angle, entity.dxf.end_angle) if kind == "ARC" else (0, 0)
            if kind == "ARC" and start == end:  # it has no length; 0° to 360° is a circle
                return
            sweep = (end - start) % 360 or 360
            points = list(entity.vertices(start + np.linspace(0, sweep, 5 if sweep > 181 else 3)))
        yield from (points[i : i + 3] for i in range(0, len(points) - 2, 2))


def _join(pieces: list[tuple[Segment, str]]) -> list[list[Segment]]:
    """Chain the pieces into closed loops. Pieces that are drawn twice count once."""
    from scipy.spatial import KDTree

    from hhj_dolfinx.meshing.connectivity import components

    points = to_points(np.array([(s.start, s.end, s.at(0.5)) for s, _ in pieces])).reshape(-1, 2)
    pairs = KDTree(points).query_pairs(
        _GAP * np.hypot(*np.ptp(points, axis=0)), output_type="ndarray"
    )
    nodes = components(len(points), *pairs.T)[1].reshape(-1, 3)
    distinct = np.unique(
        np.column_stack([np.sort(nodes[:, :2]), nodes[:, 2]]), axis=0, return_index=True
    )[1]
    meeting: dict[int, list[int]] = {}
    for i in (i for i in np.sort(distinct).tolist() if nodes[i, 0] != nodes[i, 1]):
        for node in nodes[i, :2].tolist():
            meeting.setdefault(node, []).append(i)
    for node, ends in meeting.items():
        if len(ends) != 2:
            segment, layer = pieces[ends[0]]
            place = point_text(
                to_points(segment.start if nodes[ends[0], 0] == node else segment.end)
            )
            fault = "ends open" if len(ends) == 1 else "branches"
            raise InputError(
                f"A line on the layer {layer!r} {fault} at {place}. Close the outline, or choose "
                f"its layers from: {', '.join(sorted({name for _, name in pieces}))}."
            )
    loops = []
    while meeting:
        node = next(iter(meeting))
        loop, piece = [], meeting[node][1]
        while node in meeting:
            first, second = meeting.pop(node)
            piece = first if second == piece else second
            s, forward = pieces[piece][0], int(nodes[piece, 0] == node)
            loop.append(s if forward else Segment(s.end, s.start, -s.bulge))
            node = int(nodes[piece, forward])
        loops.append(loop)
    return loops
