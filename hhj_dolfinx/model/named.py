"""Places that name the layers of a drawing, or the groups of a mesh. Nothing is collective."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import is_dataclass, replace
from numbers import Integral
from typing import Any

from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing import Domain, Path, to_points
from hhj_dolfinx.meshing.layers import Layers
from hhj_dolfinx.meshing.shapes import is_shape
from hhj_dolfinx.model.placed import label_of
from hhj_dolfinx.model.places import BOUNDARY_WORDS
from hhj_dolfinx.model.supports import Column

_WORDS = ("at", "along", "over")


def leaves(place: Any) -> list[Any]:
    """The shapes, names and markers in a place, which may be a list of such."""
    nested = isinstance(place, list | tuple) and place and not is_shape(place)
    return [leaf for part in place for leaf in leaves(part)] if nested else [place]


def remarks_on(domain: Domain, items: Sequence[Any]) -> Iterator[str]:
    """What the mesh's reader has to say on the groups that some items use."""
    for item in items:
        for dim, word in enumerate(_WORDS):
            names = (x.casefold() for x in leaves(getattr(item, word, None)) if isinstance(x, str))
            yield from (domain.remarks[dim, x] for x in names if (dim, x) in domain.remarks)


def _changed(item: Any, **keys: Any) -> Any:
    if is_dataclass(item):
        return replace(item, **keys)  # type: ignore[type-var]
    vars(other := copy(item)).update(keys)
    return other


def _corners(path: Path, word: str) -> list[tuple[float, float, float]]:
    bulges = [*(segment.bulge for segment in path.segments), 0.0]
    corners = [(z.real, z.imag, b) for z, b in zip(path.corners.tolist(), bulges, strict=True)]
    return corners[:-1] if word == "over" else corners


def _at_posts(layers: Layers, item: Any, names: list[str]) -> list[Any]:
    """The item at the layers' points. A column becomes one for each shape, unless it has a size."""
    alike = defaultdict(list)
    shaped = isinstance(item, Column) and not item.footprint
    for post in (post for name in names for post in layers.posts(name)):
        alike[tuple(post.shape.items()) if shaped else ()].append(to_points(post.centre).tolist())
    return [replace(item, at=points, **dict(shape)) for shape, points in alike.items()]


def _drawn(layers: Layers, item: Any) -> list[Any]:
    for word in _WORDS:
        parts = leaves(getattr(item, word, None))
        named = [isinstance(x, str) or (isinstance(x, Integral) and word != "at") for x in parts]
        if word == "at" and all(named):
            return _at_posts(layers, item, parts)
        if word != "at" and any(named):
            place: list[Any] = []
            for part, layer in zip(parts, named, strict=True):
                if not layer or (word == "along" and str(part).lower() in BOUNDARY_WORDS):
                    place.append(part)
                else:
                    paths = (layers.lines if word == "along" else layers.regions)(str(part))
                    place += [_corners(path, word) for path in paths]
            return [item if place == parts else _changed(item, **{word: place})]
    return [item]


def from_layers(layers: Layers, items: Sequence[Any]) -> tuple[Any, ...]:
    """The items with coordinates in place of the names of layers."""
    made = []
    for i, item in enumerate(items, 1):
        try:
            with layers.drawing.explained():
                made.append(_drawn(layers, item))
        except InputError as error:
            raise InputError(f"{label_of(item, i)}: {error}") from None
    if any(len(own) > 1 for own in made):  # the supports keep the names that their numbers give
        made = [[replace(x, name=x.reaction_name(i)) for x in own] for i, own in enumerate(made, 1)]
    return tuple(item for own in made for item in own)
