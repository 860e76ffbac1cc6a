"""The weak form and its solvers."""
