"""The terms of the weak form. Each is written here once, and every solver uses it.

With the moments σ, the deflection u and its normal slope θ on the edges, the hybridised method is

    compliance(σ, τ) + coupling(τ, u) + continuity(τ, θ) = work(κ, moment_sum(τ))
    coupling(σ, v) + continuity(σ, φ) = -work(f - k u, v) - work(m - c turning(θ), turning(φ))

for a thermal curvature κ, forces f on springs k, and edge moments m on rotational springs c. If
σ_nn is continuous, and zero on hinged and free edges, θ drops out and the plain mixed method (2.8)
remains. In `coupling` and `continuity`, ``ds`` runs over all three sides of every cell.
"""

from typing import Any

import ufl

from hhj_dolfinx.method import laws

type Expr = Any


def normal_normal(tau: Expr, n: Expr) -> Expr:
    """The bending moment τ_nn about an edge."""
    return ufl.dot(ufl.dot(tau, n), n)


def hessian(v: Expr) -> Expr:
    """The curvature tensor ∇²v."""
    return ufl.grad(ufl.grad(v))


def stress_vector(tau: Expr) -> Expr:
    """The components (xx, yy, xy) of a moment tensor."""
    return ufl.as_vector([tau[0, 0], tau[1, 1], tau[0, 1]])


def strain_vector(kappa: Expr) -> Expr:
    """The components (xx, yy, 2 xy) of a curvature tensor."""
    return ufl.as_vector([kappa[0, 0], kappa[1, 1], 2 * kappa[0, 1]])


def compliance(C: Expr, sigma: Expr, tau: Expr, dx: ufl.Measure) -> ufl.Form:
    """a(σ, τ) = (𝕄⁻¹σ, τ), equation (2.7), where the 3×3 matrix C is 𝕄⁻¹."""
    return laws.energy_density(C, stress_vector(sigma), stress_vector(tau)) * dx


def coupling(tau: Expr, v: Expr, n: Expr, dx: ufl.Measure, ds: ufl.Measure) -> ufl.Form:
    """b_h(τ, v) = -(τ, ∇²v) + ⟨τ_nn, ∂_n v⟩, equation (2.4)."""
    return -ufl.inner(tau, hessian(v)) * dx + normal_normal(tau, n) * ufl.dot(ufl.grad(v), n) * ds


def continuity(tau: Expr, phi: Expr, n: Expr, ds: ufl.Measure) -> ufl.Form:
    """-⟨τ_nn, φ·n⟩, which ties together the bending moments on the two sides of an edge."""
    return -normal_normal(tau, n) * ufl.dot(phi, n) * ds


def work(f: Expr, motion: Expr, measure: ufl.Measure) -> ufl.Form:
    """The work of a load on its motion, over cells or along sides."""
    return f * motion * measure


def deflection(v: Expr, n: Expr) -> Expr:
    """The motion that a force works on."""
    return v


def moment_sum(tau: Expr, n: Expr) -> Expr:
    """What a thermal curvature works on: τ_xx + τ_yy, of a tensor or of its three components."""
    return ufl.tr(tau) if len(tau.ufl_shape) == 2 else tau[0] + tau[1]


def membrane_work(N: Expr, u: Expr, v: Expr, dx: ufl.Measure) -> ufl.Form:
    """-(N∇u, ∇v), what membrane forces (xx, yy, xy) release as the plate deflects."""
    return laws.membrane_work(N, ufl.grad(u), ufl.grad(v)) * dx


def bending(D: Expr, w: Expr, v: Expr, dx: ufl.Measure) -> ufl.Form:
    """(𝕄∇²w, ∇²v), where the 3×3 matrix D is 𝕄."""
    return laws.energy_density(D, strain_vector(hessian(w)), strain_vector(hessian(v))) * dx


def moment_work(m: Expr, v: Expr, dx: ufl.Measure) -> ufl.Form:
    """(m, ∇²v) for a moment with the components (xx, yy, xy)."""
    return ufl.dot(m, strain_vector(hessian(v))) * dx
