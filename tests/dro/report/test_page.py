import re

import pytest

from browser import probe
from ctmc_dro import (
    compare,
)
from gallery import SMALL

HOSTILE = "=1+1 <script>document.title='run'</script> [bold]$x^$ \x1b[2J"


@pytest.mark.slow
@pytest.mark.parametrize("width", [375, 1280])
def test_the_report_in_a_browser(tmp_path, width):
    compare(SMALL.replace(name=HOSTILE), points=24).report(tmp_path / "report.html")
    assert not re.search(r'(src|href)="(?!data:)', (tmp_path / "report.html").read_text())
    seen = """[page.title, [...page.images].filter(image => image.naturalWidth > 0).length,
    page.documentElement.scrollWidth, page.body.innerText.slice(0, 500)]"""
    title, images, used, text = probe("report.html", width, seen, tmp_path)
    assert "<script>" in title and images == 4 and used <= width and "76.00 are released" in text
