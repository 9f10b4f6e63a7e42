"""Hold the parse trees of a corpus's target side as arrays, for GHKM extraction.

`formats/trees/` parses each line. This module binarizes the trees if asked, and lays their nodes
out in preorder, in one array for the whole corpus. It also finds the labels that rare words have,
which a trained model gives to unknown words.
"""

from __future__ import annotations

import collections
import itertools
import logging
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from scfgjit.core.errors import ScfgjitError, file_error
from scfgjit.core.ragged import Ragged, starts_from_lengths
from scfgjit.core.rule_table import Symbols
from scfgjit.core.structs import NONE, record
from scfgjit.extraction.corpus import Corpus
from scfgjit.formats.io.files import PathLike, lines_of
from scfgjit.formats.trees.brackets import MalformedTree, MisfitTree, Tree, parse_tree

# A labelled node; words have no record. A tree's nodes are numbered in preorder, from 0.
#   parent       the parent's number, or NONE for the root
#   end_node     the number after the node's last descendant
#   start, end   the half-open span of target words that the node covers
NODE = record(label="i4", parent="i4", end_node="i4", start="i4", end="i4")

# Unknown words get a label only if more than this share of the words that are seen once have it.
_MIN_UNKNOWN_LABEL_SHARE = 0.03
_TREES_AT_ONCE = 10_000  # bounds the temporary arrays
_TREES_IN_PYTHON = 500  # bounds the trees that are held as objects


class Trees(NamedTuple):
    """The target trees of a corpus. A pair without a tree has no nodes."""

    starts: np.ndarray  # pair p has nodes[starts[p]:starts[p + 1]]
    nodes: np.ndarray  # of NODE


# The fields of a NODE, with the label still a string.
_NodeRow = tuple[str, int, int, int, int]


def _binarized_children(node: Tree, direction: str) -> list[Tree]:
    """Return a node's children, with all but one grouped under a new node if there are over two.

    `direction` is "left", "right" or "none". The new node of an S is labelled ^S, as in Moses.
    """
    children = node.children
    if len(children) <= 2 or direction == "none":
        return children
    label = "^" + node.label.lstrip("^")
    if direction == "left":
        return [Tree(label, children[:-1], node.start), children[-1]]
    return [children[0], Tree(label, children[1:], children[1].start)]


def _node_rows(root: Tree, length: int, binarize: str) -> list[_NodeRow]:
    """Binarize the tree of a sentence of `length` words, and return its nodes in preorder."""
    labels: list[str] = []
    parents: list[int] = []
    starts: list[int] = []
    ends: list[int] = []
    stack = [(root, NONE, length)]  # each node with its parent's number and its span's end
    while stack:
        node, parent, end = stack.pop()
        number = len(labels)
        labels.append(node.label)
        parents.append(parent)
        starts.append(node.start)
        ends.append(end)
        for child in reversed(_binarized_children(node, binarize)):
            if child.label:  # a child without a label is a word
                stack.append((child, number, end))
            end = child.start  # where the sibling to its left ends
    # A node's descendants end where those of its last child do, so pass the ends up to the root.
    end_nodes = list(range(1, len(labels) + 1))
    for number in range(len(labels) - 1, 0, -1):
        parent = parents[number]
        end_nodes[parent] = max(end_nodes[parent], end_nodes[number])
    return list(zip(labels, parents, end_nodes, starts, ends))


def _as_nodes(rows: list[_NodeRow], symbols: Symbols) -> np.ndarray:
    """Return the rows as records of NODE. `symbols` gains their labels."""
    labels = list(dict.fromkeys(row[0] for row in rows))
    label_ids = dict(zip(labels, symbols.labels.intern_all(labels)))
    return np.array([(label_ids[row[0]], *row[1:]) for row in rows], NODE)


