"""Every example in the manual, and every notebook, runs."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from ctmc_dro import read_scenario
from gallery import ROOT
from optional import installed, need

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """The fenced blocks that can be run or checked, as (language, code).

    A `text` block is a diagram or a file's contents, unless it is what the example before it printed.
    """
    text = page.read_text().replace("That prints:\n\n```text", "```printed")
    fenced = re.findall(r"^```(\w*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    return [(language, code) for language, code in fenced if language != "text"]


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_examples_of_a_page(page, workspace, capsys):
    namespace = {}
    for language, code in blocks(page):
        if language == "python":
            capsys.readouterr()
            exec(code, namespace)
        elif language == "printed":
            assert capsys.readouterr().out == code
        elif language == "toml":
            Path("example.toml").write_text(code)
            read_scenario("example.toml")
        elif code.startswith("make "):
            assert all(f"\nmake {line.split()[1]}\n" in (ROOT / ".ci/run").read_text() for line in code.splitlines())
        elif "mpiexec" not in code:
            subprocess.run(["bash", "-e", "-c", code], check=True)


@pytest.mark.extras
@pytest.mark.parametrize(
    "code", [code for page in PAGES for _, code in blocks(page) if "mpiexec" in code], ids=lambda code: code[:30]
)
def test_the_examples_on_ranks(code, workspace):
    need(shutil.which("mpiexec"), installed("petsc4py"))
    local = {
        "OMPI_MCA_btl": "self,vader",
        "OMPI_MCA_oob_tcp_if_include": "lo",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
    }
    local |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    subprocess.run(["bash", "-e", "-c", code], check=True, timeout=300, env=os.environ | local)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#]+)", re.sub(r"\$\$.*?\$\$|\$.*?\$", "", page.read_text(), flags=re.DOTALL))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.name)
def test_a_notebook_runs_and_was_saved_with_its_plots(path, workspace):
    need(installed("nbclient"))
    import nbclient
    import nbformat

    assert "image/png" in path.read_text()
    nbclient.execute(nbformat.read(path, 4), cwd=str(path.parent), timeout=900)
