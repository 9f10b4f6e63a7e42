"""The optional feature `classes`: a second language model, over word classes.

The classes come from the exchange algorithm (Och 1999), as in mkcls. Each word in turn moves to
the class that gives the text the highest likelihood under a bigram model of classes. Up to a
constant, that log likelihood is

    sum of n ln n over the counts of class bigrams  -  2 * sum of n ln n over the counts of classes

A class has no symbol of its own: the LM sees each word as the most frequent word of its class.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.jit import call_in_runs, entry, inline, kernel
from scfgjit.core.numbering import Numbering
from scfgjit.core.ragged import Ragged, starts_from_lengths
from scfgjit.core.recipe import LanguageModel
from scfgjit.core.structs import Struct, vector
from scfgjit.core.vocabulary import BEGIN
from scfgjit.formats.configs.blueprint import Blueprint
from scfgjit.training.features.base import ExtraLm, OptionalFeature
from scfgjit.training.settings import MANY_WORDS

# With less text, the class LM takes a fifth of the model's file and a quarter of its time.
_MIN_LM_WORDS = 250_000
_CLASS_COUNT = 200
_LM_ORDER = 6
_PRUNING_FOR_MANY_WORDS = (0, 0, 1, 1, 2)  # count thresholds by order, as for `--lm-prune`
_RELATIVE_WEIGHT = 0.2  # the class LM's initial weight, as a multiple of the main LM's

_MAX_PASSES = 10
_SETTLED_SHARE = 0.01  # clustering stops after a pass that moves at most this share of the words
_MIN_GAIN = 1e-6  # a smaller gain may be a rounding error, and moves no word
_LINES_AT_ONCE = 50_000  # bounds the temporary arrays while bigrams are counted
_TABULATED_COUNTS = 1 << 16  # n ln n is looked up for counts below this


class Classes(OptionalFeature):
    """Adds the LM `ClassModel`, if there is enough LM text and its words are not split."""

    has_extra_lm = True

    def applies(self) -> bool:
        raw = self.texts.raw
        if raw is not None and raw.recipe.target.uses_subwords:
            return False
        return len(self.texts.lm_text.values) >= _MIN_LM_WORDS

    def extend_blueprint(self, blueprint: Blueprint) -> None:
        recipe = blueprint.recipe
        recipe.lms.append(LanguageModel("ClassModel", scale=math.log(10), is_class_lm=True))
        recipe.weights["ClassModel"] = _RELATIVE_WEIGHT * recipe.weights["LanguageModel"]

    def extra_lm(self, word_ids: np.ndarray) -> ExtraLm:
        text = self.texts.lm_text
        prune = _PRUNING_FOR_MANY_WORDS if len(text.values) > MANY_WORDS else ()
        return ExtraLm(word_ids[class_representatives(text, _CLASS_COUNT)], _LM_ORDER, prune)


FEATURE = Classes


class Neighbours(Struct):
    """The bigram counts of the text, seen from one side: the words before a word, or after it."""

    # Word w has the neighbours words[starts[w]:starts[w + 1]]. It is never its own neighbour.
    starts = vector(np.int64)
    words = vector(np.int32)
    counts = vector(np.int64)  # of the bigram with each of `words`
    # The neighbours of the word that is being moved, summed by their class.
    count_by_class = vector(np.int64)
    seen_classes = vector(np.int32)  # the classes whose `count_by_class` is not 0
    seen_count: int  # how many of `seen_classes` are in use
    # The counts of class bigrams, as a flat matrix: [neighbour's class * class_count + word's
    # class]. The matrices of the two sides are each other's transposes.
    class_bigrams = vector(np.int64)


class Clustering(Struct):
    """The state of the exchange algorithm."""

    class_count: int  # including the last class, which holds only the sentence marker
    words_by_frequency = vector(np.int32)  # the words that may move, the most frequent first
    word_classes = vector(np.int32)
    word_counts = vector(np.int64)
    word_repeats = vector(np.int64)  # per word, how often it follows itself
    class_totals = vector(np.int64)  # per class, the count of its words
    gains = vector(np.float64)  # per class, the gain in log likelihood if the word joins it
    n_log_n = vector(np.float64)  # for each n below `_TABULATED_COUNTS`
    before: Neighbours
    after: Neighbours
    moves: int  # words that have changed class


@inline
def _n_log_n(clustering: Clustering, n: int) -> float:
    return clustering.n_log_n[n] if n < _TABULATED_COUNTS else n * math.log(n)


@inline
def _rise(clustering: Clustering, count: int, added: int) -> float:
    """Return how much n ln n rises when a count grows by `added`."""
    return _n_log_n(clustering, count + added) - _n_log_n(clustering, count)


@kernel
def _sum_neighbours_by_class(clustering: Clustering, side: Neighbours, word: int) -> None:
    """Fill `count_by_class` and `seen_classes` for a word, in place of the previous word's."""
    for at in range(side.seen_count):
        side.count_by_class[side.seen_classes[at]] = 0
    side.seen_count = 0
    for at in range(side.starts[word], side.starts[word + 1]):
        neighbour_class = clustering.word_classes[side.words[at]]
        if side.count_by_class[neighbour_class] == 0:
            side.seen_classes[side.seen_count] = neighbour_class
            side.seen_count += 1
        side.count_by_class[neighbour_class] += side.counts[at]


