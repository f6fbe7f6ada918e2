"""The chain in other tools' formats."""

import io
from pathlib import Path

import numpy as np
from scipy import sparse

from ctmc_dro.chain.changes import Changes
from ctmc_dro.chain.group_rules import Rules
from ctmc_dro.io import prism
from ctmc_dro.model.model import Model, as_two_classes, require_fixed_beds
from ctmc_dro.model.pool import Pool
from ctmc_dro.two_classes.chain.generator import generator
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import MAX_MEMORY, Array, InputError, number, one_of
from ctmc_solvers.kit.output import PathLike, check_output, in_words, write_text, writing

PRISM_SUFFIXES = (".prism", ".sm")
SUFFIXES = (".mtx", ".npz", *PRISM_SUFFIXES)


def _write_npz(path: Path, matrix: sparse.csr_array, states: Array) -> list[Path]:
    archive = io.BytesIO()
    sparse.save_npz(archive, matrix, compressed=False)
    archive.seek(0)
    with writing(path) as file, np.load(archive) as arrays:  # SciPy's own entries, whatever they are, and then ours
        np.savez_compressed(file, **arrays, states=states)
    return [path]


def _write_matrix_market(path: Path, matrix: sparse.csr_array, states: Array, columns: str) -> list[Path]:
    from scipy.io import mmwrite  # here for start-up time

    beside = path.with_suffix(".states.mtx")
    with writing(path) as file, writing(beside) as second:
        mmwrite(file, matrix, comment=" Entry (a, b) is the rate a year from state a to state b.", symmetry="general")
        mmwrite(second, states, comment=f" {columns} of each state.", symmetry="general")
    return [path, beside]


def _write(path: Path, matrix: sparse.csr_array, states: Array, columns: str) -> list[Path]:
    is_npz = path.suffix.lower() == ".npz"
    return _write_npz(path, matrix, states) if is_npz else _write_matrix_market(path, matrix, states, columns)


def _of_groups(pool: Pool, path: Path, t: float | None, max_memory: float, dialect: str) -> list[Path]:
    from ctmc_dro.exact import whole_chain  # here for start-up time

    rules, most = Rules(pool), pool.ceilings[0] + pool.largest_batches[0]
    if path.suffix.lower() not in PRISM_SUFFIXES:
        chain = whole_chain.declared(rules, most, max_memory)
        return _write(path, chain.generator(t), chain.states, in_words([*rules.ends(most)], "and"))
    write_text(path, prism.of_groups(rules, most, pool.means if t is None else pool.arrivals(t), dialect))
    return [path]


def export(
    model: Model,
    path: PathLike,
    *,
    t: float | None = None,
    mandatory: tuple[int, int] | None = None,
    free_beds: tuple[int, int] | None = None,
    max_memory: float = MAX_MEMORY,
    dialect: str = "storm",
) -> list[Path]:
    """Write the chain at constant rates, for another tool.

    Parameters
    ----------
    model : Model
        With groups, its stays must be phase-type. A state is then the number in each phase of each group, in order.
    path : str or path
        Its ending picks the format. ".mtx" is Matrix Market, with NAME.states.mtx beside it for (Q1, Q2) of each row.
        ".npz" is for `scipy.sparse.load_npz`, and `numpy.load` also finds "states" in it. ".prism" and ".sm" are the
        PRISM language, starting empty, with the rewards Q, Q1, Q2, B, preempted and released.
    t : float, optional
        Take the rates and beds of this time, in years. By default the mean rates, for which a bed plan is refused.
    mandatory, free_beds, max_memory
        Cut a matrix to a window and limit its size, as for `generator`.
    dialect : str
        "storm" also gives the reward preempted the name P. PRISM itself rejects that name, so give it "prism".

    Returns
    -------
    list of Path
        The files written.

    Examples
    --------
    >>> from ctmc_dro import Model, export
    >>> [path.name for path in export(Model.dro_2003().scaled(0.001), "chain.mtx")]
    ['chain.mtx', 'chain.states.mtx']
    """
    check_output(path, SUFFIXES)
    path, changes = Path(path), Changes(Pool(model).model)
    t = None if t is None else number("t", t)
    if t is None:
        require_fixed_beds(model, "an export", "give --at for the chain of one time, or --beds")
    model = model.replace(beds=changes.row_and_beds(t or 0.0)[1])
    one_of("dialect", dialect, prism.DIALECTS)
    short, is_prism = as_two_classes(model), path.suffix.lower() in PRISM_SUFFIXES
    if (mandatory or free_beds) and (is_prism or not short):
        whole = "the PRISM model" if is_prism else "that of a model with groups"
        raise InputError(f"mandatory and free_beds cut a matrix; {whole} is always whole")
    if not short:
        return _of_groups(Pool(model), path, t, max_memory, dialect)
    if is_prism:
        rates = Rates(short)
        write_text(path, prism.program(rates, rates.means if t is None else rates.arrivals(t), dialect))
        return [path]
    parts = generator(short, mandatory=mandatory, free_beds=free_beds, max_memory=max_memory)
    return _write(path, parts.at(t), parts.states, "Q1 and Q2")
