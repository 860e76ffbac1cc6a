"""The time of the moment recovery R_h as a fraction of the solve's, in one run."""

import argparse
import time

from mpi4py import MPI

import dolfinx

import hhj_dolfinx as hhj


def measure(n: int, degree: int) -> tuple[float, float]:
    """Seconds to solve the clamped square on 2n² cells, and to recover its moments."""
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, n, n)
    plate = hhj.Plate(mesh, hhj.Isotropic(12, 0.3, 1), [hhj.Clamped("boundary")], [hhj.Pressure(1)])
    start = time.perf_counter()
    solution = hhj.solve(plate, degree)
    solved = time.perf_counter()
    hhj.recover_moments(solution)
    return solved - start, time.perf_counter() - solved


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, default=500, help="the mesh has 2n² cells")
    parser.add_argument("--degree", type=int, default=1)
    args = parser.parse_args()
    measure(4, args.degree)  # compiles the forms
    solve, recover = measure(args.n, args.degree)
    if MPI.COMM_WORLD.rank == 0:
        print(f"{2 * args.n**2:,} cells: solve {solve:.2f} s, R_h {recover:.2f} s")
        print(f"R_h / solve = {recover / solve:.2f}")
