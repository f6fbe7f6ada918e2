"""Writes the reproduction to a folder."""

from pathlib import Path

import pandas as pd

from ctmc_dro.model.data import GROUPS
from ctmc_dro.plots import style
from ctmc_dro.reproduction import numbers
from ctmc_dro.reproduction.computations import Computations
from ctmc_dro.reproduction.figures import FIGURES
from ctmc_dro.results.tables import tidy_rows
from ctmc_solvers.kit.core import task
from ctmc_solvers.kit.output import PathLike, Row, make_folder, tidy_table, to_csv, to_markdown, write_text

_SECONDS = 100
_NUMBERS_SHARE = 5  # of the time, beside the shares of the stages


def _table_1(computed: Computations) -> list[Row]:
    data, rows = computed.data, {}
    for what, values in (("detained in the year", data.detained), ("average daily population", data.population)):
        rows[f"{what}, total"] = sum(values)
        rows |= {f"{what}, {group.replace('_', ' ')}": value for group, value in zip(GROUPS, values, strict=True)}
    rows |= {
        "busiest over slowest month's admissions": data.monthly_ratio,
        "blocked": data.blocked,
        "preempted": data.preempted,
    }
    return [{"quantity": name, "value": value} for name, value in rows.items()]


def write(computed: Computations, folder: Path, figures: str) -> pd.DataFrame:
    with task("paper", _SECONDS) as tick:
        done = 0
        for stage, share in computed.STAGES.items():
            getattr(computed, stage)
            done += share
            tick(done / (sum(computed.STAGES.values()) + _NUMBERS_SHARE))
        records = numbers.records(computed)
    tables = {
        "table-1": _table_1(computed),
        "table-2": [row for row in records if row["where"] == "Table 2"],
        "numbers": records,
    }
    for name, rows in tables.items():
        write_text(folder / f"{name}.md", to_markdown(tidy_table(name, rows)))
    tables["figure-3"] = [row for solution in computed.year.values() for row in tidy_rows(solution)]
    for number, data in ((4, computed.releases), (5, computed.planning), (6, computed.robustness), (7, computed.stays)):
        tables[f"figure-{number}"] = data.to_dict("records")
    for name, rows in tables.items():
        write_text(folder / f"{name}.csv", to_csv(rows))
    for number, draw in FIGURES.items():
        style.save(draw(computed), folder / f"figure-{number}.{figures}")
    return pd.DataFrame(records)


def paper(folder: PathLike, *, figures: str = "png") -> pd.DataFrame:
    """Redo Liu and Wein's Tables 1 and 2, Figures 1 and 3-7, and numbers, with exact answers beside them.

    It takes about two minutes.

    Parameters
    ----------
    folder : str or path
        Gets the tables, and the figures with their data.
    figures : str
        "png", "svg" or "pdf".

    Returns
    -------
    pandas.DataFrame
        A row for each number: as printed, by the paper's formulas, and on the exact chain, with the reason for any
        difference.

    Examples
    --------
    >>> from ctmc_dro import paper
    >>> numbers = paper("out/paper").set_index("quantity")
    >>> numbers["printed"]["M by eq. 22"], round(float(numbers["exact"]["M by eq. 22"]), 4)
    ('1.2701', 1.225)
    """
    style.check_type(figures)
    return write(Computations(), make_folder(folder), figures)
