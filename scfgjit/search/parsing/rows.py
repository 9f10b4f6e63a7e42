"""The rows of Viterbi scores in which the first pass shares work between rules and spans.

Starts and ends are *borders* between the input's words. A *node* is a span with a label. A *row*
belongs to one start, and has a score for each end. It scores a part of a rule, of one of two kinds:

- A *run* is a sequence of adjacent gaps. The row of the run (NP PP) has the best score of an NP
  followed by a PP, wherever they meet. The row of a single label has the scores of its nodes.
- A *tail* is what remains of a rule once some leading gaps are taken off. It is known by the labels
  that it *awaits* on its left and by its left-hand side, like the category S\\NP of a categorial
  grammar. Its row has the best score of any such remainder, whichever rule that comes from. A tail
  that awaits nothing is *complete*.

Both are named by a sequence of labels (costs/sequences.py). The rows of one run, or of one tail in
one *zone* (a rule table with its span limit), are a *family*, with at most one row for each start.

All parsing comes down to `raise_row`, which handles a block of eight ends in one instruction.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.jit import inline, kernel
from scfgjit.core.structs import NONE, Struct, memo, record, scratch
from scfgjit.core.vectors import BLOCK, BLOCK_BITS
from scfgjit.search.costs.table import CostTable
from scfgjit.search.parsing.placements import Matcher

RUN = -1  # in place of a zone's number: the family is a run, which all zones share
EMPTY_RUN = 0  # the family of the run without gaps
NOT_SCORED = -2  # in place of a row: the run has not been needed at that start yet

FAMILY = record(
    sequence="i4",
    zone="i4",
    # The run of the sequence's first label alone. For a tail that is not complete, this is the
    # label that it awaits next.
    first="i4",
    rest="i4",  # the family of the rest of the sequence, or NONE if it has only one label
    rows="i4",  # where its row numbers, one for each start, begin in `Rows.directory`
    awaiting="i4",  # for the run of one label: where its entries begin in `Rows.awaiting`
    longer="i4",  # for a tail: the first tail whose `rest` it is
    sibling="i4",  # the next tail with the same `rest`
    other_zone="i4",  # the next family of the same sequence
)
ROW = record(
    # The score for an end is `Rows.scores[scores + end]`. The row has no memory for the ends before
    # its start, so this offset may be negative.
    scores="i4",
    start="i4",
    family="i4",
    # Block b has the ends from b * BLOCK on. Scores outside this range of blocks are -inf.
    first_block="i4",
    end_block="i4",
    room="i4",  # the highest `end_block` that the row may get. Once packed, it is never raised
    next="i4",  # for a tail: the next row in its list in `Rows.awaiting`
    applied="i4",  # for a tail: its first entry in `Rows.applied`, or NONE
    nodes="i4",  # for the run of one label: the node with an end is `Rows.nodes[nodes + end]`
)
# The tails that have one start and await one label.
_AWAITING = record(
    row="i4",  # the head of their linked list
    # Their range in `Rows.packed`. `first` is NONE until a node with the label ends there.
    first="i4",
    end="i4",
)
# The row of a tail that is final, in the form that attaching a node reads.
_PACKED = record(
    shorter="i4",  # the family of the tail that is left once the node is attached
    scores="i4",  # these three are as in ROW
    first_block="i4",
    end_block="i4",
)
# One bundle of rules that was applied at one placement, and so raised the row of a tail.
_APPLIED = record(
    score="f4",  # of the bundle and its inner runs
    last_run="i4",  # the row that `score` was added to
    placement="i4",
    bundle="i4",
    next="i4",  # the next entry of the same tail's row
)


class Rows(Struct):
    """The rows of one input, with their families."""

    matcher: Matcher
    costs: CostTable
    offers: int  # the number of scores offered to rows, in whole blocks; reported as `contexts`

    # Per sequence: the head of the list of its families. An entry may be left over from an earlier
    # input, since checking it before use is cheaper than clearing all.
    newest_family = memo(np.int32, 1 << 16)
    families = scratch(FAMILY, 1 << 14)
    directory = scratch(np.int32, 1 << 20)  # per family and start: a row, NONE or NOT_SCORED
    awaiting = scratch(_AWAITING, 1 << 14)  # per label and start
    packed = scratch(_PACKED, 1 << 17)
    rows = scratch(ROW, 1 << 17)
    scores = scratch(np.float32, 1 << 22)
    nodes = scratch(np.int32, 1 << 16)
    applied = scratch(_APPLIED, 1 << 18)
    # Per family: a row that a node was attached to. It is at the current start if its number is at
    # least `first_current`. This is a compact copy of a column of `directory`.
    current = scratch(np.int32, 1 << 16)
    first_current: int
    complete = scratch(np.int32, 1 << 10)  # the rows of complete tails at the current start
    stack = scratch(np.int64, 1 << 12)  # kernels cannot recurse


@inline
def first_family(rows: Rows, sequence: int) -> int:
    """Return the head of the list of a sequence's families, or NONE if it has none."""
    family = rows.newest_family[sequence] if 0 <= sequence < len(rows.newest_family) else NONE
    is_current = 0 <= family < len(rows.families) and rows.families[family].sequence == sequence
    return family if is_current else NONE


@inline
def find_family(rows: Rows, sequence: int, zone: int) -> int:
    """Return the family of a sequence in a zone, or NONE if the input has not needed it yet."""
    family = first_family(rows, sequence)
    while family != NONE and rows.families[family].zone != zone:
        family = rows.families[family].other_zone
    return family


