"""Completing raw text, and prefixes that no derivation has."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import scfgjit
from tests.helpers import ROOT, refusal
from tests.naive.problems import TARGET_WORDS

LINE = 'Die Frau hat <b>3 Bücher</b> und "%s" gekauft.\n- Der Hund läuft.'


@pytest.fixture(scope="module", params=[0, 25], ids=["words", "subwords"])
def raw(request):
    return scfgjit.train(pairs=ROOT / "data/corpus/pairs.tsv", subwords=request.param)


def test_any_start_of_the_translation_leads_to_the_same(raw):
    line = "Der alte Mann hat <b>%s</b> gefunden. Die Frau kauft 25 Bücher."
    text = raw.translate(line).text
    assert {raw.complete(line, text[:end]).text for end in range(len(text) + 1)} == {text}


PIECES = ["The", " ", "woman", "wo", "<b>", "</b", '"', "%", "3", ".", "\n", "- ", "é", "\t", "犬"]


@given(st.lists(st.sampled_from(PIECES), max_size=9).map("".join) | st.text(max_size=9))
def test_a_completion_starts_with_its_prefix_and_can_be_explained(raw, prefix):
    completion = raw.complete(LINE, prefix)
    assert completion.text.startswith(prefix)
    assert completion.derivation.children and completion.alignment


@pytest.mark.parametrize(
    ("line", "prefix", "rest"),
    [
        ("Der Hund läuft heute.", "Today the dog ", "runs."),
        ("Der Hund sieht die Frau.", "The mutt sees ", "the woman."),
        ("Der Hund sieht die Frau.", "Well, the dog s", "ees the woman."),
        ("Der Hund läuft.", "The d", "og runs."),
        ("Der Hund läuft. Die Katze schläft.", "Run, Rex! The ", "cat sleeps."),
    ],
)
def test_what_the_prefix_has_covered_is_not_translated_again(raw, line, prefix, rest):
    assert raw.complete(line, prefix).text == prefix + rest


def test_an_unknown_word_may_stand_for_a_source_word_or_for_none(load):
    rules = "".join(f"[X] ||| {n} ||| {word} ||| F=-1\n" for n, word in enumerate(TARGET_WORDS))
    decoder = load(rules, weights={"F": 1})
    assert decoder.complete("0 1 2 3", "u new w ").text == "u new w x"
    assert decoder.complete("0 1 2 3", "u new v ").text == "u new v w x"
    assert decoder.complete("0 1 2 3", "w u ").text == "w u v x"


def test_refusals():
    decoder = scfgjit.load()
    assert "prefix must be a string" in refusal(decoder.complete, "a", None)
    assert "at most 1,000 tokens" in refusal(decoder.complete, "a", "b " * 1001)
    assert "at most 100,000 characters" in refusal(decoder.complete, "a", "b" * 100_001)


def test_a_typed_line_break_starts_the_next_sentence():
    text = scfgjit.load().complete("der hund hat einen apfel gegessen .\nder hund", "a dog\n").text
    assert text == "a dog\nthe dog"


def test_quotation_marks_close_as_they_were_opened_and_leave_one_space(raw):
    line = 'Der "Hund" läuft.'
    assert raw.complete(line, "The «dog").text == "The «dog» runs."
    assert raw.complete(line, "The «dog» ").text == "The «dog» runs."
