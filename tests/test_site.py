"""The site that `make docs` builds, and the files for citing."""

import re

import pytest

import ctmc_dro
from browser import probe
from gallery import ROOT
from optional import need
from public import named

SITE = ROOT / "out/site"


@pytest.fixture
def site():
    need((SITE / "index.html").exists())
    return SITE


def test_the_version_is_the_same_everywhere():
    assert f"\nversion: {ctmc_dro.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert re.search(r"^## (.*)", (ROOT / "CHANGELOG.md").read_text(), re.MULTILINE)[1] == ctmc_dro.__version__


def test_the_proofs_name_code_that_exists():
    credits = re.findall(r"^\*[^*]+\*", (ROOT / "docs/proofs.md").read_text(), re.MULTILINE)
    names = {part for text in credits for name in re.findall(r"`(.*?)`", text) for part in name.split(".")}
    files = [*ROOT.glob("ctmc_dro/**/*.py"), *ROOT.glob("solvers/**/*.py")]
    known = {part.removesuffix(".py") for path in files for part in path.parts}
    known |= {name for path in files for name in re.findall(r"(?:def|class) (\w+)", path.read_text())}
    assert len(names) > 25 and names - known == set()


@pytest.mark.slow
def test_it_loads_nothing_from_elsewhere_and_lists_every_public_name(site):
    for page in site.rglob("*.html"):
        assert not re.search(r'<(script|link|img)[^>]*(src|href)="(https?:)?//', page.read_text()), page
    reference = (site / "docs/api.html").read_text()
    assert [
        name for name, item in named().items() if callable(item) and f'.{name.split(".")[-1]}"' not in reference
    ] == []
    assert "--bed-plan" in (site / "docs/commands.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("width", [375, 1280])
def test_its_mathematics_is_typeset_within_the_page(site, width, tmp_path):
    counts = "[...['.math', '.math mjx-container', 'mjx-merror'].map(each => page.querySelectorAll(each).length)"
    address = (site / "docs/proofs.html").as_uri()
    formulas, typeset, errors, used = probe(address, width, f"{counts}, page.documentElement.scrollWidth]", tmp_path)
    assert formulas == typeset > 100 and errors == 0 and used <= width


@pytest.mark.slow
def test_its_search_finds_a_page(site, tmp_path):
    found = probe(f"{(site / 'search.html').as_uri()}?q=Hellinger", 1280, "page.body.innerText", tmp_path)
    assert "Search finished, found" in found
