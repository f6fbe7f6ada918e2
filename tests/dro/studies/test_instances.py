import pytest

import ctmc_dro
from ctmc_dro.studies import instances


def test_the_shipped_instances_hold_the_reference_values():
    table = ctmc_dro.instances().set_index("name")
    assert abs(table["B"]["2003-at-0.01"] - 333.5666861793) <= table["B_error"]["2003-at-0.01"] + 1e-10
    assert set(table["error_kind"]) == {"bound"}


@pytest.mark.slow
def test_the_instances_regenerate(cli):
    assert len(cli.json("instances")["rows"]) == len(ctmc_dro.instances())


def test_a_wrong_instance_is_caught(monkeypatch):
    regenerate = instances.regenerate
    monkeypatch.setattr(instances, "regenerate", lambda row: regenerate(row | {"rate2": row["rate2"] + 1e-5}))
    with pytest.raises(ctmc_dro.ToleranceError, match="instance"):
        ctmc_dro.instances(check=True)
