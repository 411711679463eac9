"""Makes docs/report.png: a page of the sample's report, with its second line playing."""

import subprocess
import tempfile
from pathlib import Path

from browser import chromium
from mounted import VCONFS

PROJECT = Path(__file__).resolve().parent.parent

with tempfile.TemporaryDirectory() as report, chromium() as tab:
    sample, query = PROJECT / "tests/data/sample.vconz", '"charged twice"'
    subprocess.run([VCONFS, "extract", "--report", "--where", query, sample, report], check=True)
    tab.resize(620, 700)
    tab.open(next(Path(report).glob("*/index.html")))
    tab.click(".transcript li:nth-child(2) p")
    tab.wait_for("document.querySelector('[aria-current]')")
    tab.value("document.querySelector('audio').pause(), scrollTo(0, 0)")
    tab.wait_for("document.querySelector('audio').readyState > 2")
    tab.screenshot(PROJECT / "docs/report.png")
