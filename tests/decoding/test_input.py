"""What a line can say: segments, their grammars, escapes, and forced translations."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import scfgjit
from scfgjit.decoding.input.lexicon import Lexicon
from scfgjit.formats.io.files import BLANKS
from scfgjit.text.markup import MarkedLine, read_markup
from tests.helpers import check_translation, model_of, near
from tests.naive.grammar import Rule
from tests.naive.problems import solved_problem

SEEDS = st.integers(0, 1 << 30)


@pytest.mark.parametrize(
    ("line", "marked"),
    [
        ("a < b <i>c</i>", MarkedLine([("a < b <i>c</i>", None)])),
        (' <seg id="7"> a </seg> ', MarkedLine([(" a ", None)], 7)),
        ("<seg id=1>a</seg> ||| b", MarkedLine([("a", None)], 1)),
        (
            "<seg>a</seg> b",
            MarkedLine([("a", None)], warnings=("the text after </seg> is not translated",)),
        ),
        ("<SEG grammar='g 1' id=x grammar2=h>a", MarkedLine([("a", None)], "x", ("g 1", "h"))),
        (
            'a <np translation="x > y">b c</np>.',
            MarkedLine([("a ", None), ("b c", "x > y"), (".", None)]),
        ),
        (
            '<n translation="x||y" prob="0.1||0.9">b</n>',
            MarkedLine([("", None), ("b", "y"), ("", None)]),
        ),
    ],
)
def test_markup(line, marked):
    assert read_markup(line) == marked


def test_broken_markup_is_words_and_a_warning(demo, caplog):
    assert demo.translate('<n translation="x"> hund').text == '<n translation="x"> dog'
    assert "taken as words" in caplog.text
    assert scfgjit.load(markup=False).translate("<seg> hund").text == "<seg> dog"


@settings(max_examples=60)
@given(SEEDS, st.lists(st.sampled_from(["u", "v", "new"]), max_size=4))
def test_a_term_scores_as_a_rule_without_features(load, seed, target):
    problem, _ = solved_problem(seed, length=4)
    problem.words[0] = "term"
    line = " ".join([f'<t translation="{" ".join(target)}">term</t>', *problem.words[1:]])
    decoder = load(**problem.options(), beam=0)
    labels = sorted({"X", *(rule.label for rule in problem.rules)})
    problem.rules += [Rule(label, ("term",), tuple(target)) for label in labels]
    expected = load(**problem.options(), beam=0).translate(" ".join(problem.words))
    best = decoder.translate(line)
    assert best.score == near(expected.score)
    check_translation(decoder, " ".join(problem.words), best)


def test_a_term_takes_the_label_that_a_rule_needs(demo):
    line = 'der hund hat <n translation="a pear">einen apfel</n> gegessen .'
    assert demo.translate(line).text == "the dog has eaten a pear ."


def test_the_grammar_reorders_around_a_term(load, write):
    grammar = (
        "[X] ||| [X,1] de [X,2] ||| [2] 's [1] ||| F=1 ||| 1-1\n[X] ||| chat ||| cat ||| F=9\n"
    )
    glossary = write('# terms\n"chat"\t"kitty"\ta note\n\nchat  noir\tblack tom cat\nanne\tAnne\n')
    decoder = load(grammar, weights={"F": 1, "WordPenalty": math.log(10)}, glossary=glossary)
    best = decoder.translate("chat noir de anne")
    assert (best.text, best.score) == ("Anne 's black tom cat", near(1 - 5))
    assert best.alignment == [(0, 2), (0, 3), (0, 4), (1, 2), (1, 3), (1, 4), (2, 1), (3, 0)]
    check_translation(decoder, "chat noir de anne", best)
    assert decoder.translate('chat <n translation="puss">chat</n> noir').text == "kitty puss noir"


def test_words_match_with_and_without_escapes_and_composed_accents(load):
    decoder = load(
        "[X] ||| l&apos; ||| the |||\n[X] ||| & ||| and |||\n[X] ||| e\u0301 ||| is |||\n"
    )
    assert (
        decoder.translate("l' l&apos; & &amp; \xe9 e\u0301 &#91;").text
        == "the the and and is is &#91;"
    )


def test_a_word_that_passes_through_is_scored_as_it_is_written(load):
    lm = "\\data\\\nngram 1=3\n\\1-grams:\n-1 </s>\n-2 &amp;\n-5 <unk>\n\\end\\\n"
    decoder = load("[X] ||| a ||| b |||\n", lm, {"LanguageModel": 1})
    assert [decoder.translate(word).score for word in ("&amp;", "&")] == [-3, -6]


def test_a_no_break_space_in_an_unknown_word_is_pointed_out(demo, caplog):
    assert demo.translate("ein\xa0hund").text == "ein\xa0hund" and "no-break" in caplog.text


def test_input_that_is_almost_all_unknown_earns_one_hint(demo, caplog):
    list(demo.translate_all(["ein hund läuft .", "Anna"] * 50))
    assert not caplog.text
    list(demo.translate_all(["Ein Hund läuft."] * 90))
    (hint,) = caplog.messages
    assert "case and the tokenisation" in hint


def test_only_blanks_separate_words(demo):
    split = Lexicon(model_of(demo)).split
    for space in filter(str.isspace, map(chr, range(0x110000))):
        assert len(split(f" a{space}b  c ")) == (3 if space in BLANKS else 2)
