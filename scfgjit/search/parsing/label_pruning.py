"""Drops the labels of a span that no good derivation is likely to use.

This is the first pass's only pruning. A *virtual* label is one that binarization made up, and all
others are *real*. Both functions work on the span that is being filled: `first_pass.cell_labels`
lists its labels, and `first_pass.best` has their inside scores.
"""

from __future__ import annotations

import math

from scfgjit.core.heap import pop, push
from scfgjit.core.jit import inline, kernel
from scfgjit.grammar.trie import outside_estimate_of
from scfgjit.search.parsing.forest import FirstPass, is_real
from scfgjit.search.parsing.input_arcs import span_length

# A span of fewer positions keeps more labels, in inverse proportion. Such spans are few, and the
# rules above them are choosier about labels.
_LONG_SPAN = 15


@inline
def label_limit(first_pass: FirstPass, start: int, end: int) -> float:
    """Return how many real labels translation rules may give to a span.

    There is no limit on a single position. Nor is there on a span from the start of the sentence,
    where the goal or the glue may need one particular label.
    """
    length = span_length(first_pass.matcher.arcs, start, end)
    if start <= 1 or length == 1:  # `<s>` is position 0, so the first word starts at 1.
        return math.inf
    return first_pass.long_span_labels * max(_LONG_SPAN / length, 1.0)


@kernel
def keep_best_real_labels(first_pass: FirstPass, count: int) -> None:
    """Drop all but the `count` real labels with the best scores.

    A syntax grammar can give almost any label to a long span, and each costs as much work as the
    best. Yet the best derivation nearly always uses one of the first few.
    """
    best, cell_labels, heap = first_pass.best, first_pass.cell_labels, first_pass.heap
    heap.entries.resize(0)
    virtual_count = 0
    for at in range(len(cell_labels)):
        label = cell_labels[at]
        if is_real(first_pass.forest, label):
            push(heap, best[label], label)
        else:
            cell_labels[virtual_count] = label
            virtual_count += 1
    cell_labels.resize(virtual_count)
    for _ in range(min(count, len(heap.entries))):
        cell_labels.append(pop(heap))
    while len(heap.entries):
        best[pop(heap)] = -math.inf
        first_pass.has_dropped_labels = 1


@kernel
def drop_hopeless_virtual_labels(first_pass: FirstPass) -> None:
    """Drop the cell's virtual labels that trail its best label by the threshold.

    A virtual label's inside score does not include the score of the rule that it is part of. So its
    *outlook*, an outside estimate, is added before the comparison (Chung, Fang & Gildea 2011,
    section 3.2). A real label has an infinite outlook, and always survives.
    """
    grammar, best, cell_labels = first_pass.costs.grammar, first_pass.best, first_pass.cell_labels
    best_estimate = -math.inf
    for at in range(len(cell_labels)):
        outlook = outside_estimate_of(grammar, cell_labels[at])
        estimate = best[cell_labels[at]] + (0.0 if outlook == math.inf else outlook)
        best_estimate = max(best_estimate, estimate)
    floor = best_estimate - first_pass.forest.threshold
    kept = 0
    for at in range(len(cell_labels)):
        label = cell_labels[at]
        if best[label] + outside_estimate_of(grammar, label) >= floor:
            cell_labels[kept] = label
            kept += 1
        else:
            best[label] = -math.inf
    cell_labels.resize(kept)
