"""Packs aligned sentence pairs into bytes, and unpacks one pair at a time for a kernel to work on.

A packed pair is a run of varints (grammar/varints.py): its source words, its target words and its
links, each list after its length. The links are sorted by source position. Each is stored as its
steps from the link before, which nearly always fit one byte:

    zigzag(target step) << 2 | min(source step, 3)      and the source step, if that is 3 or more
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import call_in_runs, entry, kernel
from scfgjit.core.limits import require_room
from scfgjit.core.rule_table import LINK_BITS
from scfgjit.core.structs import Struct, Vector, growing, part, record, scratch
from scfgjit.extraction.shard import Bitext
from scfgjit.grammar.varints import get_number, put_number

TARGET_MASK = (1 << LINK_BITS) - 1  # takes the target position from a link

_FAR_STEP = 3
_MAX_STORED_LENGTH = 255
# The half-open span of the words that a word is linked to. `high` is 0 if it has no link.
_LINKED_SPAN = record(low="i4", high="i4")


class PackedPairs(Struct):
    """Sentence pairs as word numbers and links. Compiled models store these fields."""

    data = growing(np.uint8, 1 << 12)
    starts = growing(np.uint32, 1 << 8)  # per pair, where it starts in `data`
    # Per pair, capped at 255. They let a search rank many pairs without touching `data`.
    source_lengths = growing(np.uint8, 1 << 8)

    def __len__(self) -> int:
        return len(self.starts)

    @staticmethod
    def of(bitext: Bitext) -> PackedPairs:
        packer = _Packer(bitext=bitext)
        packer.packed.data.reserve(3 * (len(bitext.source) + len(bitext.target)))
        call_in_runs(_pack_run, packer, len(bitext.source_starts) - 1)
        require_room("bytes of sentence pairs", len(packer.packed.data))
        return packer.packed


class OpenPair(Struct):
    """The pair that `unpack_source` or `unpack_pair` read last."""

    source = scratch(np.int32, 1 << 9)
    target = scratch(np.int32, 1 << 9)
    links = scratch(np.int32, 1 << 9)  # source position << LINK_BITS | target position
    source_spans = scratch(_LINKED_SPAN, 1 << 9)  # per source word
    target_spans = scratch(_LINKED_SPAN, 1 << 9)  # per target word


class _Packer(Struct):
    bitext: Bitext
    packed = part(PackedPairs)


@kernel
def _put_row(out: Vector, starts: Vector, words: Vector, row: int) -> None:
    put_number(out, starts[row + 1] - starts[row])
    for at in range(starts[row], starts[row + 1]):
        put_number(out, words[at])


@kernel
def pack_pair_of(packed: PackedPairs, bitext: Bitext, row: int) -> None:
    """Append one row of a bitext, whose links must be sorted."""
    out = packed.data
    source_length = bitext.source_starts[row + 1] - bitext.source_starts[row]
    packed.starts.append(len(out) & 0xFFFFFFFF)  # `PackedPairs.of` reports an overflow
    packed.source_lengths.append(min(source_length, _MAX_STORED_LENGTH))
    _put_row(out, bitext.source_starts, bitext.source, row)
    _put_row(out, bitext.target_starts, bitext.target, row)
    put_number(out, bitext.link_starts[row + 1] - bitext.link_starts[row])
    previous = 0
    for at in range(bitext.link_starts[row], bitext.link_starts[row + 1]):
        link = bitext.links[at]
        source_step = (link >> LINK_BITS) - (previous >> LINK_BITS)
        target_step = (link & TARGET_MASK) - (previous & TARGET_MASK)
        zigzag = 2 * target_step if target_step >= 0 else -2 * target_step - 1
        put_number(out, zigzag << 2 | min(source_step, _FAR_STEP))
        if source_step >= _FAR_STEP:
            put_number(out, source_step)
        previous = link


@entry
def _pack_run(packer: _Packer, first: int, end: int) -> None:
    for row in range(first, end):
        pack_pair_of(packer.packed, packer.bitext, row)


@kernel
def _get_row(data: Vector, at: int, words: Vector) -> int:
    """Replace `words` by the row at `at`, and return the offset that follows it."""
    words.resize(0)
    length, at = get_number(data, at)
    for _ in range(length):
        word, at = get_number(data, at)
        words.append(word)
    return at


@kernel
def unpack_source(packed: PackedPairs, number: int, pair: OpenPair) -> int:
    """Fill `pair.source` alone, and return the offset of the pair's target."""
    return _get_row(packed.data, packed.starts[number], pair.source)


@kernel
def _clear_spans(spans: Vector, length: int) -> None:
    spans.resize(length)
    for at in range(length):
        spans[at].low, spans[at].high = TARGET_MASK, 0


@kernel
def unpack_pair(packed: PackedPairs, number: int, pair: OpenPair) -> None:
    """Fill all the fields of `pair`."""
    data = packed.data
    at = _get_row(data, unpack_source(packed, number, pair), pair.target)
    _clear_spans(pair.source_spans, len(pair.source))
    _clear_spans(pair.target_spans, len(pair.target))
    pair.links.resize(0)
    link_count, at = get_number(data, at)
    source = target = 0
    for _ in range(link_count):
        code, at = get_number(data, at)
        source_step, zigzag = code & 3, code >> 2
        if source_step == _FAR_STEP:
            source_step, at = get_number(data, at)
        source += source_step
        target += -(zigzag + 1 >> 1) if zigzag & 1 else zigzag >> 1
        pair.links.append(source << LINK_BITS | target)
        of_source, of_target = pair.source_spans[source], pair.target_spans[target]
        of_source.low, of_source.high = min(of_source.low, target), max(of_source.high, target + 1)
        of_target.low, of_target.high = min(of_target.low, source), max(of_target.high, source + 1)
