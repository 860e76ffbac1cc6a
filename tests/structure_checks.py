"""What must hold for any structure, without a reference solution.

    python tests/structure_checks.py FIRST LAST

runs those seeds of `structures` with the command line's settings, and prints a line for each.
"""

import sys
import tempfile
import time
import traceback

import numpy as np
import pytest
import shapely
from frames import check_frame
from structures import drawn, line_of

import hhj_dolfinx as hhj

#: The tolerance of the models that a structure is compared with.
_COMPARED = 5e-3


def solved(structure, tolerance=_COMPARED, **options):
    run = hhj.adapt(structure.plate(), 4, tolerance, verbose=False, **options)
    assert run.converged, run.message
    return run


def _clear_line(structure):
    """An x near the first probe's, as far as can be from all columns and corners."""
    corners = [z.real for part in structure.parts for z in part.place or ()]
    trials = structure.probes[0].real * np.linspace(0.7, 1.3, 25)
    return trials[np.abs(trials[:, None] - corners).min(axis=1).argmax()]


def check_statics(structure, solution):
    """The reactions carry the loads of the drawing; and a cut, what statics say that it does."""
    for name, factors in solution.plate.combinations.items():
        load = sum(factor * structure.total_load(case) for case, factor in factors.items())
        carried = sum(reaction.force for reaction in solution[name].reactions.values())
        assert carried == pytest.approx(load, rel=2e-3), f"total load of {name}"

    # The sum of the moments along a cut comes from the local fields, and `integral` from the
    # loads and reactions on one side.
    case, shape = solution["uneven"], structure.shape()
    x = _clear_line(structure)
    ends = [complex(x, shape.bounds[1] - 1), complex(x, shape.bounds[3] + 1)]
    cut = case.cut(structure.xy(ends), samples=8001)
    step = abs(ends[1] - ends[0]) / 8000
    moments = list(cut.Mn * step)
    for part in (part for part in structure.parts if part.kind is hhj.Beam):
        line = line_of(part)
        for point in shapely.get_parts(line & shapely.LineString([(z.real, z.imag) for z in ends])):
            if not point.is_empty:
                ahead = line.interpolate(line.project(point) + 1e-4)
                along = complex(ahead.x - point.x, ahead.y - point.y)
                along *= np.sign(along.real) / abs(along)
                found = case.beams[part.values["name"]].at(structure.xy(complex(point.x, point.y)))
                moments.append(found.moment[0] * along.real - found.torque[0] * along.imag)
    slack = 0.01 * np.abs(moments).sum()
    assert sum(moments) == pytest.approx(cut.integral("Mn"), abs=slack), "moment across a cut"


def _results(structure, solution, share=1.0):
    """The deflections at the probes and the supports' forces, for a model that has a share."""
    case = solution["both"]
    forces = [
        case.reactions[x].force / share for x in ("columns", "walls", "soil") if x in case.reactions
    ]
    return case.at(structure.xy(structure.probes)).w, np.array(forces)


def check_same(first, second, slack, what):
    for own, other in zip(first, second, strict=True):
        assert other == pytest.approx(own, abs=slack * np.abs(own).max()), what


def check(structure, folder, tolerance=1e-3):
    """Solve a structure as the command line does, and compare it with its equivalents."""
    probes = {str(i): point for i, point in enumerate(structure.xy(structure.probes))}
    run = solved(structure, tolerance, estimator="bound", probes=probes)
    hhj.write_results(run, folder, probes=probes, vtu="none")
    check_statics(structure, run.solution)

    exact = structure.as_drawn()
    results = _results(exact, solved(exact).solution)
    check_same(results, _results(structure, run.solution), 1e-2, "turned and typed")
    if structure.kind != "deck":
        half = exact.half()
        check_same(results, _results(half, solved(half).solution, 0.5), 1e-3, "half model")
    if "clamp" in structure.traits:
        sprung = exact.on_springs()
        check_same(results, _results(sprung, solved(sprung).solution), 2e-3, "stiff springs")
    check_frame(structure.seed)
    return run


def main(seeds):
    counts = dict.fromkeys(("passed", "refused", "failed"), 0)
    for structure in map(drawn, seeds):
        start, outcome = time.process_time(), "passed"
        try:
            with tempfile.TemporaryDirectory() as folder:
                run = check(structure, folder)
            detail = f"{run.plate.cells} cells, {len(run.history)} steps"
        except hhj.InputError as error:
            outcome, detail = "refused", str(error)
        except Exception as error:
            where = traceback.extract_tb(error.__traceback__)[-1]
            outcome, detail = "failed", f"{error!r} in {where.name}, line {where.lineno}"
        counts[outcome] += 1
        print(f"{outcome} {structure} [{time.process_time() - start:.0f} s] {detail}", flush=True)
    print(", ".join(f"{count} {outcome}" for outcome, count in counts.items()))


if __name__ == "__main__":
    main(range(int(sys.argv[1]), int(sys.argv[2]) + 1))