@kernel
def _update_bigrams(
    clustering: Clustering, side: Neighbours, opposite: Neighbours, word_class: int, sign: int
) -> None:
    """Add or subtract the current word's bigrams on one side, in both sides' class matrices."""
    for at in range(side.seen_count):
        neighbour_class = side.seen_classes[at]
        change = sign * side.count_by_class[neighbour_class]
        side.class_bigrams[neighbour_class * clustering.class_count + word_class] += change
        opposite.class_bigrams[word_class * clustering.class_count + neighbour_class] += change


@kernel
def _update_class(clustering: Clustering, word: int, word_class: int, sign: int) -> None:
    """Add the current word's counts to a class (`sign` 1), or take them out of it (-1)."""
    _update_bigrams(clustering, clustering.before, clustering.after, word_class, sign)
    _update_bigrams(clustering, clustering.after, clustering.before, word_class, sign)
    diagonal = word_class * (clustering.class_count + 1)
    clustering.before.class_bigrams[diagonal] += sign * clustering.word_repeats[word]
    clustering.after.class_bigrams[diagonal] += sign * clustering.word_repeats[word]
    clustering.class_totals[word_class] += sign * clustering.word_counts[word]


@kernel
def _add_neighbour_gains(clustering: Clustering, side: Neighbours) -> None:
    """Add to each class's gain the effect of the word's bigrams with other classes on one side."""
    for at in range(side.seen_count):
        neighbour_class = side.seen_classes[at]
        row = neighbour_class * clustering.class_count
        count = side.count_by_class[neighbour_class]
        for candidate in range(clustering.class_count - 1):
            if candidate != neighbour_class:
                bigrams = side.class_bigrams[row + candidate]
                clustering.gains[candidate] += _rise(clustering, bigrams, count)


@entry
def exchange(clustering: Clustering, first: int, end: int) -> None:
    """Move each of `words_by_frequency[first:end]` to its best class."""
    before, after = clustering.before, clustering.after
    gains = clustering.gains
    for turn in range(first, end):
        word = clustering.words_by_frequency[turn]
        _sum_neighbours_by_class(clustering, before, word)
        _sum_neighbours_by_class(clustering, after, word)
        best_class = old_class = clustering.word_classes[word]
        _update_class(clustering, word, old_class, -1)
        # Bigrams within the candidate class all land on one cell, so they are scored together.
        for candidate in range(clustering.class_count - 1):
            within = before.count_by_class[candidate] + after.count_by_class[candidate]
            within += clustering.word_repeats[word]
            diagonal = candidate * (clustering.class_count + 1)
            gains[candidate] = _rise(clustering, before.class_bigrams[diagonal], within)
            class_total = clustering.class_totals[candidate]
            gains[candidate] -= 2 * _rise(clustering, class_total, clustering.word_counts[word])
        _add_neighbour_gains(clustering, before)
        _add_neighbour_gains(clustering, after)
        for candidate in range(clustering.class_count - 1):
            if gains[candidate] > gains[best_class] + _MIN_GAIN:
                best_class = candidate
        _update_class(clustering, word, best_class, 1)
        clustering.word_classes[word] = best_class
        clustering.moves += best_class != old_class


