"""The report in headless Chromium, from a local file and with no network."""

import json
import re
import shutil
import subprocess
from html import unescape

import pytest

from labctl.report.result.page import report_html
from tests.report.results import HOSTILE, made, parameter, pose
from tests.support import X_BAND

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)
OFFLINE = [
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--no-first-run",
]
WATCH = """<script>
const problems = [];
for (const kind of ["error", "unhandledrejection", "securitypolicyviolation"])
  addEventListener(kind, event => problems.push(`${kind}: ${event.message ?? event.reason}`), true);
alert = console.error = message => problems.push(String(message));
</script>"""
LOOK = """<script>
setTimeout(() => {
  const all = [...document.querySelectorAll(".plot")];
  const count = selector => all.map(plot => plot.querySelectorAll(selector).length);
  const seen = {problems, curves: count(".js-line[d], .bars .point")};
  seen.shapes = count(".shape-group");
  dispatchEvent(new Event("beforeprint"));
  seen.printedOverflow = all.map(x => x.querySelector("svg").clientWidth - x.clientWidth);
  seen.title = document.querySelector("h1").textContent;
  seen.fetched = performance.getEntriesByType("resource").length + document.images.length;
  document.body.textContent = `SEEN${JSON.stringify(seen)}SEEN`;
}, 5000);
</script>"""


@pytest.mark.skipif(BROWSER is None, reason="Chromium is not installed")
def test_plots_are_drawn_offline_with_no_script_error(tmp_path):
    ambiguous = X_BAND > 11e9
    result = made(
        name=HOSTILE,
        notes=(HOSTILE + "</script>",),
        parameters={"eps": parameter(X_BAND, 4 - 0.2j, rival=9)},
        flags={"ambiguous": ambiguous, "gain": ~ambiguous},
        poses=(pose(X_BAND, 30, cross=0.1),),
    )
    start, _, end = report_html(result).replace("<body>", "<body>" + WATCH, 1).rpartition("</body>")
    (path := tmp_path / "report.html").write_text(start + LOOK + end, encoding="utf-8")
    # Chromium's sandbox does not start as root, which is what containers run as.
    options = ["--headless", "--no-sandbox", f"--user-data-dir={tmp_path / 'profile'}", *OFFLINE]
    done = subprocess.run(
        [BROWSER, *options, "--virtual-time-budget=10000", "--dump-dom", path.as_uri()],
        capture_output=True,
        encoding="utf-8",
        timeout=300,
        check=True,
    )
    seen = json.loads(unescape(re.search("<body>SEEN(.*)SEEN", done.stdout)[1]))
    assert seen["problems"] == []
    assert (seen["title"], seen["fetched"]) == (HOSTILE, 0)
    # The parameter, co- and cross-polarized S, the time response, the residual and the budget.
    assert [count > 0 for count in seen["curves"]] == [True] * 6
    assert seen["shapes"] == [5, 0, 0, 0, 5, 0]
    assert seen["printedOverflow"] == [0] * 6
