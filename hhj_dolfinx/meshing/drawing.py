"""What the layers of a drawing hold. Nothing is collective."""

import difflib
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing.linework import Chain, Stroke
from hhj_dolfinx.meshing.notes import counted, note, plane_axes
from hhj_dolfinx.meshing.shapes import MAX_CORNERS, Segment

_LISTED = 40


@dataclass(frozen=True, eq=False)
class Figure:
    """One entity of a drawing, in its place.

    Attributes:
        kind: A "fill" is the edge of a hatch, and a "block" the point where one is inserted.
        layer: Its layer.
        points: The start, the middle and the end ``(pieces, 3, 3)`` of each line or arc. The middle
            of a line is NaN.
        dashed: Whether its line type is broken.
        block: The number and the layer of the innermost block that it is in, or that it is.
        hidden: The layers, in lower case, that hide it as they are off or frozen.
        name: What it is, if it is "unread".
    """

    kind: Literal["curve", "fill", "point", "block", "unread"]
    layer: str
    points: Array
    dashed: bool = False
    block: tuple[int, str] = (-1, "")
    hidden: frozenset[str] = frozenset()
    name: str = ""


@dataclass(frozen=True, eq=False)
class Drawing:
    """Some figures, and the two axes and the scale that take them to the plate."""

    figures: Sequence[Figure]
    axes: tuple[int, int] = (0, 1)
    scale: float = 1.0

    def corners(self, figure: Figure) -> Array:
        """A figure's `Figure.points` on the plate, as complex numbers."""
        x, y = (figure.points[..., axis] * self.scale for axis in self.axes)
        return x + 1j * y

    def chains(self, figures: Sequence[Figure], kind: str = "curve") -> list[Chain]:
        """The strokes of each figure of one kind."""
        figures = [figure for figure in figures if figure.kind == kind]
        if sum(len(figure.points) for figure in figures) > 5 * MAX_CORNERS:
            raise InputError(f"The layers have over {5 * MAX_CORNERS:,} corners; choose fewer.")
        chains = (
            [
                Stroke(Segment(a, b) if m != m else Segment.through(a, m, b), x.layer, x.dashed)
                for a, m, b in self.corners(x).tolist()
                if a != b
            ]
            for x in figures
        )
        return [chain for chain in chains if chain]

    def on(self, layers: Sequence[str] | None, blocks: bool = False) -> list[Figure]:
        """The figures on some layers, by default on all that are shown, with notes on the others.

        Blocks that are inserted on a layer count with all their content if it has no curve of its
        own, or if ``blocks`` is true.
        """
        wanted = {name.casefold(): name for name in layers or ()}
        known = {figure.layer.casefold(): figure.layer for figure in self.figures}
        for name in (name for key, name in wanted.items() if key not in known):
            close = difflib.get_close_matches(name.casefold(), known, 1)
            hint = f" Did you mean {known[close[0]]!r}?" if close else ""
            raise InputError(f"No curve is on the layer {name!r:.80}.{hint}")
        drawn = {x.layer.casefold() for x in self.figures if x.kind == "curve" and not blocks}
        hosts = set(wanted) - drawn
        chosen = [
            x
            for x in self.figures
            if layers is None or x.layer.casefold() in wanted or x.block[1].casefold() in hosts
        ]
        shown = [figure for figure in chosen if figure.hidden <= set(wanted)]
        hidden = [x.layer for x in chosen if x.kind == "curve" and not x.hidden <= set(wanted)]
        if names := [*dict.fromkeys(x for x in hidden if x.casefold() != "defpoints")]:
            note(
                f"Left out as the drawing hides them: curves on {', '.join(map(repr, names[:8]))}."
            )
        unread = Counter((x.name, x.layer) for x in shown if x.kind == "unread")
        for (name, layer), count in unread.most_common(5):
            note(
                f"Left out on the layer {layer!r}: {counted(count, name)}, which cannot be read. "
                "If it is part of the plate, bind or explode it into lines."
            )
        return shown

    def in_plane(self, figures: Sequence[Figure]) -> "Drawing":
        """The drawing seen across the plane of some figures."""
        curves = [figure.points.reshape(-1, 3) for figure in figures if figure.kind == "curve"]
        if not curves:
            raise InputError("The drawing has no lines, arcs or polylines in its model space.")
        x = np.concatenate(curves)
        extent = np.nanmax(x, axis=0) - np.nanmin(x, axis=0)
        flat = [axis for axis in (2, 1, 0) if extent[axis] <= 1e-6 * extent.max()]
        if not flat:
            if (
                max(np.nanmax(c[:, 2]) - np.nanmin(c[:, 2]) for c in curves)
                > 1e-4 * extent[:2].max()
            ):
                raise InputError(f"The drawing is not flat: z varies by {extent[2]:.3g}.")
            note(f"Its curves differ in height by {extent[2]:.3g}; all are seen from above.")
        first, second = plane_axes(flat[0] if flat else 2)
        return replace(self, axes=(first, second))

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Add the layers, with what each holds, to the message of an InputError."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{error}{self._contents()}") from None

    def _contents(self) -> str:
        held: dict[str, Counter[str]] = defaultdict(Counter)
        boxes = defaultdict(list)
        for x in self.figures:
            noun = {"fill": "filled area", "unread": x.name}.get(x.kind, x.kind)
            if x.kind == "curve":
                closed = np.allclose(x.points[0, 0], x.points[-1, 2], rtol=1e-12, atol=1e-9)
                noun = "closed shape" if closed else "line"
            layer = repr(x.layer) + " (hidden)" * (x.layer.casefold() in x.hidden)
            held[layer][noun] += 1
            boxes[layer].append(x.points.reshape(-1, 3))
        lines = []
        for layer in sorted(held)[:_LISTED]:
            lines.append(
                f"{layer}: {', '.join(counted(n, noun) for noun, n in held[layer].items())}"
            )
            if len(points := np.concatenate(boxes[layer])[:, self.axes] * self.scale):
                width, height = np.nanmax(points, axis=0) - np.nanmin(points, axis=0)
                lines[-1] += f"; {width:.6g} × {height:.6g}"
        more = [f"and {len(held) - _LISTED} more"] * (len(held) > _LISTED)
        return (
            "\n  ".join(
                [
                    "\nThe drawing's layers, of which `layers` names the outline and the openings:",
                    *lines,
                    *more,
                ]
            )
            if held
            else ""
        )
