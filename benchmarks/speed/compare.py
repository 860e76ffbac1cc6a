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

import floors
import numpy as np
import shared

HERE = Path(__file__).parent
type Result = dict[str, Any]
type Row = tuple[str, str]
#: The peer's quickest way to the tolerance: the size of the first mesh, the degree, and the
#: bisections towards columns, corners of openings and corners of walls.
TUNED = (2.2, 4, 10, 7, 12)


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


def ratio(a: list[Result], b: list[Result], key: str = "seconds", other: str = "") -> str:
    """The median of the ratios, and the medians of their two sides."""
    pairs = np.array([(x[key], y[other or key]) for x, y in zip(a, b, strict=True)])
    value, unit = median(pairs[:, 0] / pairs[:, 1]), "GB" if key == "memory" else "s"
    return "{:.2f} ({:.3g} {unit} / {:.3g} {unit})".format(value, *np.median(pairs, 0), unit=unit)


def gap(a: Result, b: Result) -> float:
    """The relative difference of two results' deflections."""
    return float(np.abs(np.subtract(a["w"], b["w"])).max() / np.abs(b["w"]).max())


def whole_command(case: Path, ranks: int = 1, source: Path = HERE.parents[1]) -> Result:
    """Solve a case file with default settings, by the package in the folder ``source``."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, HERE / "command.py", "solve", case, "--out", folder]
        start = time.perf_counter()
        output = launch(["mpirun", "-n", ranks] * (ranks > 1) + command, PYTHONPATH=str(source))
        seconds, files = time.perf_counter() - start, Path(folder).iterdir()
        return parse(output) | {
            "seconds": seconds,
            "MB": sum(x.stat().st_size for x in files) / 1e6,
        }


def on_floor(nx: int = 7, ny: int = 5, ranks: int = 1, **more: Any) -> Result:
    """The whole command on a floor of `floors`."""
    with tempfile.TemporaryDirectory() as folder:
        (case := Path(folder) / "floor.toml").write_text(floors.Floor(nx, ny).case_file(**more))
        return whole_command(case, ranks)


def whole_job() -> Iterator[Row]:
    """The floor of 35 columns, against the peer's single solve."""
    with tempfile.TemporaryDirectory() as folder:
        first, graded = (Path(folder) / name for name in ("first.npz", "graded.npz"))
        ours("first-mesh", first, TUNED[0])
        single = partial(peer, "floor", first, graded, *TUNED[1:])
        theirs, loop, whole = in_turn(single, partial(ours, "floor", 4), on_floor)
        error = ours("true-error", graded, TUNED[1])["error"]
    if gap(loop[0], theirs[0]) > floors.TOLERANCE:
        sys.exit(f"The deflections differ: {loop[0]['w']} and {theirs[0]['w']}")
    yield "NGSolve's mesh", f"{theirs[0]['cells']:,} cells, true error {error:.2e}"
    yield "35 columns: `adapt` from the geometry / NGSolve's one solve", ratio(loop, theirs)
    yield "The whole command / NGSolve's one solve", ratio(whole, theirs)
    yield "Its files and memory", f"{whole[0]['MB']:.0f} MB; {whole[0]['memory']:.2g} GB"


def variants() -> Iterator[Row]:
    """What a round hole costs, and what many results do."""
    hole, many = partial(on_floor, hole=True), partial(on_floor, combinations=50, cuts=50)
    plain, holed, long = in_turn(on_floor, hole, many)
    yield "With one round hole / without", ratio(holed, plain)
    yield "50 combinations and 50 cuts / 5 and 3", ratio(long, plain)


def large_floor() -> Iterator[Row]:
    """Ten times the columns."""
    small, large, shared_out = in_turn(
        on_floor, partial(on_floor, 25, 14), partial(on_floor, 25, 14, 2)
    )
    yield "350 columns / 35", f"{ratio(large, small)}; {large[0]['memory']:.2g} GB"
    yield "350 columns: 1 rank / 2 ranks", ratio(large, shared_out)


def against_peer(n: int, r: int, cores: int, shaken: int = 0) -> Iterator[Row]:
    """The clamped square. No two cells of a ``shaken`` mesh are alike."""
    n //= args.shrink
    mine, theirs = in_turn(
        partial(ours, "square", n, r, 1, shaken, ranks=cores),
        partial(peer, "square", n, r, cores, shaken, threads=cores),
    )
    if gap(mine[0], theirs[0]) > 1e-6:
        sys.exit(f"The deflections differ: {mine[0]['w']} and {theirs[0]['w']}")
    work = (
        f"r = {r}, {2 * n * n:,}{' unstructured' * shaken} cells, {cores} core{'s' * (cores > 1)}"
    )
    yield f"{work}: NGSolve's time / ours", ratio(theirs, mine)
    yield f"{work}: NGSolve's memory / ours", ratio(theirs, mine, "memory")


