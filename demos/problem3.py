# %% [markdown]
# # Problem 3: superconvergence of the recovered moments
#
# From Y. Li, *Recovery-based a posteriori error analysis for plate bending problems*. The clamped
# unit square has $u = x^2(1-x)^2y^2(1-y)^2$. On meshes made by bisection, the edge mean $K_h$ gains
# no order and the patch fit $R_h$ gains one. `growth="vertex"` grows patches as the paper does; the
# last column is this package's default.

# %%
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import paper
import ufl

import hhj_dolfinx as hhj

#: The paper's table: ‖σ−σ_h‖, ‖Π_hσ−σ_h‖, ‖σ−K_hσ_h‖ and ‖σ−R_hσ_h‖.
PUBLISHED = {
    128: (3.348e-2, 7.840e-3, 1.285e-2, 1.615e-2),
    512: (1.655e-2, 4.240e-3, 1.011e-2, 4.977e-3),
    2048: (8.312e-3, 1.932e-3, 4.925e-3, 1.289e-3),
    8192: (4.161e-3, 9.385e-4, 2.431e-3, 3.241e-4),
    32768: (2.081e-3, 4.656e-4, 1.208e-3, 8.109e-5),
}
PUBLISHED_ORDERS = (0.997, 1.060, 1.021, 1.981)
NAMES = ("σ − σ_h", "Π_h σ − σ_h", "σ − K_h σ_h", "σ − R_h σ_h", "σ − R_h σ_h, default")


def exact(x: Any) -> Any:
    """The deflection."""
    return (x[0] * (1 - x[0]) * x[1] * (1 - x[1])) ** 2


def norm(e: Any) -> float:
    """The L² norm."""
    form = dolfinx.fem.form(ufl.inner(e, e) * ufl.dx(degree=12))
    return MPI.COMM_WORLD.allreduce(dolfinx.fem.assemble_scalar(form)) ** 0.5


# %%
args = paper.options("problem3", cells=32768)
plate = paper.clamped(dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 8, 8), exact)
meshes, table = paper.panels(4), {}
for level, cells in enumerate(n for n in PUBLISHED if n <= max(args.cells, 2048)):
    plate = hhj.refine(plate) if level else plate
    solution = hhj.solve(plate, degree=1)
    sigma = paper.moments(exact(ufl.SpatialCoordinate(plate.mesh)))
    table[cells] = [
        norm(sigma - solution.sigma),
        norm(hhj.interpolate_moments(plate, sigma) - solution.sigma),
        norm(sigma - hhj.recover_moments(solution, "edge")),
        norm(sigma - hhj.recover_moments(solution, "patch", growth="vertex")),
        norm(sigma - hhj.recover_moments(solution, "patch")),
    ]
    if level < 3:
        solution.plot("mesh", ax=meshes[level])

cells, columns = list(table), np.transpose(list(table.values()))
paper.curves(meshes[3], "Errors", {n: (cells, c) for n, c in zip(NAMES, columns, strict=True)})
paper.save(meshes, args.out / "meshes_and_errors.png")

# %% [markdown]
# ## Checks
#
# The published values are in brackets. Orders are in $h$, fitted from 512 cells on.

# %%
orders = -2 * np.polyfit(np.log(cells[1:]), np.log(columns[:, 1:].T), 1)[0]
rows = [(n, table[n], PUBLISHED[n], ".3e") for n in cells]
paper.say(f"{'N':>6}" + "".join(f"{name:>24}" for name in NAMES))
for label, ours, theirs, style in [*rows, ("order", orders, PUBLISHED_ORDERS, ".3f")]:
    entries = [f"{a:{style}} ({b:{style}})" for a, b in zip(ours, theirs, strict=False)]
    paper.say(f"{label:>6}" + "".join(f"{e:>24}" for e in [*entries, f"{ours[4]:{style}}"]))
