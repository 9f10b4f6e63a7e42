"""Application contexts and scope, with the examples of Hopkins & Langmead (2010)."""

import itertools
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from scfgjit.decoding.input.lexicon import Lexicon
from scfgjit.search.parsing.pattern_finder import PatternFinder
from tests.helpers import all_edges, decoded, model_of
from tests.naive.grammar import Gap, Rule, contexts, scope

SENTENCE = "on the fast jet ski of mr smith"
FIGURE_9 = """a__ __a a__b _a__ __a_ ___a a___ ab__ __ab a__b_ a__bc ab__c _a__b a_b__ __a_b ___ab
a___b a__b_c a____b a__bc__d a____b_c_d a__b__c__d"""


def pattern_of(symbols):
    """Return a source side in which each `_` is a gap with the label X."""
    return tuple(Gap("X") if symbol == "_" else symbol for symbol in symbols)


def decoder_for(load, pattern, words, **options):
    """Return a decoder whose rule 0 has the pattern, and in which an X covers every span."""
    rules = [Rule("P", pattern, tuple(range(pattern.count(Gap("X")))))]
    spans = itertools.combinations(range(len(words) + 1), 2)
    rules += [Rule("X", tuple(words[start:end]), ()) for start, end in spans]
    return load("".join(rule.cdec() for rule in rules), glue="none", beam=0, **options)


def kernel_contexts(load, pattern, words, max_scope=0, **options):
    """Return the span and the gaps' spans of each edge that the forest has for the pattern."""
    decoder = decoder_for(load, pattern, words, max_scope=max_scope, **options)
    searcher = decoded(decoder, [" ".join(words)])[1]
    return sorted(
        (head[:2], [child[:2] for child in children])
        for head, children, _ in all_edges(model_of(decoder), searcher)
        if head[2] == "P"
    )


def test_figure_1_three_gaps_have_n_plus_1_choose_4_contexts(load):
    assert len(kernel_contexts(load, pattern_of("___"), SENTENCE.split())) == math.comb(9, 4)


@pytest.mark.parametrize(("pattern", "count"), [("the _ of _", 2), ("the _ _ of _", 4)])
def test_figure_2_words_anchor_a_pattern(load, pattern, count):
    assert len(kernel_contexts(load, pattern_of(pattern.split()), SENTENCE.split())) == count


def test_figure_7(load):
    found = kernel_contexts(load, pattern_of(["the", "_", "_", "of", "_"]), SENTENCE.split())
    assert ((1, 8), [(2, 3), (3, 5), (6, 8)]) in found


def test_figure_9_has_scope_3_or_less(load):
    patterns = [pattern_of(symbols) for symbols in FIGURE_9.split()]
    rules = [Rule("X", p, tuple(range(p.count(Gap("X"))))) for p in patterns]
    model = model_of(load("".join(rule.cdec() for rule in rules)))
    expected = [2, 2, 1, 3, 3, 3, 3, 2, 2, 2, 1, 1, 2, 2, 2, 3, 2, 1, 3, 2, 3, 3]
    assert model.rules.unpack_all().scopes()[: len(rules)].tolist() == expected
    assert model.rules_beyond_scope() == 0


@given(
    st.text("ab__", min_size=1, max_size=5),
    st.text("ab", min_size=1, max_size=7),
    st.integers(0, 5),
)
def test_contexts_are_those_of_the_definition(load, symbols, text, max_span):
    pattern, words = pattern_of(symbols), list(text)
    expected = [
        ((start, end), gaps)
        for start, end in itertools.combinations(range(len(words) + 1), 2)
        if end - start <= (max_span or len(words))
        for gaps in contexts(pattern, words, start, end)
    ]
    assert kernel_contexts(load, pattern, words, max_span=max_span) == sorted(expected)
    decoder = decoder_for(load, pattern, words, max_scope=0, max_span=max_span)
    finder = PatternFinder(model_of(decoder).search_space())
    matching = finder.rules(Lexicon(model_of(decoder)).encode(words).words)
    assert 0 in matching or not expected


@given(st.text("abcdef____", min_size=1, max_size=6), st.permutations("abcdef"))
def test_lemma_1(load, symbols, words):
    pattern = pattern_of(symbols)
    assert len(kernel_contexts(load, pattern, words)) <= len(words) ** scope(pattern)


@given(st.text("a__", min_size=1, max_size=6), st.integers(1, 4))
def test_the_scope_limit_drops_exactly_the_rules_above_it(load, symbols, limit):
    pattern, words = pattern_of(symbols), ["a"] * 6
    is_dropped = scope(pattern) > limit
    assert (
        model_of(decoder_for(load, pattern, words, max_scope=limit)).rules_beyond_scope()
        == is_dropped
    )
    assert (kernel_contexts(load, pattern, words, max_scope=limit) == []) == is_dropped
