"""Target-side parse trees, from Penn brackets or Moses' XML."""

from __future__ import annotations

import collections
import contextlib
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scfgjit.core.errors import file_error, quoted
from scfgjit.core.ragged import Ragged, starts_of
from scfgjit.core.rule_table import Symbols
from scfgjit.core.structs import NONE, record
from scfgjit.core.vocabulary import Vocabulary
from scfgjit.extraction.corpus import Corpus
from scfgjit.formats.io.files import PathLike, lines_of, tokens

# In preorder. `parent` and `end_node` count from the tree's root; `start` and `end` are words.
NODE = record(label="i4", parent="i4", end_node="i4", start="i4", end="i4")

MAX_DEPTH = 2000

_OPENING = r'<tree\s++(?:[\w:-]++="[^"]*+"\s++)*?label="(.[^"]*+)"[^<>]*+>'
_XML = re.compile(rf"{_OPENING}|(</tree\s*>)|([^ \t<]+|<)")
_SPAN_TAG = re.compile(r'<tree\s[^<>]*?\bspan="([0-9]{1,9})(?:-([0-9]{1,9}))?"[^<>]*/>')
_TRACE = re.compile(r"\(-NONE-[ \t][^()]*+\)")
_BRACKETS = re.compile(r"\([ \t]*([^ \t()]*)|(\))|([^ \t()]+)")
_LEAST_UNKNOWN_SHARE = 0.03
_TREES_AT_ONCE = 10_000


class Trees(NamedTuple):
    starts: np.ndarray  # a pair without a tree has no nodes
    nodes: np.ndarray


class _Node(NamedTuple):
    label: str
    children: list[_Node]
    start: int


class _BadTree(Exception):
    pass


def _parse(line: str) -> tuple[_Node | None, int]:
    """The tree, and its number of words. A word is a node without a label."""
    top = _Node("", [], 0)
    path, words = [top], 0
    for found in (_XML if line.lstrip().startswith("<") else _BRACKETS).finditer(line):
        if found[1] is not None:
            path[-1].children.append(node := _Node(found[1] or "TOP", [], words))
            path.append(node)
            if len(path) > MAX_DEPTH + 1:
                raise _BadTree(f"the tree is more than {MAX_DEPTH} nodes deep")
        elif len(path) == 1:
            raise _BadTree(f"{quoted(found[0])} stands outside the tree's brackets or tags")
        elif found[2]:
            children = path.pop().children
            if not children:
                path[-1].children.pop()
            elif len(children) > 1 and not all(child.label for child in children):
                raise _BadTree("each word needs a node of its own")
        else:
            path[-1].children.append(_Node("", [], words))
            words += 1
    if len(path) > 1 or len(top.children) > 1:
        raise _BadTree("expected one whole tree on the line")
    return (top.children[0] if top.children else None), words


def _nested(line: str) -> str:
    """Moses' tags may stand apart from the words, with a span each, the lower ones first."""
    words = tokens(_SPAN_TAG.sub(" ", line))
    tags = [(int(t[1]), int(t[2] or t[1]), t[0][:-2] + ">") for t in _SPAN_TAG.finditer(line)]
    ends: list[tuple[int, int]] = []
    for first, last, tag in sorted(tags, key=lambda tag: (-tag[0], tag[1])):
        while ends and ends[-1][1] <= last:
            ends.pop()
        if not first <= last < len(words) or (ends and ends[-1][0] <= last):
            raise _BadTree(f"the span {first}-{last} crosses another, or the sentence's end")
        words[first] = f"{tag} {words[first]}"
        words[last] += " </tree>"
        ends.append((first, last))
    return " ".join(words)


def _without_raw_brackets(line: str, sentence: list[str]) -> str:
    """Some parsers leave a word's parentheses as they are, and a treebank has traces."""
    words = sorted({"(", ")", *(w for w in sentence if "(" in w or ")" in w)}, key=len)
    leaf = rf"(\([^ \t()]++[ \t]++)(?:{'|'.join(map(re.escape, words[::-1]))})(?=[ \t]*\))"
    return re.sub(leaf, r"\1word", _TRACE.sub("", line))


