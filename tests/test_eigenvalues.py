"""Vibration and buckling, at D = 1, ν = 0.3 and unit mass per area."""

from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import scipy.optimize
import ufl
from dolfinx import fem
from exact_plates import PLY, PLY_RIGIDITIES, UNIT_D
from lshape import lshape
from plates import WORLD, everything, from_arrays, graded, grid_arrays, integral, on, rate, square

import hhj_dolfinx as hhj
from hhj_dolfinx import Clamped as C
from hhj_dolfinx import SimplySupported as S

SECTION, DISC = replace(UNIT_D, density=1.0), hhj.Geometry({"center": (0, 0), "radius": 1})
HINGED, CLAMPED, PI2 = S("boundary"), C("boundary"), np.pi**2
QUIET = {"verbose": False}


def plate(*supports, mesh=None, section=SECTION, **options):
    return hhj.Plate(mesh or square(4), section, supports, **options)


# The plate; Ω = ω·a²·√(ρd/D); the tolerance
VIBRATION = {
    "hinged": (lambda: plate(HINGED), PI2 * np.array([2, 5, 5, 8, 10, 10]), 1e-6),
    "clamped": (lambda: plate(CLAMPED), [35.98519112, 73.39384552, 73.39384552, 108.2165017], 1e-6),
    "free": (plate, [0, 0, 0, 13.46819735, 19.59613736, 24.27020089, *[34.80089101] * 2], 1e-6),
    "cantilever": (lambda: plate(C(on(0, 0))), [3.4710023, 8.5061897, 21.283895], 1e-5),
    "clamped disc": (lambda: plate(CLAMPED, mesh=DISC), [10.21582623, *[21.26039770] * 2], 1e-5),
    "hinged disc": (lambda: plate(HINGED, mesh=DISC), [4.935149043, *[13.89816507] * 2], 1e-5),
    "L-shape": (lambda: plate(CLAMPED, mesh=lshape()), np.sqrt([418.97529285, 690.90651]), 1e-5),
}
# The plate; the forces; N·a²/D; the tolerance
BUCKLING = {
    "hinged, uniaxial": (lambda: plate(HINGED), {"Nx": -1}, PI2 * np.array([4, 6.25]), 1e-6),
    "hinged, biaxial": (
        lambda: plate(HINGED),
        {"Nx": -1, "Ny": -1},
        PI2 * np.array([2, 5, 5]),
        1e-6,
    ),
    "hinged, shear": (lambda: plate(HINGED), {"Nxy": 1}, [PI2 * 9.324520262], 1e-6),
    "clamped, uniaxial": (lambda: plate(CLAMPED), {"Ny": -1}, [PI2 * 10.07394800], 1e-6),
    "clamped, biaxial": (lambda: plate(CLAMPED), {"Nx": -1, "Ny": -1}, [PI2 * 5.303626067], 1e-6),
    "clamped disc": (lambda: plate(CLAMPED, mesh=DISC), {"Nx": -1, "Ny": -1}, [14.68197064], 1e-5),
}


@pytest.mark.parametrize("name", VIBRATION)
@pytest.mark.slow
def test_reference_frequencies(name):
    make, expected, tolerance = VIBRATION[name]
    found = hhj.modes(make(), len(expected), degree=4, tolerance=tolerance / 2, **QUIET)
    assert found.converged
    assert found.relative_errors.max() <= tolerance / 2
    assert found.eigenvalues == pytest.approx(np.square(expected), rel=tolerance, abs=0)
    assert 2 * np.pi * found.frequencies == pytest.approx(expected, rel=tolerance, abs=0)


@pytest.mark.parametrize("name", BUCKLING)
def test_reference_buckling_factors(name):
    make, forces, expected, tolerance = BUCKLING[name]
    found = hhj.buckling(
        make(), **forces, count=len(expected), degree=4, tolerance=tolerance / 2, **QUIET
    )
    assert found.converged
    assert found.factors == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize(("r", "cells"), [(1, 5000), (2, 2000), (3, 600)])
@pytest.mark.slow
def test_rate_and_estimate_on_the_l_shape(r, cells):
    steps = []
    hhj.modes(
        plate(CLAMPED, mesh=lshape()), 1, r, 0, max_cells=cells, callback=steps.append, **QUIET
    )
    errors = np.array([abs(step.eigenvalues[0] / 418.97529285 - 1) for step in steps])
    ratios = np.array([step.relative_errors[0] for step in steps]) / errors
    late = [step.plate.cells > cells / 5 for step in steps]
    assert (
        -1.25 * r
        < rate(np.array([step.plate.cells for step in steps])[late], errors[late])
        < -0.85 * r
    )
    assert 1 / 3 < ratios.min() <= ratios.max() < 3


