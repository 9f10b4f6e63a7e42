"""The public API on the demo model: `load`, and the methods of `Decoder`."""

import itertools
import threading

import pytest

import scfgjit
from scfgjit.decoding.line_search import MAX_WORDS
from tests.helpers import DEMO_INPUT, check_translation, near, refusal


def test_the_public_names():
    classes = "Biparse Decoder Derivation Forest Lattice Match Rule Rules ScfgjitError Score"
    functions = "biparse compile load read_lattice reduce scope score sweep train tune"
    assert scfgjit.__all__ == f"{classes} Translation {functions}".split()
    assert all(getattr(scfgjit, name).__name__ == name for name in scfgjit.__all__)


def test_the_demo_reorders_with_a_scope_3_rule_and_needs_its_lm(demo):
    line = "der hund hat einen apfel gegessen ."
    best = demo.translate(line)
    assert best.text == "the dog has eaten an apple ."
    assert best.alignment == [(0, 0), (1, 1), (2, 2), (3, 4), (4, 5), (5, 3), (6, 6)]
    assert (
        scfgjit.load(weights={"LanguageModel": 0}).translate(line).text
        == "the dog has eaten a apple ."
    )
    assert scfgjit.load(max_scope=2).translate(line).text == "the dog hat an apple eaten ."


@pytest.mark.parametrize(
    "word", ["[x]", "[X,1]", "|||", "<s>", "</s>", "<unk>", "🙂", "#", "a\u00a0b", "\0"]
)
def test_any_token_passes_through(demo, word):
    best = demo.translate(f"ein {word} läuft")
    assert best.text.split(" ")[1:2] == [word] and (1, 1) in best.alignment
    assert best.score == near(demo.translate("ein xyz läuft").score)


def test_an_empty_line(demo, caplog):
    (only,) = demo.nbest(" ", 5)
    assert (only.text, only.alignment, caplog.text) == ("", [], "")
    check_translation(demo, "", only)


def test_a_long_line_is_translated_in_pieces(demo, caplog):
    count = MAX_WORDS // 4 + 1
    line = "ein hund läuft . " * count
    best, second = demo.nbest(line, 2, distinct=True)
    assert best.text == " ".join(["a dog runs ."] * count) != second.text
    assert best.alignment == [(at, at) for at in range(4 * count)]
    check_translation(demo, line, second)
    assert "translating in pieces" in caplog.text


def test_the_longest_whole_line_has_a_derivation(demo, caplog):
    line = "x " * MAX_WORDS
    best = demo.translate(line)
    check_translation(demo, line, best)
    assert best.derivation.to_dict()["span"] == [0, MAX_WORDS] and not caplog.text


@pytest.mark.parametrize("threads", [1, 2, 5, 0])
def test_translate_all_is_lazy_and_ordered(demo, threads):
    endless = demo.translate_all(itertools.cycle(DEMO_INPUT), threads=threads)
    expected = [(t.text, t.score) for t in map(demo.translate, DEMO_INPUT)] * 100
    assert [(t.text, t.score) for t in itertools.islice(endless, len(expected))] == expected


def test_a_result_does_not_wait_for_the_next_line(demo):
    answered = threading.Event()

    def lines():
        yield "hund"
        assert answered.wait(60)
        raise OSError("the input broke")

    results = demo.translate_all(lines(), threads=2)
    assert next(results).text == "dog"
    answered.set()
    with pytest.raises(OSError, match="the input broke"):
        next(results)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"beam": -1}, "beam must be"),
        ({"max_span": 1.5}, "max_span must be"),
        ({"glue": "tape"}, "glue must be"),
        ({"weights": {"Prob": float("nan")}}, "weight of Prob"),
        ({"model": "missing.ini"}, "missing.ini: no such file"),
        ({"lm": "missing.arpa"}, "missing.arpa: no such file"),
        ({"model": "a", "grammar": "b"}, "either a model or loose files"),
        ({"goal": "NOPE"}, "no rule has the goal label NOPE"),
    ],
)
def test_bad_arguments(options, cause):
    assert cause in refusal(scfgjit.load, **options)
