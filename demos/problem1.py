# %% [markdown]
# # Problem 1: a clamped L-shape with a known singular solution
#
# From Y. Li, *Recovery-based a posteriori error analysis for plate bending problems*. The load is
# made from $u = (x^2-1)^2(y^2-1)^2 r^{1+\gamma} g(\theta)$, $\gamma \approx 0.544$. At degree 1,
# $\eta_h$ estimates $E_h^2 = \|\sigma-\sigma_h\|^2 + \|u-u_h^*\|_{2,h}^2$, and $\zeta_h$ estimates
# $e_h^2 = \|\sigma-\sigma_h\|^2 + |u-u_h|_1^2$. Each drives an adaptive run of its own.

# %%
import numpy as np
import paper
from lshape import corner_solution, lshape

import hhj_dolfinx as hhj

args = paper.options("problem1", cells=130_000)
plate = paper.clamped(lshape(), corner_solution)
meshes, convergence, effectivity = paper.panels(3), paper.panels(2), paper.panels(2)
hhj.solve(plate).plot("mesh", ax=meshes[0])

for i, (estimator, norm) in enumerate([("eta", "E_h"), ("zeta", "e_h")]):
    errors, shown = [], []

    def measure(run: hhj.Run, errors: list = errors, shown: list = shown) -> None:
        """Record the true errors, and keep a mesh that is coarse enough to see."""
        errors.append(hhj.true_errors(run.solution, corner_solution, length=1))
        if run.plate.cells < 5000:
            shown[:] = [run.solution]

    run = hhj.adapt(
        plate, 1, 0, estimator=estimator, length=1, max_cells=args.cells, callback=measure
    )
    cells, estimates = np.array([(step.cells, step.estimate) for step in run.history]).T
    true = np.array([getattr(error, norm) for error in errors])

    lines = {norm: (cells, true), estimator: (cells, estimates)}
    if estimator == "zeta":
        lines["‖σ − R_h σ_h‖"] = (cells, [error.sigma_star for error in errors])
    paper.curves(convergence[i], f"Refined by {estimator}", lines)
    effectivity[i].semilogx(cells, true / estimates, "o-", markersize=3)
    effectivity[i].set(title=f"{norm} / {estimator}", xlabel="Cells N", ylim=(0, 1.3))
    effectivity[i].grid(alpha=0.3)
    shown[0].plot("mesh", ax=meshes[i + 1])
    meshes[i + 1].set_title(f"By {estimator}, {shown[0].plate.cells:,} cells")
    paper.say(f"{norm}/{estimator} = {true[-1] / estimates[-1]:.3f} on {run.plate.cells:,} cells")

paper.save(meshes, args.out / "meshes.png")
paper.save(convergence, args.out / "convergence.png")
paper.save(effectivity, args.out / "effectivity.png")

# %% [markdown]
# ## Checks

# %%
paper.say("The paper has order -0.5 for errors and estimators, a faster ‖σ − R_h σ_h‖, and")
paper.say("a ratio e_h/zeta that tends to about 1.")
