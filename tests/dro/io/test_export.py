import numpy as np
import pytest
from scipy import io, sparse

from ctmc_dro import (
    export,
    stationary,
    transient,
)
from gallery import SMALL, model_of
from optional import installed, need
from oracle import Oracle


def test_exported_matrices_are_the_generator(cli, tmp_path):
    oracle = Oracle(SMALL)
    for name in ("chain.mtx", "chain.npz"):
        cli(f"export --scale 0.001 --at 0.25 --mandatory 0,{oracle.i.max()} --output", tmp_path / name)
    for matrix, states in (
        (io.mmread(tmp_path / "chain.mtx"), io.mmread(tmp_path / "chain.states.mtx")),
        (sparse.load_npz(tmp_path / "chain.npz"), np.load(tmp_path / "chain.npz")["states"]),
    ):
        order = [oracle.index[tuple(state)] for state in states]
        np.testing.assert_allclose(matrix.toarray(), oracle.generator(0.25)[np.ix_(order, order)], atol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [model_of("class-change-flat"), model_of("mandatory-overflow"), SMALL.with_profile(None).replace(beds=0)]
)
@pytest.mark.parametrize("dialect", ["storm", "prism"])
def test_storm_agrees_on_the_export(model, dialect, tmp_path):
    need(installed("stormpy"))
    import stormpy

    (path,) = export(model, tmp_path / "model.prism", dialect=dialect)
    program = stormpy.parse_prism_program(str(path), prism_compatibility=True)
    steady, early = stationary(model).values, transient(model, [0.2]).curves
    rewards = {"Q": "Q", "Q1": "Q1", "Q2": "Q2", "B": "B", "preempted": "P", "released": "R"} | (
        {"P": "P"} if dialect == "storm" else {}
    )
    assert {reward.name for reward in program.reward_models} == rewards.keys()
    for reward, name in rewards.items():
        for query, ours in (("S", getattr(steady, name)), ("I=0.2", getattr(early, name)[0])):
            formulas = stormpy.parse_properties(f'R{{"{reward}"}}=? [{query}]', program)
            chain = stormpy.build_model(program, formulas)
            settings = {"only_initial_states": True, "environment": stormpy.Environment()}  # see docs/files.md
            found = stormpy.model_checking(chain, formulas[0], **settings)
            assert found.get_value(chain.initial_states[0]) == pytest.approx(ours, rel=1e-5, abs=1e-5), (reward, query)


@pytest.mark.parametrize("flags, has_p", [("", True), ("--dialect prism", False)])
def test_the_command_and_the_file_say_which_dialect_it_is(cli, tmp_path, flags, has_p):
    cli(f"export --scale 0.001 {flags} --output", path := tmp_path / "model.prism")
    text = path.read_text()
    assert ('rewards "P"' in text) == has_p == ("--dialect prism" in cli.err) and 'rewards "preempted"' in text
    assert cli.err.splitlines()[-1] in text.partition("\nctmc\n")[0]
