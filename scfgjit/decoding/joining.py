"""Joins the k-best lists of a line's chunks into the k-best list of the line.

A *chunk* is a stretch of a line that was searched alone. The chunks are independent, so a
candidate for the line is any choice of one candidate from each, and its score is their sum.

The lists are usually sorted by score, and then so is the joined list. Minimum Bayes risk reorders a
list and leaves its scores unsorted. The joined list then still starts with the first candidate of
each list, but the rest is only roughly in the order of the scores.
"""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from scfgjit.core.structs import NONE
from scfgjit.decoding.kbest_list import ChunkDerivation, KBestList
from scfgjit.search.options import OutputOptions

TextOf = Callable[[Sequence[ChunkDerivation]], str]  # gives the output of a candidate's derivations

# If chunks are alike, countless combinations give the same text. The search for distinct texts
# gives up after this many combinations for each text wanted, plus a fixed number of spare ones.
_COMBINATIONS_PER_TEXT = 8
_SPARE_COMBINATIONS = 1000


def _best_combinations(lists: Sequence[KBestList]) -> Iterator[list[int]]:
    """Yield the ways to pick one candidate from each list, as a rank for each list.

    The first is rank 0 of each list. If the lists are sorted by score, the rest come best first.
    """
    # A heap entry is a combination's loss in score against the first combination, and the pairs
    # (index of a list, rank) where its rank is not 0. With unsorted lists, a loss can be negative.
    heap: list[tuple[float, tuple[tuple[int, int], ...]]] = [(0.0, ())]
    while heap:
        loss, changes = heapq.heappop(heap)
        ranks = dict(changes)
        yield [ranks.get(index, 0) for index in range(len(lists))]
        # Changing only the last changed list or a later one reaches each combination once.
        for index in range(max(ranks, default=0), len(lists)):
            scores, rank = lists[index].scores, ranks.get(index, 0) + 1
            if rank < len(scores):
                further_loss = scores[rank - 1] - scores[rank]
                heapq.heappush(heap, (loss + further_loss, tuple((ranks | {index: rank}).items())))


def join_lists(lists: Sequence[KBestList], options: OutputOptions, text_of: TextOf) -> KBestList:
    """Return the k best concatenations of one candidate from each list."""
    if len(lists) == 1:
        return lists[0]
    joined = KBestList([chunk for kbest in lists for chunk in kbest.chunks], [], [])
    kept: list[list[int]] = []  # the ranks of each combination in `joined`
    texts: set[str] = set()
    limit = _COMBINATIONS_PER_TEXT * options.k + _SPARE_COMBINATIONS
    for ranks in itertools.islice(_best_combinations(lists), limit):
        choices = list(zip(lists, ranks))
        if options.distinct:
            derivations = (kbest.derivations(rank) for kbest, rank in choices)
            text = text_of(list(itertools.chain(*derivations)))
            if text in texts:
                continue
            texts.add(text)
        kept.append(ranks)
        joined.picks.append(tuple(pick for kbest, rank in choices for pick in kbest.picks[rank]))
        joined.scores.append(sum(kbest.scores[rank] for kbest, rank in choices))
        if lists[0].token_confidences:
            rows = (kbest.token_confidences[rank] for kbest, rank in choices)
            joined.token_confidences.append(list(itertools.chain(*rows)))
        if len(kept) == options.k:
            break
    for kbest, ranks_in_list in zip(lists, zip(*kept)):
        for name, values in kbest.columns.items():
            joined.columns[name] = joined.columns.get(name, 0.0) + values[list(ranks_in_list)]
    return joined


def concatenate_lists(first: KBestList, second: KBestList) -> KBestList:
    """Return the candidates of one list followed by those of another, which shares no chunk."""
    # The result has the chunks of both. A candidate skips the other list's, by picking NONE.
    picks = [(*row, *[NONE] * len(second.chunks)) for row in first.picks]
    picks += [(*[NONE] * len(first.chunks), *row) for row in second.picks]
    columns = {
        name: np.concatenate(
            [kbest.columns.get(name, np.zeros(len(kbest))) for kbest in (first, second)]
        )
        for name in first.columns | second.columns
    }
    return KBestList(
        first.chunks + second.chunks,
        picks,
        first.scores + second.scores,
        columns,
        first.token_confidences + second.token_confidences,
        first.outputs + second.outputs,
    )


def insert_alternative(
    kbest: KBestList, other: KBestList, options: OutputOptions, text_of: TextOf
) -> KBestList:
    """Return `kbest` with the best candidate of `other` in the place that its score earns.

    The two lists translate different paths of one lattice, so they share no chunk.
    """
    other = other.first(1)
    merged = concatenate_lists(kbest, other)
    # The new candidate is last in `merged`. Move it before the first one with a lower score.
    ranks = list(range(len(kbest)))
    worse = (rank for rank in ranks if kbest.scores[rank] < other.scores[0])
    ranks.insert(next(worse, len(ranks)), len(kbest))
    if options.distinct:
        ranks = first_of_each_text(ranks, [text_of(merged.derivations(rank)) for rank in ranks])
    return merged.take(ranks[: options.k])


def first_of_each_text(ranks: Sequence[int], texts: Sequence[str]) -> list[int]:
    """Return the first of the ranks with each text. `texts[i]` is the text of `ranks[i]`."""
    first_ranks: dict[str, int] = {}
    for rank, text in zip(ranks, texts):
        first_ranks.setdefault(text, rank)
    return list(first_ranks.values())
