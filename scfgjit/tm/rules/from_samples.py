"""Makes rules for a line's phrases from their latest occurrences in the learned pairs.

These are rules on demand, as in Lopez (2008): nothing is extracted when a pair is learned, and a
sample of a phrase's occurrences gives both its translations and their relative frequencies. Here
the sample is the latest few, and each weighs less than the one after it, so that a correction
prevails over what was learned before.
"""

from __future__ import annotations

from scfgjit.core.jit import kernel
from scfgjit.core.structs import NONE, Struct, record, scratch
from scfgjit.tm.learned_index import latest_occurrence
from scfgjit.tm.nearest import NearestSearch, is_hidden
from scfgjit.tm.rules.drafts import Drafts, finish_draft, translation_of, write_phrase
from scfgjit.tm.stored import open_pair
from scfgjit.tm.stored_index import bigram_key, word_key

MAX_PHRASE_LENGTH = 6  # source tokens
MAX_TRANSLATION_LENGTH = 16  # target tokens
SAMPLE_SIZE = 16
DECAY = 0.88
LOOSE_WEIGHT = 0.5  # of a translation that takes in a neighbouring target word without links


class PhraseSampler(Struct):
    """The workspace of `add_sampled_rules`."""

    search: NearestSearch
    drafts: Drafts
    # Per length, for the phrases that start at the current word: the weight of their occurrences
    # so far, and the weight for the next one.
    phrases = scratch(record(total="f8", next_weight="f8"), 1 << 3)
    # The translations of those phrases, with an entry for each occurrence.
    seen = scratch(record(draft="i4", length="i4", count="f4", weight="f4"), 1 << 8)


@kernel
def _note_translation(
    sampler: PhraseSampler, pair: int, start: int, end: int, low: int, high: int, count: float
) -> None:
    write_phrase(sampler.drafts, start, end, low, high)
    draft = finish_draft(sampler.drafts, pair, 0.0)
    seen = sampler.seen.new()
    seen.draft, seen.length, seen.count = draft, end - start, count
    seen.weight = count * sampler.phrases[end - start].next_weight


@kernel
def _note_occurrence(sampler: PhraseSampler, pair: int, start: int, end: int) -> None:
    """Count a source span of the open pair, with its translations if it has any."""
    spans = sampler.drafts.pair.target_spans
    low, high = translation_of(sampler.drafts, start, end)
    if low != NONE and high - low <= MAX_TRANSLATION_LENGTH:
        _note_translation(sampler, pair, start, end, low, high, 1.0)
        if low and not spans[low - 1].high:
            _note_translation(sampler, pair, start, end, low - 1, high, LOOSE_WEIGHT)
        if high < len(spans) and not spans[high].high:
            _note_translation(sampler, pair, start, end, low, high + 1, LOOSE_WEIGHT)
    phrase = sampler.phrases[end - start]
    phrase.total += phrase.next_weight
    phrase.next_weight *= DECAY


@kernel
def _sample(sampler: PhraseSampler, key: int, start: int, shortest: int, longest: int) -> None:
    """Note the phrases of these lengths from `start` on, in the latest occurrences of a key."""
    search, pair = sampler.search, sampler.drafts.pair
    index = search.pairs.learned
    occurrence = latest_occurrence(index, key)
    for _ in range(SAMPLE_SIZE):
        if occurrence == NONE:
            return
        found = index.occurrences[occurrence]
        occurrence = found.earlier
        number = len(search.pairs.stored.pairs.starts) + found.pair
        if index.is_current[found.pair] and not is_hidden(search, number):
            open_pair(search.pairs, number, pair)
            for length in range(shortest, min(longest, len(pair.source) - found.position) + 1):
                if pair.source[found.position + length - 1] != search.words[start + length - 1]:
                    break
                _note_occurrence(sampler, number, found.position, found.position + length)


@kernel
def add_sampled_rules(sampler: PhraseSampler, start: int, end: int) -> None:
    """Add the rules for the phrases of the sentence from `start` up to `end`."""
    words, rules, seen = sampler.search.words, sampler.drafts.rules, sampler.seen
    sampler.phrases.resize(MAX_PHRASE_LENGTH + 1)
    for first in range(start, end):
        if words[first] == NONE:
            continue
        seen.resize(0)
        for length in range(len(sampler.phrases)):
            sampler.phrases[length].total, sampler.phrases[length].next_weight = 0.0, 1.0
        _sample(sampler, word_key(words[first]), first, 1, 1)
        if first + 1 < end and words[first + 1] != NONE:
            key = bigram_key(words[first], words[first + 1])
            _sample(sampler, key, first, 2, min(MAX_PHRASE_LENGTH, end - first))
        for at in range(len(seen)):  # The line may have had the same phrase before.
            rules[seen[at].draft].occurrences = rules[seen[at].draft].share = 0.0
        for at in range(len(seen)):
            rules[seen[at].draft].occurrences += seen[at].count
            rules[seen[at].draft].share += seen[at].weight / sampler.phrases[seen[at].length].total
