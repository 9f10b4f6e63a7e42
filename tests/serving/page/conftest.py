"""Browsers, servers and a driver for the page. A browser that is not installed is skipped.

Chromium is found on the PATH or by $CHROMIUM. Firefox runs only with `-m long`. Playwright 1.62
drives Firefox 153, but 1.66 needs a later one.
"""

import os
import shutil

import pytest
from playwright.sync_api import Error, expect, sync_playwright

import scfgjit
from tests.helpers import ROOT
from tests.serving.page.workbench import SIZES, Workbench, in_hebrew_letters
from tests.serving.servers import serving

PROGRAMS = {
    "chromium": (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"),
    "firefox": ("firefox", "firefox-esr"),
}

expect.set_options(timeout=30_000)


@pytest.fixture(
    scope="module", params=["chromium", pytest.param("firefox", marks=pytest.mark.long)]
)
def browser(request):
    path = next(filter(None, map(shutil.which, PROGRAMS[request.param])), None)
    if path is None:
        pytest.skip(f"{request.param} is not installed")
    # This channel drives an unpatched Firefox.
    options = {"channel": "moz-firefox"} if request.param == "firefox" else {}
    with sync_playwright() as playwright:
        launched = getattr(playwright, request.param).launch(executable_path=path, **options)
        try:
            launched.new_context().close()
        except Error as error:
            if request.param != "firefox" or "unknown command" not in error.message:
                raise
            pytest.skip("this Playwright needs a later Firefox")
        yield launched


@pytest.fixture(scope="session")
def models(tmp_path_factory):
    """Two folders: German to English in subwords, and German to a right-to-left script."""
    lines = (ROOT / "data/corpus/pairs.tsv").read_text(encoding="utf-8").splitlines()[1:]
    pairs = [tuple(line.split("\t")) for line in lines]
    folders = [tmp_path_factory.mktemp(name) for name in ("subwords", "hebrew")]
    scfgjit.train(pairs=ROOT / "data/corpus/pairs.tsv", subwords=25, output=folders[0])
    mirrored = [(source, in_hebrew_letters(target)) for source, target in pairs]
    scfgjit.train(pairs=mirrored, raw=("de", "he"), output=folders[1])
    return folders


@pytest.fixture(scope="session")
def page_server(models):
    with serving(*models) as running:
        yield running


@pytest.fixture
def open_page(browser):
    """Give a function that opens a server's page. A script error or another host fails the test."""
    contexts, troubles = [], []

    def open_page(server, size="desktop", context=None):
        if context is None:
            contexts.append(context := browser.new_context(viewport=SIZES[size]))
        page = context.new_page()
        allowed = (server.url, "data:", "blob:")
        page.on("pageerror", lambda error: troubles.append(error))
        page.on("request", lambda sent: sent.url.startswith(allowed) or troubles.append(sent.url))
        page.goto(server.url)
        expect(page.locator("#pair option").first).to_be_attached()
        return Workbench(page)

    yield open_page
    for context in contexts:
        context.close()
    assert not troubles


@pytest.fixture
def bench(open_page, page_server):
    return open_page(page_server)


@pytest.fixture(params=SIZES)
def any_bench(request, open_page, page_server):
    """The page at the size of a desktop, and at that of a phone."""
    return open_page(page_server, request.param)
