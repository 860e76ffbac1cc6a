"""The cache of compiled forms, which any number of processes may share."""

import contextlib
import fcntl
import os
import shutil
import sysconfig
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import dolfinx

from hhj_dolfinx.errors import InputError

#: By default FFCx rounds tabulated values within 1e-6 of 0 and ±1, which costs digits.
FORM_OPTIONS = {"table_rtol": 1e-14, "table_atol": 1e-13}
_locks: list[Any] = []


@cache
def jit_options() -> dict[str, Any]:
    """DOLFINx's JIT options, with a cache folder that is this package's own.

    Rank 0 of a communicator compiles. FFCx makes other processes wait while a form's C file exists
    without its mark of completion, so a compile that was killed would block that form for good.
    Every process holds a shared lock on the folder, and one that finds itself alone clears those.
    """
    folder = Path(dolfinx.jit.get_options()["cache_dir"]) / "hhj_dolfinx"
    with contextlib.suppress(OSError):  # some network file systems have no locks
        folder.mkdir(parents=True, exist_ok=True)
        _locks.append(lock := (folder / "lock").open("a+"))  # NFS shares only what can be read
        with contextlib.suppress(BlockingIOError):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            for source in folder.glob("*.c"):
                if not source.with_suffix(".c.cached").exists():
                    source.unlink()
        fcntl.flock(lock, fcntl.LOCK_SH)
    return {"cache_dir": folder, "timeout": 120, "cffi_extra_compile_args": ["-O2", "-g0", "-w"]}


@contextlib.contextmanager
def compiler_needed() -> Iterator[None]:
    """Name the cause if compiling fails for want of a C compiler."""
    try:
        yield
    except Exception as error:
        compiler = (os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc").split()[0]
        if shutil.which(compiler):
            raise
        raise InputError(
            f"DOLFINx compiles its forms with a C compiler, but {compiler!r} is not on the PATH. "
            "Install one (apt-get install gcc, or conda install c-compiler), or name it in CC."
        ) from error
