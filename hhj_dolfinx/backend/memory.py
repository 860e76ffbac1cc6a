"""How much memory this process may count on, and how it is handed back."""

import contextlib
import ctypes
import os
import resource
from pathlib import Path

_CONTAINER = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
#: The parameters M_TRIM_THRESHOLD and M_MMAP_MAX of glibc's ``mallopt``.
_TRIM_THRESHOLD, _MMAP_MAX = -1, -4


def available_memory() -> int:
    """The bytes of the machine, or the limit of the container or of the process if that is less."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for name in _CONTAINER:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    return min(limit for limit in limits if limit > 0)


def reuse_freed_memory() -> None:
    """Have glibc keep large arrays' pages for the next ones, as fresh pages are slow to touch.

    It holds for the whole process, so it is for the command line and not for the library.
    """
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_MMAP_MAX, 0)
        mallopt(_TRIM_THRESHOLD, 2**30)
