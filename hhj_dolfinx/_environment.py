"""Check on import that a usable DOLFINx is present, and share the cores among the ranks."""

import contextlib
import os

_REMEDY = (
    "Install DOLFINx 0.11 with real double-precision PETSc: from conda-forge "
    "(fenics-dolfinx=0.11), Spack or the dolfinx/dolfinx:v0.11.0 image; or, on Linux x86-64 with "
    "Python >= 3.12 and in an environment without another DOLFINx, install this package with its "
    "`binary` extra: pip install '.[binary]' in a checkout."
)


def require_dolfinx() -> None:
    """Raise ImportError unless DOLFINx 0.11 with real float64 PETSc can be imported."""
    try:
        # The binary wheel finds its MPI library only if mpi4py has loaded it first.
        from mpi4py import MPI  # noqa: F401

        import dolfinx
        import numpy as np
        from petsc4py import PETSc  # noqa: F401
    except (ImportError, RuntimeError) as error:
        raise ImportError(
            f"hhj_dolfinx needs DOLFINx and petsc4py, which failed to import ({error}). {_REMEDY}"
        ) from error
    if dolfinx.__version__.split(".")[:2] != ["0", "11"]:
        raise ImportError(
            f"hhj_dolfinx needs DOLFINx 0.11, but found {dolfinx.__version__}. {_REMEDY}"
        )
    scalar = np.dtype(dolfinx.default_scalar_type)
    if scalar != np.float64:
        raise ImportError(
            f"hhj_dolfinx needs a real float64 build of DOLFINx, but this one is {scalar}. In the "
            f"official image, run `source /usr/local/bin/dolfinx-real-mode`. {_REMEDY}"
        )


def start_slepc() -> None:
    """Start SLEPc with PETSc. Started later by only some ranks, it would hang them at exit."""
    with contextlib.suppress(ImportError):  # only vibration and buckling need it, and they say so
        from slepc4py import SLEPc  # noqa: F401


def share_cores() -> None:
    """Under mpirun, keep BLAS to this rank's share of the cores, unless the user has chosen."""
    from mpi4py import MPI

    chosen = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
    if MPI.COMM_WORLD.size > 1 and not any(os.environ.get(name) for name in chosen):
        import threadpoolctl

        # An import need not be collective, so the launcher is asked how many ranks share the node.
        local = os.environ.get("MPI_LOCALNRANKS") or os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE")
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        threads = max((cores or 1) // int(local or MPI.COMM_WORLD.size), 1)
        threadpoolctl.threadpool_limits(threads)
        os.environ["OMP_NUM_THREADS"] = str(threads)  # for the libraries that load later


require_dolfinx()
start_slepc()
share_cores()
