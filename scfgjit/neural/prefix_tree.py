"""Merges the translations of a k-best list into a tree, so that each prefix is scored once."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.neural.pieces import BORDER

_MAX_NODES = 256  # about; attention among a tree's nodes takes the square of their number


class PrefixTree(NamedTuple):
    """The distinct prefixes of some translations. Node 0 is the empty prefix."""

    ranks: list[int]  # of those translations in their list
    paths: Ragged  # per translation, the nodes of its prefixes
    next_pieces: np.ndarray  # parallel to `paths.values`: what follows that prefix there
    pieces: np.ndarray  # per node, its last piece
    depths: np.ndarray  # per node, its number of pieces
    is_masked: np.ndarray  # [node, other]: the other is not a prefix of the node


def _tree(
    translations: Sequence[list[int]], ranks: list[int], paths: list[list[int]]
) -> PrefixTree:
    count = max(map(max, paths)) + 1
    pieces, depths = np.zeros((2, count), np.int64)
    nodes = Ragged.from_rows(paths)
    next_pieces = np.array([piece for rank in ranks for piece in (*translations[rank], BORDER)])
    pieces[nodes.values] = np.roll(next_pieces, 1)
    depths[nodes.values] = np.arange(len(nodes.values)) - nodes.starts[nodes.row_numbers()]
    # The nodes are numbered in preorder, so a node's descendants follow it without a break.
    last_descendants = np.zeros(count, np.int64)
    np.maximum.at(
        last_descendants, nodes.values, np.repeat([p[-1] for p in paths], nodes.lengths())
    )
    numbers = np.arange(count)
    is_masked = (numbers[:, None] < numbers) | (numbers[:, None] > last_descendants)
    return PrefixTree(ranks, nodes, next_pieces, pieces, depths, is_masked)


def prefix_trees(translations: Sequence[list[int]]) -> Iterator[PrefixTree]:
    """Yield trees of a bounded size, which together have each translation once."""
    ranks: list[int] = []
    paths: list[list[int]] = []
    children: dict[tuple[int, int], int] = {}  # by a node and a piece
    for rank in sorted(range(len(translations)), key=translations.__getitem__):
        path = [0]
        for piece in translations[rank]:
            path.append(children.setdefault((path[-1], piece), len(children) + 1))
        ranks.append(rank)
        paths.append(path)
        if len(children) >= _MAX_NODES:
            yield _tree(translations, ranks, paths)
            ranks, paths, children = [], [], {}
    if ranks:
        yield _tree(translations, ranks, paths)