@kernel
def _new_family(rows: Rows, sequence: int, zone: int, first: int, rest: int) -> int:
    """Add a family without rows, and return it."""
    number = len(rows.families)
    other_zone = first_family(rows, sequence)
    family = rows.families.new()
    rows.current.append(NONE)
    family.sequence = sequence
    family.zone = zone
    family.first = first
    family.rest = rest
    family.other_zone = other_zone
    family.longer = family.sibling = family.awaiting = NONE
    if sequence != NONE:
        while len(rows.newest_family) <= sequence:
            rows.newest_family.append(NONE)
        rows.newest_family[sequence] = number
    start_count = rows.matcher.arcs.last_node + 1
    family.rows = rows.directory.grow(start_count)
    no_row = NOT_SCORED if zone == RUN and rest != NONE else NONE
    for at in range(family.rows, len(rows.directory)):
        rows.directory[at] = no_row
    if first == number:
        family.awaiting = rows.awaiting.grow(start_count)
        for at in range(family.awaiting, len(rows.awaiting)):
            rows.awaiting[at].row = NONE
            rows.awaiting[at].first = NONE
    elif zone != RUN and rest != NONE:
        family.sibling = rows.families[rest].longer
        rows.families[rest].longer = number
    return number


@kernel
def _add_family(rows: Rows, sequence: int, zone: int) -> int:
    """Add the family of a sequence, after any that it refers to and that are missing."""
    sequences, stack = rows.costs.sequences.rows, rows.stack
    bottom = len(stack)
    while sequence != NONE and find_family(rows, sequence, zone) == NONE:
        stack.append(sequence)
        sequence = sequences[sequence].rest
    family = NONE if sequence == NONE else find_family(rows, sequence, zone)
    while len(stack) > bottom:
        sequence = stack[len(stack) - 1]
        stack.resize(len(stack) - 1)
        single = sequences[sequence].single
        first = find_family(rows, single, RUN)
        if first == NONE:
            first = _new_family(rows, single, RUN, len(rows.families), NONE)
        is_first = zone == RUN and sequence == single
        family = first if is_first else _new_family(rows, sequence, zone, first, family)
    return family


@inline
def family_of(rows: Rows, sequence: int, zone: int) -> int:
    """Return the family of a sequence in a zone, and add it if it is new."""
    family = find_family(rows, sequence, zone)
    return _add_family(rows, sequence, zone) if family == NONE else family


@inline
def row_at(rows: Rows, family: int, start: int) -> int:
    """Return a family's row for a start, or else NONE or NOT_SCORED."""
    return rows.directory[rows.families[family].rows + start]


@kernel
def new_row(rows: Rows, family: int, start: int, last_end: int) -> int:
    """Add a row of -inf with room for the ends up to `last_end`, and return it."""
    number = len(rows.rows)
    rows.directory[rows.families[family].rows + start] = number
    row = rows.rows.new()
    row.start = start
    row.family = family
    row.room = row.first_block = (last_end >> BLOCK_BITS) + 1
    row.end_block = 0
    row.next = row.applied = row.nodes = NONE
    first_end = start & -BLOCK
    first_score = rows.scores.grow(row.room * BLOCK - first_end)
    row.scores = first_score - first_end
    for at in range(first_score, len(rows.scores)):
        rows.scores[at] = -math.inf
    return number


@inline
def ends_of(rows: Rows, row: int) -> tuple[int, int]:
    """Return a range that has all the ends for which a row's score is finite."""
    found = rows.rows[row]
    return max(found.first_block * BLOCK, found.start), found.end_block * BLOCK


@inline
def score_at(rows: Rows, row: int, end: int) -> float:
    """Return a row's score for an end."""
    found = rows.rows[row]
    is_in_use = found.first_block <= end >> BLOCK_BITS < found.end_block
    return rows.scores[found.scores + end] if is_in_use else -math.inf


@inline
def set_score(rows: Rows, row: int, end: int, score: float) -> None:
    """Set a row's score for an end that is later than any before."""
    found = rows.rows[row]
    rows.scores[found.scores + end] = score
    found.first_block = min(found.first_block, end >> BLOCK_BITS)
    found.end_block = (end >> BLOCK_BITS) + 1


@inline
def node_at(rows: Rows, row: int, end: int) -> int:
    """Return the forest's node for an end at which the row of a single label has a finite score."""
    return rows.nodes[rows.rows[row].nodes + end]


@inline
def raise_by_blocks(
    rows: Rows, target_row: int, scores: int, first_block: int, end_block: int, score: float
) -> float:
    """Do the work of `raise_row`, given the source row's fields in place of its number."""
    target = rows.rows[target_row]
    end_block = min(end_block, target.room)
    blocks = end_block - first_block
    if blocks <= 0:
        return math.inf
    target.first_block = min(target.first_block, first_block)
    target.end_block = max(target.end_block, end_block)
    rows.offers += blocks * BLOCK
    first_end = first_block * BLOCK
    return rows.scores.raise_blocks(target.scores + first_end, scores + first_end, blocks, score)


@inline
def raise_row(rows: Rows, target_row: int, source_row: int, score: float) -> float:
    """Offer one row the scores of another plus `score`, for every end that it has room for.

    Return the least amount by which an offer fell short, which is negative if one was taken.
    """
    source = rows.rows[source_row]
    return raise_by_blocks(
        rows, target_row, source.scores, source.first_block, source.end_block, score
    )


@inline
def begin_rows(rows: Rows) -> None:
    """Add the empty run, which scores 0 from each border of the input to that same border."""
    _new_family(rows, NONE, RUN, NONE, NONE)
    for start in range(rows.matcher.arcs.last_node + 1):
        set_score(rows, new_row(rows, EMPTY_RUN, start, start), start, 0.0)
