"""What both sides of the comparison use. It needs NumPy alone."""

import json
import resource
from typing import Any

import numpy as np

NU = 0.3
#: Where the two sides' deflections are compared, in the unit square.
POINTS = [(0.5, 0.5), (0.25, 0.125), (0.75, 0.375)]
#: Problem 1's exponent, and the relative error of the moments that its loop must reach.
GAMMA, GOAL = 0.544483736782464, 3e-4


def square(n: int) -> tuple[np.ndarray, np.ndarray]:
    """The points and the 2n² anticlockwise triangles of the unit square."""
    x = np.indices((n + 1, n + 1)).reshape(2, -1).T / n
    a = np.arange((n + 1) ** 2).reshape(n + 1, n + 1)[:-1, :-1].ravel()
    return x, np.column_stack([a, a + n + 1, a + n + 2, a, a + n + 2, a + 1]).reshape(-1, 3)


def shaken(n: int) -> tuple[np.ndarray, np.ndarray]:
    """The `square` with its inner points moved at random, so that no two cells are alike."""
    x, cells = square(n)
    inner = ((x > 0) & (x < 1)).all(axis=1, keepdims=True)
    return x + inner * np.random.default_rng(0).uniform(-0.2, 0.2, x.shape) / n, cells


def lshape() -> tuple[np.ndarray, np.ndarray]:
    """The 24 triangles of Problem 1."""
    rim = np.array([(1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1)], dtype=float)
    a, b = rim[:-1], rim[1:]
    parts = [(0 * a, a / 2, b / 2), (a / 2, a, (a + b) / 2), (b / 2, (a + b) / 2, b)]
    corners = np.array([*parts, (a / 2, (a + b) / 2, b / 2)]).transpose(0, 2, 1, 3)
    x, cells = np.unique(corners.reshape(-1, 2) + 0.0, axis=0, return_inverse=True)
    return x, cells.reshape(-1, 3)


def peak_memory() -> float:
    """This process's largest resident size so far, in GB."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def answer(**values: Any) -> None:
    """Hand a measurement to the driver."""
    print("RESULT", json.dumps(values), flush=True)
