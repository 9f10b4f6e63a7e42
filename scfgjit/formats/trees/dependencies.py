"""Turns a dependency parse into a tree of constituents, which is what GHKM extraction needs.

A word with dependents becomes a flat phrase over itself and their phrases. The phrase's label comes
from the word's universal part of speech and from its dependents' relations, so it works for any
language of Universal Dependencies. The relations of spaCy's English and German pipelines work too.

    she  gave  it  to  him        (TOP (S (NP (PRON she)) (VERB gave) (NP (PRON it))
                                          (PP (ADP to) (PRON him))))

A constituent must be contiguous. A dependent that other words separate from its head's phrase (a
crossing arc) is therefore lifted to the nearest ancestor whose phrase it touches, much as in Nivre
& Nilsson (2005).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from scfgjit.formats.trees.brackets import MalformedTree, Tree

ROOT = -1  # the head of a word that depends on no other

_PHRASE_OF_TAG = {
    **dict.fromkeys(("NOUN", "PROPN", "PRON", "NUM", "DET", "SYM"), "NP"),
    **dict.fromkeys(("VERB", "AUX"), "VP"),
    **dict.fromkeys(("ADP", "SCONJ"), "PP"),
    "ADJ": "ADJP",
    "ADV": "ADVP",
}
_SUBJECTS = frozenset(("nsubj", "csubj", "expl", "nsubjpass", "csubjpass", "sb"))
# A single word in one of these relations gets a phrase too, so that the same rules take `she` and
# `the old woman`.
_ARGUMENTS = _SUBJECTS | {"obj", "iobj", "obl", "dobj", "pobj", "dative", "attr", "oa", "da"}


class Word(NamedTuple):
    """A word of a dependency parse."""

    tag: str  # its part of speech
    head: int  # the index of the word that it depends on, or ROOT
    relation: str  # to that word, without a subtype: `nsubj` for `nsubj:pass`


class _Phrase(NamedTuple):
    tree: Tree
    end: int  # the position after its last word


def _phrase_label(head: Word, dependents: Sequence[Word]) -> str:
    relations = {dependent.relation for dependent in dependents}
    label = _PHRASE_OF_TAG.get(head.tag, "XP")
    if "mark" in relations or "cp" in relations:  # a subordinating conjunction, or infinitival `to`
        return "SBAR"
    if not _SUBJECTS.isdisjoint(relations):
        return "S"
    # Universal Dependencies hangs an adposition on its noun. The English 's is a `case` too.
    if any(word.relation == "case" and word.tag == "ADP" for word in dependents):
        return "PP"
    return label


def _heads_first(dependents_of: list[list[int]]) -> list[int]:
    """Return the words in an order in which each comes after its head."""
    order = list(dependents_of[ROOT])
    for word in order:  # the list grows as it is read
        order += dependents_of[word]
    if len(order) < len(dependents_of) - 1:
        raise MalformedTree("the heads form a cycle")
    return order


def constituents(words: Sequence[Word]) -> Tree:
    """Return the tree of a dependency parse. Several roots become children of its top node."""
    # The last entry of these two lists is for ROOT.
    dependents_of: list[list[int]] = [[] for _ in range(len(words) + 1)]
    waiting_phrases: list[list[_Phrase]] = [[] for _ in range(len(words) + 1)]
    for index, word in enumerate(words):
        dependents_of[word.head].append(index)

    for index in reversed(_heads_first(dependents_of)):
        word, phrases = words[index], waiting_phrases[index]
        tree = Tree(word.tag, [Tree("", [], index)], index)
        if not phrases and word.relation not in _ARGUMENTS:  # most words are such leaves
            waiting_phrases[word.head].append(_Phrase(tree, index + 1))
            continue
        ending_at = {phrase.end: phrase for phrase in phrases}
        starting_at = {phrase.tree.start: phrase for phrase in phrases}
        children = [tree]
        start, end = index, index + 1
        while start in ending_at:
            children.append(ending_at[start].tree)
            start = children[-1].start
        children.reverse()
        while end in starting_at:
            children.append(starting_at[end].tree)
            end = starting_at[end].end
        if len(children) > 1 or word.relation in _ARGUMENTS:
            inside = [words[other] for other in dependents_of[index] if start <= other < end]
            tree = Tree(_phrase_label(word, inside), children, start)
        lifted = [phrase for phrase in phrases if not start <= phrase.tree.start < end]
        waiting_phrases[word.head] += [_Phrase(tree, end), *lifted]
        waiting_phrases[index] = []

    top = sorted((phrase.tree for phrase in waiting_phrases[ROOT]), key=lambda tree: tree.start)
    return Tree("TOP", top, 0)
