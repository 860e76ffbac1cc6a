"""What the next capabilities build on: systems, loadings and terms."""

from dataclasses import FrozenInstanceError, dataclass
from typing import Any, ClassVar

import numpy as np
import pytest
from exact_plates import UNIT_D, true_error
from plates import everything, loaded, on, square

import hhj_dolfinx as hhj
from hhj_dolfinx.backend import linear
from hhj_dolfinx.method import Loading, Problem
from hhj_dolfinx.method.records import CellTensors
from hhj_dolfinx.method.solvers.hybrid import HybridSystem
from hhj_dolfinx.method.solvers.mixed import mixed_system
from hhj_dolfinx.method.terms import AreaTerm, LineMomentTerm, Term
from hhj_dolfinx.model import PlateSnapshot
from hhj_dolfinx.model.supports import Support
from hhj_dolfinx.model.values import NOT_NEGATIVE


@dataclass(frozen=True, eq=False)
class PasternakSoil(Support):
    """Springs that a layer of shear stiffness G ties together: they push with k·u - G·Δu."""

    modulus: float
    shear: float
    over: Any = None

    class Layer(AreaTerm):
        def shear(self):
            soils = (s for s in self.snapshot.supports if isinstance(s.item, PasternakSoil))
            return sum(soil.read("shear", self.sites) * soil.place for soil in soils)

        def stiffness(self):
            yield from super().stiffness()
            cells, tension = np.arange(self.grid.size), np.multiply.outer([1, 1, 0], self.shear())
            blocks = -self.kernels.membrane_work()(cells, tension)
            yield CellTensors("deflection", cells, blocks)

        def indicator(self, solution, recovered, rigidity):
            slopes = (recovered - solution.u).gradient().at(self.sites)
            layer = (self.shear() * slopes**2 * self.measure()).sum(axis=(0, 1))
            return super().indicator(solution, recovered, rigidity) + layer

    ranges: ClassVar = {"modulus": NOT_NEGATIVE, "shear": NOT_NEGATIVE}
    springs: ClassVar = {Layer: "modulus"}


def navier(k, G):
    """The wave numbers and amplitudes of the simply supported unit square on that soil."""
    m, n = np.pi * (2 * np.indices((60, 60)).reshape(2, -1) + 1)
    return m, n, 16 / (m * n) / ((m * m + n * n) ** 2 + G * (m * m + n * n) + k)


def on_pasternak_soil(k, G, n=4):
    return loaded(square(n), hhj.SimplySupported("boundary"), PasternakSoil(k, G, name="soil"))


@pytest.mark.parametrize("solver", ["hybrid", "mixed"])
def test_a_new_support_is_in_the_solution_and_the_reactions(solver):
    m, n, amplitude = navier(300, 20)
    solution = hhj.solve(on_pasternak_soil(300, 20, 12), 4, solver=solver)
    centre = amplitude @ (np.sin(m / 2) * np.sin(n / 2))
    assert solution.at((0.5, 0.5)).w[0] == pytest.approx(centre, rel=1e-6)
    assert solution.reactions["soil"].force == pytest.approx(
        300 * amplitude @ (4 / m / n), rel=1e-6
    )
    assert solution.equilibrium.imbalance < 1e-11


def test_a_new_support_is_in_the_estimate(monkeypatch):
    m, n, amplitude = navier(300, 100)

    def moments(sites):
        x, y = sites.x[..., None]
        waves = np.pi * (2 * np.arange(60) + 1)

        def series(shape, weights):
            return (
                (shape(waves * x) @ (weights * amplitude).reshape(60, 60)) * shape(waves * y)
            ).sum(-1)

        xx, yy = series(np.sin, -m * m), series(np.sin, -n * n)
        return np.array([xx + 0.3 * yy, yy + 0.3 * xx, 0.7 * series(np.cos, m * n)])

    solution = hhj.solve(on_pasternak_soil(300, 100, 8), 2)
    energy = hhj.estimate(solution, "energy")
    assert 0.8 < energy.relative_error / true_error(solution, moments) < 2
    monkeypatch.delattr(PasternakSoil.Layer, "indicator")
    assert hhj.estimate(solution, "energy").total < 0.999 * energy.total


def test_a_new_support_shares_its_indicator_with_the_loads():
    plates = (
        loaded(square(4), soil, load=lambda x: 1 + x[0] ** 2)
        for soil in (hhj.Foundation(1e3), PasternakSoil(1e3, lambda x: 0 * x[0]))
    )
    plain, own = (hhj.estimate(hhj.solve(plate, 2), "energy").total for plate in plates)
    assert own == pytest.approx(plain, rel=1e-8)


def test_a_new_rotational_spring_holds_the_plate():
    springs = {type("Own", (LineMomentTerm,), {}): "rotation"}
    root = type("Root", (hhj.Spring,), {"springs": springs})(on(0, 0), rotation=4.0)
    plate = loaded(square(2), hhj.SimplySupported(on(0, 0)), root, section=hhj.Isotropic(12, 0, 1))
    assert hhj.solve(plate, 4).at((1, 0.5)).w == pytest.approx([1 / 8 + 0.5 / 4])


def test_a_new_support_vibrates():
    section = hhj.Isotropic(10.92, 0.3, 1.0, density=1.0)
    plate = hhj.Plate(square(8), section, [hhj.SimplySupported("boundary"), PasternakSoil(300, 20)])
    wave = 2 * np.pi**2
    assert hhj.modes(plate, 1, 4).eigenvalues == pytest.approx(
        [wave**2 + 20 * wave + 300], rel=1e-6
    )


@pytest.mark.parametrize("method", ["stiffness", "mass", "load", "forces", "indicator", "features"])
def test_a_term_that_lacks_a_method_fails_loudly(method):
    others = {name: getattr(AreaTerm, name) for name in Term.__abstractmethods__ - {method}}
    support = type(
        "Partial", (hhj.Foundation,), {"springs": {type("T", (Term,), others): "modulus"}}
    )
    with pytest.raises(TypeError, match=method):
        hhj.solve(hhj.Plate(square(2), UNIT_D, support(1.0)))


@pytest.mark.parametrize("factorise", [HybridSystem, mixed_system])
def test_a_system_solves_further_loadings_on_one_factorisation(factorise, monkeypatch):
    plate = everything()
    problem, factors = Problem(PlateSnapshot.of(plate), 2), np.array([1.35, 1.5, -0.5])
    parts = [problem.loadings[case] for case in ("dead", "live", "heat")]
    with factorise(problem, {}) as system:
        monkeypatch.setattr(linear, "LinearSolver", None)
        apart, (together,) = system.solve(parts), system.solve([Loading.combine(parts, factors)])
    for name in ("deflection_dofs", "moment_dofs", "nodal_reactions"):
        summed = np.tensordot(factors, [getattr(part, name) for part in apart], 1)
        assert getattr(together, name) == pytest.approx(summed, abs=1e-11)


def test_a_loading_does_not_change():
    loading = Problem(PlateSnapshot.of(everything()), 2).loadings["live"]
    with pytest.raises(FrozenInstanceError):
        loading.curvature = None
    with pytest.raises(TypeError):
        loading.settlements[0] = 1.0
    with pytest.raises(ValueError, match="read-only"):
        next(iter(loading.loads.values())).coefficients[:] = 0
