import importlib.util
import os
import shutil

import pytest

from tools.web import browser as driver
from tools.web.node import Node


def require(is_present, name):
    if not is_present:
        report = pytest.fail if os.environ.get("ADIT_REQUIRE_WEB") else pytest.skip
        report(f"{name} is not installed")


@pytest.fixture(scope="module")
def node():
    require(shutil.which("node"), "Node")
    with Node() as process:
        yield process


# Not for the whole session: while Playwright runs, it holds this thread's event loop.
@pytest.fixture(scope="module")
def browser():
    require(driver.find_chromium(), "Chromium")
    require(importlib.util.find_spec("playwright"), "Playwright")
    with driver.chromium() as launched:
        yield launched


@pytest.fixture(scope="module")
def context(browser):
    context = browser.new_context(viewport={"width": 900, "height": 600})
    context.set_default_timeout(60_000)
    yield context
    context.close()


@pytest.fixture
def page(context):
    page, errors = context.new_page(), []
    page.on("pageerror", lambda error: errors.append(error))
    yield page
    page.close()
    assert errors == []
