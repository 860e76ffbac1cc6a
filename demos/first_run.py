# %% [markdown]
# # An L-shaped plate with a free re-entrant corner
#
# Problem 2 of Y. Li, *Recovery-based a posteriori error analysis for plate bending problems*.
# The two edges at the re-entrant corner are free and the others are simply supported:
#
# $$\operatorname{div}\operatorname{Div}\mathbb{M}\nabla^2 u = 10,\qquad Ed^3/12 = 1,\quad\nu=0.3.$$
#
# The moments are unbounded at the corner. Adaptive refinement still reaches the optimal rate
# $\eta_h \propto N^{-r/2}$ on $N$ cells. Run it with `python` or with `mpirun -n 2 python`.

# %%
import argparse
from pathlib import Path

import numpy as np
from lshape import lshape, outer_edges

import hhj_dolfinx as hhj

parser = argparse.ArgumentParser(description="Solve an L-shaped plate adaptively.")
parser.add_argument("--degree", type=int, default=3, help="degree of the deflection")
parser.add_argument("--tolerance", type=float, default=1e-3, help="estimated relative error")
parser.add_argument("--out", type=Path, default=Path("out/first_run"), help="folder for pictures")
args = parser.parse_args() if "__file__" in globals() else parser.parse_args([])

# %%
plate = hhj.Plate(
    lshape(),
    section=hhj.Isotropic(E=12.0, nu=0.3, thickness=1.0),
    supports=[hhj.SimplySupported(along=outer_edges)],
    loads=[hhj.Pressure(10.0)],
)
run = hhj.adapt(plate, degree=args.degree, tolerance=args.tolerance, estimator="eta")

run.solution.plot("mesh", path=args.out / "mesh.png")
run.solution.plot("w", path=args.out / "deflection.png")
run.plot(path=args.out / "convergence.png")

# %% [markdown]
# ## Checks
#
# The reference deflection of the corner comes from NGSolve, at degree 6 on a graded mesh.

# %%
corner = run.solution.at((0, 0)).w[0]
late = run.history[len(run.history) // 2 :]
if plate.comm.rank == 0:
    print(f"u(0, 0) = {corner:.7f}; the reference is 0.7819116.")
    if len(late) > 1:
        rate = np.polyfit(np.log([s.cells for s in late]), np.log([s.estimate for s in late]), 1)[0]
        print(f"The estimate falls as N^{rate:.2f}; the optimum is N^{-args.degree / 2:.2f}.")
    print(f"Pictures are in {args.out.resolve()}")
