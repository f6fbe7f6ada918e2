import html
import json
import os
import re
import shutil
import subprocess

import pytest

from ctmc_dro import (
    compare,
)
from gallery import SMALL
from optional import need

HOSTILE = "=1+1 <script>document.title='run'</script> [bold]$x^$ \x1b[2J"


@pytest.mark.slow
@pytest.mark.parametrize("width", [375, 1280])
def test_the_report_in_a_browser(tmp_path, width):
    need(browser := shutil.which("chromium") or shutil.which("chromium-browser"))
    compare(SMALL.replace(name=HOSTILE), points=24).report(tmp_path / "report.html")
    assert not re.search(r'(src|href)="(?!data:)', (tmp_path / "report.html").read_text())
    probe = """const page = frames[0].document, images = [...page.images].filter(image => image.naturalWidth > 0);
    const used = page.documentElement.scrollWidth;
    document.title = JSON.stringify([page.title, images.length, used, page.body.innerText.slice(0, 500)])"""
    (tmp_path / "frame.html").write_text(
        f'<script>onload = () => {{{probe}}}</script><iframe width="{width}" src="report.html"></iframe>'
    )
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update"
    flags += " --disable-sync --allow-file-access-from-files --dump-dom" + " --no-sandbox" * (os.geteuid() == 0)
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "frame.html").as_uri()]
    page = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    title, images, used, text = json.loads(html.unescape(re.search("<title>(.*?)</title>", page)[1]))
    assert "<script>" in title and images == 4 and used <= width and "76.00 are released" in text
