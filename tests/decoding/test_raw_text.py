"""Translating raw text from end to end: case, spaces, placeholders, tags and sentences."""

import pickle
import re
import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import scfgjit
from tests.helpers import ROOT, command


def trained(pairs, languages=("de", "en"), **options):
    """Train a decoder on three copies of some pairs, each given as "source|target"."""
    return scfgjit.train(pairs=[row.split("|") for row in pairs] * 3, raw=languages, **options)


@pytest.mark.parametrize(
    ("line", "text"),
    [
        ("Die Katze hat 1.234,5 Bücher gesehen.", "The cat has seen 1.234,5 books."),
        ("Die Frau kauft 1 Bücher.", "The woman buys 1 books."),
        ("Die Frau hat https://a.org/Hund?x=1 gesehen.", "The woman has seen https://a.org/Hund?x=1."),
        ("Die Frau hat `der Hund` gesehen.", "The woman has seen `der Hund`."),
        ("Der Hund hat <b>das Buch</b> <i>gesehen</i>.",
         "The dog has <i>seen</i> <b>the book</b>."),
        ("<p>Der Hund läuft. Die Katze schläft.</p>", "<p>The dog runs. The cat sleeps.</p>"),
        ("  Der Hund läuft.\t die katze schläft!\n\n Das Kind spielt. ",
         "  The dog runs.\t The cat sleeps!\n\n The child plays. "),
        ("DER HUND LÄUFT.", "THE DOG RUNS."),
        ("Der HUND läuft.", "The DOG runs."),
        (unicodedata.normalize("NFD", "\u200eDie Kat\xadze läuft."), "\u200eThe cat runs."),
        ("Die Katze sieht Zoe\u0308 👩‍🚀", "The cat sees Zoe\u0308 👩‍🚀"),
        ('Der <x translation="iPod">Hund</x> läuft.', "The iPod runs."),
        ("", ""),
        (" \t", " \t"),
    ],
)  # fmt: skip
def test_lines_as_people_write_them(raw, line, text):
    assert raw.translate(line).text == text


PLACEHOLDERS = ["%s", "%d", "{a}", "`x y`", "a_b", "/usr/bin", "42", "1", "🇳🇴", "<br>"]


@settings(max_examples=150)
@given(st.lists(st.sampled_from([*PLACEHOLDERS, "der", "Hund", "hat", "gesehen", ",", "."])))
def test_each_placeholder_comes_out_once(raw, words):
    for translation in raw.nbest(" ".join(words), 3):
        placeholders = re.findall("|".join(map(re.escape, PLACEHOLDERS)), translation.text)
        assert sorted(placeholders) == sorted(word for word in words if word in PLACEHOLDERS)


@settings(max_examples=150)
@given(st.text())
def test_any_text_is_translated_and_keeps_its_lines(raw, text):
    assert raw.translate(text).text.count("\n") == text.count("\n")


def test_a_distinct_list_has_no_text_twice(raw):
    translations = raw.nbest("Der Hund läuft, die Katze schläft.", 20, distinct=True)
    texts = [translation.text for translation in translations]
    assert len(set(texts)) == len(texts) > 1


def test_standard_input_keeps_the_bytes_of_what_passes_through(raw_model):
    done = command("decode", raw_model, stdin="Die Katze sieht /tmp/e\u0301.\n")
    assert done.stdout == "The cat sees /tmp/e\u0301.\n"


def test_the_targets_own_spaces_and_letters():
    pairs = ["He says: yes!|İyi\xa0: ılık\u202f!", "No, he says.|Hayır, iyi ılık."]
    decoder = trained(pairs, ("en", "tr"))
    for source, target in (pair.split("|") for pair in pairs):
        assert decoder.translate(source).text == target
    assert decoder.translate("NO, HE SAYS.").text == "HAYIR, İYİ ILIK."
    assert pickle.loads(pickle.dumps(decoder)).translate("No, he says.").text == "Hayır, iyi ılık."


JAPANESE = ["犬が走る。|The dog runs.", "猫が寝る。|The cat sleeps.", "犬が寝る。|The dog sleeps."]
JAPANESE += ["犬|dog", "猫|cat", "走る|runs", "寝る|sleeps"]


def test_text_without_spaces(tmp_path):
    decoder = trained(JAPANESE, ("ja", "en"), output=tmp_path)
    assert decoder.translate("猫が走る。犬が寝る。").text == "The cat runs. The dog sleeps."
    termed = scfgjit.load(tmp_path, glossary={"小鳥": "little bird"})
    assert "little bird" in termed.translate("小鳥が走る。").text
    back = trained(["|".join(pair.split("|")[::-1]) for pair in JAPANESE], ("en", "ja"))
    assert back.translate("The cat sleeps. The dog runs.").text == "猫が寝る。犬が走る。"


def test_subwords_and_terms(tmp_path):
    scfgjit.train(pairs=ROOT / "data/corpus/pairs.tsv", output=tmp_path, subwords=40)
    decoder = scfgjit.load(tmp_path, glossary={"katze": "tom-cat"})
    best = decoder.translate("Das Kind sieht das Haus.")
    assert best.text == "The child sees the house." and best.derivation.span[1] > 6
    assert decoder.translate("Die Katze schläft.").text == "The tom-cat sleeps."


def test_a_model_of_the_release_keeps_its_pipeline_and_its_answers():
    decoder = scfgjit.load(ROOT / "tests/stored/version-1-raw.scfgjit")
    answers = {
        "Die Katze schläft nicht.": "The cat doesn't run.",
        "der Hund läuft: %s": "The dog runs:% s",
        "Der Igel läuft.  Die Katze läuft.": "The Igel runs. The cat runs.",
    }
    assert {line: decoder.translate(line).text for line in answers} == answers


def test_a_tiny_corpus_learns_a_verb_that_moves(raw):
    for german, english in (("gekauft", "bought"), ("gefunden", "found"), ("gesehen", "seen")):
        assert raw.translate(f"Das Kind hat %s {german}.").text == f"The child has {english} %s."
