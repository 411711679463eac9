"""A report in a real browser, from file://. It needs chromium, and VCONFS set to the program."""

import json
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

PROJECT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(PROJECT / "scripts"))

from browser import chromium  # noqa: E402
from mounted import VCONFS  # noqa: E402

PLAYER = "document.querySelector('audio')"
PLAYING = "document.querySelector('[aria-current]')?.textContent"


class Report(unittest.TestCase):
    def setUp(self):
        self.scratch = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.tab = self.enterContext(chromium())

    def report(self, source, *options):
        out = self.scratch / "a report #1"
        subprocess.run([VCONFS, "extract", "--report", *options, source, out], check=True)
        return out

    def page_of(self, **fields):
        source = self.scratch / "a.vcon"
        source.write_text(json.dumps({"vcon": "0.4.0", "uuid": "a", "parties": []} | fields))
        return self.report(source) / "a/index.html"

    def events(self, *methods):
        return [one["params"] for one in self.tab.events if one["method"] in methods]

    def test_a_link_leads_to_the_call_and_a_line_plays(self):
        tab = self.tab
        tab.open(self.report(PROJECT / "tests/data/sample.vconz", "--where=refund") / "index.html")
        tab.click("tbody a")
        tab.wait_for(f"document.readyState == 'complete' && {PLAYER}?.duration > 10")
        self.assertEqual(tab.value("document.querySelector('li mark').textContent"), "refund")
        third = tab.value("Number(document.querySelectorAll('[data-at]')[2].dataset.at)")
        tab.click(".transcript li:nth-child(3) p")
        self.assertGreaterEqual(tab.value(f"{PLAYER}.currentTime"), third - 0.01)
        tab.wait_for(f"{PLAYER}.currentTime > {third + 0.3} && {PLAYING}.includes('I am sorry')")

        tab.value("document.querySelector('.transcript a').focus()")
        tab.call("Input.dispatchKeyEvent", type="keyDown", key="Enter", windowsVirtualKeyCode=13)
        tab.wait_for(f"{PLAYING}.includes('Thank you for calling')")
        tab.wait_for(f"{PLAYING}.includes('charged twice')")
        self.assertEqual(self.events("Log.entryAdded", "Runtime.exceptionThrown"), [])

    def test_a_vcons_text_runs_nothing_and_loads_nothing(self):
        trick = "</title></script><script>top.ran=1</script><img src=//a.invalid onerror=top.ran=1>"
        body = {"encoding": "none", "body": trick}
        page = self.page_of(
            subject=trick,
            parties=[{"name": trick}],
            dialog=[body | {"type": "text", "mediatype": f"text/{x}"} for x in ("plain", "html")],
            attachments=[body | {"filename": trick, "mediatype": "image/svg+xml"}],
        )
        for one in page.parent.parent / "index.html", page:
            self.tab.resize(360, 700)
            self.tab.open(one)
            self.assertIn(trick, self.tab.value("document.body.innerText"))
            self.assertLessEqual(self.tab.value("document.documentElement.scrollWidth"), 360)
            # Even if markup did get in, the policy would stop it.
            self.tab.value(f"document.body.insertAdjacentHTML('beforeend', {json.dumps(trick)})")
            self.tab.wait_for("document.querySelector('img').complete")
            self.assertIsNone(self.tab.value("top.ran"))
        self.assertEqual(
            {one.get("blockedReason") for one in self.events("Network.loadingFailed")}, {"csp"}
        )

    def test_what_cannot_be_played_says_so(self):
        noise = {
            "type": "recording",
            "mediatype": "audio/wav",
            "encoding": "base64",
            "body": "AAAA",
        }
        self.tab.open(self.page_of(dialog=[noise]))
        self.tab.wait_for("document.body.innerText.includes('cannot play')")
        self.assertTrue(self.tab.value("!!document.querySelector('a[href=\"dialog/0.wav\"]')"))


if __name__ == "__main__":
    unittest.main()