def test_shapes_are_orthonormal_in_the_mass():
    section = replace(SECTION, density=lambda x: 1 + x[0])
    masses = [hhj.AreaMass(0.5), hhj.PointMass(0.2, (0.3, 0.6))]
    found = hhj.modes(plate(section=section, masses=masses), 6, degree=2)
    density = 1.5 + ufl.SpatialCoordinate(found.plate.mesh)[0]
    at_mass = np.array([shape.at((0.3, 0.6), raw=True).w[0] for shape in found.shapes])
    gram = [[integral(density * a.u * b.u * ufl.dx) for a in found.shapes] for b in found.shapes]
    assert gram + 0.2 * np.outer(at_mass, at_mass) == pytest.approx(np.eye(6), abs=1e-9)
    assert (found.reason, found.converged, len(found.history)) == ("fixed mesh", True, 1)


def test_a_shape_and_its_moments():
    shape = hhj.modes(plate(HINGED), 1, degree=4, tolerance=1e-8, **QUIET).shapes[0]
    probe = shape.at((0.3, 0.6))
    w = 2 * np.sin(0.3 * np.pi) * np.sin(0.6 * np.pi)
    assert [probe.w[0], probe.Mx[0]] == pytest.approx([w, 1.3 * PI2 * w], rel=3e-4)


def test_orthotropy_soil_zones_and_added_mass():
    zones = [hhj.Zone(lambda x: x[0] < 0.5, density=3.0)]
    masses = [hhj.AreaMass(2.0, lambda x: x[0] > 0.5)]
    supports = [S("boundary", settlement=1.0), hhj.Foundation(50.0, settlement=2.0)]
    stated = plate(*supports, section=replace(PLY, density=1.0), zones=zones, masses=masses)
    D11, D22, D12, D66 = PLY_RIGIDITIES
    stiffness = [PI2**2 * (D11 + 2 * (D12 + 2 * D66) * n**2 + D22 * n**4) + 50 for n in (1, 2)]
    assert hhj.modes(stated, 2, 4, 1e-7, **QUIET).eigenvalues == pytest.approx(
        np.divide(stiffness, 3), rel=1e-6
    )
    factor = hhj.buckling(stated, Nx=-1.0, degree=4, tolerance=1e-7, **QUIET).factors
    assert factor == pytest.approx([stiffness[0] / PI2], rel=1e-6)


def test_a_point_mass_and_an_elastic_column():
    # By modal sums, 1 = (M·λ - k) Σ φ(p)² / (λ_mn - λ).
    m, n = np.mgrid[1:1500, 1:1500]
    poles, weights = (
        PI2**2 * (m**2 + n**2) ** 2.0,
        (2 * np.sin(0.37 * np.pi * m) * np.sin(0.56 * np.pi * n)) ** 2,
    )
    exact = scipy.optimize.brentq(
        lambda z: (0.5 * z - 20) * (weights / (poles - z)).sum() - 1, 41, 380
    )
    stated = plate(
        HINGED, hhj.Column((0.37, 0.56), 20.0), masses=[hhj.PointMass(0.5, (0.37, 0.56))]
    )
    assert hhj.modes(stated, 1, 3, 3e-6, **QUIET).eigenvalues == pytest.approx([exact], rel=1e-5)


def test_separate_pieces_repeat_every_eigenvalue():
    x, cells = grid_arrays(3)
    mesh = from_arrays(
        np.vstack([np.add(x, (2 * i, 0)) for i in range(4)]),
        np.vstack([cells + 16 * i for i in range(4)]),
    )
    held = hhj.modes(plate(HINGED, mesh=mesh), 13, degree=4)
    assert np.sqrt(held.eigenvalues) == pytest.approx(
        PI2 * np.repeat([2, 5, 8], [4, 8, 1]), rel=2e-3
    )
    free = hhj.modes(plate(mesh=mesh), 16, degree=4)
    assert np.sqrt(free.eigenvalues) == pytest.approx([0] * 12 + [13.46819735] * 4, rel=1e-5, abs=0)


def test_a_plate_that_can_turn_has_one_rigid_mode():
    found = hhj.modes(plate(S(on(0, 0))), 2)
    assert (found.frequencies[0], found.relative_errors[0]) == (0, 0)
    assert found.frequencies[1] > 1
    assert found.shapes[0].at([(1, 0), (0.5, 1)]).w == pytest.approx(
        np.sqrt(3) * np.array([1, 0.5])
    )


@pytest.mark.slow
def test_tension_that_dwarfs_the_compression():
    m = np.arange(1.0, 30)
    exact = PI2 * (m**2 + 1) ** 2 / (m**2 - 20)
    found = hhj.buckling(
        plate(HINGED), Nx=-1.0, Ny=20.0, count=2, degree=4, tolerance=1e-5, **QUIET
    )
    assert found.factors == pytest.approx(np.sort(exact[exact > 0])[:2], rel=1e-5)


@pytest.mark.parametrize("kind", ["formula", "function"])
def test_varying_forces(kind):
    # Greenhill's column under its own weight, as a strip with ν = 0: q·L³/D = 7.837347.
    stated = plate(C(on(0, 0)), hhj.Symmetry(on(1, 0, 1)), section=hhj.Isotropic(12, 0.0, 1))
    force = fem.Function(fem.functionspace(stated.mesh, ("P", 1)))
    force.interpolate(lambda x: x[0] - 1)
    found = hhj.buckling(
        stated, Nx=force if kind == "function" else lambda x: x[0] - 1, tolerance=1e-7, **QUIET
    )
    assert len(found.history) > 1
    assert found.factors == pytest.approx([7.837347], rel=1e-6)


