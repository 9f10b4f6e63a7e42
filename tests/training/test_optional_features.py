"""The optional features: which corpus gets them, and what they do to its model."""

import logging
import pkgutil
import random
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

import scfgjit
from scfgjit.core.rule_table import Rule, RuleTable, Symbols
from scfgjit.model.digests import model_digest
from scfgjit.training import features, texts
from scfgjit.training.features import classes, shapes
from scfgjit.training.features.base import OptionalFeature
from scfgjit.training.features.registry import OPTIONAL_FEATURES
from scfgjit.training.features.rule_features import with_features
from scfgjit.training.features.selection import feature_class
from tests.helpers import check_translation, command, model_of, near, refusal

PLAIN = {
    "SourceGivenTarget", "LexSourceGivenTarget", "TargetGivenSource", "LexTargetGivenSource",
    "LanguageModel", "WordPenalty", "RulePenalty", "AbstractionPenalty", "Glue", "UnknownWord",
}  # fmt: skip
WORDS = [a + "a" + b + c for a in "bdgk" for b in "lmn" for c in ("ito", "ura", "ebe")]


def pairs_of(count, seed, words=WORDS):
    """Return random sentence pairs, whose target spells each source word backwards."""
    rng = random.Random(seed)
    lines = [rng.sample(words, rng.randint(3, 7)) for _ in range(count)]
    return [(" ".join(line), " ".join(word[::-1] for word in line)) for line in lines]


PAIRS = pairs_of(600, 0)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The folder of a model of PAIRS, with a class LM although the text is small."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(classes, "_MIN_LM_WORDS", 0)
        scfgjit.train(*zip(*PAIRS), output := tmp_path_factory.mktemp("features"))
    return output


def test_the_registry_lists_every_feature_module():
    modules = {module.name for module in pkgutil.iter_modules(features.__path__)}
    assert sorted(
        modules - {"base", "registry", "rule_features", "selection", "user_features"}
    ) == sorted(OPTIONAL_FEATURES)
    assert all(issubclass(feature_class(name), OptionalFeature) for name in OPTIONAL_FEATURES)


def test_the_command_lists_the_features_without_importing_numpy():
    code = "import sys, scfgjit.cli.train; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_features_follow_the_corpus_and_the_flag(folder):
    added = {"ClassModel", "TwoGaps", *shapes.FEATURE_NAMES}
    assert set(scfgjit.load(folder).weights) - {"GlueInverted"} == PLAIN | added
    assert set(scfgjit.train(*zip(*PAIRS), without=["all"]).weights) == PLAIN | {"GlueInverted"}
    assert set(scfgjit.train(*zip(*PAIRS[:100])).weights) == PLAIN | {"GlueInverted"}
    assert "--without" in refusal(scfgjit.train, *zip(*PAIRS), without=["colour"])


@st.composite
def rules(draw):
    """Draw a rule with up to three gaps, and random links between its words."""
    gaps, words = [~0, ~1, ~2][: draw(st.integers(0, 3))], st.lists(st.integers(4, 6), max_size=3)
    source, target = (draw(st.permutations(gaps + draw(words))) for _ in range(2))
    ends = [(s, t) for s, a in enumerate(source) for t, b in enumerate(target) if min(a, b) >= 0]
    return Rule(0, source, target, [], [end for end in ends if draw(st.booleans())])


@given(st.lists(rules(), min_size=1, max_size=4))
def test_the_shapes_of_rules(drawn):
    symbols = Symbols()
    numbers = symbols.words.intern_all(["a", "￭,", "three"])
    letters = dict(zip(numbers, (1, 1, 5)))
    table = with_features(RuleTable.from_rules(drawn), [shapes.ShapeFeatures.of(symbols)])
    for number, (_, source, target, _, links) in enumerate(drawn):
        gaps = [~symbol for symbol in target if symbol < 0]
        values = dict(table.rule(number).features)
        assert [values.get(feature, 0) for feature in range(len(shapes.FEATURE_NAMES))] == near(
            [
                sum(letters.get(symbol, 0) for symbol in target) / 5,
                sum(symbol >= 0 for symbol in source) - len({s for s, _ in links}),
                sum(symbol >= 0 for symbol in target) - len({t for _, t in links}),
                int(gaps != sorted(gaps)),
            ]
        )


def test_the_name_of_a_retired_feature_changes_nothing():
    plain, without = (scfgjit.train(*zip(*PAIRS), without=names) for names in ([], ["counts"]))
    assert model_digest(model_of(plain)) == model_digest(model_of(without))


def test_an_unknown_word_takes_the_rules_of_a_near_one_and_a_name_is_copied(folder):
    best = scfgjit.load(folder).translate("balitos Balitos 12 damura")
    assert best.text == "otilab Balitos 12 arumad"
    assert best.alignment == [(0, 0), (1, 1), (2, 2), (3, 3)]


def test_raw_text_is_guessed_at_too():
    decoder = scfgjit.train(pairs=PAIRS, iterations=0)
    assert decoder.translate("damura balitos Balitos").text == "arumad otilab Balitos"


def test_tuning_learns_which_file_to_trust(write):
    wrong = [(line, " ".join(f"x{word}" for word in line.split())) for line, _ in pairs_of(900, 1)]
    files = [write("".join(f"{a}\t{b}\n" for a, b in pairs)) for pairs in (PAIRS, wrong)]
    decoder = scfgjit.train(pairs=files, dev_pairs=pairs_of(40, 2), metric="chrf", beam=30)
    assert decoder.weights["Corpus1"] > decoder.weights["Corpus2"]
    ((line, reference),) = pairs_of(1, 3)
    best = decoder.translate(line)
    assert best.text == reference and not best.features.get("Corpus2")


