# %% [markdown]
# # Chladni figures of a free plate
#
# Sand on a vibrating plate gathers on the nodal lines, where it stands still. The modes solve
#
# $$\operatorname{div}\operatorname{Div}\mathbb{M}\nabla^2 u = \omega^2 \rho d\, u,$$
#
# here for a brass square of 0.24 m with no support at all. Its first three modes are rigid motions.
# Run it with `python` or with `mpirun -n 2 python`.

# %%
from mpi4py import MPI

import dolfinx
import matplotlib.pyplot as plt
import numpy as np
import paper

import hhj_dolfinx as hhj

args = paper.options("chladni", cells=5000, what="Draw the Chladni figures of a free plate.")
SIDE, BRASS = 0.24, hhj.Isotropic(E=100e9, nu=0.3, thickness=1e-3, density=8500)

# A mesh with the square's symmetries keeps the repeated frequencies equal.
crossed = dolfinx.mesh.DiagonalType.crossed
mesh = dolfinx.mesh.create_rectangle(
    MPI.COMM_WORLD, [(0, 0), (SIDE, SIDE)], (4, 4), diagonal=crossed
)
found = hhj.modes(hhj.Plate(mesh, BRASS), count=21, degree=4, tolerance=1e-6, max_cells=args.cells)

# %%
x, y = np.meshgrid(*[np.linspace(0, SIDE, 90)] * 2)
axes = plt.subplots(3, 6, figsize=(12, 6.8), layout="constrained")[1].ravel()
for ax, shape, frequency in zip(axes, found.shapes[3:], found.frequencies[3:], strict=True):
    w = shape.at(np.column_stack([x.ravel(), y.ravel()])).w.reshape(x.shape)
    ax.contour(x, y, w, levels=[0], colors="wheat", linewidths=2)
    ax.set(aspect="equal", facecolor="0.15", xticks=[], yticks=[], title=f"{frequency:.1f} Hz")
paper.save(axes, args.out / "chladni.png")

# %% [markdown]
# ## Checks
#
# The references for $\Omega = \omega a^2 \sqrt{\rho d / D}$ come from a Ritz method.

# %%
RITZ = [13.46819735, 19.59613736, 24.27020089, 34.80089101, 34.80089101]
D = 100e9 * 1e-3**3 / (12 * (1 - 0.3**2))
Omega = 2 * np.pi * found.frequencies[3:8] * SIDE**2 * np.sqrt(8500 * 1e-3 / D)
for value, reference in zip(Omega, RITZ, strict=True):
    paper.say(f"Omega = {value:.8f}; the reference is {reference:.8f}.")