@pytest.mark.parametrize("r", [1, 2, 3])
def test_every_support_on_any_number_of_ranks(r):
    results = []
    for comm in (MPI.COMM_WORLD, MPI.COMM_SELF):
        runs = [
            hhj.modes(everything(comm), 3, r, 0, max_steps=3, **QUIET),
            hhj.buckling(
                everything(comm),
                Nx=-1.0,
                Nxy=0.4,
                count=2,
                degree=r,
                tolerance=0,
                max_steps=3,
                **QUIET,
            ),
        ]
        parts = [
            [x.plate.cells, *x.eigenvalues, *x.relative_errors, *x.shapes[1].at((0.1, 0.9)).w]
            for x in runs
        ]
        results.append(np.concatenate(parts))
    assert results[0] == pytest.approx(results[1], rel=1e-6)


def test_the_shapes_of_a_repeated_frequency_do_not_depend_on_the_ranks():
    crossed = {"diagonal": dolfinx.mesh.DiagonalType.crossed}
    runs = [
        hhj.modes(plate(mesh=square(3, comm, **crossed)), 8)
        for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    ]
    a, b = ([shape.at((0.2, 0.35)).w[0] for shape in run.shapes] for run in runs)
    assert a == pytest.approx(b, abs=1e-6)


@pytest.mark.slow
def test_a_graded_mesh_loses_no_digits():
    # The mode is smooth at the centre, so grading there changes nothing but the round-off.
    plates = (graded(plate(mesh=square(6)), (0.5, 0.5), size) for size in (1e-2, 4e-6))
    mild, steep = (hhj.modes(stated, 4, degree=4) for stated in plates)
    assert steep.eigenvalues[3] == pytest.approx(mild.eigenvalues[3], rel=1e-11)
    assert steep.eigenvalues[3] == pytest.approx(13.46819735**2, rel=steep.relative_errors[3])


def test_a_coarse_mesh_is_refined_if_there_is_a_tolerance():
    coarse = plate(HINGED, mesh=square(1))
    found = hhj.modes(coarse, 3, tolerance=1e-3, **QUIET)
    assert np.sqrt(found.eigenvalues) == pytest.approx(PI2 * np.array([2, 5, 5]), rel=1e-3)
    assert len(hhj.modes(coarse, 4).shapes) == 4


BAD = {
    "The section has no density": lambda: hhj.modes(plate(section=UNIT_D)),
    "Zone 'rib' has no density": lambda: hhj.modes(
        plate(zones=[hhj.Zone(lambda x: x[0] < 0.5, UNIT_D, name="rib")])
    ),
    "has no mass": lambda: hhj.modes(plate(section=replace(UNIT_D, density=0))),
    "only 1 of the 2 modes": lambda: hhj.modes(plate(HINGED, mesh=square(2)), 2, degree=1),
    "only 0 of the 1 modes": lambda: hhj.buckling(plate(HINGED, mesh=square(1)), -1.0, degree=1),
    "only 2 of the 3 modes": lambda: hhj.modes(
        plate(
            HINGED,
            section=replace(UNIT_D, density=0),
            masses=[hhj.PointMass(1.0, [(0.3, 0.3), (0.6, 0.5)])],
        ),
        3,
    ),
    "only 0 of the 1 modes that": lambda: hhj.buckling(plate(HINGED), -1.0, 1e6, degree=1),
    "more modes than the limit": lambda: hhj.modes(plate(), 10**6),
    "count must be": lambda: hhj.modes(plate(), 0),
    "cannot buckle the plate": lambda: hhj.buckling(plate(HINGED), Nx=1.0, Ny=1.0, Nxy=1.0),
    "compress it nowhere": lambda: hhj.buckling(plate(HINGED)),
    "Nx must be a finite": lambda: hhj.buckling(plate(HINGED), Nx=np.nan),
    "rigid body": lambda: hhj.buckling(plate(), Nx=-1.0),
    "PointMass: value must be": lambda: hhj.PointMass(-1, (0, 0)),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input(message):
    with pytest.raises(hhj.InputError, match=message):
        BAD[message]()


def test_an_eigensolver_that_does_not_converge():
    with pytest.raises(hhj.SolverError, match="eigensolver did not converge"):
        hhj.modes(plate(HINGED), 6, petsc_options={"eps_max_it": 1, "eps_ncv": 7})


def test_pictures(folder):
    found = hhj.modes(plate(HINGED), 2, tolerance=1e-4, **QUIET)
    shape, history = found.shapes[0].plot(path=folder / "a.png"), found.plot(path=folder / "b.png")
    if WORLD.rank == 0:
        assert shape.collections[0].get_array().max() == pytest.approx(2, rel=1e-3)
        assert len(history.lines[0].get_xdata()) == len(found.history)
    if WORLD.size == 1:  # a notebook has one rank
        assert found._repr_html_().count("&gt;Mode ") == 2
