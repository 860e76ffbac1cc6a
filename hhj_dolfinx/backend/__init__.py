"""MPI plumbing, batched linear algebra and the version-sensitive DOLFINx and PETSc calls."""