def _tree_of(line: str, sentence: np.ndarray, vocabulary: Vocabulary) -> _Node | None:
    line = _nested(line) if "/>" in line and _SPAN_TAG.search(line) else line
    with contextlib.suppress(_BadTree):
        root, words = _parse(line)
        if root is None or words == len(sentence):
            return root
    root, words = _parse(_without_raw_brackets(line, list(map(vocabulary.spell, sentence))))
    if words != len(sentence):
        raise _BadTree(f"the tree has {words} words, but the target sentence has {len(sentence)}")
    return root


def _flattened(root: _Node, length: int, binarize: str) -> Iterator[tuple[str, int, int, int]]:
    """Label, parent, start and end of each node, in preorder."""
    waiting, number = [(root, NONE, length)], 0
    while waiting:
        node, parent, end = waiting.pop()
        yield node.label, parent, node.start, end
        children, partial = node.children, "^" + node.label.lstrip("^")
        if len(children) > 2 and binarize == "left":
            children = [_Node(partial, children[:-1], node.start), children[-1]]
        elif len(children) > 2 and binarize == "right":
            children = [children[0], _Node(partial, children[1:], children[1].start)]
        for child in reversed(children):
            if child.label:
                waiting.append((child, number, end))
            end = child.start
        number += 1


def _rows(root: _Node, length: int, binarize: str) -> list[tuple[str, int, int, int, int]]:
    nodes = list(_flattened(root, length, binarize))
    end_nodes = list(range(1, len(nodes) + 1))
    for at in range(len(nodes) - 1, 0, -1):
        end_nodes[nodes[at][1]] = max(end_nodes[nodes[at][1]], end_nodes[at])
    return [
        (label, parent, last, start, end)
        for (label, parent, start, end), last in zip(nodes, end_nodes)
    ]


def read_trees(path: PathLike, corpus: Corpus, symbols: Symbols, binarize: str) -> Trees:
    """An empty line or tree stands for a sentence that the parser gave up on."""
    target, sizes = corpus.target, np.zeros(len(corpus.lines), np.int64)

    def read(first_line: int, chunk: bytes) -> np.ndarray:
        lines, rows = list(lines_of(iter([(first_line, chunk)]))), []
        for pair in range(*np.searchsorted(corpus.lines, np.add([0, len(lines)], first_line - 1))):
            number = int(corpus.lines[pair]) + 1
            sentence = target.values[target.starts[pair] : target.starts[pair + 1]]
            try:
                root = _tree_of(lines[number - first_line], sentence, symbols.words)
            except _BadTree as error:
                raise file_error(path, number, str(error)) from None
            if root is not None:
                rows += (own := _rows(root, len(sentence), binarize))
                sizes[pair] = len(own)
        labels = symbols.labels.intern_all(row[0] for row in rows)
        return np.array([(label, *row[1:]) for label, row in zip(labels, rows)], NODE)

    nodes = np.concatenate(corpus.read_beside(path, read))
    return Trees(starts_of(sizes), nodes)


def _one_word_nodes(trees: Trees, target: Ragged, top_of_chain: bool) -> np.ndarray:
    """Their words and their labels."""
    nodes, sizes = trees.nodes, np.diff(trees.starts)
    pair = np.repeat(np.arange(len(sizes)), sizes)
    one_word = nodes["end"] - nodes["start"] == 1
    if top_of_chain:
        one_word &= (nodes["parent"] == NONE) | ~one_word[trees.starts[pair] + nodes["parent"]]
    else:
        one_word &= nodes["end_node"] == np.arange(len(nodes)) - trees.starts[pair] + 1
    words = target.values[target.starts[pair] + nodes["start"]]
    return np.stack([words[one_word], nodes["label"][one_word]])


def unknown_word_labels(trees: Trees, corpus: Corpus, top_of_chain: bool) -> dict[int, float]:
    """The labels of the target words that are seen once, with their shares."""
    found, rows = [], Ragged(trees.starts, trees.nodes)
    for first in range(0, len(rows), _TREES_AT_ONCE):
        own, target = (text.run(first, first + _TREES_AT_ONCE) for text in (rows, corpus.target))
        found.append(_one_word_nodes(Trees(own.starts, own.values), target, top_of_chain))
    words, labels = np.concatenate(found, axis=1)
    counts = collections.Counter(labels[(np.bincount(words) == 1)[words]].tolist())
    shares = {label: count / counts.total() for label, count in sorted(counts.items())}
    return {label: share for label, share in shares.items() if share > _LEAST_UNKNOWN_SHARE}
