"""CoNLL-U, and the constituents that its dependencies become."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from scfgjit.formats.trees.conllu import is_conllu, read_conllu
from scfgjit.formats.trees.dependencies import Word, constituents
from tests.helpers import bracketed, conllu, refusal
from tests.naive.dependencies import phrase_spans


def read(text):
    return list(read_conllu("f", text.split("\n")))


def leaves(tree):
    return [leaf for child in tree.children for leaf in leaves(child)] or [tree.start]


def spans(tree):
    below = [span for child in tree.children for span in spans(child)]
    return [(tree.start, leaves(tree)[-1] + 1), *below] if len(tree.children) > 1 else below


@given(st.integers(), st.integers(1, 10))
def test_phrases_are_those_of_lifting_arc_by_arc(seed, length):
    rng = random.Random(seed)
    order, heads = rng.sample(range(length), length), [-1] * length
    for index, word in enumerate(order[1:], 1):
        heads[word] = rng.choice(order[:index] if rng.random() < 0.9 else [-1])
    tree = constituents([Word("X", head, "dep") for head in heads])
    assert leaves(tree) == list(range(length))
    assert sorted(span for child in tree.children for span in spans(child)) == phrase_spans(heads)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (
            "she/PRON/2/nsubj gave/VERB/0/root it/PRON/2/obj to/ADP/5/case him/PRON/2/obl",
            "(TOP (S (NP (PRON she)) (VERB gave) (NP (PRON it)) (PP (ADP to) (PRON him))))",
        ),
        (  # spaCy's English hangs the noun on its preposition
            "go/VERB/0/ROOT to/ADP/1/prep it/PRON/2/pobj",
            "(TOP (VP (VERB go) (PP (ADP to) (NP (PRON it)))))",
        ),
        (
            "if/SCONJ/3/mark it/PRON/3/nsubj:pass broke/VERB/0/root",
            "(TOP (SBAR (SCONJ if) (NP (PRON it)) (VERB broke)))",
        ),
        (  # the stranded "about" does not make "what" a PP
            "what/PRON/2/obl talk/VERB/0/root about/ADP/1/case",
            "(TOP (VP (NP (PRON what)) (VERB talk) (ADP about)))",
        ),
        (  # "on it" belongs to "talk", but "began" stands between them
            "a/DET/2/det talk/NOUN/3/nsubj began/VERB/0/root on/ADP/5/case it/PRON/2/nmod",
            "(TOP (S (NP (DET a) (NOUN talk)) (VERB began) (PP (ADP on) (PRON it))))",
        ),
    ],
)
def test_labels(words, expected):
    (sentence,) = read(conllu(words))
    assert bracketed(sentence.tree, sentence.spellings[0]) == expected


def test_comments_contractions_elided_words_and_spaces_for_tabs():
    text = conllu("de/ADP/3/case el/DET/3/det mar/NOUN/0/root")
    (plain,) = read(text)
    odd = "# text = del mar\n1-2\tdel\t_\t_\t_\t_\t_\t_\t_\t_\n" + text.replace(
        "3\tmar", "2.1\tx\t_\t_\t_\t_\t_\t_\t_\t_\n3\tmar"
    )
    for variant in (odd, odd.replace("\t", "  "), "\n\n" + odd.rstrip()):
        assert is_conllu(variant.split("\n"))
        assert read(variant) == [(plain.tree, [["del", "", "mar"], ["de", "el", "mar"]])]


def test_what_is_not_conllu():
    assert not any(
        is_conllu([line]) for line in ("(S (A 1))", "", '1 a <tree span="0" label="A"/>')
    )


def test_a_sentence_without_heads_is_ignored():
    assert read(conllu("a/X/_/_ b/X/_/_")) == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (conllu("a/X/0/root b/X/3/dep"), "f:2: the head '3' is neither 0 nor the number of a word"),
        (conllu("a/X/0/root b/X/-1/dep"), "f:2: the head '-1'"),
        (conllu("a/X/2/dep b/X/1/dep"), "f:1: the heads form a cycle"),
        (conllu("a/X/0/root")[:-1] * 2, "f:2: expected word 2, but found '1'"),
        ("1\ta\t_\n", "f:1: the row has 3 columns"),
    ],
)
def test_refusals(text, message):
    assert refusal(read, text).startswith(message)