def in_dialect(pairs):
    return [(source, target.replace("a", "y")) for source, target in pairs]


@pytest.fixture(scope="module")
def patchwork():
    """A corpus that is mostly in a dialect, with nothing to say where the dialect starts."""
    return pairs_of(700, 0) + in_dialect(pairs_of(1400, 1))


def test_tuning_learns_which_part_of_a_file_to_follow(patchwork):
    options = {"dev_pairs": pairs_of(200, 2), "metric": "chrf", "beam": 10, "nbest": 30}
    decoder = scfgjit.train(pairs=patchwork, max_span=2, iterations=4, **options)
    assert {"Topic1", "LikelyLetters", "UsualLetters"} <= set(decoder.weights)
    lines, references = zip(*pairs_of(10, 3))
    assert tuple(decoder.translate(line).text for line in lines) == references
    best = decoder.translate(lines[0])
    check_translation(decoder, lines[0], best)
    assert any(value for name, value in best.features.items() if name.startswith("Topic"))


@pytest.mark.parametrize(
    ("dev", "without", "expected"),
    [
        (pairs_of(200, 2), ["letters"], {"Topic1"}),
        (pairs_of(200, 2), ["topics"], {"LikelyLetters"}),
        (pairs_of(199, 2), [], set()),
        (pairs_of(70, 2) + in_dialect(pairs_of(140, 3)), [], {"LikelyLetters"}),
    ],
    ids=["no letters", "no topics", "a short dev set", "a dev set like the corpus"],
)
def test_letters_and_topics_need_a_dev_set_that_can_weigh_them(patchwork, dev, without, expected):
    options = {"dev_pairs": dev, "without": without, "iterations": 0, "max_span": 1}
    names = model_of(scfgjit.train(pairs=patchwork, **options)).feature_names()
    assert {"Topic1", "LikelyLetters"} & set(names) == expected


@pytest.mark.parametrize("peer", ["moses", "cdec", "joshua"])
def test_a_peer_runs_letters_and_topics(patchwork, tmp_path, peer):
    lines, references = zip(*pairs_of(200, 2))
    options = {"dev_source": lines, "dev_target": references, "iterations": 0, "max_span": 2}
    scfgjit.train(*zip(*patchwork), tmp_path / "ours", **options)
    (tmp_path / "weights").write_text(
        "Topic1 0.7\nTopic2 -0.4\nLikelyLetters 0.3\nUsualLetters 0.2\n"
    )
    flags = "--weights", tmp_path / "weights", "--to", peer, "-o", tmp_path / peer
    command("export", tmp_path / "ours", *flags)
    ours = scfgjit.load(tmp_path / "ours", weights=tmp_path / "weights")
    theirs = scfgjit.load(tmp_path / peer)
    for line in lines[:5]:
        best = ours.translate(line)
        assert best.features["Topic1"] and best.features["LikelyLetters"]
        assert theirs.translate(line).score == pytest.approx(best.score, abs=1e-3)


@pytest.mark.parametrize(("lines", "expected"), [(199, "Arumad."), (200, "arumad.")])
def test_sentences_start_as_in_a_long_dev_set(lines, expected):
    pairs = [(f"{a.capitalize()}.", f"{b.capitalize()}.") for a, b in PAIRS]
    dev = [(f"{a.capitalize()}.", f"{b}.") for a, b in pairs_of(lines, 2)]
    decoder = scfgjit.train(pairs=pairs, dev_pairs=dev, iterations=0, max_span=1)
    assert decoder.translate("Damura.").text == expected


def test_repeated_pairs_count_once(caplog):
    pairs = pairs_of(2100, 0)
    with caplog.at_level(logging.INFO, "scfgjit"):
        scfgjit.train(pairs=[*pairs, *pairs[:50]], iterations=0, max_span=1)
    assert f"{2150 - len(set(pairs))} skipped as repeated" in caplog.text


@pytest.mark.parametrize("peer", ["moses", "cdec", "joshua"])
def test_an_export_says_what_it_leaves_out_and_keeps_the_rest(folder, tmp_path, peer):
    done = command("export", folder, "--to", peer, "-o", tmp_path / peer)
    assert "no peer runs ClassModel" in done.stderr and "no peer guesses" in done.stderr
    ours, theirs = scfgjit.load(folder), scfgjit.load(tmp_path / peer)
    assert len(model_of(theirs).recipe.lms) == 1
    weights = dict(ours.weights)
    weights |= {
        "ClassModel": 0,
        "LanguageModel": weights["LanguageModel"] + weights["ClassModel"] / 2,
    }
    same = scfgjit.load(folder, weights=weights)
    for line, _ in pairs_of(5, 4):
        assert theirs.translate(line).text == same.translate(line).text
        assert theirs.translate(line).score == pytest.approx(same.translate(line).score, abs=1e-3)


def test_a_large_corpus_counts_places_and_has_gaps_of_one_word(monkeypatch, write):
    pairs = [*PAIRS, ("zuzu balito", "otilab uzuz")]
    links = [" ".join(f"{n}-{n}" for n in range(len(line.split()))) for line, _ in PAIRS]
    alignment = write("\n".join([*links, "0-1 1-0"]))

    def can_swap(**options):
        decoder = scfgjit.train(*zip(*pairs), alignment=alignment, **options)
        return "arumad uzuz" in [candidate.text for candidate in decoder.nbest("zuzu damura", 50)]

    monkeypatch.setattr(texts, "MANY_WORDS", 100)
    assert can_swap() and can_swap(without=["places"], min_gap=1)
    assert not can_swap(without=["places"]) and not can_swap(min_gap=2)
