"""What the page keeps over a reload, and how it follows a server that goes and comes."""

from playwright.sync_api import expect

from tests.serving.page.workbench import PARAGRAPHS
from tests.serving.servers import serving


def test_work_outlasts_a_reload_and_can_be_cleared(bench, open_page, page_server):
    bench.page.get_by_label("Languages").select_option("German → Hebrew")
    bench.translate("OpenGL läuft. Die Katze schläft. Der Hund läuft.")
    bench.correct("OpenGL", "GL")
    expect(bench(".word.term")).to_have_text("GL")
    bench.edit(1, "confirmed")
    bench.button("Edit", 2).click()
    bench.page.get_by_label("Your translation").fill("half a thou")
    bench.page.reload()
    for tab in (open_page(page_server, context=bench.page.context), bench):
        expect(tab.page.get_by_label("Languages")).to_have_value("German → Hebrew")
        expect(tab(".word.term")).to_have_text("GL")
        expect(tab.translations.nth(1)).to_have_text("confirmed")
        expect(tab.page.get_by_label("Your translation")).to_have_value("half a thou")
    bench.page.bring_to_front()
    bench.page.on("dialog", lambda dialog: dialog.accept())
    bench.button("Clear all corrections").click()
    expect(bench.translations.nth(1)).not_to_have_text("confirmed")
    bench.button("Clear").click()
    bench.page.reload()
    expect(bench("#source")).to_have_value("")
    expect(bench("#terms li")).to_have_count(0)


def test_too_long_a_text_is_named_in_view(any_bench):
    bench = any_bench
    bench.translate(PARAGRAPHS, "The cat sees the woman.")
    bench.translate("a" * 12_000)
    bench.rows.last.scroll_into_view_if_needed()
    expect(bench.status).to_contain_text("12,000 characters, and the limit is 10,000")
    expect(bench.status).to_be_in_viewport(ratio=1)
    expect(bench.rows.first).to_contain_text("Out of date")
    bench.require_accessible()
    bench.translate("Der Hund läuft.", "The dog runs.")
    expect(bench.status).to_have_text("")


def test_the_page_follows_a_restart_with_a_key_and_other_models(open_page, models):
    with serving(*models) as server:
        bench = open_page(server)
        bench.translate("Der Hund läuft.", "The dog runs.")
    bench.translate("Die Katze schläft.")
    expect(bench.status).to_have_text("The server does not answer. Trying again…")
    expect(bench.rows).to_contain_text("Out of date")
    with serving(models[0], "--port", server.url.rpartition(":")[2], "--api-key", "secret"):
        expect(bench.status).to_contain_text("needs an API key")
        expect(bench("#pair option")).to_have_text(["German → English"])
        bench.page.get_by_label("API key").fill("secret")
        expect(bench.translations).to_have_text("The cat sleeps.")
        expect(bench.status).to_have_text("")
