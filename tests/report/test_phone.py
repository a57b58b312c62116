"""The pages fit a phone, as a real browser lays them out."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest
from support import cli

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
OFFLINE = [
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]
# The page is laid out in a frame, since a browser's own window cannot be as narrow as a phone.
FRAME = """<iframe style="width: {width}px; height: 700px; border: 0" srcdoc="{page}" onload="
    const page = this.contentDocument;
    const widths = query => [...page.querySelectorAll(query)].map(one => one.getBoundingClientRect().width);
    document.title = JSON.stringify({{
        overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
        pictures: widths('.row img'),
        meanings: widths('td.note'),
    }});"></iframe>"""

pytestmark = pytest.mark.skipif(not BROWSER and not os.environ.get("HSMSFUSE_CI"), reason="needs Chromium")


def laid_out(page, width):
    frame = page.with_name("frame.html")
    frame.write_text(FRAME.format(width=width, page=html.escape(page.read_text("utf-8"))), "utf-8")
    options = "--headless", "--no-sandbox", "--disable-gpu", f"--user-data-dir={page.parent / 'profile'}", "--dump-dom"
    done = subprocess.run([BROWSER, *OFFLINE, *options, frame.as_uri()], capture_output=True, timeout=120, check=True)
    return json.loads(html.unescape(re.search("<title>({.*?})</title>", done.stdout.decode())[1]))


def test_the_pages_need_no_sideways_scrolling_and_their_pictures_fill_the_width(pair):
    name = "ENMAP01_L2A_DT0000326721_20170626T102020Z_001_V000204_20200406T154119Z"
    (pair.folder / "pairs.csv").write_text(f"name,hs,ms\n{name},hs.tif,ms.tif\n")
    cli("batch", pair.folder / "pairs.csv", "-o", pair.folder / "out", "--html")
    page = pair.folder / f"out/{name}.report.html"
    phone, desktop = laid_out(page, 360), laid_out(page, 1200)
    assert phone["overflow"] == desktop["overflow"] == laid_out(pair.folder / "out/index.html", 360)["overflow"] == 0
    assert min(phone["pictures"]) > 290 and min(phone["meanings"]) > 290
    assert max(desktop["pictures"]) < 400
