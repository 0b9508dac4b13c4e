"""The examples in the docstrings run and give what they show, and each part of the library has one."""

import doctest
import importlib
import inspect
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import components

ROOT = Path(__file__).parents[1]
SOURCES = sorted([*ROOT.glob("flowsheet/**/*.py"), *ROOT.glob("components/**/*.py")])
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in SOURCES
    if ">>>" in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_of_a_module_give_what_they_show(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    outcome = doctest.testmod(importlib.import_module(module), optionflags=flags, verbose=False)
    plt.close("all")
    assert outcome.failed == 0


def test_every_part_of_the_library_has_an_example():
    items = [getattr(components, name) for name in components.__all__]
    parts = [item for item in items if inspect.isclass(item) and hasattr(item, "_declared")]
    assert [part.__name__ for part in parts if ">>>" not in (part.__doc__ or "")] == []
