import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.support.browser import ZONE
from tests.support.tools import need


@pytest.fixture
def page():
    """Fails its test on a console error, an alert, or a request to anywhere else."""
    chromium = need(shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium")
    problems, ours = [], ("http://127.0.0.1:", "data:", "file:", "blob:")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(
            timezone_id=ZONE.key, permissions=["clipboard-read", "clipboard-write"]
        )
        page.set_default_timeout(60_000)
        page.on("console", lambda said: said.type == "error" and problems.append(said.text))
        page.on("pageerror", problems.append)
        page.on("request", lambda sent: sent.url.startswith(ours) or problems.append(sent.url))
        page.on(
            "dialog", lambda d: (d.type == "alert" and problems.append(d.message)) or d.accept()
        )
        page.problems = problems
        yield page
    assert problems == []
