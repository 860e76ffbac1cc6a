# %% [markdown]
# # Problem 2: uniform against adaptive refinement
#
# From Y. Li, *Recovery-based a posteriori error analysis for plate bending problems*. The L-shape
# carries $f = 10$. It is free along the two edges at its re-entrant corner and simply supported
# elsewhere. No exact solution is known, so the estimators $\eta_h$ and $\zeta_h$ are compared.

# %%
import numpy as np
import paper
from lshape import lshape, outer_edges

import hhj_dolfinx as hhj

args = paper.options("problem2", cells=100_000)
first = hhj.Plate(lshape(), paper.SECTION, [hhj.SimplySupported(outer_edges)], [hhj.Pressure(10.0)])

plate, uniform = first, []
while True:
    solution = hhj.solve(plate, degree=1)
    totals = [hhj.estimate(solution, name, length=1).total for name in ("eta", "zeta")]
    uniform.append([plate.cells, *totals])
    if 4 * plate.cells > args.cells:
        break
    plate = hhj.refine(plate)
uniform_cells, *uniform_estimates = np.transpose(uniform)

# %%
axes = paper.panels(2)
for ax, name, estimates in zip(axes, ("eta", "zeta"), uniform_estimates, strict=True):
    run = hhj.adapt(first, 1, 0, estimator=name, length=1, max_cells=args.cells)
    adaptive = np.array([(step.cells, step.estimate) for step in run.history]).T
    paper.curves(ax, name, {"uniform": (uniform_cells, estimates), "adaptive": tuple(adaptive)})
paper.save(axes, args.out / "convergence.png")

# %% [markdown]
# ## Checks
#
# The reference deflection of the corner comes from NGSolve, at degree 6 on a graded mesh.

# %%
corner = run.solution.at((0, 0)).w[0]
paper.say("The paper has order -0.5 when adaptive, and slow convergence when uniform.")
paper.say(f"u(0, 0) = {corner:.5f}; the reference is 0.78191.")
