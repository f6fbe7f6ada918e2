"""The process: the commands, one-line failures and exit status."""

import contextlib
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from typing import Annotated, Protocol, runtime_checkable

import typer

from ctmc_dro.cli import data, files, planning, ranks, solving, studies, transliteration
from ctmc_dro.cli.help import SectionedCommand
from ctmc_dro.cli.output import say
from ctmc_dro.cli.progress import LiveProgress
from ctmc_dro.io.unsettled import Unsettled
from ctmc_dro.version import __version__
from ctmc_solvers.kit.core import InputError, ToleranceError, progress
from ctmc_solvers.kit.output import printable

_MISSED, _BAD_INPUT, _BUG, _INTERRUPTED = 1, 2, 70, 130  # exit statuses; the last two are sysexits.h's and the shell's

# The earlier names of commands, which keep working.
_RENAMED = {"inspect": data.read_profile, "sensitivity": solving.sensitivities}
_UNDER_BEDS = {
    "rule": planning.bed_rule, "fewest": planning.fewest_beds, "plan": planning.cheapest_plan,
    "reserve": planning.best_reserve, "curve": planning.release_curve, "stays": planning.shorter_stays,
    "newsvendor": planning.newsvendor,
}  # fmt: skip

app = typer.Typer(add_completion=False, rich_markup_mode=None, context_settings={"help_option_names": ["-h", "--help"]})
_beds = typer.Typer(help="The earlier names of the commands that ask how many beds.")
for _part in (solving.app, planning.app, data.app, studies.app, files.app):
    app.registered_commands += _part.registered_commands
for _name, _function in _RENAMED.items():
    app.command(_name, hidden=True)(_function)
for _name, _function in _UNDER_BEDS.items():
    _beds.command(_name)(_function)
for _each in (*app.registered_commands, *_beds.registered_commands):
    _each.cls = SectionedCommand
    _each.short_help = (_each.callback.__doc__ or "").partition("\n")[0]  # or else the list would cut it short
app.add_typer(_beds, name="beds", hidden=True)


@runtime_checkable
class _UsageError(Protocol):
    """Click's documented interface for a bad command line. Typer's versions keep the class in different places."""

    exit_code: int

    def format_message(self) -> str: ...


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context, version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False
) -> None:
    """Exact solutions of a time-varying priority loss queue: Liu and Wein's model of detention beds.

    With no flags a command uses their 2003 model. Exit status: 0; 2 for bad input; 1 for a missed tolerance.
    Each command has the name of its Python function. The earlier names beds, sensitivity, inspect and from-log
    still work.

    \b
    Examples:
      ctmc-dro solve
      ctmc-dro compare --scale 0.01 --plot compare.png
    """
    if version or context.invoked_subcommand is None:
        print(f"ctmc-dro {__version__}" if version else context.get_help())
        raise typer.Exit


@cache
def _command() -> Callable[..., int | None]:
    """Typer would build every command again at each call, which takes longer than most of them run."""
    return typer.main.get_command(app)


def run(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    try:
        with warnings.catch_warnings(), progress.listening(LiveProgress()):
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            return _command()(arguments, prog_name="ctmc-dro", standalone_mode=False) or 0
    except (InputError, ToleranceError, MemoryError) as error:
        line = ["ctmc-dro", *(sys.argv[1:] if arguments is None else arguments)]
        text = error.with_command(line) if isinstance(error, Unsettled) else str(error)
        ranks.complain(f"error: {printable(text or 'out of memory')}")
        return _BAD_INPUT if isinstance(error, InputError) else _MISSED
    except (KeyboardInterrupt, typer.Abort):
        return _INTERRUPTED
    except Exception as error:
        if not isinstance(error, _UsageError):
            raise
        ranks.complain(f"error: {printable(error.format_message())}")
        return _BAD_INPUT


def main() -> None:
    os.environ.setdefault("MPLBACKEND", "Agg")
    if ranks.asked_for("cholmod") or ranks.asked_for("petsc"):
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # their long calls hold the GIL, so Python would not see Ctrl-C
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors=transliteration.HANDLER)  # type: ignore[union-attr]
    try:
        status = run()
    except Exception:
        traceback.print_exc()
        status = _BUG
    if status == _INTERRUPTED:
        say("interrupted")
    if status:
        with contextlib.suppress(OSError):
            sys.stdout.flush()
        ranks.abort(status)
        if status == _INTERRUPTED:  # a factorisation or a worker may still be running, and must not be waited for
            os._exit(status)
    sys.exit(status)
