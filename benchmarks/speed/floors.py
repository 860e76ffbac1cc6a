"""An office floor of any number of bays, for both sides of the comparison. It needs NumPy alone.

Run it to print a case file: floors.py COLUMNS_ALONG_X COLUMNS_ALONG_Y [COMBINATIONS CUTS HOLE].
"""

import json
import sys
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

E, NU, THICKNESS = 33e9, 0.2, 0.25
BAY, OVERHANG = np.array([7.2, 6.0]), 0.25
DEAD, LIVE = 7.6e3, 3e3
TOLERANCE = 1e-3


def rectangle(x: float, y: float, a: float, b: float) -> list[list[float]]:
    """Its corners, anticlockwise."""
    return np.round([(x, y), (x + a, y), (x + a, y + b), (x, y + b)], 9).tolist()


@dataclass(frozen=True)
class Floor:
    """A flat slab on point columns, with two cores whose walls are open on one side.

    It has dead load, and live load on its odd and on its even rows of bays.
    """

    nx: int = 7
    ny: int = 5

    @property
    def size(self) -> list[float]:
        """Its extent."""
        return (BAY * [self.nx - 1, self.ny - 1] + 2 * OVERHANG).round(9).tolist()

    def _in_bay(self, i: int, j: int, *box: float) -> list[list[float]]:
        return rectangle(*(OVERHANG + BAY * [i, j] + box[:2]), *box[2:])

    @property
    def _cores(self) -> list[tuple[int, int]]:
        return [(1, 1), (self.nx - 3, self.ny - 3)]

    @property
    def columns(self) -> list[list[float]]:
        """Where the columns stand."""
        return (OVERHANG + BAY * np.array([*np.ndindex(self.nx, self.ny)])).round(9).tolist()

    @property
    def walls(self) -> list[list[list[float]]]:
        """The cores' walls, as open lines."""
        return [self._in_bay(i, j, 1.8, 1.5, 3.6, 3.0) for i, j in self._cores]

    @property
    def openings(self) -> list[list[list[float]]]:
        """The shafts in the cores, a stair and a duct."""
        shafts = [self._in_bay(i, j, 2.0, 1.7, 3.2, 2.6) for i, j in self._cores]
        return [
            *shafts,
            self._in_bay(3, 1, 2, 1.5, 3, 3),
            self._in_bay(0, self.ny - 2, 2, 2.5, 1.2, 1),
        ]

    @property
    def strips(self) -> list[list[list[float]]]:
        """The rows of bays across the floor."""
        x = [0, *(OVERHANG + BAY[0] * np.arange(1, self.nx - 1)), self.size[0]]
        return [rectangle(a, 0, b - a, self.size[1]) for a, b in pairwise(x)]

    def case_file(self, combinations: int = 5, cuts: int = 3, hole: bool = False) -> str:
        """The floor as TOML, maybe with one round hole."""

        def table(head: str, **keys: Any) -> str:
            return "\n".join([head, *(f"{key} = {json.dumps(x)}" for key, x in keys.items())])

        holes = json.dumps(self.openings)[:-1] + ", {center = [4, 3], radius = 0.3}" * hole + "]"
        usual = [(1.35, 1.5, 1.5), (1.35, 1.5, 0), (1.35, 0, 1.5), (1, 1, 1), (1, 0.3, 0.3)]
        more = np.random.default_rng(0).uniform([0.9, 0, 0], [1.35, 1.5, 1.5], (combinations, 3))
        lines = []
        for k in range(cuts):
            x, y = self.columns[(self.ny + 2 + 11 * (k // 3)) % len(self.columns)]
            ring = f"{{center = [{x}, {y}], radius = 0.65}}"
            strip, across = (
                [[x + 0.2, y - 1.5], [x + 0.2, y + 1.5]],
                [[0, y + 0.1], [self.size[0], y + 0.1]],
            )
            lines.append(f"cut{k} = {(strip, ring, across)[k % 3]}")
        parts = [
            f'title = "Floor with {len(self.columns)} columns"',
            table("[geometry]", outline=rectangle(0, 0, *self.size)) + f"\nholes = {holes}",
            table("[section]", E=E, nu=NU, thickness=THICKNESS),
            *(
                table("[[support]]", name=f"core {i}", type="simple", along=x)
                for i, x in enumerate(self.walls, 1)
            ),
            table("[[support]]", name="columns", type="column", at=self.columns),
            table("[[load]]", type="pressure", value=DEAD, case="dead"),
            table("[[load]]", type="pressure", value=LIVE, over=self.strips[::2], case="odd"),
            table("[[load]]", type="pressure", value=LIVE, over=self.strips[1::2], case="even"),
            "[combinations]",
            *(
                f"c{i} = {{dead = {a}, odd = {b}, even = {c}}}"
                for i, (a, b, c) in enumerate([*usual, *more.round(2).tolist()][:combinations])
            ),
            table("[probes]", span=[11.0, 3.2], face=[7.65, 12.25]),
            "[cuts]",
            *lines,
        ]
        return "\n".join(parts) + "\n"


if __name__ == "__main__":
    numbers: Any = [int(word) for word in sys.argv[1:]]
    print(Floor(*numbers[:2]).case_file(*numbers[2:]), end="")
