import os
from collections import defaultdict
from pathlib import Path

from mpi4py import MPI

import pytest


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    if MPI.COMM_WORLD.rank > 0:  # one report is enough; `pytest_runtest_logreport` shows failures
        config.pluginmanager.get_plugin("terminalreporter")._tw._file = Path(os.devnull).open("w")  # noqa: SIM115


def pytest_runtest_logreport(report):
    if report.failed and MPI.COMM_WORLD.rank > 0:
        os.write(2, f"\nRank {MPI.COMM_WORLD.rank}: {report.longreprtext}\n".encode())


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """On several ranks, the quick pass takes every third test of each file, with its first case.

    The pass of the long studies takes all the others.
    """
    seen = defaultdict(list)
    for item in items if MPI.COMM_WORLD.size > 1 else ():
        if not item.get_closest_marker("slow"):
            names = seen[item.path]
            if item.originalname in names or len(names) % 3:
                item.add_marker("slow")
            names += [item.originalname] * (item.originalname not in names)


def pytest_runtest_setup(item):
    if item.get_closest_marker("serial") and MPI.COMM_WORLD.size > 1:
        pytest.skip("runs in the serial pass")


@pytest.fixture
def folder(tmp_path):
    """One temporary folder for all ranks."""
    return MPI.COMM_WORLD.bcast(tmp_path)
