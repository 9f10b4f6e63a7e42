"""A line that is too long or too hard to search whole, as a row of pieces."""

from __future__ import annotations

import functools
import heapq
from collections.abc import Iterator

from scfgjit.results.derivation import Derivation, Explanation, Gap, add_features
from scfgjit.results.translation import Translation

_SENTENCE_ENDS = frozenset(".?!।。？！؟")


def cut(words: list[str], most: int) -> Iterator[list[str]]:
    """After the end of a sentence where there is one."""
    start = 0
    while start < len(words):
        end = start + most
        if end < len(words):
            ends = (at for at in range(end, start, -1) if words[at - 1] in _SENTENCE_ENDS)
            end = next(ends, end)
        yield words[start:end]
        start = end


def _explain_in_a_row(parts: list[Translation]) -> Explanation:
    own = [part._explain() for part in parts]  # fresh trees, since their spans are about to move
    gaps: list[str] = [Gap(f"[{part.derivation.label},{k}]") for k, part in enumerate(own, 1)]
    root = Derivation("LINE", (0, sum(len(part.words) for part in own)), gaps, list(gaps), {})
    features: dict[str, float] = {}
    words: list[str] = []
    alignment, written = [], 0
    for part in own:
        add_features(features, part.features)
        for node in part.derivation.walk():
            node.span = (node.span[0] + len(words), node.span[1] + len(words))
        root.children.append(part.derivation)
        alignment += [(len(words) + source, written + target) for source, target in part.alignment]
        words += part.words
        written += part.length
    return Explanation(features, root, alignment, written, words, own[0].weights)


def _best_rows(lists: list[list[Translation]]) -> Iterator[list[Translation]]:
    """The ways to pick one translation from each list, best first."""
    heap: list[tuple[float, tuple[tuple[int, int], ...]]] = [(0.0, ())]  # the picks that are not 0
    while heap:
        loss, changes = heapq.heappop(heap)
        picks = dict(changes)
        yield [options[picks.get(at, 0)] for at, options in enumerate(lists)]
        for at in range(max(picks, default=0), len(lists)):
            if (pick := picks.get(at, 0) + 1) < len(lists[at]):
                more = lists[at][pick - 1].score - lists[at][pick].score
                heapq.heappush(heap, (loss + more, tuple((picks | {at: pick}).items())))


def joined(lists: list[list[Translation]], k: int, distinct: bool) -> list[Translation]:
    """The k best translations of the line, from those of each piece."""
    translations, texts = [], set()
    for row in _best_rows(lists):
        text = " ".join(part.text for part in row if part.text)
        if not (distinct and text in texts):
            texts.add(text)
            explain = functools.partial(_explain_in_a_row, row)
            translations.append(Translation(text, sum(part.score for part in row), explain))
        if len(translations) == k:
            break
    return translations
