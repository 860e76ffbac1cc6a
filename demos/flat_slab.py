# %% [markdown]
# # A flat slab on columns, with an opening
#
# A concrete floor of 18 m × 12 m stands on twelve columns, two of them with drop panels. It has a
# stair opening with a wall along one side, and carries a dead and a live load case. One mesh is
# refined until both cases and their combination are within 0.5 % in the energy norm of the moments.
# Units are N and m. Run it with `python` or with `mpirun -n 2 python`.

# %%
from itertools import product

from mpi4py import MPI

import dolfinx
import numpy as np
import paper

import hhj_dolfinx as hhj

out = paper.options("flat_slab", cells=20_000, what="Solve a flat slab on columns.")

whole = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (18, 12)], (18, 12))
cells = np.arange(whole.topology.index_map(2).size_local, dtype=np.int32)
x, y, _ = dolfinx.mesh.compute_midpoints(whole, 2, cells).T
opening = (np.abs(x - 9) < 1) & (np.abs(y - 9) < 1)
mesh = dolfinx.mesh.create_submesh(whole, 2, cells[~opening])[0]

# %%
columns = [
    hhj.Column(at=(6 * i, 6 * j), name=f"{'ABCD'[i]}{j + 1}")
    for i, j in product(range(4), range(3))
]
drop_panels = [
    hhj.Zone([(x - 1, 5), (x + 1, 5), (x + 1, 7), (x - 1, 7)], thickness=0.36) for x in (6, 12)
]
plate = hhj.Plate(
    mesh,
    section=hhj.Isotropic(E=33e9, nu=0.2, thickness=0.26, density=2500),
    supports=[*columns, hhj.Spring([(8, 10), (10, 10)], stiffness=2e8, name="stair wall")],
    loads=[
        hhj.SelfWeight(9.81, case="dead"),
        hhj.LineLoad(6e3, along="outline", case="dead", name="facade"),
        hhj.Pressure(3e3, case="live"),
    ],
    zones=drop_panels,
    combinations={"ULS": {"dead": 1.35, "live": 1.5}},
)
run = hhj.adapt(plate, degree=3, tolerance=5e-3, max_cells=out.cells)

# %% [markdown]
# ## Results
#
# The hogging moment at a point column has no limit, and is flagged so. Design for its integral
# across the column strip instead, which converges.

# %%
uls = run.solution["ULS"]
strip = uls.cut([(6, 4.5), (6, 7.5)])
paper.say(f"Largest deflection, live load, m: {run.solution['live'].extremes('w').max}")
paper.say(f"Largest sagging Mx, ULS, Nm/m: {uls.extremes('Mx').max}")
paper.say(f"Largest hogging Mx, ULS, Nm/m: {uls.extremes('Mx').min}")
paper.say(f"Mean Mx over the 3 m strip at B2, ULS: {strip.integral('Mn') / strip.length:.0f} Nm/m")
for name, reaction in uls.reactions.items():
    paper.say(f"{name:>10}: {reaction.force / 1e3:8.1f} kN")

axes = paper.panels(3)
for ax, field in zip(axes, ("mesh", "w", "Mx_top"), strict=True):
    uls.plot(field, ax=ax)
paper.save(axes, out.out / "flat_slab.png")

# %% [markdown]
# ## Checks
#
# The reactions must add up to the loads. By statics, the bending moment across the whole floor at
# x = 3 m is that of the columns on line A less that of the loads on the first 3 m.

# %%
area_load, facade = 1.35 * 9.81 * 2500 * 0.26 + 1.5 * 3e3, 1.35 * 6e3
total = area_load * (18 * 12 - 4) + facade * 60 + 1.35 * 9.81 * 2500 * 0.1 * 8
line_a = sum(uls.reactions[f"A{j}"].force for j in (1, 2, 3))
statics = 3 * line_a - area_load * 36 * 1.5 - facade * (12 * 3 + 6 * 1.5)
across = uls.cut([(3, 0), (3, 12)]).integral("Mn")
paper.say(f"Loads {total / 1e3:.3f} kN; reactions {uls.equilibrium.total_reaction / 1e3:.3f} kN.")
paper.say(f"Moment at x = 3 m: {across / 1e3:.2f} kNm; by statics {statics / 1e3:.2f} kNm.")
