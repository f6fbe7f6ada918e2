"""For a result: its base class, its tables and the writing of its files."""

from ctmc_solvers.output.answer import CURVE, TOTAL, Answer, Stated, Statements
from ctmc_solvers.output.files import (
    Json,
    PathLike,
    check_output,
    make_folder,
    plain,
    to_json,
    versioned,
    write_text,
    writing,
)
from ctmc_solvers.output.formats import (
    escape,
    format_error,
    format_percent,
    format_value,
    in_words,
    kind_in_words,
    listing,
    printable,
    rounded,
)
from ctmc_solvers.output.tables import Row, Table, rows_of, tidy_table, to_csv, to_html, to_markdown
from ctmc_solvers.solving.result import Result
