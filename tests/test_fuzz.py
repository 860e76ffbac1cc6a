"""A short run of fuzz.py, in a process of its own with limits on time and memory."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

COUNTS = {"abaqus": 300, "xdmf": 300, "dxf": 100, "formula": 2000, "solution": 120}


@pytest.mark.serial
@pytest.mark.slow
@pytest.mark.parametrize("kind", COUNTS)
def test_a_result_or_an_input_error(kind):
    command = [sys.executable, Path(__file__).with_name("fuzz.py"), kind, str(COUNTS[kind]), "0"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    outcomes = json.loads(done.stdout.splitlines()[-1])
    assert not outcomes["failed"], done.stdout
    assert min(outcomes["read"], outcomes["refused"]) > 0
