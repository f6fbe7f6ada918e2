import json

import matplotlib
import pytest

from ctmc_dro.cli.run import run
from optional import NEEDS, installed, need

matplotlib.use("Agg")


@pytest.fixture(params=["scipy", *(pytest.param(name, marks=pytest.mark.extras) for name in NEEDS)])
def backend(request):
    need(request.param == "scipy" or installed(NEEDS[request.param]))
    return request.param


class Command:
    """Runs the command line in this process."""

    def __init__(self, capsys):
        self.capsys = capsys

    def __call__(self, line, *more, status=0):
        found = run([*line.split(), *map(str, more)])
        self.out, self.err = self.capsys.readouterr()
        assert found == status, self.err
        return self.out

    def json(self, line, *more):
        return json.loads(self(line, *more, "--format", "json"), parse_constant=pytest.fail)

    def refusal(self, line, *more, status=2):
        assert self(line, *more, status=status) == ""
        assert self.err.count("\n") == 1 and self.err.startswith("error: ")
        return self.err


@pytest.fixture
def cli(capsys):
    return Command(capsys)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