def _count_bigrams(text: Ragged) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the first word, the second word and the count of each distinct bigram.

    A single marker, `BEGIN`, stands between sentences and at both ends of the text.
    """
    bigram_ids = Numbering()
    counts = np.zeros(0, np.int64)
    for first in range(0, len(text), _LINES_AT_ONCE):
        batch = text.row_range(first, first + _LINES_AT_ONCE)
        words = np.insert(batch.values, batch.starts, BEGIN).astype(np.int64)
        bigrams = bigram_ids.intern(words[:-1] << 32 | words[1:])
        batch_counts = np.bincount(bigrams, minlength=len(counts))
        counts = np.pad(counts, (0, len(batch_counts) - len(counts))) + batch_counts
    keys = bigram_ids.table.keys.array
    return (keys >> 32).astype(np.int32), keys.astype(np.int32), counts


def initial_clustering(text: Ragged, class_count: int) -> Clustering:
    """Return a clustering with the most frequent words in a class each, and the rest in one."""
    firsts, seconds, counts = _count_bigrams(text)
    word_count = int(firsts.max()) + 1  # of word ids
    size = class_count + 1  # the sentence marker has a class to itself
    is_repeat = firsts == seconds
    frequencies = np.bincount(firsts, counts, word_count).astype(np.int64)
    by_frequency = np.argsort(-frequencies, kind="stable")
    by_frequency = by_frequency[(frequencies[by_frequency] > 0) & (by_frequency != BEGIN)]
    classes = np.full(word_count, class_count, np.int32)
    classes[by_frequency] = np.minimum(np.arange(len(by_frequency)), class_count - 1)
    class_bigrams = np.bincount(classes[firsts] * size + classes[seconds], counts, size * size)

    def side(words: np.ndarray, neighbours: np.ndarray, matrix: np.ndarray) -> Neighbours:
        """Group the bigrams by `words`, leaving out those of a word with itself."""
        bigrams = np.flatnonzero(~is_repeat)[np.argsort(words[~is_repeat], kind="stable")]
        return Neighbours(
            starts=starts_from_lengths(np.bincount(words[~is_repeat], minlength=word_count)),
            words=neighbours[bigrams],
            counts=counts[bigrams],
            count_by_class=np.zeros(size, np.int64),
            seen_classes=np.zeros(size, np.int32),
            class_bigrams=matrix.astype(np.int64).ravel(),
        )

    return Clustering(
        class_count=size,
        words_by_frequency=by_frequency,
        word_classes=classes,
        word_counts=frequencies,
        word_repeats=np.bincount(firsts, counts * is_repeat, word_count).astype(np.int64),
        class_totals=np.bincount(classes, frequencies, size).astype(np.int64),
        gains=np.zeros(size),
        n_log_n=np.array([0.0, *(n * math.log(n) for n in range(1, _TABULATED_COUNTS))]),
        before=side(seconds, firsts, class_bigrams),
        after=side(firsts, seconds, class_bigrams.reshape(size, size).T),
    )


def class_representatives(text: Ragged, class_count: int) -> np.ndarray:
    """Cluster the words of a text, and return for each word id the commonest word of its class.

    A word that does not occur in the text represents itself.
    """
    clustering = initial_clustering(text, class_count)
    words = clustering.words_by_frequency.array
    classes = clustering.word_classes.array
    for _ in range(_MAX_PASSES):
        clustering.moves = 0
        call_in_runs(exchange, clustering, len(words))  # on one range of words after another
        if clustering.moves <= _SETTLED_SHARE * len(words):
            break
    commonest_in_class = np.zeros(clustering.class_count, np.int32)
    # The last write to an index wins, so the words are written from the rarest to the commonest.
    commonest_in_class[classes[words[::-1]]] = words[::-1]
    representatives = np.arange(len(classes), dtype=np.int32)
    representatives[words] = commonest_in_class[classes[words]]
    return representatives
