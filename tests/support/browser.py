"""A local page in headless Chromium, at a given width."""

import html
import json
import os
import re
import shutil
import subprocess

from optional import need

FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync
--disable-component-update --allow-file-access-from-files --virtual-time-budget=10000 --dump-dom"""


def probe(address, width, expression, folder):
    """The value of a JavaScript expression in `page`, the document, once its scripts have had time to run."""
    need(browser := shutil.which("chromium") or shutil.which("chromium-browser"))
    script = f"const page = frames[0].document; document.title = JSON.stringify({expression})"
    (frame := folder / "frame.html").write_text(
        f"<script>onload = () => setTimeout(() => {{{script}}}, 5000)</script>"
        f'<iframe width="{width}" height="800" src="{address}"></iframe>'
    )
    flags = [*FLAGS.split(), *["--no-sandbox"] * (os.geteuid() == 0), f"--user-data-dir={folder / 'profile'}"]
    page = subprocess.run([browser, *flags, frame.as_uri()], capture_output=True, text=True, check=True, timeout=120)
    return json.loads(html.unescape(re.search("<title>(.*?)</title>", page.stdout)[1]))
