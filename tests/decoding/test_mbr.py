"""Minimum Bayes risk and confidences."""

import json
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scfgjit
from scfgjit.core.ragged import Ragged
from scfgjit.decoding.rescoring import confidence
from scfgjit.decoding.rescoring.mbr import expected_matches
from tests.helpers import check_translation, command, near, refusal
from tests.naive import forests as naive_forests

# The best derivation stands alone, and the next three agree.
TEXTS = {
    "odd one out there": 0.1,
    "the dog runs home": 0,
    "the dog runs off": -0.1,
    "a dog runs home": -0.1,
}
RULES = "".join(f"[X] ||| a ||| {text} ||| F={score}\n" for text, score in TEXTS.items())


@given(st.lists(st.tuples(st.lists(st.integers(0, 2), max_size=9), st.floats(0, 1)), min_size=1))
def test_expected_matches(rows):
    texts, probabilities = zip(*rows)
    matches = expected_matches(Ragged.from_rows(texts), np.array(probabilities), 4)
    assert matches == near(np.array(naive_forests.expected_matches(texts, probabilities, 4)))


@pytest.mark.parametrize("mbr", [True, "chrf"])
def test_the_consensus_wins(load, mbr):
    assert load(RULES, weights={"F": 1}).translate("a").text == "odd one out there"
    decoder = pickle.loads(pickle.dumps(load(RULES, weights={"F": 1}, mbr=mbr)))
    check_translation(decoder, "a", best := decoder.translate("a"))
    texts = [translation.text for translation in decoder.nbest("a", 9)]
    assert best.text == texts[0] == "the dog runs home"
    assert texts[3:] == ["odd one out there"]
    assert decoder.translate("a\n\na").text == f"{best.text}\n\n{best.text}"


def test_a_word_is_as_sure_as_the_translations_that_have_it(load):
    rules = "[X] ||| a ||| b c b ||| F=0\n[X] ||| a ||| b d ||| F=-1\n"
    share = 1 / (1 + math.exp(-confidence.SHARPNESS))
    decoder = load(rules, weights={"F": 1}, confidences=True)
    assert decoder.translate("a").confidences == near([1, share, share])
    forced_and_copied = decoder.translate('<x translation="y z">a</x> new').confidences
    assert forced_and_copied == near([1, 1, 0.45])
    assert decoder.translate("").confidences == []
    assert load(rules).translate("a").confidences is None


def test_raw_text_has_a_confidence_for_each_word(tmp_path):
    pairs = [("Der Hund sieht %s.", f"The {word} sees %s.") for word in ("dog", "dog", "hound")]
    scfgjit.train(pairs=pairs, raw=("de", "en"), output=tmp_path)
    line = "Der Hund sieht <b>%s</b>.  DER HUND SIEHT %d."
    answer = json.loads(command("decode", tmp_path, "--mbr", "--json", stdin=line).stdout)
    assert answer["text"] == "The dog sees <b>%s</b>.  THE DOG SEES %d."
    assert [value < 0.9 for value in answer["confidences"]] == [False, True, False, False] * 2


def test_refusals():
    assert "bleu, chrf" in refusal(scfgjit.load, mbr="ter")
    assert "needs --mbr" in command("decode", "--metric", "chrf").stderr
    assert "needs --json" in command("decode", "--confidences").stderr
