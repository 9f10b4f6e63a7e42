"""Reordering, unary rules, glue, and sentences that have no parse."""

import itertools
import signal
import time

import pytest

import scfgjit
from scfgjit.model.storage import save_model
from tests.helpers import check_translation, command, limit_arenas, model_of, near, refusal
from tests.naive.lm import NaiveLm

WORDS = "".join(f"[X] ||| {word} ||| {word.upper()} ||| ||| 0-0\n" for word in "abcdef")


def bigrams(words, likely):
    """Return an ARPA bigram LM over the words, in which only the `likely` pairs score well."""
    entries = {(word,): (-2.0, -1.0) for word in ["<s>", "</s>", "<unk>", *words.split()]}
    return NaiveLm(2, entries | {tuple(pair.split()): (-0.1, 0) for pair in likely}).arpa()


def test_the_unbinarizable_order(load):
    rule = "[S] ||| [X,1] [X,2] [X,3] [X,4] ||| [2] [4] [1] [3] |||\n"
    best = load(WORDS + rule, glue="none", max_scope=5).translate("a b c d")
    assert best.text == "B D A C"
    assert best.alignment == [(0, 2), (1, 0), (2, 3), (3, 1)]


def test_only_the_lm_repairs_agreement(load):
    grammar = """[S] ||| [NP,1] [V,2] ||| [1] [2] ||| P=0
        [NP] ||| die hunde ||| the dogs ||| P=0
        [V] ||| bellen ||| barks ||| P=-0.2
        [V] ||| bellen ||| bark ||| P=-0.6
    """
    lm = bigrams("the dogs bark barks", ["dogs bark", "the dogs"])
    assert load(grammar, None, {"P": 1}).translate("die hunde bellen").text == "the dogs barks"
    with_lm = load(grammar, lm, {"P": 1, "LanguageModel": 1})
    assert with_lm.translate("die hunde bellen").text == "the dogs bark"


@pytest.mark.parametrize("beam", [0, 1, 100])
def test_a_gainful_cycle_is_not_taken(load, beam):
    cycle = (
        "[Y] ||| [X] ||| [1] ||| F=1\n[X] ||| [Y] ||| [1] ||| F=1\n[X] ||| [X] ||| [1] ||| F=5\n"
    )
    decoder = load(WORDS + cycle, None, {"F": 1}, beam=beam, max_unary_chain=100)
    assert [t.score for t in decoder.nbest("a", 10)] == [1, 0]


def test_a_gainful_insertion_stops_at_the_cap_or_is_banned(load):
    grammar = WORDS + "[X] ||| [X] ||| the [1] ||| F=1\n"
    assert load(grammar, None, {"F": 1}, max_unary_chain=3).translate("a").text == "the the the A"
    assert load(grammar, None, {"F": 1}, ban_negative_unary=True).translate("a").text == "A"


@pytest.mark.parametrize("glue", ["monotone", "abc"])
def test_a_dense_gainful_unary_graph_ends(load, glue):
    pairs = itertools.permutations(["X", *(f"L{n}" for n in range(25))], 2)
    grammar = WORDS + "".join(f"[{a}] ||| [{b}] ||| [1] ||| F=1\n" for a, b in pairs)
    assert load(grammar, None, {"F": 1}, glue=glue).translate("a").score == near(6)


def test_a_goal_behind_too_long_a_chain_is_covered_in_pieces(load, caplog):
    grammar = WORDS + "[Y] ||| [X] ||| [1] y |||\n[S] ||| [Y] ||| [1] s |||\n"
    assert load(grammar, glue="none", max_unary_chain=2).translate("a").text == "A y s"
    assert "no full parse" not in caplog.text
    assert load(grammar, glue="none", max_unary_chain=1).translate("a").text.startswith("A")
    assert "no full parse" in caplog.text


@pytest.mark.parametrize(("length", "count"), list(enumerate([1, 2, 6, 22, 90, 394], 1)))
def test_abc_glue_derives_each_itg_permutation_once(load, length, count):
    texts = [t.text for t in load(WORDS, glue="abc").nbest(" ".join("abcdef"[:length]), 1000)]
    assert len(texts) == len(set(texts)) == count


def test_no_parse_gives_the_fewest_pieces_and_a_warning(load, caplog):
    grammar = WORDS + "[Y] ||| [X] b [X] ||| [2] and [1] ||| F=-9\n[S] ||| never ||| never |||\n"
    decoder = load(grammar, None, {"F": 1}, glue="none")
    (best,) = decoder.translate_all(["d a b c what"])
    assert best.text == "D C and A what"
    check_translation(decoder, "d a b c what", best)
    assert "line 1: no full parse" in caplog.text


