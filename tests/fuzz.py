"""Mutate samples for the parsers that are our own. Each must give a result or an InputError.

For a longer run than the tests': python tests/fuzz.py KIND COUNT SEED
"""

import faulthandler
import io
import json
import random
import re
import resource
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

import numpy as np

# The samples come from the tests, which import these folders.
sys.path.extend(str(Path(__file__).parents[1] / name) for name in ("demos", "benchmarks"))
from test_decks import LEGACY, PARTS, QUADS, X, grid, xdmf
from test_mesh_files import INP

import hhj_dolfinx as hhj
from hhj_dolfinx.backend.units import LENGTH, Units
from hhj_dolfinx.io import quantities
from hhj_dolfinx.meshing.geometry import layers_of

SECONDS, BYTES = 30, 3_000_000_000
HERE = Path(__file__).parent
WORDS = [
    "",
    "0",
    "-1",
    "1",
    "7",
    "0.5",
    "1e400",
    "nan",
    "9" * 30,
    "2147483648",
    "x",
    ",",
    "*",
    "\n",
]
WORDS += ['"', "(", "^", "=", ".", "\0", "é", "a" * 3000, " " * 3000, "generate", "input=a.inp"]
VALUES = [None, -1, 0, 2, 10**9, 1e300, float("nan"), "x", [], [[]], {}, True]


def mutated(text, rng):
    """The text with a few words or lines replaced, dropped, repeated or swapped."""
    for _ in range(rng.choice([1, 1, 2, 4])):
        parts = text.splitlines(True) if rng.random() < 0.3 else re.findall(r"(?s)[\w.]+|.", text)
        if parts:
            i, j = rng.randrange(len(parts)), rng.randrange(len(parts))
            parts[i] = rng.choice(
                [rng.choice(WORDS), rng.choice(WORDS), "", parts[j], 2 * parts[i]]
            )
        text = "".join(parts)
    return text


def mesh_file(suffix, *samples):
    def attempt(folder, rng):
        (path := folder / f"a{suffix}").write_text(mutated(rng.choice(samples), rng))
        hhj.read_mesh(path)

    return attempt


def plan(folder, rng):
    head, rest = (HERE.parent / "demos" / "plan.dxf").read_text().split("ENTITIES")
    entities, tail = rest.split("ENDSEC", 1)
    (path := folder / "a.dxf").write_text(f"{head}ENTITIES{mutated(entities, rng)}ENDSEC{tail}")
    layers = layers_of(hhj.read_mesh(path, layers=["SLAB", "OPENINGS"]))
    layers.lines("WALLS"), layers.posts("COLUMNS"), layers.regions("ARCHIVE")


def formula(folder, rng):
    samples = (
        "9.81 * max(0, 4 - y)^2 / hypot(x, 1e-3) - sin(pi*x)",
        "2.5e3 kN·m²/(N*mm)",
        "3'-4\"",
    )
    (folder / "a.txt").write_text(text := mutated(rng.choice(samples), rng))
    with quantities.converting_to(Units("kN", "m")):
        value = quantities.varying(text, LENGTH)
    if callable(value):
        value(np.ones((3, 2)))


def changed(node, rng):
    """A JSON value with one entry replaced or dropped."""
    if not (isinstance(node, dict | list) and node) or rng.random() < 0.1:
        return rng.choice(VALUES)
    key = rng.choice([*node] if isinstance(node, dict) else range(len(node)))
    node[key] = changed(node[key], rng)
    if rng.random() < 0.1:
        del node[key]
    return node


def solution(folder, rng):
    data = bytearray((HERE / "data" / "solution-format-1.npz").read_bytes())
    path, arrays, choice = folder / "a.npz", dict(np.load(io.BytesIO(data))), rng.random()
    if choice < 0.2:
        data[rng.choice([rng.randrange(len(data)), -rng.randrange(1, 900)])] = rng.randrange(256)
        path.write_bytes(data)
    else:
        name = "header" if choice < 0.6 else rng.choice(sorted(set(arrays) - {"header"}))
        if name == "header":
            arrays[name] = np.array(json.dumps(changed(json.loads(arrays[name].item()), rng)))
        else:
            old, one = arrays[name], arrays[name].astype(float)
            one.flat[rng.randrange(one.size)] = rng.choice([-1, 0, 1e9, np.nan, np.inf])
            kinds = [
                one,
                one.astype(old.dtype),
                old[..., :-1],
                old[1:],
                old.astype(str),
                old.flat[0],
            ]
            arrays[name] = rng.choice(kinds)
        np.savez(path, **arrays)
    hhj.load(path)


KINDS = {
    "abaqus": mesh_file(
        ".inp", INP, "*System\n1,0,0, 2,1,0\n" + PARTS + "*Surface,name=S\nOne.All, E1\n"
    ),
    "xdmf": mesh_file(
        ".xdmf", LEGACY, xdmf(grid("Mixed", np.insert(QUADS, 0, 5, 1).ravel(), X, [1] * 6))
    ),
    "dxf": plan,
    "formula": formula,
    "solution": solution,
}


def main(kind, count, seed):
    used = int(Path("/proc/self/statm").read_text().split()[0]) if sys.platform == "linux" else 0
    if used:
        resource.setrlimit(resource.RLIMIT_AS, (used * resource.getpagesize() + BYTES,) * 2)
    warnings.simplefilter("ignore")
    outcomes = {"read": 0, "refused": 0, "failed": 0}
    with tempfile.TemporaryDirectory() as folder:
        for i in range(seed, seed + count):
            print(f"seed {i}", end="\r", file=sys.stderr)
            faulthandler.dump_traceback_later(SECONDS, exit=True)
            try:
                KINDS[kind](Path(folder), random.Random(i))
                outcomes["read"] += 1
            except hhj.InputError:
                outcomes["refused"] += 1
            except Exception as error:
                outcomes["failed"] += 1
                place = traceback.extract_tb(error.__traceback__)[-1]
                print(f"seed {i}: {error!r:.200} in {place.filename}:{place.lineno}")
    faulthandler.cancel_dump_traceback_later()
    print(json.dumps(outcomes))


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
