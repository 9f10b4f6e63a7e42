"""Explaining and correcting the words of a translation."""

import re

import pytest
from playwright.sync_api import expect

from scfgjit.text.glossary import read_glossary
from tests.helpers import ROOT
from tests.serving.page.workbench import PARAGRAPHS, in_hebrew_letters

LINE, TRANSLATION = "Der Hund sieht die Frau.", "The dog sees the woman."


def test_subwords_make_one_word_with_one_explanation(bench, page_server):
    answer = page_server.answer("/v1/translate", text=LINE, target="en")
    assert len(answer["target_tokens"]) > 8
    bench.translate(f"😀 {LINE}", f"😀 {TRANSLATION}")
    expect(bench(".word")).to_have_text(["The", "dog", "sees", "the", "woman", "."])
    bench.word("woman").click(position={"x": 55, "y": 10})
    expect(bench("#why")).to_contain_text("woman comes from Frau.")
    expect(bench("mark.chosen")).to_have_text("Frau")
    expect(bench("#origins")).to_contain_text("from pairs.tsv, line")
    expect(bench("#phrases button").first).to_have_text("Frau")
    expect(bench("#ways button").first).to_contain_text("woman")
    corpus = (ROOT / "data/corpus/pairs.tsv").read_text(encoding="utf-8")
    offered = " ".join(bench("#ways button").all_inner_texts())
    assert set(re.findall(r"\w+", offered)) <= set(re.findall(r"\w+", corpus))


def test_a_clicked_word_and_its_choices_are_in_view_and_stay(any_bench):
    bench = any_bench
    bench.translate(PARAGRAPHS, "The cat sees the woman.")
    bench.word("cat").click()
    for part in (bench.word("cat"), bench("#why"), bench("#ways button").first):
        expect(part).to_be_in_viewport(ratio=1)
    scrolled = bench.page.evaluate("scrollY")
    other = bench.word("sees").bounding_box()
    bench.page.mouse.move(other["x"] + 5, other["y"] + 5)
    expect(bench("#why")).to_contain_text("cat comes from Katze")
    expect(bench(".word.chosen")).to_have_text("cat")
    assert bench.page.evaluate("scrollY") == scrolled
    bench.require_accessible()


def test_a_correction_takes_the_case_of_its_sentence(bench):
    bench.translate("Heute läuft der Hund.")
    bench.correct("Today", "Nowadays")
    expect(bench.translations).to_contain_text("Nowadays")
    bench.translate("Der Hund läuft heute.", "The dog runs nowadays.")
    bench.correct("nowadays", "now")
    expect(bench("#terms li")).to_have_text(["heute → now ×"])
    bench.translate("Heute läuft der Hund.")
    expect(bench.translations).to_contain_text("Now ")
    expect(bench.status).to_have_class("success")


@pytest.mark.parametrize(
    ("line", "phrase", "translation", "reason"),
    [
        ("Der Hund sieht %s.", "%s", "sees it", "must keep %s"),
        ("Der Hund hat <b>den Ball</b> gesehen.", "<", "it sees", "holds a tag"),
        ("Der Hund sieht die Frau.", None, "x" * 301, "over 300 characters"),
        ("Der Hund sieht die Frau.", None, "   ", "it is empty"),
    ],
)
def test_an_unusable_correction_is_refused_with_its_reason(
    open_page, server, line, phrase, translation, reason
):
    bench = open_page(server)
    bench.translate(line)
    bench.correct("seen" if "gesehen" in line else "sees", translation, phrase)
    expect(bench.status).to_contain_text(reason)
    expect(bench("#terms li")).to_have_count(0)
    bench.translate(LINE, TRANSLATION)


def test_a_word_with_an_apostrophe_is_corrected_whole(open_page, server):
    bench = open_page(server)  # This model has whole words, and so copies the name.
    bench.translate("Der Hund sieht Anna's Katze.")
    bench(".word").filter(has_text="Anna").first.click()
    expect(bench("#phrases button").first).to_contain_text("Anna's")
    bench.page.get_by_label("Your own translation").fill("her")
    bench.button("Use it").click()
    expect(bench(".word.term")).to_have_text("her")


def test_a_glossary_is_saved_without_formulas_and_loaded_again(bench, write):
    bench.translate(LINE, TRANSLATION)
    bench.correct("woman", '=1+"1"')
    expect(bench("#terms li")).to_have_count(1)
    name, text = bench.downloaded(bench.button("Download as a glossary").click)
    assert name == "glossary-de-en.tsv" and "\t\"'=" in text
    assert read_glossary(path := write(text, name)) == {"Frau": '=1+"1"'}
    bench.page.get_by_label("Remove Frau").click()
    expect(bench.translations).to_have_text(TRANSLATION)
    bench("#glossary-file").set_input_files(path)
    expect(bench(".word.term")).to_have_text('=1+"1"')


def test_markup_shows_as_text(bench):
    markup = '<img src=x onerror="alert(1)">'
    bench.translate(f"Der Hund {markup}")
    bench.word(markup).hover()
    expect(bench("#why")).to_contain_text(markup)
    bench.correct("dog", markup)
    expect(bench("#terms")).to_contain_text(markup)
    bench.edit(0, markup)
    expect(bench.translations).to_have_text(markup)
    assert bench("img").count() == 0


def test_the_direction_follows_the_language_and_not_the_first_word(any_bench):
    bench = any_bench
    bench.page.get_by_label("Languages").select_option("German → Hebrew")
    bench.translate("OpenGL sieht den Hund.")
    first, second = bench.word("OpenGL"), bench.word(in_hebrew_letters("sees"))
    assert first.bounding_box()["x"] > second.bounding_box()["x"]
    first.focus()
    bench.page.keyboard.press("ArrowLeft")
    expect(second).to_be_focused()
    bench.button("Edit").click()
    expect(bench.page.get_by_label("Your translation")).to_have_attribute("dir", "rtl")
    bench.require_accessible()


def test_pictures_fit_zoom_and_save(any_bench):
    bench = any_bench
    bench.translate("Der alte Mann sieht die kleine Katze und " * 3 + "schläft.")
    bench.button("Pictures").click()
    image, room = bench.page.get_by_alt_text("The derivation"), bench("#drawn")
    assert 0 < (width := image.bounding_box()["width"]) <= room.bounding_box()["width"]
    bench.button("Zoom in").click()
    assert image.bounding_box()["width"] > 1.4 * width
    name, text = bench.downloaded(bench.button("Save the chart").click)
    assert name == "chart.svg" and text.startswith("<svg")
    for term in ("￭", "GLUE", "pops"):
        expect(bench("#legend")).to_contain_text(term)
    bench.require_accessible()
