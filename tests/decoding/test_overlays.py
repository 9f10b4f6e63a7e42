"""A sentence's own grammar acts as part of the model, for that sentence alone.

The twin of an overlay is a model that was built from all the rules at once.
"""

import dataclasses
import json
import math
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import scfgjit
from scfgjit.core.recipe import OovHandling
from scfgjit.decoding.engine import Engine, InputOptions, Request
from scfgjit.decoding.loading import search_settings
from scfgjit.model.model import Model
from scfgjit.reduction.methods import Method, reduce_model
from scfgjit.search.options import OutputOptions
from tests.helpers import check_translation, model_of, near
from tests.naive.grammar import Rule
from tests.naive.problems import solved_problem
from tests.small_buffers import stay_small

SEEDS = st.integers(0, 1 << 30)


@dataclasses.dataclass
class Split:
    """A random model, and the same with some of its rules moved into the line's grammar."""

    whole: scfgjit.Decoder
    base: scfgjit.Decoder
    words: str
    line: str


def split_model(load, write, seed, new_labels=False):
    problem, _ = solved_problem(seed)
    rng = random.Random(seed)
    moved = [rule for rule in problem.rules if rng.random() < 0.6]
    options = {}
    labels = sorted({rule.label for rule in problem.rules})
    if new_labels:  # glue knows only the model's own labels, so do without it
        problem.glue, labels, options = "none", ["X"], {"goal": "X"}
    never_matched = [Rule(label, ("never",), ()) for label in labels]
    problem.rules += never_matched
    whole = load(**problem.options() | options)
    problem.rules[:] = [rule for rule in problem.rules if rule not in moved]
    words = " ".join(problem.words)
    grammar = write("".join(rule.cdec() for rule in moved))
    line = f'<seg grammar="{grammar}">{words}</seg>'
    return Split(whole, load(**problem.options() | options), words, line)


def scores(decoder, line):
    return [near(translation.score) for translation in decoder.nbest(line, 20)]


def request_for(beam, k):
    return Request(search_settings(beam, None, 2), InputOptions(folder=""), OutputOptions(k))


def answer(engine, line, request):
    decoded = engine.decode(line, request)
    explain = engine.explainer.json_details
    return [(c.text, c.score, explain(c)) for c in decoded.candidates], decoded.work


@settings(max_examples=60)
@given(SEEDS, st.booleans())
def test_it_counts_as_part_of_the_model(load, write, seed, new_labels):
    split = split_model(load, write, seed, new_labels)
    without = scores(split.base, split.words)
    assert scores(split.base, split.line) == scores(split.whole, split.words)
    translations = split.base.nbest(split.line, 5)
    assert scores(split.base, split.words) == without
    for translation in translations:  # explained only now, after another line
        check_translation(split.whole, split.words, translation)


@settings(max_examples=25)
@given(SEEDS)
def test_its_rules_are_in_json_forests_and_feature_matrices(load, write, seed):
    split = split_model(load, write, seed, new_labels=True)
    engine, names = Engine(model_of(split.base)), list(split.whole.weights)
    kbest = engine.decode(split.line, request_for(0, 5)).candidates
    (matrix,) = engine.explainer.feature_matrices([kbest], names)
    for candidate, row in zip(kbest, matrix, strict=True):
        translation = engine.explainer.translation(candidate)
        tree = engine.explainer.json_details(candidate).derivation
        assert json.loads(tree) == json.loads(json.dumps(translation.derivation.to_dict()))
        assert row == near(np.array([translation.features.get(name, 0) for name in names]))
    forests = split.base.forest(split.line), split.whole.forest(split.words)
    assert np.sort(forests[0].scores) == near(np.sort(forests[1].scores))
    assert set(forests[0].words) == set(forests[1].words)


