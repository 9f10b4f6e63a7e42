"""Drives the page as a user does."""

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

SIZES = {"desktop": {"width": 1280, "height": 720}, "phone": {"width": 360, "height": 640}}
PARAGRAPHS = "\n\n".join(["Die Katze sieht die Frau. Der Hund sieht die Frau. " * 4] * 3)
CATCH_DOWNLOAD = """() => {
    window.saved = new Promise((resolve) => {
        let blob;
        URL.createObjectURL = (given) => ((blob = given), "blob:");
        HTMLAnchorElement.prototype.click = async function () {
            resolve([this.download, await blob.text()]);
        };
    });
}"""


def in_hebrew_letters(text):
    """Spell English with a Hebrew letter for each Latin one, except in a text's placeholders."""
    letters = {ord("a") + number: 0x5D0 + number for number in range(26)}
    words = text.lower().split()
    return " ".join(word.translate(letters) if word[0].isalpha() else word for word in words)


class Workbench:
    def __init__(self, page):
        self.page = page
        self.status = page.get_by_role("status")
        self.rows = page.locator(".sentence")
        self.translations = page.locator(".words")

    def __call__(self, selector):
        return self.page.locator(selector)

    def button(self, name, row=None):
        scope = self.page if row is None else self.rows.nth(row)
        return scope.get_by_role("button", name=name, exact=True)

    def word(self, text, row=0):
        return self.translations.nth(row).get_by_role("button", name=text, exact=True).first

    def translate(self, text, *expected):
        """Paste a text, and wait until its first sentences have these translations."""
        self("#source").fill(text)
        for row, translation in enumerate(expected):
            expect(self.translations.nth(row)).to_have_text(translation)

    def correct(self, word, translation, phrase=None):
        self.word(word).click()
        if phrase:
            self("#phrases").get_by_role("button", name=phrase).first.click()
        self.page.get_by_label("Your own translation").fill(translation)
        self.button("Use it").click()

    def edit(self, row, translation):
        self.button("Edit", row).click()
        self.page.get_by_label("Your translation").fill(translation)
        self.page.keyboard.press("Enter")

    def downloaded(self, action):
        """Return the name and the text of the file that an action saves."""
        if self.page.context.browser.browser_type.name == "firefox":  # It reports no downloads.
            self.page.evaluate(CATCH_DOWNLOAD)
            action()
            return self.page.evaluate("saved")
        with self.page.expect_download() as download:
            action()
        return download.value.suggested_filename, download.value.path().read_text(encoding="utf-8")

    def require_accessible(self):
        """Fail on a serious finding of axe, or if the page is wider than the window."""
        violations = Axe().run(self.page).response["violations"]
        serious = [each for each in violations if each["impact"] in ("serious", "critical")]
        assert [(each["id"], each["nodes"][0]["html"]) for each in serious] == []
        assert self.page.evaluate("document.documentElement.scrollWidth <= innerWidth")
