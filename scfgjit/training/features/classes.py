"""Word classes for a second LM, by the exchange algorithm (Och 1999).

Each word in turn moves to the class under which a bigram model of classes likes the text best.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.jit import entry, in_runs, inline, kernel
from scfgjit.core.numbering import Numbering
from scfgjit.core.ragged import Ragged, starts_of
from scfgjit.core.structs import Struct, vector
from scfgjit.core.vocabulary import BEGIN

_PASSES = 10
_SETTLED = 0.01  # of the words move in the last pass
_LINES_AT_ONCE = 50_000
_TABLE = 1 << 16


class Neighbours(Struct):
    """On one side: each word's neighbours and their counts; the word in hand's, by class."""

    starts = vector(np.int64)
    words = vector(np.int32)
    counts = vector(np.int64)
    by_class = vector(np.int64)
    classes = vector(np.int32)  # those of `by_class` that are not 0
    class_count: int
    pairs = vector(np.int64)  # [neighbour's class * size + class]


class Exchange(Struct):
    size: int  # classes; the last holds only the sentence marker
    order = vector(np.int32)
    classes = vector(np.int32)  # per word
    counts = vector(np.int64)  # per word, and so is the next
    repeats = vector(np.int64)
    totals = vector(np.int64)  # per class, and so is the next
    gains = vector(np.float64)
    entropies = vector(np.float64)  # n ln n
    before: Neighbours
    after: Neighbours
    moves: int


@inline
def _n_log_n(work: Exchange, n: int) -> float:
    return work.entropies[n] if n < _TABLE else n * math.log(n)


@inline
def _rise(work: Exchange, count: int, more: int) -> float:
    return _n_log_n(work, count + more) - _n_log_n(work, count)


@kernel
def _gather(work: Exchange, side: Neighbours, word: int) -> None:
    for at in range(side.class_count):
        side.by_class[side.classes[at]] = 0
    side.class_count = 0
    for at in range(side.starts[word], side.starts[word + 1]):
        other = work.classes[side.words[at]]
        if side.by_class[other] == 0:
            side.classes[side.class_count] = other
            side.class_count += 1
        side.by_class[other] += side.counts[at]


@kernel
def _shift(work: Exchange, side: Neighbours, facing: Neighbours, own: int, sign: int) -> None:
    for at in range(side.class_count):
        other = side.classes[at]
        side.pairs[other * work.size + own] += sign * side.by_class[other]
        facing.pairs[own * work.size + other] += sign * side.by_class[other]


@kernel
def _put(work: Exchange, word: int, own: int, sign: int) -> None:
    _shift(work, work.before, work.after, own, sign)
    _shift(work, work.after, work.before, own, sign)
    work.before.pairs[own * (work.size + 1)] += sign * work.repeats[word]
    work.after.pairs[own * (work.size + 1)] += sign * work.repeats[word]
    work.totals[own] += sign * work.counts[word]


@kernel
def _add_gains(work: Exchange, side: Neighbours) -> None:
    for at in range(side.class_count):
        other = side.classes[at]
        row, count = other * work.size, side.by_class[other]
        for own in range(work.size - 1):
            if own != other:
                work.gains[own] += _rise(work, side.pairs[row + own], count)


@entry
def exchange(work: Exchange, first: int, end: int) -> None:
    before, after = work.before, work.after
    for turn in range(first, end):
        word = work.order[turn]
        _gather(work, before, word)
        _gather(work, after, word)
        best = old = work.classes[word]
        _put(work, word, old, -1)
        for own in range(work.size - 1):
            within = before.by_class[own] + after.by_class[own] + work.repeats[word]
            work.gains[own] = _rise(work, before.pairs[own * (work.size + 1)], within)
            work.gains[own] -= 2 * _rise(work, work.totals[own], work.counts[word])
        _add_gains(work, before)
        _add_gains(work, after)
        for own in range(work.size - 1):
            if work.gains[own] > work.gains[best] + 1e-6:
                best = own
        _put(work, word, best, 1)
        work.classes[word] = best
        work.moves += best != old


def _bigrams(text: Ragged) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """First words, second words and counts. One marker stands between sentences."""
    numbering, counts = Numbering(), np.zeros(0, np.int64)
    for first in range(0, len(text), _LINES_AT_ONCE):
        run = text.run(first, first + _LINES_AT_ONCE)
        words = np.insert(run.values, run.starts, BEGIN).astype(np.int64)
        more = np.bincount(numbering.of(words[:-1] << 32 | words[1:]), minlength=len(counts))
        counts = np.pad(counts, (0, len(more) - len(counts))) + more
    keys = numbering.table.keys.array
    return (keys >> 32).astype(np.int32), keys.astype(np.int32), counts


def new_exchange(text: Ragged, count: int) -> Exchange:
    """The most frequent words start in classes of their own, and the rest in one."""
    firsts, seconds, counts = _bigrams(text)
    length, size, differs = int(firsts.max()) + 1, count + 1, firsts != seconds
    frequencies = np.bincount(firsts, counts, length).astype(np.int64)
    order = np.argsort(-frequencies, kind="stable")
    order = order[(frequencies[order] > 0) & (order != BEGIN)]
    classes = np.full(length, count, np.int32)
    classes[order] = np.minimum(np.arange(len(order)), count - 1)
    pairs = np.bincount(classes[firsts] * size + classes[seconds], counts, size * size)

    def side(words: np.ndarray, others: np.ndarray, pairs: np.ndarray) -> Neighbours:
        rows = np.flatnonzero(differs)[np.argsort(words[differs], kind="stable")]
        return Neighbours(
            starts=starts_of(np.bincount(words[differs], minlength=length)), words=others[rows],
            counts=counts[rows], by_class=np.zeros(size, np.int64),
            classes=np.zeros(size, np.int32), pairs=pairs.astype(np.int64).ravel(),
        )  # fmt: skip

    return Exchange(
        size=size, order=order, classes=classes, counts=frequencies, gains=np.zeros(size),
        repeats=np.bincount(firsts, counts * ~differs, length).astype(np.int64),
        totals=np.bincount(classes, frequencies, size).astype(np.int64),
        entropies=np.array([n and n * math.log(n) for n in range(_TABLE)]),
        before=side(seconds, firsts, pairs),
        after=side(firsts, seconds, pairs.reshape(size, size).T),
    )  # fmt: skip


def word_classes(text: Ragged, count: int) -> np.ndarray:
    """For each word, the most frequent one of its class. A word that the text lacks is its own."""
    work = new_exchange(text, count)
    order, classes = work.order.array, work.classes.array
    for _ in range(_PASSES):
        work.moves = 0
        in_runs(exchange, work, len(order))
        if work.moves <= _SETTLED * len(order):
            break
    heads, seen_as = np.zeros(work.size, np.int32), np.arange(len(classes), dtype=np.int32)
    heads[classes[order[::-1]]] = order[::-1]  # the last write wins
    seen_as[order] = heads[classes[order]]
    return seen_as