@settings(max_examples=20)
@given(SEEDS)
def test_a_reduced_model_and_other_weights_take_it_too(load, write, seed):
    split = split_model(load, write, seed)
    model = model_of(split.base)
    model = model.with_weights_and_limits(
        {}, dataclasses.replace(model.recipe.limits, max_scope=0, max_span=0)
    )
    unranked = model.with_weights_and_limits({"F": 0.3}, model.recipe.limits)
    reduced, _ = reduce_model(unranked.ranked(), Method("synchronous"))

    def best_score(model):
        return Engine(model).decode(split.line, request_for(0, 1)).candidates[0].score

    assert best_score(unranked) == near(best_score(unranked.ranked()))
    if len(reduced.grammar.origin):
        assert best_score(reduced) == near(best_score(reduced.with_whole_rules()))


@settings(max_examples=6)
@given(seed=SEEDS, beam=st.sampled_from([0, 3]), forgets=st.booleans())
def test_neither_earlier_grammars_nor_buffer_sizes_matter(
    load, write, monkeypatch, seed, beam, forgets
):
    split, request = split_model(load, write, seed), request_for(beam, 3)
    others = [split_model(load, write, seed + step).line for step in (1, 2)]
    model, lines = model_of(split.base), [*others, split.line, split.words, split.line]
    expected = [answer(Engine(model), line, request) for line in lines]
    with monkeypatch.context() as patch:
        stay_small(patch)
        if forgets:
            patch.setattr("scfgjit.search.parsing.source_parser.MAX_CACHE_BYTES", 0)
        engine = Engine(model)
        assert [answer(engine, line, request) for line in lines] == expected


def test_several_files_and_chunks_add_up_and_an_edit_is_seen(load, write, monkeypatch):
    monkeypatch.setattr("scfgjit.formats.io.streams.CHUNK_BYTES", 64)
    decoder = load("[X] ||| a ||| b ||| F=1\n", weights={"F": 1})
    first = write("".join(f"[X] ||| w{n} ||| v{n} ||| F=1\n" for n in range(60)))
    second = write("[X] ||| c ||| v7 ||| F=1\n")
    line = f'<seg grammar="{first}" grammar1="{second}">w0 a w59 c</seg>'
    assert [decoder.translate(line).text for _ in range(2)] == ["v0 b v59 v7"] * 2
    second.write_text("[X] ||| c ||| v8 ||| F=1\n")
    assert decoder.translate(line).text == "v0 b v59 v8"


def test_it_builds_no_model(demo, write, monkeypatch):
    monkeypatch.delattr(Model, "build")
    grammar = write("[N] ||| igel ||| hedgehog ||| Prob=0\n")
    assert demo.translate(f'<seg grammar="{grammar}">der igel</seg>').text == "the hedgehog"


def test_a_cdec_config_needs_no_grammar_of_its_own(write):
    write("F 1\nArity_1 -3\n", "weights")
    config = write("formalism=scfg\nweights=weights\nfeature_function=ArityPenalty\n")
    grammar = write("[X] ||| a ||| b ||| F=-1\n[X] ||| c [X,1] ||| [1] d ||| F=-1\n")
    best = scfgjit.load(config).translate(f'<seg grammar="{grammar}"> c a </seg>')
    assert (best.text, best.score) == ("b d", near(-2 - 2 * 3))  # the glue has a gap too
    grammar = write("[X] ||| [1,000] ||| thousand ||| F=-1\n")  # to cdec, that is a word
    assert scfgjit.load(config).translate(f'<seg grammar="{grammar}">[1,000]').text == "thousand"


def test_a_rule_may_carry_the_feature_of_a_penalty(load, write):
    decoder = load("[X] ||| a ||| b |||\n", weights={"WordPenalty": 1})
    plain = decoder.translate("a").features["WordPenalty"]
    grammar = write("[X] ||| c ||| d ||| WordPenalty=2\n")
    best = decoder.translate(f'<seg grammar="{grammar}">c</seg>')
    assert best.features["WordPenalty"] == near(plain + 2)
    check_translation(decoder, "c", best)


