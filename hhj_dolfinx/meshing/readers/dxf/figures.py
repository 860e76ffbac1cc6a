"""What a DXF drawing shows: its entities with blocks put in place, by the format's own rules."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing.drawing import Figure
from hhj_dolfinx.meshing.readers.dxf.curves import CURVES, FILLS, curves_of

_MAX_NESTING, _MAX_ENTITIES, _MAX_PIECES = 16, 500_000, 3_000_000
#: What only annotates a drawing.
_ANNOTATION = re.compile(
    r"M?TEXT|ATT(DEF|RIB)|.*DIMENSION|.*LEADER|TOLERANCE|XLINE|RAY|VIEWPORT|WIPEOUT|ACAD_TABLE|SEQEND"
)
_BROKEN = re.compile(r"(?i)hidden|dash|cent(er|re)|phantom|dot|divide|border")
#: In `Figure.hidden`, for an entity that is invisible by itself. No layer has this name.
_INVISIBLE = "<invisible>"
_NOTHING = np.zeros((0, 3, 3))


class _Scope(NamedTuple):
    """What the entities of a block inherit. ``matrix`` takes rows (x, y, z, 1) to the world."""

    matrix: Array
    layer: str = "0"
    dashed: bool = False
    hidden: frozenset[str] = frozenset()
    block: tuple[int, str] = (-1, "")
    depth: int = 0

    @property
    def stretched(self) -> bool:
        """Whether circles become ellipses."""
        metric = self.matrix[:2, :3] @ self.matrix[:2, :3].T
        return bool(np.abs(metric - metric[0, 0] * np.eye(2)).max() > 1e-9 * metric[0, 0])

    def placed(self, points: Array) -> Array:
        """Points of the block in the world."""
        with np.errstate(all="ignore"):
            x = points @ self.matrix[:3, :3] + self.matrix[3, :3]
        if not (np.abs(x[:, ::2]) < 1e30).all():
            raise InputError("The drawing has coordinates that are infinite or too large.")
        return x


class _Walk:
    """A pass through the model space."""

    def __init__(self, document: Any) -> None:
        self._layers = {layer.dxf.name.casefold(): layer for layer in document.layers}
        self._patterns = {
            x.dxf.name.casefold(): len(x.simplified_line_pattern()) > 1 for x in document.linetypes
        }
        self._curves: dict[tuple[int, bool], list[Array]] = {}
        self._entities = self._pieces = 0

    def _count(self, entities: int, pieces: int = 0) -> None:
        self._entities, self._pieces = self._entities + entities, self._pieces + pieces
        if self._entities > _MAX_ENTITIES or self._pieces > _MAX_PIECES:
            raise InputError(f"The drawing is over the limit of {_MAX_ENTITIES:,} entities.")

    def _dashed(self, name: str, layer: Any, scope: _Scope) -> bool:
        if name.casefold() == "byblock":
            return scope.dashed
        if name.casefold() == "bylayer":
            name = layer.dxf.linetype if layer else ""
        return bool(self._patterns.get(name.casefold()) or _BROKEN.search(name))

    def figures(self, entities: Iterable[Any], scope: _Scope) -> Iterator[Figure]:
        """The figures of some entities."""
        stretched = scope.stretched
        for entity in entities:
            self._count(1)
            if _ANNOTATION.fullmatch(kind := entity.dxftype()):
                continue
            dxf = entity.dxf if entity.dxf.is_supported("layer") else None
            name = scope.layer if dxf is None or dxf.layer == "0" else dxf.layer
            layer = self._layers.get(key := name.casefold())
            frozen = {key} if layer and layer.is_frozen() else set()
            frozen |= {_INVISIBLE} if dxf and dxf.invisible else set()
            off = {key} if key == "defpoints" or (layer and layer.is_off()) else set()
            dashed = (
                bool(dxf) and kind not in FILLS and self._dashed(entity.dxf.linetype, layer, scope)
            )
            looks = (dashed, scope.block, scope.hidden | frozen | off)
            mesh = kind == "POLYLINE" and not (entity.is_2d_polyline or entity.is_3d_polyline)
            if (
                kind == "INSERT"
            ):  # a frozen layer hides all of a block, one that is off only its own
                inner = scope._replace(layer=name, dashed=dashed, hidden=scope.hidden | frozen)
                yield from self._inserted(entity, inner, looks[2])
            elif kind == "POINT":
                yield Figure("point", name, scope.placed(_point(entity.dxf.location)), *looks)
            elif kind in (*CURVES, *FILLS) and not mesh:
                if (own := (id(entity), stretched)) not in self._curves:
                    self._curves[own] = [x for x in curves_of(entity, stretched) if len(x)]
                for points in self._curves[own]:
                    self._count(0, len(points))
                    yield Figure(
                        "fill" if kind in FILLS else "curve", name, scope.placed(points), *looks
                    )
            else:
                yield Figure("unread", name, _NOTHING, *looks, name="mesh" if mesh else kind[:40])

    def _inserted(self, insert: Any, scope: _Scope, hidden: frozenset[str]) -> Iterator[Figure]:
        if scope.depth >= _MAX_NESTING:
            raise InputError(f"Blocks are nested more than {_MAX_NESTING} deep.")
        if (block := insert.block()) is None or block.block.is_xref or block.block.is_xref_overlay:
            name = "missing block" if block is None else "external reference"
            yield Figure("unread", scope.layer, _NOTHING, hidden=hidden, name=name)
            return
        if insert.has_extension_dict and "ACAD_FILTER" in insert.get_extension_dict():
            yield Figure("unread", scope.layer, _NOTHING, hidden=hidden, name="clipping edge")
        self._count(max(insert.dxf.row_count * insert.dxf.column_count - 1, 0))
        for copy in insert.multi_insert() if insert.mcount > 1 else [insert]:
            self._count(1)
            matrix = np.array(list(copy.matrix44().rows())) @ scope.matrix
            inner = scope._replace(
                matrix=matrix, block=(self._entities, scope.layer), depth=scope.depth + 1
            )
            at = inner.placed(_point(block.block.dxf.base_point))
            yield Figure("block", scope.layer, at, block=inner.block, hidden=hidden)
            yield from self.figures(block, inner)


def _point(at: Any) -> Array:
    return np.tile(tuple(at), (1, 3, 1))


def figures_of(document: Any) -> list[Figure]:
    """All that the model space holds, but text and dimensions."""
    return list(_Walk(document).figures(document.modelspace(), _Scope(np.eye(4))))
