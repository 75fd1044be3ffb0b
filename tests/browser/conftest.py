"""Real Chromium on a real service. Every test also fails on a console error or a request to another host."""

import os
import shutil
from contextlib import ExitStack
from pathlib import Path

import pytest

from pulses import preset
from service import create_app
from service.cli.background import serving
from tests.browser.support import Visit

_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-proxy-server"]


def _missing(what):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"the browser tests need {what}")


@pytest.fixture(scope="module")
def browser():
    try:
        from playwright.sync_api import expect, sync_playwright
    except ImportError:
        _missing("the package playwright")
    expect.set_options(timeout=120_000)
    with sync_playwright() as playwright:
        own = Path(playwright.chromium.executable_path)
        path = own if own.exists() else shutil.which("chromium") or shutil.which("chromium-browser")
        if not path:
            _missing("Chromium: run `playwright install chromium`, or put `chromium` on the PATH")
        chromium = playwright.chromium.launch(executable_path=path, args=_QUIET)
        yield chromium
        chromium.close()


@pytest.fixture
def visit(browser, tmp_path):
    """Opens the page of a new service on a preset with changes."""
    visits = []
    with ExitStack() as stack:

        def opened(changes=None, *, rig="paper", path="/", api_key=None):
            app = create_app(preset(rig).merged(changes or {}), tmp_path / "data", api_key=api_key)
            api = stack.enter_context(serving(app))
            context = browser.new_context(viewport={"width": 1366, "height": 768}, base_url=str(api.base_url))
            stack.callback(context.close)
            context.set_default_timeout(120_000)
            visits.append(Visit(context.new_page(), api))
            visits[-1].page.goto(path)
            return visits[-1]

        yield opened
    for one in visits:
        one.check()
