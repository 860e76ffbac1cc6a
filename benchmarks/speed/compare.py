"""Measure the speed of hhj-dolfinx, side by side with NGSolve, as docs/performance.md has it.

Every measurement is a process of its own. The two sides of a ratio run in turn, and the median of
those ratios is printed.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import shared

HERE = Path(__file__).parent
type Result = dict[str, Any]
type Row = tuple[str, str, str, bool]


def launch(command: list[Any], threads: int = 1, **environment: str) -> str:
    """The output of a process with one BLAS thread for each of its ranks or threads."""
    environment |= {"OMP_NUM_THREADS": str(threads), "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, env=os.environ | environment
    )
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def parse(output: str) -> Result:
    """What `shared.answer` printed."""
    return json.loads(output.rpartition("RESULT")[2].splitlines()[0])


def ours(*words: Any, ranks: int = 1) -> Result:
    """A task of ours.py."""
    launcher = ["mpirun", "-n", ranks] * (ranks > 1)
    return parse(launch([*launcher, sys.executable, HERE / "ours.py", *words]))


def peer(*words: Any, threads: int = 1) -> Result:
    """A task of peer.py."""
    path = f"{args.peer.parent}{os.pathsep}{os.environ['PATH']}"  # for its compiler wrapper
    return parse(launch([args.peer, HERE / "peer.py", *words], threads, PATH=path))


def in_turn(*sides: Callable[[], Result]) -> list[list[Result]]:
    """Each side's results."""
    rounds = [[side() for side in sides] for _ in range(args.repeats)]
    return [list(results) for results in zip(*rounds, strict=True)]


def ratio(
    a: list[Result], b: list[Result], key: str = "seconds", other: str = ""
) -> tuple[float, str]:
    """The median of the ratios, and in words the medians of their two sides."""
    pairs = np.array([(x[key], y[other or key]) for x, y in zip(a, b, strict=True)])
    value, unit = median(pairs[:, 0] / pairs[:, 1]), "GB" if key == "memory" else "s"
    return value, "{:.2f} ({:.3g} {unit} / {:.3g} {unit})".format(
        value, *np.median(pairs, 0), unit=unit
    )


def gap(a: Result, b: Result) -> float:
    """The relative difference of two results' deflections."""
    return float(np.abs(np.subtract(a["w"], b["w"])).max() / np.abs(b["w"]).max())


def against_peer(n: int, r: int, cores: int, target: float) -> Iterator[Row]:
    """The clamped square."""
    n //= args.shrink
    mine, theirs = in_turn(
        partial(ours, "square", n, r, ranks=cores),
        partial(peer, "square", n, r, cores, threads=cores),
    )
    if gap(mine[0], theirs[0]) > 1e-6:
        sys.exit(f"The deflections differ: {mine[0]['w']} and {theirs[0]['w']}")
    work = f"r = {r}, {2 * n * n:,} cells, {cores} core{'s' * (cores > 1)}"
    value, text = ratio(theirs, mine)
    yield f"{work}: NGSolve's time / ours", text, f"≥ {target}", value >= target
    value, text = ratio(theirs, mine, "memory")
    yield f"{work}: NGSolve's memory / ours", text, "≥ 1" * (cores == 1), value >= 1 or cores > 1


