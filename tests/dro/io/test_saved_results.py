import json
import os

import pytest

import ctmc_dro
from ctmc_dro import (
    Fourier,
    InputError,
    Solution,
    solve,
    stationary,
    transient,
)
from ctmc_solvers.output.files import writing
from gallery import MONTHLY, SMALL

HOSTILE = "=1+1 <script>document.title='run'</script> [bold]$x^$ \x1b[2J"


@pytest.mark.parametrize(
    "make",
    [
        lambda: solve(
            SMALL.replace(amplitude=0, profile1=MONTHLY, profile2=Fourier([0.1], [0.2]), name=HOSTILE), points=5
        ),
        lambda: solve(SMALL.replace(rate1=0, rate2=0)),
        lambda: solve(SMALL, "normal", points=2),
        lambda: stationary(SMALL),
        lambda: transient(SMALL, [0.2, 0.1], (3, 4)),
        lambda: solve(SMALL.replace(bed_plan=[9, 5], reserve=1), points=2),
        lambda: transient(
            SMALL, [0.2], "periodic", timeline=[{"from": "2025-01-01"}, {"from": "2025-02-01", "beds": 3}]
        ),
    ],
)
def test_a_saved_result_comes_back_whole(make, tmp_path):
    solution = make()
    solution.save(tmp_path / "result.json")
    back = Solution.load(tmp_path / "result.json")
    assert back.model == solution.model and repr(back) == repr(solution) and back.to_dict() == solution.to_dict()
    assert back.version == ctmc_dro.__version__ and back.to_frame().equals(solution.to_frame())


def test_a_file_has_the_first_version_that_can_hold_it(tmp_path):
    plain, planned = (solve(model, points=2).to_dict() for model in (SMALL, SMALL.replace(reserve=1)))
    assert (plain["format_version"], planned["format_version"]) == (1, 2) and "reserve" not in plain["model"]
    (path := tmp_path / "result.json").write_text(json.dumps(planned | {"format_version": 1}))
    with pytest.raises(InputError, match="model.reserve needs format_version = 2"):
        Solution.load(path)


def test_a_damaged_result_is_refused(tmp_path):
    content, path = solve(SMALL, "mol", points=2).to_dict(), tmp_path / "result.json"
    for change, message in (({"format_version": 9}, "upgrade"), ({"annual": None}, "holds"), ({"method": 3}, "method")):
        path.write_text(json.dumps(content | change))
        with pytest.raises(InputError, match=message):
            Solution.load(path)


def test_an_interrupted_write_leaves_the_earlier_file(tmp_path):
    (path := tmp_path / "result.json").write_text("earlier")
    with pytest.raises(KeyboardInterrupt), writing(path) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert path.read_text() == "earlier" and os.listdir(tmp_path) == ["result.json"]
