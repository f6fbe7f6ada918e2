"""The help of a command, with its options in sections."""

import inspect
from typing import Any

from typer.core import TyperCommand

from ctmc_dro.cli.flags import model_flags, solver_flags
from ctmc_dro.cli.table_flags import table_flags

_ARGUMENTS, _MODEL, _OWN = "Arguments", "The model", "This command"
_METHOD_FLAGS = ("method", "methods", "tol", "certify", "max_periods", *inspect.signature(solver_flags).parameters)
_SECTIONS = {  # in their order, each with the names of its parameters
    _ARGUMENTS: (),
    _MODEL: (*inspect.signature(model_flags).parameters,),
    _OWN: (),
    "Method and accuracy": _METHOD_FLAGS,
    "Output": ("form", "plot", "report", "output", "out", "figures", "help"),
    "Reading a table or log (most files need none of these)": (*inspect.signature(table_flags).parameters,),
}


class SectionedCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {title: [] for title in _SECTIONS}
        for parameter in self.get_params(ctx):
            title = next((title for title, names in _SECTIONS.items() if parameter.name in names), _OWN)
            if record := parameter.get_help_record(ctx):
                sections[_ARGUMENTS if parameter.param_type_name == "argument" else title].append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)
