"""Run the command line, and print the peak memory of all its ranks."""

import sys

from mpi4py import MPI

import shared

from hhj_dolfinx.cli import main

status, memory = main(), MPI.COMM_WORLD.allreduce(shared.peak_memory())
if MPI.COMM_WORLD.rank == 0:
    shared.answer(memory=memory)
sys.exit(status)
