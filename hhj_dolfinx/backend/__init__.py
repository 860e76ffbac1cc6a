"""MPI plumbing, batched linear algebra and the version-sensitive DOLFINx and PETSc calls."""

from hhj_dolfinx.backend.arrays import (
    EPSILON,
    Array,
    chunks,
    fold_at,
    is_number,
    multiply,
    sum_by,
    weighted_sum,
)
from hhj_dolfinx.backend.reference import CORNERS, SIDE_ENDS