def round_off() -> Iterator[Row]:
    """Both sides against the mixed solve."""
    for n, r in ((512 // args.shrink, 1), (128 // args.shrink, 3)):
        mine, theirs = ours("round-off", n, r), peer("square", n, r, 1)
        text = (
            f"u_h {mine['u']:.0e}, σ_h {mine['sigma']:.0e}; NGSolve's u_h {gap(theirs, mine):.0e}"
        )
        yield f"r = {r}, {2 * n * n:,} cells: difference from the mixed solve", text


def step() -> Iterator[Row]:
    """The rest of a step against its solve."""
    (results,) = in_turn(partial(ours, "step", n := 500 // args.shrink))
    work = f"{2 * n * n:,} cells: recover, estimate, mark and refine / solve"
    yield work, ratio(results, results, "rest", "seconds")


def proof() -> Iterator[Row]:
    """The bound of one load case against its solve."""
    for n, r in ((256 // args.shrink, 1), (128 // args.shrink, 3)):
        (results,) = in_turn(partial(ours, "prove", n, r))
        work = f"r = {r}, {2 * n * n:,} unstructured cells: recover and prove / solve"
        yield work, ratio(results, results, "proof", "seconds")


def scaling() -> Iterator[Row]:
    """Ten times the cells."""
    sizes = [n // args.shrink for n in (1000, 316)]
    large, small = in_turn(*(partial(ours, "square", n, 1) for n in sizes))
    work = "{:,} cells / {:,} cells".format(*(2 * n * n for n in sizes))
    yield f"{work}: time", ratio(large, small)
    yield f"{work}: memory", ratio(large, small, "memory")


def corner() -> Iterator[Row]:
    """Problem 1. Each side first finds where it may stop, and is then timed without that search."""
    steps, tolerance = peer("corner")["steps"], shared.GOAL
    trial = ours("corner", 3 * tolerance)
    tolerance *= trial["estimate"] / trial["error"]
    while ours("corner", tolerance)["error"] > shared.GOAL:
        tolerance *= 0.95
    mine, theirs = in_turn(partial(ours, "corner", tolerance), partial(peer, "corner", steps))
    cells = " / ".join(f"{x[0]['cells']:,} cells" for x in (theirs, mine))
    work = f"Problem 1, r = 2, to a true error of {shared.GOAL:g}: NGSolve's time / ours"
    yield work, f"{ratio(theirs, mine)}; {cells}"


def cases() -> Iterator[Row]:
    """Pressures on regions and point loads."""
    n = 512 // args.shrink
    sides = in_turn(*(partial(ours, "square", n, 1, count) for count in (10, 1)))
    yield f"{2 * n * n:,} cells: ten load cases / one", ratio(*sides)
    sides = in_turn(*(partial(ours, "many", count) for count in (400, 40)))
    yield "400 load cases / 40, each with its estimate and results", ratio(*sides)


def modes() -> Iterator[Row]:
    """Ten modes, with their recovery and their errors."""
    (results,) = in_turn(partial(ours, "modes", n := 224 // args.shrink))
    work = f"{2 * n * n:,} cells: ten modes / a static solve"
    yield work, ratio(results, results, "modes", "seconds")


def own_case() -> Iterator[Row]:
    """The whole command on ``--case``; with ``--against``, beside another copy of the package."""
    sources = [HERE.parents[1], *filter(None, [args.against])]
    mine, *others = in_turn(*(partial(whole_command, args.case, 1, x) for x in sources))
    seconds = median(x["seconds"] for x in mine)
    yield f"{args.case.name}, whole command", f"{seconds:.1f} s; {mine[0]['MB']:.0f} MB"
    yield from ((f"{args.case.name}: the other copy / this", ratio(x, mine)) for x in others)


ROWS: dict[str, Callable[[], Iterator[Row]]] = {
    "floor": whole_job,
    "variants": variants,
    "large": large_floor,
    "case": own_case,
    "serial": partial(against_peer, 512, 1, 1),
    "parallel": partial(against_peer, 512, 1, 2),
    "cubic": partial(against_peer, 128, 3, 1),
    "unstructured": partial(against_peer, 128, 3, 1, 1),
    "round-off": round_off,
    "step": step,
    "proof": proof,
    "scaling": scaling,
    "corner": corner,
    "cases": cases,
    "modes": modes,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("rows", nargs="*", help=f"of {', '.join(ROWS)}; by default all")
parser.add_argument("--peer", type=Path, required=True, help="a Python that has NGSolve")
parser.add_argument("--repeats", type=int, default=3, help="how often each side runs")
parser.add_argument("--shrink", type=int, default=1, help="divides the squares' cells a side")
parser.add_argument(
    "--case",
    type=Path,
    default=HERE.parents[1] / "demos" / "floor.toml",
    help="the file of the row 'case'",
)
parser.add_argument("--against", type=Path, help="another checkout, for the row 'case'")
args = parser.parse_args()
if unknown := set(args.rows) - set(ROWS):
    parser.error(f"unknown rows: {', '.join(unknown)}")

print("| Work | Measured |\n|---|---|", flush=True)
for name in args.rows or ROWS:
    for work, measured in ROWS[name]():
        print(f"| {work} | {measured} |", flush=True)