def exploding_decoder(load, **options):
    """Return an exact decoder whose chart is huge for even a few words `a`."""
    targets = [f"t{n}" for n in range(300)]
    grammar = "".join(f"[X] ||| a ||| {word} |||\n" for word in targets)
    grammar += "[X] ||| [X] [X] ||| [2] [1] |||\n"
    lm = bigrams(" ".join(targets), [f"{word} {word}" for word in targets])
    return load(grammar, lm, {"LanguageModel": 1}, beam=0, **options)


def test_a_chart_past_its_memory_limit_is_searched_with_a_narrower_beam(load, monkeypatch, caplog):
    limit_arenas(monkeypatch, 1 << 23)
    assert len(exploding_decoder(load).translate("a a a a a").text.split()) == 5
    assert "the beam was narrowed" in caplog.text


def test_a_sentence_past_the_time_limit_is_finished_and_the_next_is_not_affected(load, caplog):
    decoder = exploding_decoder(load, time_limit=0.05)
    first, second = decoder.translate_all(["a " * 8, "a"])
    assert [len(best.text.split()) for best in (first, second)] == [8, 1]
    assert caplog.messages[0] == "line 1: past the time limit, so the beam was narrowed"
    assert "line 2" not in caplog.text


@pytest.mark.parametrize("limit", ["work", "memory"])
def test_a_forest_past_a_limit_is_searched_in_pieces(load, monkeypatch, caplog, limit):
    if limit == "work":
        monkeypatch.setattr("scfgjit.search.searcher.MAX_STEPS", 1 << 20)
    else:
        limit_arenas(monkeypatch, 1 << 23)
    grammar = "[X] ||| a ||| b |||\n[X] ||| [X] [X] a [X] a [X] ||| [4] [3] b b [2] [1] |||\n"
    decoder, line = load(grammar, max_span=0), "a " * 200
    best = decoder.translate(line)
    assert best.text.split() == ["b"] * 200
    assert f"past the {limit} limit; translating in pieces" in caplog.text
    check_translation(decoder, line, best)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")
def test_a_signal_handler_can_stop_a_kernel(load):
    decoder = exploding_decoder(load)
    expected = decoder.translate("a").text
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.05)
        with pytest.raises(KeyboardInterrupt) as raised:
            decoder.translate("a a a a a a")
            time.sleep(1)
    finally:
        signal.signal(signal.SIGALRM, previous)
    assert any(entry.name == "search" for entry in raised.traceback)
    assert decoder.translate("a").text == expected


def test_a_distinct_list_of_many_like_pieces_comes_to_an_end(load):
    decoder = load("[X] ||| a ||| b ||| P=0\n[X] ||| a ||| b b ||| P=-1\n", weights={"P": 1})
    listed = decoder.nbest("a " * 4000, 9, distinct=True)
    assert [len(translation.text.split()) for translation in listed[:3]] == [4000, 4001, 4002]


@pytest.fixture
def ambiguous_model(load, tmp_path):
    """The file of a compiled model in which `a b` is best as two glued words, then an NP."""
    grammar = """[N] ||| a ||| A ||| F=0
        [V] ||| b ||| B ||| F=0
        [NP] ||| [N] [V] ||| [2] [1] ||| F=-1
        [TOP] ||| [N] [V] ||| [1] [2] . ||| F=-2
    """
    path = tmp_path / "model.scfgjit"
    save_model(model_of(load(grammar, None, {"F": 1, "PassThrough": -100})), path)
    return path


def test_a_compiled_model_takes_a_goal_label_in_place_of_glue(ambiguous_model):
    texts = [
        [translation.text for translation in scfgjit.load(ambiguous_model, **flags).nbest("a b", 1)]
        for flags in ({}, {"glue": "none"}, {"goal": "TOP"}, {"goal": "NP", "glue": "none"})
    ]
    assert texts == [["A B"], ["B A"], ["A B ."], ["B A"]]


def test_a_goal_label_is_stored_and_exported(ambiguous_model, tmp_path):
    stored = tmp_path / "top.scfgjit"
    assert command("compile", ambiguous_model, "--goal", "TOP", "-o", stored).returncode == 0
    assert command("export", stored, "--to", "moses", "-o", tmp_path / "moses").returncode == 0
    for model in (stored, tmp_path / "moses"):
        assert scfgjit.load(model).translate("a b").text == "A B ."
    assert scfgjit.load(stored, glue="monotone").translate("a b").text == "A B"


def test_an_unusable_goal_label_is_refused(ambiguous_model):
    assert "no goal label top; it has 5: N NP TOP V X" in refusal(
        scfgjit.load, ambiguous_model, goal="top"
    )
    assert "goal must be a label" in refusal(scfgjit.load, ambiguous_model, goal="")
    assert "excludes abc glue" in refusal(scfgjit.load, ambiguous_model, goal="TOP", glue="abc")
