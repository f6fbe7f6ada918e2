"""All that is public has a NumPy-style docstring that names its parameters and result, and an example that runs."""

import doctest
import inspect
import re
import shutil

import pytest

from gallery import ROOT
from public import RETURNED, named

RUN_ELSEWHERE = "paper"  # it takes minutes, so test_paper.py runs it once, and checks what its example shows
SLOW = ("accuracy", "Accuracy.", "assumptions", "Assumptions.", "sweep", "calibrat", "Calibration.")


def documented():
    """Each function, class and method once, though many results inherit the same methods."""
    names = {}
    for item in (item for item in named().values() if callable(item)):
        names.setdefault(item, item.__name__)
        if inspect.isclass(item) and not issubclass(item, Exception):
            for name, method in inspect.getmembers(item, inspect.isroutine):
                if not name.startswith("_") and not inspect.ismethoddescriptor(method):
                    names.setdefault(method, f"{item.__name__}.{name}")
    return [(name, item) for item, name in names.items()]


def section(item, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w+\n---|\Z)", inspect.getdoc(item), re.MULTILINE | re.DOTALL)
    return found[1] if found else ""


@pytest.mark.parametrize("item", [pytest.param(item, id=name) for name, item in documented() if item not in RETURNED])
def test_it_names_its_parameters_and_its_result(item):
    assert ">>>" in section(item, "Examples")
    if inspect.isclass(item) and issubclass(item, Exception):
        return
    signature = inspect.signature(item)
    heads = re.findall(r"^([^\s:][^:\n]*)", section(item, "Parameters"), re.MULTILINE)
    assert set(re.findall(r"\w+", " ".join(heads))) == set(signature.parameters) - {"self"}
    assert bool(section(item, "Returns")) == (inspect.isroutine(item) and signature.return_annotation is not None)


@pytest.mark.parametrize(
    "item",
    [
        pytest.param(item, id=name, marks=[pytest.mark.slow] * name.startswith(SLOW))
        for name, item in documented()
        if item not in RETURNED and name != RUN_ELSEWHERE
    ],
)
def test_its_example_runs(item, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(item), {}, item.__name__, None, 0)
    outcome = doctest.DocTestRunner(verbose=False).run(example)
    assert outcome.attempted and not outcome.failed
