r"""Label the spans of a target sentence from its tree, for SAMT (Zollmann & Venugopal 2006).

A span gets the first of these labels that fits it:

    A      it is a constituent; of a chain of nodes with the same words, the topmost counts
    A+B    it is an A followed by a B
    A/B    with a B on its right, it would be an A
    A\B    with a B on its left, it would be an A
    X      anything else

Constituents do not cross, so a form fits a span in at most one way. The three forms with two parts
are *composite* labels.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scfgjit.core.jit import call_in_runs, entry, inline, kernel
from scfgjit.core.keys import KeyTable, find, intern
from scfgjit.core.numbering import Numbering
from scfgjit.core.structs import NONE, Struct, part, scratch, vector
from scfgjit.core.vocabulary import Vocabulary
from scfgjit.extraction.trees import NODE, Trees

_SIGNS = "+/\\"
_FOLLOWED_BY, _LACKS_RIGHT, _LACKS_LEFT = range(1, len(_SIGNS) + 1)
_LABEL_BITS = 30  # of each part in a code


class SpanCoder(Struct):
    """Finds the *code* of a span's label: its form and its parts, packed into one number.

    A constituent's code is its label's id, and the code for X is NONE.
    """

    tree_starts = vector(np.int64)  # the fields of `Trees`
    nodes = vector(NODE)
    length: int  # of the current sentence; 0 if it has no tree
    constituents = scratch(np.int32, 1 << 14)  # per span of it, a label or NONE


@kernel
def load_tree(coder: SpanCoder, pair: int) -> None:
    """Make a sentence pair the current one."""
    first, end = coder.tree_starts[pair], coder.tree_starts[pair + 1]
    coder.length = coder.nodes[first].end if first < end else 0
    coder.constituents.resize(0)
    for _ in range(coder.length * coder.length):
        coder.constituents.append(NONE)
    for number in range(end - 1, first - 1, -1):  # A parent overwrites its only child.
        node = coder.nodes[number]
        coder.constituents[node.start * coder.length + node.end - 1] = node.label


@inline
def _constituent(coder: SpanCoder, start: int, end: int) -> int:
    return coder.constituents[start * coder.length + end - 1]


@inline
def _composite(form: int, first: int, second: int) -> int:
    if first == NONE or second == NONE:
        return NONE
    return (form << _LABEL_BITS | first) << _LABEL_BITS | second


@kernel
def _code_of(coder: SpanCoder, start: int, end: int) -> int:
    if end > coder.length:
        return NONE
    code = _constituent(coder, start, end)
    at = start + 1
    while code == NONE and at < end:
        left, right = _constituent(coder, start, at), _constituent(coder, at, end)
        code, at = _composite(_FOLLOWED_BY, left, right), at + 1
    at = end + 1
    while code == NONE and at <= coder.length:
        whole, right = _constituent(coder, start, at), _constituent(coder, end, at)
        code, at = _composite(_LACKS_RIGHT, whole, right), at + 1
    at = start - 1
    while code == NONE and at >= 0:
        whole, left = _constituent(coder, at, end), _constituent(coder, at, start)
        code, at = _composite(_LACKS_LEFT, whole, left), at - 1
    return code


class SpanLabeller(Struct):
    """Gives the spans of the current sentence their label ids. With no codes, it is not in use."""

    coder = part(SpanCoder)
    codes: KeyTable
    labels = vector(np.int32)  # per code

    @staticmethod
    def of(trees: Trees, codes: np.ndarray, labels: np.ndarray) -> SpanLabeller:
        numbering = Numbering()
        numbering.intern(codes)
        coder = SpanCoder(tree_starts=trees.starts, nodes=trees.nodes)
        return SpanLabeller(coder=coder, codes=numbering.table, labels=labels)


@inline
def label_of(labeller: SpanLabeller, start: int, end: int) -> int:
    return labeller.labels[find(labeller.codes, _code_of(labeller.coder, start, end))]


class _Survey(Struct):
    coder = part(SpanCoder)
    max_span: int
    codes = part(KeyTable)


@entry
def _collect_codes(survey: _Survey, first_pair: int, end_pair: int) -> None:
    intern(survey.codes, NONE)
    for pair in range(first_pair, end_pair):
        load_tree(survey.coder, pair)
        for start in range(survey.coder.length):
            for end in range(start + 1, min(start + survey.max_span, survey.coder.length) + 1):
                intern(survey.codes, _code_of(survey.coder, start, end))


class LabelTable(NamedTuple):
    """The labels of all the spans that a corpus has."""

    codes: np.ndarray
    labels: np.ndarray  # the id for each code


def label_table(trees: Trees, max_span: int, labels: Vocabulary, other_label: int) -> LabelTable:
    """Find the labels of all spans of up to `max_span` words. `labels` gains the composite ones."""
    survey = _Survey(
        coder=SpanCoder(tree_starts=trees.starts, nodes=trees.nodes), max_span=max_span
    )
    call_in_runs(_collect_codes, survey, len(trees.starts) - 1)
    codes, names = survey.codes.keys.array.copy(), labels.strings()

    def name_of(code: int) -> str:
        rest, second = divmod(code, 1 << _LABEL_BITS)
        form, first = divmod(rest, 1 << _LABEL_BITS)
        if code == NONE:
            return names[other_label]
        return names[first] + _SIGNS[form - 1] + names[second] if form else names[second]

    return LabelTable(codes, np.array(labels.intern_all(map(name_of, codes.tolist())), np.int32))
