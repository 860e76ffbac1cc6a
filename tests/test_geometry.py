"""Outlines, what is built into their meshes, and curved edges."""

import os
import warnings

from mpi4py import MPI

import numpy as np
import pytest
from exact_plates import UNIT_D
from plates import WORLD, loaded, rate, square

import hhj_dolfinx as hhj
from hhj_dolfinx import Clamped as C
from hhj_dolfinx import SimplySupported as S

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]


def circle(radius, x=0, y=0):
    return {"center": (x, y), "radius": radius}


def hinged_disc(x):
    rr = x[0] ** 2 + x[1] ** 2
    return (1 - rr) * (5.3 / 1.3 - rr) / 64


@pytest.mark.parametrize("r", [1, 2, 3, 4])
@pytest.mark.slow
def test_the_hinged_disc_converges_at_the_optimal_rate(r):
    plate, cells, errors = loaded(hhj.Geometry(circle(1), mesh_size=0.5), S("outline")), [], []
    for _ in range(2):
        plate = hhj.refine(plate if cells else hhj.refine(plate))
        solution = hhj.solve(plate, r)
        cells.append(plate.cells)
        errors.append(hhj.true_errors(solution, hinged_disc).energy)
    assert rate(cells, errors) == pytest.approx(-r / 2, abs=0.1)
    assert 0.8 < hhj.estimate(solution, "energy").total / errors[-1] < 2
    assert solution.plate.area == pytest.approx(np.pi, rel=1e-6)


def test_places_are_built_into_the_mesh():
    arc = [(0.2, 0.1, 0.4), (0.8, 0.3)]
    supports = [
        S([(0, 0.13), (0, 0.77)]),
        hhj.Column([(0.83, 0.21), (1, 0.9)]),
        S([(0.1, 0.9), (0.6, 0.55)]),
    ]
    loads = [
        hhj.Pressure(1.0, circle(0.25, 1, 0.5), case="half disc"),
        hhj.LineLoad(1.0, arc, case="arc"),
        hhj.LineLoad(1.0, [[(0.1, 0.55), (0.6, 0.9)], [(0.9, 0), (1, 0)]], case="crossing"),
        hhj.SelfWeight(1.0, case="weight"),
    ]
    zones = [hhj.Zone([(-1, -1), (0.3, -1), (0.3, 0.3), (-1, 0.3)], thickness=2.0)]
    geometry = hhj.Geometry(SQUARE, [circle(0.05, 0.5, 0.35)])
    plate = hhj.Plate(geometry, hhj.Isotropic(1, 0.3, 1, 1), supports, loads, zones=zones)
    solution = hhj.solve(hhj.refine(plate), 3)
    sweep = 4 * np.arctan(0.4)
    totals = [
        np.pi / 32,
        np.sqrt(0.1) * sweep / np.sin(sweep / 2),
        np.hypot(0.5, 0.35) + 0.1,
        1.09 - np.pi / 400,
    ]
    found = [case.equilibrium.total_reaction for case in solution.cases.values()]
    assert found == pytest.approx(totals, rel=1e-6)
    assert solution.reactions["Column 2"].points.tolist() == [[0.83, 0.21], [1, 0.9]]


@pytest.mark.parametrize(
    ("outline", "scale", "origin"),
    [
        (SQUARE[::-1], 1, 0),
        ([*SQUARE, SQUARE[0]], 1, 0),
        (SQUARE, 1e-4, 0),
        (SQUARE, 20, (512_345.678, 5_432_109.876)),
    ],
)
@pytest.mark.slow
def test_windings_units_and_survey_coordinates(outline, scale, origin):
    points = np.array([*outline, (0.5, 0.5)]) * scale + origin
    plate = hhj.Plate(
        hhj.Geometry(points[:-1]), UNIT_D, S("outline"), hhj.PointLoad(1.0, points[-1])
    )
    solution = hhj.adapt(plate, 4, 1e-3, verbose=False).solution
    assert solution.at(points[-1]).w[0] == pytest.approx(0.01160083977 * scale**2, rel=1e-5)


def test_a_disc_in_survey_coordinates():
    centre = (512_345.678, 5_432_109.876)
    run = hhj.adapt(loaded(hhj.Geometry(circle(10, *centre))), 3, 1e-4, verbose=False)
    assert run.converged
    assert run.solution.at(centre).w[0] == pytest.approx(1e4 / 64, rel=1e-5)


def test_narrow_gaps_get_sound_cells():
    geometry = hhj.Geometry(SQUARE, [circle(0.2, 0.5, 0.203)])
    plate = loaded(geometry, C([(0, 0), (0, 1)]), hhj.Column((0.999, 0.5)))
    grid = plate._layout.grid
    assert (
        WORLD.allreduce((grid.heights / grid.side_lengths.max(axis=0)).min(initial=1), MPI.MIN)
        > 0.1
    )
    assert plate.cells < 2000
    assert hhj.refine(plate).area == pytest.approx(geometry.area, rel=1e-7)