@pytest.fixture(scope="module")
def trained():
    source = ["der hund läuft .", "die katze schläft .", "die katzen schlafen ."]
    return scfgjit.train(source, ["the dog runs .", "the cat sleeps .", "the cats sleep ."])


def test_its_four_scores_count_in_a_trained_model(trained, write, caplog):
    grammar = write("mops [X] ||| pug [X] ||| 0.5 0.25 0.125 0.0625 ||| 0-0\n")
    best = trained.translate(f'<seg grammar="{grammar}"> mops </seg>')
    in_moses_order = "SourceGivenTarget LexSourceGivenTarget TargetGivenSource LexTargetGivenSource"
    values = [best.features[name] for name in in_moses_order.split()]
    assert (best.text, values) == ("pug", near([math.log(2**-n) for n in (1, 2, 3, 4)]))
    assert not caplog.messages


def test_a_feature_without_a_weight_gets_a_warning(demo, trained, write, caplog):
    demo.translate(f'<seg grammar="{write("[N] ||| igel ||| hedgehog ||| Prob=0 Rare=1")}">igel')
    assert "have no weight, so count 0: Rare\n" in caplog.text
    trained.translate(f'<seg grammar="{write("mops [X] ||| pug [X] ||| 1 1 1 1 1 |||")}">mops')
    assert "count 0: TranslationModel0_4\n" in caplog.text


@pytest.mark.parametrize(
    ("rule", "warning"),
    [
        ("mops [X] ||| pug [X] ||| 0.5 0.5 |||", "have 2 of the model's 4 scores"),
        ("[X] ||| mops ||| pug ||| TargetGivenSource=-0.5", "read as costs, by position"),
    ],
)
def test_scores_that_may_mislead_get_a_warning(trained, write, caplog, rule, warning):
    assert trained.translate(f'<seg grammar="{write(rule)}">mops').text == "pug"
    assert warning in caplog.text


def test_a_word_that_it_knows_is_not_replaced_by_a_guess(trained, write):
    model = model_of(trained)
    model = dataclasses.replace(
        model, recipe=dataclasses.replace(model.recipe, oov=OovHandling(stand_in_words="katze"))
    )
    engine, request = Engine(model), request_for(None, 1)
    assert engine.decode("katzes", request).candidates[0].text == "cat"
    grammar = write("katzes [X] ||| feline [X] ||| 1 1 1 1 ||| 0-0\n")
    assert engine.decode(f'<seg grammar="{grammar}">katzes', request).candidates[0].text == "feline"
    request = request._replace(input_options=InputOptions(folder="", lattices=True))
    lattice = "((('katzes',0,1),),)"
    assert engine.decode(lattice, request).candidates[0].text == "cat"
    line = f'<seg grammar="{grammar}">{lattice}</seg>'
    assert engine.decode(line, request).candidates[0].text == "feline"


def test_each_line_that_names_a_file_gets_its_warnings(trained, write):
    grammar = write("[NP][X] a [X] ||| [NP][X] b [X] ||| 1 1 1 1 ||| 0-0\n")
    engine, line = Engine(model_of(trained)), f'<seg grammar="{grammar}">a</seg>'
    warning = f"{grammar}: skipped 1 rules whose source labels match only parsed input"
    for _ in range(2):
        assert engine.decode(line, request_for(None, 1)).notes.warnings == [warning]


def test_files_with_different_counts_of_scores_follow_each_other(load, write):
    decoder = load("a [X] ||| b [X] ||| 1 |||\n", weights={"TranslationModel0": 1})
    for scores_given, names in [("0.5", [""]), ("0.5 0.5", ["_0", "_1"]), ("0.5", [""])]:
        grammar = write(f"c [X] ||| d [X] ||| {scores_given} |||\n")
        features = decoder.translate(f'<seg grammar="{grammar}">c').features
        found = [name for name in features if name.startswith("TranslationModel0")]
        assert found == [f"TranslationModel0{suffix}" for suffix in names]
