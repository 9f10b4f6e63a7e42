"""A user's rule features, on a model that exists and in training."""

import shutil

import numpy as np
import pytest

import scfgjit
from scfgjit.training.features.letters import FEATURE as Letters
from tests.helpers import ROOT, check_translation, near, refusal


def letters(rules):
    return rules.target_sums(len)


def from_arrays(rules):
    return {
        "Symbols": np.diff(rules.source_starts),
        "Links": np.diff(rules.link_starts),
        "Twice": 2 * rules.feature("TargetGivenSource"),
    }


def test_a_model_gains_the_values_and_keeps_all_else(raw_model, tmp_path):
    shutil.copytree(raw_model, tmp_path / "old")
    old, line = scfgjit.load(tmp_path / "old"), "Der Hund sieht die Frau und den Mops."
    old.learn("Der Mops.", "The pug.")
    new = scfgjit.compile(old, tmp_path / "new", rule_features=[letters, from_arrays])
    for before, after in zip(old.rules(), new.rules(), strict=True):
        added = {
            "letters": sum(len(word) for word in before.target if not word.startswith("[X,")),
            "Symbols": len(before.source),
            "Links": len(before.links),
            "Twice": 2 * before.features["TargetGivenSource"],
        }
        assert after.features == before.features | {k: v for k, v in added.items() if v}
        assert (str(after), after.links, after.id) == (str(before), before.links, before.id)
    assert new.weights == old.weights | dict.fromkeys(added, 0.0)
    assert list(map(repr, new.nbest(line, 5))) == list(map(repr, old.nbest(line, 5)))
    assert new.translate("Der Mops.").text == "The pug."


def test_features_that_are_sums_over_words_are_not_doubled(tmp_path, monkeypatch):
    monkeypatch.setattr(Letters, "applies", lambda _: True)
    monkeypatch.setattr("scfgjit.training.features.selection._MIN_TARGET_WORDS", 0)
    old = scfgjit.train(*(ROOT / "data" / "corpus" / f"train.{side}" for side in ("de", "en")))
    new = scfgjit.compile(old, tmp_path / "new", rule_features=[lambda rules: np.zeros(len(rules))])
    assert any("LikelyLetters" in rule.features for rule in old.rules())
    assert list(new.rules()) == list(old.rules())


def test_a_planted_feature_gets_a_positive_weight_and_raises_bleu(tmp_path):
    sources = [f"a{n} b{n} c{n} d{n} e{n}" for n in range(12)]
    good, bad = ([" ".join(mark + word for word in s.split()) for s in sources] for mark in "+-")

    def is_right(rules):
        return rules.target_sums(lambda word: word.startswith("+"))

    def bleu(**options):
        dev = {"dev_source": sources, "dev_target": good}
        # Half of the lines favour the right words, so no feature of the model tells them apart.
        targets = good + bad + good[:6] + bad[6:]
        (tmp_path / "links").write_text("0-0 1-1 2-2 3-3 4-4\n" * len(targets))
        decoder = scfgjit.train(
            sources * 3, targets, tmp_path / "m", alignment=tmp_path / "links", **dev, **options
        )
        texts = [best.text for best in decoder.translate_all(sources)]
        return scfgjit.score(texts, good).bleu, decoder

    (plain, _), (extended, decoder) = bleu(), bleu(rule_features=[is_right])
    assert plain < 70 and extended == near(100) and decoder.weights["is_right"] > 0
    check_translation(decoder, sources[-1], decoder.translate(sources[-1]))


def broken(rules):
    return 1 / 0


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (broken, "the rule feature broken raised ZeroDivisionError: division by zero"),
        (lambda rules: [1.0], "the rule feature lambda returned the shape (1,), not ("),
        (lambda rules: np.full(len(rules), np.inf), "returned inf in row 0 of lambda"),
        (lambda rules: None, "returned a NoneType that is not an array of numbers"),
        (lambda rules: {"Prob": rules.labels}, "returns Prob, but there is such a feature already"),
        (lambda rules: {"a b": rules.labels}, "names a feature 'a b'"),
        (lambda rules: rules.target.fill(0), "read-only"),
        ("letters", "rule_features takes a list of functions"),
    ],
)
def test_a_bad_function_is_named_and_nothing_is_written(demo, tmp_path, function, message):
    assert message in refusal(scfgjit.compile, demo, tmp_path / "out", rule_features=[function])
    assert not list(tmp_path.iterdir())