def round_off() -> Iterator[Row]:
    """Both sides against the mixed solve."""
    for n, r in ((512 // args.shrink, 1), (128 // args.shrink, 3)):
        mine, theirs = ours("round-off", n, r), peer("square", n, r, 1)
        text = (
            f"u_h {mine['u']:.0e}, σ_h {mine['sigma']:.0e}; NGSolve's u_h {gap(theirs, mine):.0e}"
        )
        met = max(mine["u"], mine["sigma"]) <= 1e-10
        yield f"r = {r}, {2 * n * n:,} cells: difference from the mixed solve", text, "≤ 1e-10", met


def step() -> Iterator[Row]:
    """The rest of a step against its solve."""
    (results,) = in_turn(partial(ours, "step", n := 500 // args.shrink))
    value, text = ratio(results, results, "rest", "seconds")
    yield (
        f"{2 * n * n:,} cells: recover, estimate, mark and refine / solve",
        text,
        "≤ 1",
        value <= 1,
    )


def proof() -> Iterator[Row]:
    """The bound of one load case against its solve."""
    for n, r in ((256 // args.shrink, 1), (128 // args.shrink, 3)):
        (results,) = in_turn(partial(ours, "prove", n, r))
        value, text = ratio(results, results, "proof", "seconds")
        yield f"r = {r}, {2 * n * n:,} cells: recover and prove / solve", text, "≤ 2", value <= 2


def scaling() -> Iterator[Row]:
    """Ten times the cells."""
    sizes = [n // args.shrink for n in (1000, 316)]
    large, small = in_turn(*(partial(ours, "square", n, 1) for n in sizes))
    work = "{:,} cells / {:,} cells".format(*(2 * n * n for n in sizes))
    for key, name, target in (("seconds", "time", 15), ("memory", "memory", 12)):
        value, text = ratio(large, small, key)
        yield f"{work}: {name}", text, f"≤ {target}", value <= target


def corner() -> Iterator[Row]:
    """Problem 1. Each side first finds where it may stop, and is then timed without that search."""
    steps, tolerance = peer("corner")["steps"], shared.GOAL
    trial = ours("corner", 3 * tolerance)
    tolerance *= trial["estimate"] / trial["error"]
    while ours("corner", tolerance)["error"] > shared.GOAL:
        tolerance *= 0.95
    mine, theirs = in_turn(partial(ours, "corner", tolerance), partial(peer, "corner", steps))
    value, text = ratio(theirs, mine)
    text += "; " + " / ".join(f"{x[0]['cells']:,} cells" for x in (theirs, mine))
    yield (
        f"Problem 1, r = 2, to a true error of {shared.GOAL:g}: NGSolve's time / ours",
        text,
        "≥ 2",
        value >= 2,
    )


def cases() -> Iterator[Row]:
    """Pressures on regions and point loads."""
    n = 512 // args.shrink
    value, text = ratio(*in_turn(*(partial(ours, "square", n, 1, count) for count in (10, 1))))
    yield f"{2 * n * n:,} cells: ten load cases / one", text, "≤ 2", value <= 2
    value, text = ratio(*in_turn(*(partial(ours, "many", count) for count in (400, 40))))
    yield "400 load cases / 40, each with its estimate and results", text, "≤ 12", value <= 12


def modes() -> Iterator[Row]:
    """Ten modes, with their recovery and their errors."""
    (results,) = in_turn(partial(ours, "modes", n := 224 // args.shrink))
    value, text = ratio(results, results, "modes", "seconds")
    yield f"{2 * n * n:,} cells: ten modes / a static solve", text, "≤ 8", value <= 8


def floor() -> Iterator[Row]:
    """The whole process, first with an empty cache."""
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-m",
            "hhj_dolfinx",
            "solve",
            HERE.parents[1] / "demos" / "floor.toml",
        ]
        times = []
        for _ in range(1 + args.repeats):
            start = time.perf_counter()
            launch([*command, "--out", folder], XDG_CACHE_HOME=folder)
            times.append(time.perf_counter() - start)
    for name, seconds, target in (("", median(times[1:]), 10), (", the first time", times[0], 60)):
        yield (
            f"The demo floor with its report{name}",
            f"{seconds:.1f} s",
            f"< {target} s",
            seconds < target,
        )


ROWS: dict[str, Callable[[], Iterator[Row]]] = {
    "serial": partial(against_peer, 512, 1, 1, 3),
    "parallel": partial(against_peer, 512, 1, 2, 2.5),
    "cubic": partial(against_peer, 128, 3, 1, 2),
    "round-off": round_off,
    "step": step,
    "proof": proof,
    "scaling": scaling,
    "corner": corner,
    "cases": cases,
    "modes": modes,
    "floor": floor,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("rows", nargs="*", help=f"of {', '.join(ROWS)}; by default all")
parser.add_argument("--peer", type=Path, required=True, help="a Python that has NGSolve")
parser.add_argument("--repeats", type=int, default=3, help="how often each side runs")
parser.add_argument("--shrink", type=int, default=1, help="divides the squares' cells a side")
args = parser.parse_args()
if unknown := set(args.rows) - set(ROWS):
    parser.error(f"unknown rows: {', '.join(unknown)}")

print("| Work | Measured | Target | |\n|---|---|---|---|", flush=True)
for name in args.rows or ROWS:
    for work, measured, target, met in ROWS[name]():
        print(f"| {work} | {measured} | {target} | {'' if met else 'missed'} |", flush=True)
