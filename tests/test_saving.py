"""Saved solutions, and the ParaView file."""

from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from exact_plates import UNIT_D
from plates import WORLD, everything, loaded, on, square
from test_mesh_files import MSH, saved

import hhj_dolfinx as hhj
from hhj_dolfinx.backend.parallel import on_root

POINTS = np.random.default_rng(0).random((7, 2)) * 0.6


def numbers(solution):
    probe = solution.at(POINTS)
    forces = [reaction.force for reaction in solution.reactions.values()]
    return np.concatenate([probe.w, probe.Mx, probe.Qy, probe.von_mises, forces])


@pytest.mark.parametrize(
    ("writer", "reader"), [(WORLD, MPI.COMM_SELF), (MPI.COMM_SELF, WORLD)], ids=["gather", "spread"]
)
def test_another_number_of_ranks(writer, reader, folder):
    solution = hhj.adapt(everything(writer), 2, 0, max_steps=3, verbose=False).solution
    solution.save(folder / "a.npz")
    WORLD.barrier()
    loaded = hhj.load(folder / "a.npz", comm=reader)
    assert list(loaded.cases) == list(solution.cases)
    assert list(loaded.reactions) == list(solution.reactions)
    for case in solution.cases:
        assert numbers(loaded[case]) == pytest.approx(numbers(solution[case]), rel=1e-8, abs=1e-12)
    finer = [hhj.adapt(s.plate, 2, 0, max_steps=2, verbose=False) for s in (loaded, solution)]
    assert finer[0].estimate.total == pytest.approx(finer[1].estimate.total, rel=1e-8)


def test_curves_tags_and_varying_values_survive(folder):
    section = hhj.Isotropic(10.0, 0.3, lambda x: 1 + 0.2 * ufl.sin(x[0]))
    rim = hhj.SimplySupported("outline", settlement=lambda x: 0.01 * x[0] * x[1])
    disc = hhj.Geometry({"center": (0, 0), "radius": 1})
    solution = hhj.solve(loaded(disc, rim, load=lambda x: ufl.exp(x[1]), section=section), 3)
    solution.save(folder / "a.npz")
    back = hhj.load(folder / "a.npz")
    assert numbers(back) == pytest.approx(numbers(solution), rel=1e-6)
    assert back.equilibrium.imbalance < 1e-9
    assert hhj.refine(hhj.refine(back.plate)).area == pytest.approx(np.pi, rel=1e-9)

    mesh = hhj.read_mesh(saved(folder, "a.msh", MSH))
    hhj.solve(loaded(mesh, hhj.Clamped("Träger")), 2, method="herrmann-miyoshi").save(
        folder / "a.npz"
    )
    back = hhj.load(folder / "a.npz")
    assert back.method == "herrmann-miyoshi"
    assert hhj.Plate(back.plate._layout.domain, UNIT_D).facet_tags is not None
    assert back.plate._layout.domain.groups == mesh.groups


def test_format_1():
    # A quartic is exact on this cantilever 2 × 1, with ν = 0, D = 1 and a unit pressure.
    solution = hhj.load(Path(__file__).parent / "data" / "solution-format-1.npz")["ULS"]
    probe = solution.at([(2, 0.5), (0, 0.5)])
    assert [probe.w[0], probe.Mx[1], solution.equilibrium.total_reaction] == pytest.approx(
        [3, -3, 3]
    )


def test_damaged_and_foreign_files(folder):
    hhj.solve(loaded(square(2))).save(folder / "a.npz")
    saved(folder, "short.npz", (folder / "a.npz").read_bytes()[:-200])
    on_root(WORLD, lambda: np.savez(folder / "pickle.npz", header=np.array([print], dtype=object)))
    header = np.array('{"kind": "hhj-dolfinx solution", "format": 99}')
    on_root(WORLD, lambda: np.savez(folder / "new.npz", header=header))
    for name, message in [("short", "damaged"), ("pickle", "damaged"), ("new", "format 99")]:
        with pytest.raises(hhj.InputError, match=rf"{name}\.npz: .*{message}"):
            hhj.load(folder / f"{name}.npz")


def read_vtu(path, points):
    """VTK's own interpolation of every field at some points."""
    from vtkmodules.util import numpy_support
    from vtkmodules.vtkCommonCore import reference
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    grid, found = reader.GetOutput(), []
    for index, local in points:
        cell = grid.GetCell(index)
        x, weights = [0.0] * 3, [0.0] * cell.GetNumberOfPoints()
        cell.EvaluateLocation(reference(0), (*local, 0), x, weights)
        nodes = [cell.GetPointId(i) for i in range(len(weights))]
        arrays = map(grid.GetPointData().GetArray, range(grid.GetPointData().GetNumberOfArrays()))
        values = {a.GetName(): numpy_support.vtk_to_numpy(a)[nodes] @ weights for a in arrays}
        found.append((x[0], x[1], values))
    return grid.GetNumberOfCells(), found


@pytest.mark.parametrize("r", [4, 5])
def test_paraview_file_at_full_order(r, folder):
    plate = loaded(square(3), hhj.Clamped(on(0, 0)), section=hhj.Isotropic(12, 0.0, 1))
    hhj.solve(plate, r).write_vtu(folder / "a.vtu")
    cells, found = read_vtu(folder / "a.vtu", [(i, (0.23, 0.41)) for i in range(18)])
    assert cells == 18
    for x, _, values in found:
        exact = [x**2 * (6 - 4 * x + x**2) / 24, -((1 - x) ** 2) / 2, 1 - x, 3 * (1 - x) ** 2]
        assert [values[k] for k in ("w", "Mx", "Qx", "von_mises")] == pytest.approx(exact, abs=1e-9)