def test_the_mesh_does_not_depend_on_the_ranks():
    runs = [
        hhj.adapt(
            loaded(hhj.Geometry(circle(1), [circle(0.3, 0.2)], comm=comm), S("outline")),
            2,
            0.01,
            verbose=False,
        )
        for comm in (WORLD, MPI.COMM_SELF)
    ]
    a, b = ([(s.cells, s.relative_error) for s in run.history] for run in runs)
    assert np.array(a) == pytest.approx(np.array(b), rel=1e-7)


def test_a_faceted_curve_is_warned_of():
    angles = np.arange(24) * np.pi / 12
    polygon = hhj.Geometry(np.column_stack([np.cos(angles), np.sin(angles)]), mesh_size=1)
    with pytest.warns(UserWarning, match="24 slight kinks.*Babuška"):
        loaded(polygon, S("outline"))
    with warnings.catch_warnings(action="error"):
        loaded(polygon, C("outline"))
        loaded(hhj.Geometry(circle(1)), S("outline"))
        loaded(square(4), S("boundary"))


def test_a_callers_gmsh_model_stays_untouched():
    import gmsh

    gmsh.initialize(interruptible=False)
    try:
        gmsh.model.add("mine")
        gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.option.setNumber("Mesh.RecombineAll", 1)

        def state():
            return (
                gmsh.model.list(),
                gmsh.model.getEntities(),
                gmsh.option.getNumber("Mesh.MeshSizeMax"),
            )

        before = state()
        assert loaded(hhj.Geometry(SQUARE)).area == pytest.approx(1)
        assert state() == before
    finally:
        gmsh.finalize()


def test_missing_system_libraries_are_named(folder, monkeypatch):
    if WORLD.rank == 0:
        (folder / "gmsh.py").write_text(
            "raise OSError('libGLU.so.1: cannot open shared object file')"
        )
    monkeypatch.syspath_prepend(os.fspath(folder))
    with pytest.raises(hhj.InputError, match=r"libGLU\.so\.1.*apt-get install libglu1-mesa"):
        loaded(hhj.Geometry(SQUARE))


BAD = {
    r"outline crosses or touches itself at \(0.5, 0.5\)": ([(0, 0), (1, 1), (1, 0), (0, 1)],),
    r"outline crosses or touches itself at \(0.772\d*, 0.1875\)": (
        [(0, 0, -0.5), (1, 0), (1, 0.1875), (0.5, 0.1875), (0.5, 1), (0, 1)],
    ),
    r"Hole 2, at \(3.1, 0\), lies outside": (SQUARE, [circle(0.1, 0.5, 0.5), circle(0.1, 3)]),
    r"Hole 1 crosses or touches the outline at \(1, 0.(4|59|6)": (SQUARE, [circle(0.1, 1, 0.5)]),
    "Holes 1 and 2 overlap at": (SQUARE, [circle(0.3, 0.5, 0.5), circle(0.1, 0.5, 0.5)]),
    "at least 3 different corners": ([(0, 0), (1, 0), (0, 0)],),
    "only 1e-09 apart": ([*SQUARE, (0, 1e-9)],),
    "holes must be a list": (SQUARE, circle(0.1, 0.5, 0.5)),
    "mesh_size must be": (SQUARE, [], -1),
    "limit of 4,000,000 cells": (SQUARE, [], 1e-5),
    "the limit is 10,000": (np.zeros((10_001, 2)),),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_geometry(message):
    with pytest.raises(hhj.InputError, match=message):
        hhj.Geometry(*BAD[message])


def test_a_disc_that_heat_bends_freely():
    plate = hhj.Plate(hhj.Geometry(circle(1)), UNIT_D, S("outline"), hhj.ThermalGradient(1.0, 1.0))
    run = hhj.adapt(plate, 3, 1e-2, max_cells=1000, verbose=False)
    assert run.converged
    assert run.solution.at((0, 0)).w[0] == pytest.approx(0.5, rel=1e-6)


def test_places_off_a_geometry_are_refused():
    with pytest.raises(hhj.InputError, match=r"by 0.0041. The nearest point .* \(0.7071067811865"):
        loaded(hhj.Geometry(circle(1)), hhj.Column((0.71, 0.71)))
    with pytest.raises(hhj.InputError, match=r"Column 'C1' at \(0.5, 0.5\) lies outside"):
        loaded(hhj.Geometry(SQUARE, [circle(0.1, 0.5, 0.5)]), hhj.Column((0.5, 0.5), name="C1"))
    with pytest.raises(hhj.InputError, match="only 1 of the line's length 2"):
        loaded(hhj.Geometry(SQUARE), S([(0.5, -0.5), (0.5, 1.5)]))
