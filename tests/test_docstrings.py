"""Each public name explains its arguments and its result, and has an example that runs."""

import dataclasses
import doctest
import inspect
import re

import matplotlib.pyplot as plt
import pytest

import ddecbf
from tests.release.surface import PROPERTY, public_items

ITEMS = public_items()
each_name = pytest.mark.parametrize("name", ITEMS)


def section(text, title):
    match = re.search(rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n---|\Z)", text, re.M | re.S)
    return match[1] if match else ""


def entries(text):
    lines = (section(text, "Parameters") + section(text, "Attributes")).splitlines()
    heads = [line.partition(":")[0] for line in lines if line[:1].strip()]
    return {name.strip(" *\\") for head in heads for name in head.split(",")}


def arguments(item):
    if isinstance(item, PROPERTY):
        names = []
    elif dataclasses.is_dataclass(item):
        names = [field.name for field in dataclasses.fields(item)]
    elif inspect.isroutine(item):
        names = inspect.signature(item).parameters
    elif inspect.isclass(item) and "__init__" in vars(item) and item is not ddecbf.Trajectory:
        names = inspect.signature(item.__init__).parameters
    else:
        names = []
    return {name for name in names if name != "self" and not name.startswith("_")}


@each_name
def test_each_argument_and_the_result_have_an_entry(name):
    item = ITEMS[name]
    text = inspect.getdoc(item) or ""
    assert not arguments(item) - entries(text)
    if inspect.isroutine(item) and not isinstance(item, PROPERTY):
        assert not entries(text) - arguments(item)
        assert section(text, "Returns") or inspect.signature(item).return_annotation is None


@each_name
def test_the_example_runs_and_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(ITEMS[name]) or ""
    assert ">>>" in section(text, "Examples")
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    runner.run(example, out=report.append)
    plt.close("all")
    assert not runner.failures, "".join(report)
