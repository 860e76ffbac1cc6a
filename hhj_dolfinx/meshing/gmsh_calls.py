"""Run Gmsh in a process of its own. Nothing here is collective.

So a caller's own Gmsh model, options and signal handlers stay untouched, and a damaged file cannot
crash or hang the caller.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing import gmsh_worker

#: The seconds and the bytes that Gmsh may take: a base, and so much for each expected cell.
_SECONDS, _BYTES = (45, 4e-4), (1.5e9, 3000)
_NARROW = "Look for lines that nearly touch or nearly coincide; `snap` closes small gaps."
DEBIAN_PACKAGES = "libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1"


def run_gmsh(
    job: dict[str, Any], failure: str, cells: float, data: bytes | None = None
) -> dict[str, Array]:
    """Do a job of `gmsh_worker`, and return its arrays.

    Args:
        job: The job.
        failure: What to say, before Gmsh's own words, if it fails.
        cells: How many cells to expect, which sets the limits on time and memory.
        data: The content of a file to read.
    """
    seconds, memory = (round(base + each * cells) for base, each in (_SECONDS, _BYTES))
    with tempfile.TemporaryDirectory(prefix="hhj-dolfinx-") as name:
        folder = Path(name)
        if data is not None:  # a copy, because Gmsh would run a script NAME.opt beside the file
            (folder / "mesh.msh").write_bytes(data)
        places = {"file": str(folder / "mesh.msh"), "path": [os.path.abspath(p) for p in sys.path]}
        (folder / "job.json").write_text(json.dumps(job | places | {"memory": memory}))
        command = [sys.executable, "-P", gmsh_worker.__file__, name]
        try:
            done = subprocess.run(
                command, stdin=subprocess.DEVNULL, capture_output=True, timeout=seconds
            )
        except subprocess.TimeoutExpired:
            raise InputError(f"{failure}: Gmsh did not finish in {seconds} s. {_NARROW}") from None
        said = done.stderr.decode(errors="replace").strip().replace(name, "")
        if done.returncode == gmsh_worker.NO_GMSH:
            raise InputError(_missing(said))
        if "bad_alloc" in said or "MemoryError" in said:
            raise InputError(f"{failure}: Gmsh needed over {memory / 1e9:.1f} GB. {_NARROW}")
        if done.returncode:
            raise InputError(f"{failure}. Gmsh says: {said[-400:] or 'nothing; it crashed'}")
        with np.load(folder / "result.npz") as result:
            return dict(result)


def _missing(said: str) -> str:
    if "ModuleNotFoundError" in said:
        return (
            "This needs Gmsh, which is not installed. Run: pip install gmsh; on Linux with an ARM "
            "processor: conda install -c conda-forge python-gmsh"
        )
    library = re.search(r"lib[\w+-]+\.so[.\d]*", said)
    return (
        f"Gmsh needs the system library {library[0]}" if library else f"Gmsh does not load ({said})"
    ) + f". On Debian or Ubuntu, run: apt-get install {DEBIAN_PACKAGES}"
