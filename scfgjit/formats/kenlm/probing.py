"""The probing tables, which store only a hash of each n-gram.

The words can be found again, as both ends of an n-gram are (n-1)-grams that overlap: a kernel
tries each such pair against the table. That takes time in the square of the vocabulary.
"""

from __future__ import annotations

import logging
import math

import numpy as np

from scfgjit.core.jit import entry
from scfgjit.core.keys import KeyTable, find
from scfgjit.core.ngram_table import Ngrams, NgramTable
from scfgjit.core.numbering import Numbering
from scfgjit.core.structs import NONE, Struct, record, vector
from scfgjit.formats.kenlm.layout import Damaged, Layout

_OF_SUFFIX, _OF_WORD = np.uint64(8978948897894561157), np.uint64(17894857484156487943)
_WITH_REST_COSTS = 1
_TRIES_PER_CALL = 1 << 27  # Ctrl-C gets through between calls
_TRIES_PER_SECOND = 2e8
_FILTER_BITS_PER_KEY = 32

_SUFFIX = record(term="i8", first="i4", end="i4")  # the range of its possible prefixes


class _Search(Struct):
    table: KeyTable
    filter = vector(np.uint8)  # a bit for the top bits of each key
    shift: int
    suffixes = vector(_SUFFIX)
    prefix_terms = vector(np.int64)
    found = vector(record(suffix="i4", prefix="i4"))  # per key
    done: int


@entry
def _try_pairs(search: _Search) -> None:
    tries, shift, mask = 0, search.shift, 8 * len(search.filter) - 1
    while search.done < len(search.suffixes) and tries < _TRIES_PER_CALL:
        suffix = search.suffixes[search.done]
        term = suffix.term
        for prefix in range(suffix.first, suffix.end):
            key = term ^ search.prefix_terms[prefix]
            bit = key >> shift & mask
            if search.filter[bit >> 3] >> (bit & 7) & 1:
                number = find(search.table, key)
                if number != NONE:
                    search.found[number].suffix = search.done
                    search.found[number].prefix = prefix
        tries += suffix.end - suffix.first
        search.done += 1


def _buckets(layout: Layout, count: int) -> int:
    if not 1 <= layout.multiplier <= 1e3:
        raise Damaged("its header makes no sense")
    return max(count + 1, int(np.float32(layout.multiplier) * np.float32(count)))


def _found_by_lookup(buckets: np.ndarray) -> np.ndarray:
    """The table's entries. Of a repeated key, a lookup meets the one nearest its home."""
    places = np.flatnonzero(buckets["key"])
    keys = buckets["key"][places]
    in_order = np.sort(keys)
    if (in_order[1:] != in_order[:-1]).all():
        return np.asarray(buckets[places])
    distances = (places - (keys % np.uint64(len(buckets))).astype(np.int64)) % len(buckets)
    places = places[np.argsort(distances)]
    return np.asarray(buckets[places[np.unique(buckets["key"][places], return_index=True)[1]]])


def _ends_of(
    keys: np.ndarray, shorter: np.ndarray, first_words: np.ndarray, ends: np.ndarray
) -> np.ndarray:
    """Each key's suffix and prefix among the `shorter` keys, whose own are in `ends`."""
    terms = (first_words.astype(np.uint64) + np.uint64(1)) * _OF_WORD
    prefixes = np.lexsort((terms, ends[0]))  # sorted terms walk the filter in order
    suffixes = np.zeros(len(shorter), _SUFFIX)
    suffixes["term"] = (shorter * _OF_SUFFIX).view(np.int64)
    for field, side in (("first", "left"), ("end", "right")):
        suffixes[field] = np.searchsorted(ends[0][prefixes], ends[1], side)  # type: ignore[call-overload]
    seconds = (suffixes["end"] - suffixes["first"]).sum(dtype=float) / _TRIES_PER_SECOND
    if seconds > 10:
        logging.getLogger("scfgjit").info(
            f"finding the n-grams of a probing file, about {seconds:.0f} s for this order; "
            "`compile` the model to do that only once"
        )
    bits = max(3, math.ceil(math.log2(_FILTER_BITS_PER_KEY * len(keys) + 1)))
    tops, marks = keys >> np.uint64(64 - bits), np.zeros(1 << bits - 3, np.uint8)
    np.bitwise_or.at(marks, tops >> np.uint64(3), (1 << (tops & np.uint64(7))).astype(np.uint8))
    numbering = Numbering()
    numbering.of(keys.view(np.int64))
    search = _Search(
        table=numbering.table, filter=marks, shift=64 - bits, suffixes=suffixes,
        prefix_terms=terms[prefixes].view(np.int64),
    )  # fmt: skip
    search.found.assign(np.full(len(keys), NONE, search.found.dtype))
    while search.done < len(suffixes):
        _try_pairs(search)
    found = search.found.array
    if (found["suffix"] == NONE).any():
        raise Damaged("one of its n-grams has no context")
    return np.array([found["suffix"], prefixes[found["prefix"]]])


def list_probing(layout: Layout) -> NgramTable:
    counts = layout.counts
    values = [("probability", "<f4"), ("backoff", "<f4"), ("rest", "<f4")]
    values = values[: 2 + (layout.kind == _WITH_REST_COSTS)]
    word_count = int(layout.take("<u4", 2)[1])
    layout.take("V12", _buckets(layout, counts[0]))  # the words' hashes
    entries = layout.take(values, counts[0] + 1)[:word_count]
    words, keys = (
        np.arange(len(entries), dtype=np.int32)[:, None],
        np.arange(len(entries), dtype="u8"),
    )
    table = [Ngrams(words, -np.abs(entries["probability"]), entries["backoff"])]
    ends = np.zeros((2, len(keys)), np.int64)
    for order, count in enumerate(counts[1:], 2):
        is_top = order == len(counts)
        entries = layout.take(
            [("key", "<u8"), *values[: 1 if is_top else 3]], _buckets(layout, count)
        )
        entries = _found_by_lookup(entries)
        shorter, keys = keys, entries["key"].copy()
        ends = _ends_of(keys, shorter, words[:, 0], ends)
        words = np.column_stack([words[ends[1], 0], words[ends[0]]])
        backoff = np.zeros(len(keys), np.float32) if is_top else entries["backoff"]
        table.append(Ngrams(words, -np.abs(entries["probability"]), backoff))
    return table
