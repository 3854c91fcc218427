"""Open a page in Chromium, and fail on a console error or a request to the network.

with chromium() as browser, opened(browser, path) as page:
    assert page.inner_text("h1") == "Run report"
"""

import os
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

_NAMES = ("chromium", "chromium-browser", "google-chrome")


@contextmanager
def chromium():
    program = next(filter(None, map(shutil.which, _NAMES)), None)
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def opened(browser, path, width=1280, height=900, zone="Pacific/Auckland", **options):
    """The page with all its charts drawn. The viewer's zone is on purpose no site's."""
    address = path.resolve().as_uri()
    size = {"width": width, "height": height}
    context = browser.new_context(viewport=size, timezone_id=zone, offline=True, **options)
    page = context.new_page()
    page.set_default_timeout(120_000)
    faults = []
    page.on("console", lambda line: line.type == "error" and faults.append(line.text))
    page.on("pageerror", lambda error: faults.append(error.stack or error.message))
    page.on("dialog", lambda dialog: (faults.append(f"dialog: {dialog.message}"), dialog.dismiss()))
    page.on("request", lambda sent: sent.url != address and faults.append(f"request: {sent.url}"))
    try:
        page.goto(address)
        if not faults:
            page.wait_for_function(
                "document.body.dataset.drawnMs || !document.querySelector('.chart')"
            )
            yield page
        assert not faults, faults
    finally:
        context.close()
