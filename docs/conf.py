"""Sphinx's settings, for `make docs`. The sources are the repository's own pages and notebooks."""

import inspect
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer
from sphinx.application import Sphinx

import ctmc_dro
from ctmc_dro.cli.run import app as commands

sys.path.insert(0, str(Path(__file__).parent.parent / "tests/support"))
import public

CONTENTS = {
    "Tutorial": ["docs/tutorial", "notebooks/tour", "notebooks/detention-2003"],
    "How-to": [
        "docs/certify", "docs/groups", "docs/arrivals", "docs/logs", "notebooks/from-a-log", "docs/planning",
        "notebooks/planning", "docs/chains", "notebooks/own-chains", "notebooks/accuracy", "docs/extending",
    ],
    "Reference": ["docs/reference", "docs/api", "docs/commands", "docs/files", "docs/bibliography", "CHANGELOG"],
    "Background": [
        "docs/model", "docs/methods", "docs/chain-methods", "docs/proofs", "docs/accuracy", "docs/paper",
        "docs/performance", "docs/architecture", "docs/testing",
    ],
}  # fmt: skip

project, release, copyright = "ctmc-dro", ctmc_dro.__version__, "2026, the ctmc-dro authors"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.mathjax", "sphinx-mathjax-offline"]
root_doc = "README"
include_patterns = ["*.md", "docs/*.md", "docs/*.rst", "notebooks/*.ipynb"]
exclude_patterns = [".*", "out", "build"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
nb_execution_mode = "off"  # they are saved with their output, and the slow tests run them
nb_output_stderr = "remove"
autodoc_typehints, autodoc_member_order, default_role = "none", "bysource", "code"
add_module_names = False
napoleon_use_ivar, napoleon_use_rtype = True, False
html_theme, html_title = "furo", f"ctmc-dro {release}"
html_static_path, html_css_files = ["static"], ["site.css"]
html_copy_source = html_show_sourcelink = False


def _contents() -> Iterator[str]:
    for caption, pages in CONTENTS.items():
        yield from ("```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```", "")


def _api() -> Iterator[str]:
    named = {name: item for name, item in public.named().items() if callable(item)}
    for heading, prefix in (("ctmc_dro", "ctmc_dro."), ("ctmc_solvers", "ctmc_solvers."), ("What they return", "")):
        yield from (heading, "-" * len(heading), "")
        for name, item in sorted(named.items(), key=lambda pair: pair[0].lower()):
            is_shared = prefix == "ctmc_solvers." and any(item is vars(ctmc_dro).get(n) for n in ctmc_dro.__all__)
            if (name.startswith(prefix) if prefix else "." not in name) and not is_shared:
                path = name if prefix else f"{item.__module__}.{name}"
                members = ["   :members:", "   :inherited-members: BaseException, tuple"] * inspect.isclass(item)
                yield from (f".. auto{'class' if members else 'function'}:: {path}", *members, "")


def _commands(command: Any, parent: Any = None) -> Iterator[str]:
    context = command.context_class(command, parent, command.name or project, terminal_width=88, max_content_width=88)
    for each in getattr(command, "commands", {}).values():
        if not each.hidden:
            yield from _commands(each, context)
    if not hasattr(command, "commands"):
        title = context.command_path.removeprefix(f"{project} ")
        yield from (title, "-" * len(title), "", ".. code-block:: text", "")
        yield from (f"   {line}" for line in [*command.get_help(context).splitlines(), ""])


def _generate(_: Sphinx, name: str, source: list[str]) -> None:
    pages = {"README": _contents(), "docs/api": _api(), "docs/commands": _commands(typer.main.get_command(commands))}
    source[0] += "\n" + "\n".join(pages.get(name, ()))


def _add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", _generate)
    app.connect("build-finished", _add_index)
