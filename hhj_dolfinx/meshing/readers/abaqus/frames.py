"""The coordinate systems of a deck: those of *System, *Node and *Instance."""

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.errors import InputError


def _lines(body: str, *widths: int) -> list[Array]:
    """Up to so many lines of numbers, filled with zeros. An empty field is a zero too."""
    rows = [line.strip().rstrip(",").lower().replace("d", "e") for line in body.splitlines()]
    words = [row.split(",") if "," in row else row.split() for row in rows if row]
    if len(words) > len(widths) or any(len(x) > n for x, n in zip(words, widths, strict=False)):
        raise InputError("it has too many numbers")
    numbers = [np.array([word.strip() or "0" for word in row], dtype=float) for row in words]
    if not all((np.abs(row) < 1e100).all() for row in numbers):
        raise InputError("it has a number that is not finite")
    return [np.pad(row, (0, n - len(row))) for row, n in zip(numbers, widths, strict=False)]


def _unit(vector: Array) -> Array:
    if not (length := np.linalg.norm(vector)):
        raise InputError("its points define no axis")
    return vector / length


def local_system(body: str) -> Array:
    """The origin and the three axes of a *System, as rows."""
    first, *more = _lines(body, 6, 3) or [np.zeros(6)]
    origin, given = first[:3], bool(more)
    if not given and len(body.replace(",", " ").split()) <= 3:
        return np.vstack([origin, np.eye(3)])
    x = _unit((first[3:] - origin) * [1, 1, given])
    z = _unit(np.cross(x, more[0] - origin)) if given else np.array([0.0, 0.0, 1.0])
    return np.array([origin, x, np.cross(z, x), z])


def rectangular(x: Array, kind: str, system: Array) -> Array:
    """The coordinates of nodes that are given as ``SYSTEM=kind``, in a `local_system`."""
    if kind not in ("R", "C"):
        raise InputError("only rectangular and cylindrical coordinates are supported")
    if not (np.abs(x) < 1e100).all():
        raise InputError("a coordinate is NaN, infinite or too large")
    if kind == "C":
        angles = np.radians(x[:, 1])
        x = np.column_stack([x[:, 0] * np.cos(angles), x[:, 0] * np.sin(angles), x[:, 2]])
    return system[0] + x @ system[1:]


def placed(x: Array, placement: str) -> Array:
    """Nodes after an instance's translation and rotation."""
    from scipy.spatial.transform import Rotation

    shift, *turns = _lines(placement, 3, 7) or [np.zeros(3)]
    if not turns:
        return x + shift
    start, end, angle = np.split(turns[0], [3, 6])
    turn = Rotation.from_rotvec(_unit(end - start) * angle, degrees=True)
    return start + turn.apply(x + shift - start)
