"""The examples in the docstrings."""

import doctest
import inspect

import pytest
from test_case_files import CASE
from test_mesh_files import MSH, saved

import hhj_dolfinx as hhj

PUBLIC = {name: getattr(hhj, name) for name in hhj.__all__}
EXAMPLES = [
    example
    for name, thing in PUBLIC.items()
    for example in doctest.DocTestFinder().find(thing, name)
    if example.examples
]


def run(example, names):
    example.globs, report = names, []
    doctest.DocTestRunner().run(example, out=report.append, clear_globs=False)
    assert not report, "".join(report)


def test_every_public_function_has_an_example():
    functions = {name for name, thing in PUBLIC.items() if inspect.isfunction(thing)}
    assert functions <= {example.name for example in EXAMPLES}


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_example(example, folder, monkeypatch):
    monkeypatch.chdir(folder)
    saved(folder, "slab.toml", CASE), saved(folder, "slab.msh", MSH)
    names = {}
    run(doctest.DocTestFinder(recurse=False).find(hhj)[0], names)
    run(example, names)
