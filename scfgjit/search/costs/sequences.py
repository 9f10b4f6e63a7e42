"""Numbers the sequences of labels by which the first pass shares work between rules.

A *bundle* is the rules that have one labelled source side and one left-hand side (table.py). When a
bundle is first applied, its labels are *cut* into sequences at the words of its source side. Equal
sequences get the same number. The bundle `S -> NP ADVP hat NP PP gesehen SBAR` has these:

    (ADVP NP S)   its *tail*: the leading gaps from right to left, and then the left-hand side
    (NP PP)       an *inner run* of adjacent gaps, from left to right
    (SBAR)        its *last run*, which is empty if the source side ends in a word

In a source side without words, the first gap is the leading one, and all others are the last run.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import inline, kernel
from scfgjit.core.keys import KeyTable, find, intern, pack_pair
from scfgjit.core.structs import NONE, Struct, growing, memo, part, record, scratch

# A sequence is its first label and the sequence of the rest. The empty sequence is NONE.
SEQUENCE = record(
    label="i4",
    rest="i4",
    single="i4",  # the sequence that has only `label`
)
CUT = record(
    tail="i4",  # a sequence, or NONE while the bundle is not cut
    last_run="i4",  # a sequence
    inner_runs="i4",  # where their sequences start in `Sequences.inner_runs`
)


class Sequences(Struct):
    """The sequences that one thread has met, and the bundles that it has cut."""

    index = part(KeyTable)  # numbers the sequences
    rows = growing(SEQUENCE, 1 << 16)
    cuts = memo(CUT, 1 << 18)  # per bundle
    inner_runs = memo(np.int32, 1 << 18)
    # The inputs of `cut_bundle`: the labels of all gaps, and the number of gaps in each inner run.
    gap_labels = scratch(np.int32, 1 << 8)
    inner_run_gaps = scratch(np.int32, 1 << 8)


@inline
def find_sequence(sequences: Sequences, label: int, rest: int) -> int:
    """Return the number of the sequence that is `label` followed by `rest`, or NONE."""
    return find(sequences.index, pack_pair(rest + 1, label))


@inline
def _intern(sequences: Sequences, label: int, rest: int, single: int) -> int:
    """Return the number of a sequence, which gets this `single` if it is new."""
    number = intern(sequences.index, pack_pair(rest + 1, label))
    if number == len(sequences.rows):
        sequence = sequences.rows.new()
        sequence.label = label
        sequence.rest = rest
        sequence.single = single
    return number


@kernel
def sequence_of(sequences: Sequences, label: int, rest: int) -> int:
    """Return the number of the sequence that is `label` followed by `rest`, adding it if new."""
    number = find_sequence(sequences, label, rest)
    if number != NONE:
        return number
    single = _intern(sequences, label, NONE, len(sequences.rows))
    return _intern(sequences, label, rest, single)


@inline
def _run_of(sequences: Sequences, first_gap: int, end_gap: int) -> int:
    """Return the sequence of `gap_labels[first_gap:end_gap]`."""
    run = NONE
    for backwards in range(end_gap - first_gap):
        run = sequence_of(sequences, sequences.gap_labels[end_gap - 1 - backwards], run)
    return run


@inline
def cut_bundle(sequences: Sequences, bundle: int, label: int, leading: int) -> None:
    """Fill in `cuts[bundle]`, for a bundle with the left-hand side `label` and `leading` gaps."""
    cut = sequences.cuts[bundle]
    cut.tail = sequence_of(sequences, label, NONE)
    for gap in range(leading):
        cut.tail = sequence_of(sequences, sequences.gap_labels[gap], cut.tail)
    cut.inner_runs = len(sequences.inner_runs)
    first_gap = leading
    for run in range(len(sequences.inner_run_gaps)):
        end_gap = first_gap + sequences.inner_run_gaps[run]
        sequences.inner_runs.append(_run_of(sequences, first_gap, end_gap))
        first_gap = end_gap
    cut.last_run = _run_of(sequences, first_gap, len(sequences.gap_labels))