def read_trees(
    path: PathLike,
    corpus: Corpus,
    symbols: Symbols,
    binarize: str,
    chunks: Iterable[tuple[int, bytes]] | None = None,
) -> Trees:
    """Read the trees of a corpus's usable pairs, from a file with a line for each line of text.

    A failed parse leaves its pair without a tree, and so does a tree with the wrong number of
    words. `symbols` gains the labels. `chunks` are those of the file, if it is open already.
    """
    first_misfit: ScfgjitError | None = None
    target = corpus.target
    lengths = target.lengths()
    node_counts = np.zeros(len(corpus.lines), np.int64)

    def parse(line: str, pair: int) -> list[_NodeRow]:
        length = int(lengths[pair])
        root = parse_tree(line, length, lambda: list(map(symbols.words.spell, target.row(pair))))
        return [] if root is None else _node_rows(root, length, binarize)

    def read_chunk(first_line: int, chunk: bytes) -> np.ndarray:
        nonlocal first_misfit
        lines = list(lines_of(iter([(first_line, chunk)])))
        # `corpus.lines` counts from 0, and line numbers in a file count from 1.
        line_range = [first_line - 1, first_line - 1 + len(lines)]
        rows: list[_NodeRow] = []
        for pair in range(*np.searchsorted(corpus.lines, line_range)):
            line_number = int(corpus.lines[pair]) + 1
            try:
                tree_rows = parse(lines[line_number - first_line], pair)
            except MisfitTree as error:
                first_misfit = first_misfit or file_error(path, line_number, str(error))
                continue
            except MalformedTree as error:
                raise file_error(path, line_number, str(error)) from None
            node_counts[pair] = len(tree_rows)
            rows += tree_rows
        return _as_nodes(rows, symbols)

    nodes = np.concatenate(corpus.read_beside(path, read_chunk, chunks))
    if len(nodes) == 0:
        raise first_misfit or file_error(path, None, "the file has no trees")
    if first_misfit:
        logging.getLogger("scfgjit").info(f"{first_misfit}; every such tree is skipped")
    return Trees(starts_from_lengths(node_counts), nodes)


def gather_trees(
    trees: Iterator[tuple[int, Tree]], corpus: Corpus, symbols: Symbols, binarize: str
) -> Trees:
    """Return the trees of a corpus, from pairs' numbers with their trees, in any order.

    Of two trees for one pair, the later counts.
    """
    lengths = corpus.target.lengths()
    batches, sizes = [np.zeros(0, NODE)], [0]  # row 0 is empty, for the pairs without a tree
    row_of_pair = np.zeros(len(lengths), np.int64)
    while batch := list(itertools.islice(trees, _TREES_IN_PYTHON)):
        rows: list[_NodeRow] = []
        for pair, root in batch:
            tree_rows = _node_rows(root, int(lengths[pair]), binarize)
            row_of_pair[pair] = len(sizes)
            sizes.append(len(tree_rows))
            rows += tree_rows
        batches.append(_as_nodes(rows, symbols))
    as_found = Ragged(starts_from_lengths(np.array(sizes)), np.concatenate(batches))
    batches.clear()
    # One `take` of all rows would need several times their memory for its indices.
    runs = np.split(row_of_pair, range(_TREES_AT_ONCE, len(row_of_pair), _TREES_AT_ONCE))
    in_order = Ragged.concatenate(list(map(as_found.take, runs)))
    return Trees(in_order.starts, in_order.values)


def _word_labels(trees: Trees, target: Ragged, top_of_chain: bool) -> np.ndarray:
    """Return two rows, of words and of their labels, with a column for each word that has a tree.

    A chain of nodes may cover just one word, as in (NP (NN dog)). The word's label is that of the
    topmost node if `top_of_chain` is set, and otherwise that of the lowest.
    """
    nodes = trees.nodes
    node_counts = np.diff(trees.starts)
    node_pairs = np.repeat(np.arange(len(node_counts)), node_counts)
    roots = trees.starts[node_pairs]
    covers_one_word = nodes["end"] - nodes["start"] == 1
    if top_of_chain:  # the node is the root, or its parent covers more words
        ends_chain = (nodes["parent"] == NONE) | ~covers_one_word[roots + nodes["parent"]]
    else:  # the node has no descendants
        ends_chain = nodes["end_node"] == np.arange(len(nodes)) - roots + 1
    is_chosen = covers_one_word & ends_chain
    first_words = target.values[target.starts[node_pairs] + nodes["start"]]
    return np.stack([first_words[is_chosen], nodes["label"][is_chosen]])


def unknown_word_labels(trees: Trees, corpus: Corpus, top_of_chain: bool) -> dict[int, float]:
    """Return the labels that are common among the target words seen once, with their shares.

    A word's label is its part of speech. With `top_of_chain`, it is instead the label of the
    topmost node that covers only that word.
    """
    nodes_by_pair = Ragged(trees.starts, trees.nodes)
    batches = []
    for first in range(0, len(nodes_by_pair), _TREES_AT_ONCE):
        nodes = nodes_by_pair.row_range(first, first + _TREES_AT_ONCE)
        target = corpus.target.row_range(first, first + _TREES_AT_ONCE)
        batches.append(_word_labels(Trees(nodes.starts, nodes.values), target, top_of_chain))
    words, labels = np.concatenate(batches, axis=1)
    is_singleton = (np.bincount(words) == 1)[words]
    counts = collections.Counter(labels[is_singleton].tolist())
    shares = {label: count / counts.total() for label, count in sorted(counts.items())}
    return {label: share for label, share in shares.items() if share > _MIN_UNKNOWN_LABEL_SHARE}
