"""The page in Chromium, which is found on the PATH or by $CHROMIUM."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from scfgjit.text.glossary import read_glossary

NAMES = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
BROWSER = next(filter(None, map(shutil.which, NAMES)), None)

pytestmark = pytest.mark.skipif(BROWSER is None, reason="no Chromium is installed")
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER)


@pytest.fixture
def page(browser, server):
    """The loaded page. A script error, a dialog or a request to another host fails the test."""
    page, troubles, urls = browser.new_page(), [], []
    page.on("pageerror", lambda error: troubles.append(error))
    page.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: urls.append(request.url))
    page.goto(server.url)
    expect(page.get_by_label("Languages")).to_have_value("German → English")
    yield page
    page.close()
    assert not troubles
    assert all(url.startswith((server.url, "data:", "blob:")) for url in urls)


def word(page, text):
    return page.locator("#target").get_by_role("button", name=text, exact=True)


def test_type_look_correct_and_download(page):
    page.get_by_label("Text").press_sequentially("😀 Der Hund läuft.")
    expect(page.locator("#target")).to_contain_text("dog runs.")
    word(page, "dog").hover()
    expect(page.locator("#marks .chosen")).to_have_text("Hund")
    expect(page.locator("#rule code").first).to_contain_text("hund")
    word(page, "dog").click()
    expect(page.locator("#ways button").first).to_have_text("dog")
    page.get_by_label("Your own translation").fill('"hot" dog')
    page.get_by_role("button", name="Use it").click()
    expect(page.locator("#target")).to_contain_text('"hot" dog runs.')
    with page.expect_download() as download:
        page.get_by_role("button", name="Download as a glossary").click()
    assert read_glossary(download.value.path()) == {"Hund": '"hot" dog'}
    page.get_by_text("The derivation and the chart").click()
    for name in ("The derivation", "The chart"):
        assert (
            page.get_by_alt_text(name).evaluate("async i => (await i.decode(), i.naturalWidth)") > 0
        )
    page.get_by_label("Remove Hund").click()
    expect(page.locator("#target")).not_to_contain_text("hot")


def test_by_keyboard_alone(page):
    page.keyboard.type("Die Katze schläft. Der Hund läuft.")
    expect(page.locator("#target")).to_have_text("The cat sleeps. The dog runs.")
    for key in ("Tab", "ArrowRight"):
        page.keyboard.press(key)
    expect(page.locator("#why")).to_contain_text("cat comes from Katze")
    page.keyboard.press("Enter")
    expect(page.locator("#ways button").first).to_be_visible()
    for _ in range(page.locator("#phrases button").count()):
        page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#terms")).to_contain_text("Katze → cat")
    expect(page.locator("#target .term")).to_be_focused()


def test_markup_shows_as_text(page):
    attack = '<img src=x onerror="alert(1)">'
    page.get_by_label("Text").fill(f"Der Hund {attack}")
    expect(page.locator("#target")).to_contain_text(attack)
    word(page, attack).hover()
    expect(page.locator("#why")).to_contain_text(attack)
    word(page, "dog").click()
    page.get_by_label("Your own translation").fill(attack)
    page.keyboard.press("Enter")
    expect(page.locator("#terms")).to_contain_text(attack)
    expect(page.locator("#target .term")).to_have_text(attack)
    assert page.locator("img").count() == 0


def test_files_are_chosen_or_dropped(page, write):
    with page.expect_download() as download:
        page.locator("#file").set_input_files(write("# Der Hund läuft.\n", "a b.md"))
    assert download.value.suggested_filename == "a b_en.md"
    assert download.value.path().read_text() == "# The dog runs.\n"
    script = (
        "() => { const d = new DataTransfer(); d.items.add(new File(['a'], 'a.pdf')); return d }"
    )
    page.dispatch_event("#drop", "drop", {"dataTransfer": page.evaluate_handle(script)})
    expect(page.get_by_role("status")).to_contain_text("file format not supported")


def test_right_to_left_on_a_phone(page):
    page.set_viewport_size({"width": 320, "height": 640})
    page.get_by_label("Text").fill(f"שלום עולם {'א' * 80}")
    expect(page.locator("#target")).to_contain_text("עולם")
    assert word(page, "שלום").bounding_box()["x"] > word(page, "עולם").bounding_box()["x"]
    word(page, "שלום").focus()
    page.keyboard.press("ArrowLeft")
    expect(word(page, "עולם")).to_be_focused()
    page.keyboard.press("Enter")
    page.get_by_text("The derivation and the chart").click()
    expect(page.get_by_alt_text("The chart")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == 320
