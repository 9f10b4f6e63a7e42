"""What a request can set, what it may not reach, and what survives a pickle."""

import copy
import multiprocessing
import pickle
import threading
from dataclasses import replace

import pytest

import scfgjit
from scfgjit.decoding.engine import Engine, InputOptions, Request
from scfgjit.decoding.explain.derivations import DerivationReader
from scfgjit.decoding.line_search import MAX_WORDS
from scfgjit.decoding.loading import search_settings
from scfgjit.formats import archive
from scfgjit.model.storage import save_model
from scfgjit.search.budget import Cancelled, Signal
from tests.helpers import DEMO_INPUT, check_translation, model_of, near, refusal
from tests.search.test_behaviour import exploding_decoder

PLAIN = Request(search_settings(), InputOptions())


def details(translation):
    """Return all that a user can get from a translation, in a form that can be compared."""
    tree, picture = str(translation.derivation), translation._repr_svg_()
    return (
        translation.text,
        translation.score,
        translation.features,
        translation.alignment,
        tree,
        picture,
    )


def test_each_request_has_its_own_beam_and_glossary(demo):
    engine, line = Engine(model_of(demo)), DEMO_INPUT[1]
    plain = engine.decode(line, PLAIN)
    hound = engine.decode(
        line, PLAIN._replace(input_options=InputOptions(glossary={"hund": "hound"}))
    )
    narrow = engine.decode(line, PLAIN._replace(settings=search_settings(1)))
    again = engine.decode(line, PLAIN)
    assert hound.candidates[0].text == "the hound has eaten an apple ."
    assert narrow.work.pops < plain.work.pops
    assert (again.candidates[0].text, again.work) == (plain.candidates[0].text, plain.work)


@pytest.mark.parametrize(
    ("metric", "chosen", "default", "other"),
    [("bleu", 0, 2000, 100), ("chrf", 0, 100, 2000), ("bleu", 30, 30, 2000), ("chrf", 30, 30, 100)],
)
def test_the_default_beam_follows_training(demo, metric, chosen, default, other):
    model = model_of(demo)
    recipe = replace(model.recipe, tuning_metric=metric, default_beam=chosen)
    engine = Engine(replace(model, recipe=recipe))

    def pops(beam):
        request = Request(search_settings(beam), InputOptions())
        return sum(engine.decode(line, request).work.pops for line in DEMO_INPUT)

    assert pops(None) == pops(default) != pops(other)


@pytest.mark.parametrize("delay", [0, 0.05])
def test_a_cancellation_stops_its_own_request_alone(load, delay):
    engine, signal = Engine(model_of(exploding_decoder(load))), Signal()
    request = Request(search_settings(0), InputOptions(), cancellation=signal)
    if delay:
        threading.Timer(delay, signal.set).start()
    else:
        signal.set()
    with pytest.raises(Cancelled):
        engine.decode("a " * 8, request)
    assert engine.decode("a", request._replace(cancellation=None)).candidates[0].text


def test_a_line_can_name_a_file_only_if_the_request_allows_it(demo, write):
    line = f'<seg grammar="{write("[N] ||| igel ||| hedgehog ||| Prob=0")}">igel</seg>'
    result = Engine(model_of(demo)).decode(line, PLAIN)
    assert result.candidates[0].text == "igel" and "may not name" in result.notes.warnings[0]
    assert demo.translate(line).text == "hedgehog"


def test_a_grammar_that_cannot_be_read_neither_stops_the_stream_nor_shows(demo, write, caplog):
    secret = write("password is hunter2\n")
    lines = [f'<seg grammar="{path}">hund</seg>' for path in (secret, "gone", secret.parent)]
    assert [t.text for t in demo.translate_all([*lines, "katze"])] == ["dog"] * 3 + ["cat"]
    assert f"line 1: {secret}:1: " in caplog.text and "line 2: gone: no such file" in caplog.text
    assert "password" not in caplog.text


def test_line_breaks_survive(demo):
    text = "ein hund läuft .\r\n \ndie katze schläft .\n"
    best = demo.translate(text)
    assert best.text == "a dog runs .\n\nthe cat sleeps ."
    check_translation(demo, text, best)


def test_what_is_not_text_is_refused(demo):
    for line in (None, ["hund"], b"hund", 1.5):
        assert "must be a string" in refusal(demo.translate, line)
        assert "input line 2" in refusal(list, demo.translate_all(["hund", line], threads=2))
    assert "takes lines" in refusal(demo.translate_all, None)
    assert "path" in refusal(scfgjit.load, grammar="[X] ||| a ||| b\n")
    for name in ("model", "grammar", "lm", "weights", "glossary", "goal"):
        assert name in refusal(scfgjit.load, **{name: 3})
    assert "lm" in refusal(scfgjit.load, lm=[None])
    assert "name" in refusal(scfgjit.load, weights={1: 1})


def test_the_features_of_a_long_lines_list_cost_no_tree_and_each_chunk_once(demo, monkeypatch):
    calls, features = [], DerivationReader.features
    monkeypatch.delattr(DerivationReader, "tree")
    monkeypatch.setattr(
        DerivationReader, "features", lambda *arguments: calls.append(1) or features(*arguments)
    )
    for t in demo.nbest("ein hund läuft . " * 250, 50):
        assert t.score == near(sum(demo.weights[n] * value for n, value in t.features.items()))
    assert 0 < len(calls) < 10 + 50


@pytest.mark.parametrize("line", [DEMO_INPUT[1], "x " * MAX_WORDS, '<a translation="b c">d</a>'])
def test_a_translation_is_pickled_without_its_model(demo, line):
    best = demo.translate(line)
    assert details(pickle.loads(data := pickle.dumps(best))) == details(best)
    assert details(copy.deepcopy(best)) == details(best)
    assert b"scfgjit.model" not in data


def test_a_decoder_works_in_another_process():
    decoder = scfgjit.load(beam=50, weights={"Prob": 2}, glossary={"hund": "hound"})
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        translations = pool.map(decoder.translate, DEMO_INPUT)
    assert list(map(details, translations)) == list(map(details, decoder.translate_all(DEMO_INPUT)))


@pytest.mark.parametrize("is_mapped", [False, True])
def test_a_model_that_is_overwritten_while_in_use(demo, load, tmp_path, monkeypatch, is_mapped):
    monkeypatch.setattr(archive, "LARGEST_UNMAPPED", 0 if is_mapped else 1 << 24)
    save_model(model_of(demo), path := tmp_path / "live")
    save_model(model_of(load("[X] ||| a ||| b |||")), tmp_path / "new")
    decoder = scfgjit.load(path, weights={"Prob": 2})
    best, data = decoder.translate("hund"), pickle.dumps(decoder)
    assert pickle.loads(data).translate("hund").score == best.score
    path.write_bytes((tmp_path / "new").read_bytes())
    if is_mapped:
        assert len(data) < 5000 and "has been replaced" in refusal(pickle.loads, data)
        assert "overwritten while in use" in refusal(decoder.translate, "hund")
        assert "overwritten while in use" in refusal(getattr, best, "derivation")
    else:
        assert decoder.translate("katze").text == "cat" and best.alignment == [(0, 0)]


@pytest.mark.parametrize("copies", [1, 80])
def test_the_links_alone_are_those_of_the_explanation(demo, copies):
    engine = Engine(model_of(demo))
    line = " ".join([DEMO_INPUT[1]] * copies) + '\n<n translation="a b">der hund</n> läuft .'
    best = engine.decode(line, PLAIN).candidates[0]
    assert len(best.derivations) > 1
    assert engine.explainer.alignment(best) == engine.explainer.explanation(best).alignment != []
