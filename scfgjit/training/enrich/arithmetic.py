"""Rule arithmetic (Čmejrek, Zhou & Xiang 2009): add two uses of rules to propose a new rule.

A *use* is a rule applied to particular source and target spans in a parse of a sentence pair. The
most probable uses of each pair are the *operands*, and every two of them are added:

1. Each operand is projected onto the pair, as bit masks of positions: one per side for its words,
   and one per side for each of its gaps (nonterminals). Bit 0 is where the sum's span starts.
2. The masks are united. Words win over gaps, and gaps that overlap become one.
3. The result is written out as a rule, with the operands' alignment links.

The sum is undefined if the uses do not touch on both sides, if they share a word, or if a gap ends
up discontinuous or on one side only.

In a rule, a word is a number from 0 up. A gap is `~label` on the source side, and `~k` on the
target side if it is linked to source gap number k. A *phrase* is a source span with a target span.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.compiler.intrinsics import count_bits
from scfgjit.core.heap import Heap, pop, push
from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.rule_table import LINK_BITS, RuleTable
from scfgjit.core.structs import NONE, Struct, Vector, part, record, scratch, vector
from scfgjit.core.vocabulary import COPY
from scfgjit.extraction.shard import PHRASE, Bitext, end_rows
from scfgjit.grammar.store import RuleStore
from scfgjit.search.bilingual.chart import CHILDREN_COLUMN, MATCH_COLUMN
from scfgjit.search.bilingual.sums import Sums

USES_PER_PAIR = 40  # the most operands from one sentence pair
# Limits on a new rule. Symbols are words and gaps.
MAX_GAPS = 2
MAX_SOURCE_SYMBOLS = 7
MAX_TARGET_SYMBOLS = 10

_MAX_SPAN = 62  # positions on one side of a sum, so that its masks fit in a signed integer

_OPERAND = record(
    posterior="f8",  # the use's expected count in the pair
    rule="i4",  # its number in the grammar; after `fetch_rules`, its row in `Operands.rules`
    phrase="i4",  # the index of its spans in `Operands.phrases`; its gaps follow, in source order
    rank="i4",  # its number of gaps
)
# A new rule. Its symbols are in the row of `Arithmetic.spelled` that has the same index.
PROPOSAL = record(
    weight="f8",  # the product of the operands' posteriors
    label="i4",  # its left-hand side
    first="i4",  # the `rule` of each operand
    second="i4",
)
_GAP = record(source="i8", target="i8", label="i4")  # `source` and `target` are masks


class Operands(Struct):
    """The uses of rules that are added to each other, for one sentence pair."""

    rule_labels = vector(np.int32)  # per rule of the grammar; NONE if it may not be an operand
    uses = scratch(_OPERAND, 1 << 8)
    phrases = scratch(PHRASE, 1 << 10)
    rules: Bitext  # the two sides and the links of the operands' rules
    heap = part(Heap)  # working memory for `pick_operands`

    def fetch_rules(self, store: RuleStore) -> np.ndarray:
        """Unpack the operands' rules into `rules`, and return their numbers in the grammar."""
        numbers = self.uses.array["rule"].copy()
        rules = store.take(numbers)
        self.rules = Bitext.of(rules.source, rules.target, rules.links)
        self.uses.array["rule"] = np.arange(len(numbers))
        return numbers


class Arithmetic(Struct):
    """The input, the results and the working memory of `add_operands`."""

    operands: Operands
    only_label: int  # the grammar's nonterminal if it has just one, else NONE
    source_words = vector(np.int32, 1 << 10)  # the sentence pair
    target_words = vector(np.int32, 1 << 10)

    proposals = scratch(PROPOSAL, 1 << 10)
    spelled = part(Bitext, emptied=True)  # the symbols and links of each proposal

    gaps = scratch(_GAP, 1 << 8)  # of the current sum
    # Per position in the sentence, the index of its symbol in the new rule.
    source_indices = scratch(np.int32, 1 << 10)
    target_indices = scratch(np.int32, 1 << 10)

    def new_rules(self) -> RuleTable:
        """Return a copy of the proposals, as rules without features."""
        return self.spelled.as_rules(self.proposals.array["label"])


@kernel
def _set_phrase(operands: Operands, sums: Sums, at: int, item: int, label: int) -> None:
    """Set `phrases[at]` to the source and target spans of an item of the bilingual chart."""
    chart, phrase = sums.chart, operands.phrases[at]
    cell = chart.forest.cells[chart.nodes[chart.items[item].node].cell]
    phrase.label, phrase.start, phrase.end = label, cell.start, cell.end
    phrase.target_start, phrase.target_end = chart.items[item].start, chart.items[item].end


@entry
def pick_operands(operands: Operands, sums: Sums) -> None:
    """Take the uses with the highest posteriors from the inside-outside sums of the last parse."""
    chart, heap = sums.chart, operands.heap
    for at in range(len(sums.uses)):
        push(heap, sums.uses[at].posterior, at)
    while len(heap.entries) and len(operands.uses) < USES_PER_PAIR:
        use = sums.uses[pop(heap)]
        # A use is an arc of the chart: a row that names a *match*, which is the rule as it was
        # matched to this pair, and then the chart items that fill its gaps, in target order.
        match = chart.target_matcher.matches[chart.arcs[use.arc + MATCH_COLUMN]]
        if operands.rule_labels[match.rule] == NONE:
            continue
        operand = operands.uses.new()
        operand.posterior, operand.rule, operand.rank = use.posterior, match.rule, match.rank
        operand.phrase = phrase = operands.phrases.grow(1 + match.rank)
        _set_phrase(operands, sums, phrase, use.item, operands.rule_labels[match.rule])
        for at in range(match.rank):
            # `child` gives the gap's number in source order. `_label_gaps` sets its label later.
            gap = phrase + 1 + chart.target_matcher.slots[match.slots + at].child
            _set_phrase(operands, sums, gap, chart.arcs[use.arc + CHILDREN_COLUMN + at], NONE)


@kernel
def _label_gaps(operands: Operands) -> None:
    """Copy the labels of the operands' gaps from their rules to `phrases`."""
    rules = operands.rules
    for number in range(len(operands.uses)):
        rule, phrase = operands.uses[number].rule, operands.uses[number].phrase
        for at in range(rules.source_starts[rule], rules.source_starts[rule + 1]):
            if rules.source[at] < 0:
                phrase += 1
                operands.phrases[phrase].label = ~rules.source[at]


@inline
def _span_mask(start: int, end: int, origin: int) -> int:
    """Return the mask of the positions from `start` up to `end`, where bit 0 is `origin`."""
    return (1 << end - origin) - (1 << start - origin)


@inline
def _lowest_bit(mask: int) -> int:
    """Return the index of the lowest bit that is set."""
    return count_bits((mask & -mask) - 1)


@inline
def _is_contiguous(mask: int) -> bool:
    """Return whether the set bits are one run: then adding the lowest of them clears them all."""
    return mask != 0 and (mask + (mask & -mask)) & mask == 0


@kernel
def _project(
    arithmetic: Arithmetic, number: int, other_number: int, source_origin: int, target_origin: int
) -> tuple[int, int]:
    """Return the masks of an operand's source and target words, and append its gaps to `gaps`.

    A gap with exactly the other operand's spans is filled by it, and is left out. If their labels
    differ, the sum is undefined and both masks are NONE.
    """
    uses, phrases = arithmetic.operands.uses, arithmetic.operands.phrases
    operand = uses[number]
    phrase, other = phrases[operand.phrase], phrases[uses[other_number].phrase]
    source_words = _span_mask(phrase.start, phrase.end, source_origin)
    target_words = _span_mask(phrase.target_start, phrase.target_end, target_origin)
    other_source = _span_mask(other.start, other.end, source_origin)
    other_target = _span_mask(other.target_start, other.target_end, target_origin)
    for at in range(operand.phrase + 1, operand.phrase + 1 + operand.rank):
        source = _span_mask(phrases[at].start, phrases[at].end, source_origin)
        target = _span_mask(phrases[at].target_start, phrases[at].target_end, target_origin)
        source_words &= ~source
        target_words &= ~target
        if source != other_source or target != other_target:
            gap = arithmetic.gaps.new()
            gap.source, gap.target, gap.label = source, target, phrases[at].label
        elif phrases[at].label != other.label:
            return NONE, NONE
    return source_words, target_words


@kernel
def _merge_gaps(arithmetic: Arithmetic, source_words: int, target_words: int) -> None:
    """Take the sum's words out of its gaps, unite gaps that overlap, and drop empty ones.

    The parse gives no label for a span that has changed. Such a gap gets `only_label`, which is
    NONE if the grammar has several.
    """
    gaps = arithmetic.gaps
    kept = 0
    for at in range(len(gaps)):
        source, target, label = gaps[at].source, gaps[at].target, gaps[at].label
        if source & source_words or target & target_words:
            source &= ~source_words
            target &= ~target_words
            label = arithmetic.only_label
        other = 0
        while other < kept and not (gaps[other].source & source or gaps[other].target & target):
            other += 1
        if other < kept:
            gaps[other].source |= source
            gaps[other].target |= target
            gaps[other].label = arithmetic.only_label
        elif source or target:
            gaps[kept].source, gaps[kept].target, gaps[kept].label = source, target, label
            kept += 1
    gaps.resize(kept)


@kernel
def _are_gaps_valid(arithmetic: Arithmetic) -> bool:
    """Return whether the gaps are few, labelled, disjoint, and one span on each side.

    They may not be adjacent on the source side either, which would make the grammar slow to parse.
    """
    gaps = arithmetic.gaps
    earlier_sources = earlier_targets = 0
    for at in range(len(gaps)):
        gap = gaps[at]
        if gap.label == NONE or not (_is_contiguous(gap.source) and _is_contiguous(gap.target)):
            return False
        with_neighbours = gap.source << 1 | gap.source >> 1 | gap.source
        if earlier_sources & with_neighbours or earlier_targets & gap.target:
            return False
        earlier_sources |= gap.source
        earlier_targets |= gap.target
    return len(gaps) <= MAX_GAPS


@kernel
def _are_words_valid(sentence: Vector, words: int, origin: int, max_words: int) -> bool:
    """Return whether a mask has 1 to `max_words` words, and none that is reserved, such as <s>."""
    if not 0 < count_bits(words) <= max_words:
        return False
    # Clear the words' bits one by one, but stop at a reserved word. Those have numbers up to COPY.
    while words and sentence[origin + _lowest_bit(words)] > COPY:
        words &= words - 1
    return words == 0


@kernel
def _spell_side(
    arithmetic: Arithmetic, is_target: bool, words: int, origin: int, length: int
) -> None:
    """Append one side of the new rule to `spelled`, and note the index of each word in it.

    `words` is the mask of the side's words. The side spans `length` positions from `origin`.
    """
    gaps, spelled = arithmetic.gaps, arithmetic.spelled
    symbols = spelled.target if is_target else spelled.source
    sentence = arithmetic.target_words if is_target else arithmetic.source_words
    symbol_indices = arithmetic.target_indices if is_target else arithmetic.source_indices
    first_symbol = len(symbols)
    for at in range(length):
        symbol_indices[origin + at] = len(symbols) - first_symbol
        if words >> at & 1:
            symbols.append(sentence[origin + at])
        for gap in range(len(gaps)):
            if at == _lowest_bit(gaps[gap].target if is_target else gaps[gap].source):
                number_in_source = 0
                for other in range(len(gaps)):
                    number_in_source += gaps[other].source < gaps[gap].source
                symbols.append(~(number_in_source if is_target else gaps[gap].label))


@kernel
def _source_position(operands: Operands, number: int, index: int) -> int:
    """Return where in the source sentence the symbol `index` of an operand's rule stands."""
    operand, rules, phrases = operands.uses[number], operands.rules, operands.phrases
    position = phrases[operand.phrase].start
    gaps_passed = 0
    first = rules.source_starts[operand.rule]
    for at in range(first, first + index):
        if rules.source[at] >= 0:
            position += 1
        else:
            gaps_passed += 1
            position = phrases[operand.phrase + gaps_passed].end
    return position


@kernel
def _target_position(operands: Operands, number: int, index: int) -> int:
    """Return where in the target sentence the symbol `index` of an operand's rule stands."""
    operand, rules, phrases = operands.uses[number], operands.rules, operands.phrases
    position = phrases[operand.phrase].target_start
    first = rules.target_starts[operand.rule]
    for at in range(first, first + index):
        symbol = rules.target[at]
        position = position + 1 if symbol >= 0 else phrases[operand.phrase + 1 + ~symbol].target_end
    return position


@kernel
def _copy_links(arithmetic: Arithmetic, number: int) -> None:
    """Append an operand's alignment links to the new rule, renumbered for its symbols."""
    operands = arithmetic.operands
    rules, rule = operands.rules, operands.uses[number].rule
    for at in range(rules.link_starts[rule], rules.link_starts[rule + 1]):
        old_source, old_target = divmod(rules.links[at], 1 << LINK_BITS)
        source = arithmetic.source_indices[_source_position(operands, number, old_source)]
        target = arithmetic.target_indices[_target_position(operands, number, old_target)]
        arithmetic.spelled.links.append(source << LINK_BITS | target)


@kernel
def _add(arithmetic: Arithmetic, first: int, second: int) -> None:
    """Propose the sum of two operands, if it is defined and within the limits."""
    uses, phrases = arithmetic.operands.uses, arithmetic.operands.phrases
    a, b = phrases[uses[first].phrase], phrases[uses[second].phrase]
    if a.end < b.start or b.end < a.start:
        return
    if a.target_end < b.target_start or b.target_end < a.target_start:
        return
    source_start = min(a.start, b.start)
    source_length = max(a.end, b.end) - source_start
    target_start = min(a.target_start, b.target_start)
    target_length = max(a.target_end, b.target_end) - target_start
    if max(source_length, target_length) > _MAX_SPAN:
        return

    # The sum takes the label of an operand that covers all of it, preferably the first.
    label = arithmetic.only_label
    for phrase in (b, a):
        covers_source = phrase.end - phrase.start == source_length
        if covers_source and phrase.target_end - phrase.target_start == target_length:
            label = phrase.label
    if label == NONE:
        return

    arithmetic.gaps.resize(0)
    a_source, a_target = _project(arithmetic, first, second, source_start, target_start)
    b_source, b_target = _project(arithmetic, second, first, source_start, target_start)
    if a_source == NONE or b_source == NONE or a_source & b_source or a_target & b_target:
        return
    source_mask, target_mask = a_source | b_source, a_target | b_target
    _merge_gaps(arithmetic, source_mask, target_mask)
    if not _are_gaps_valid(arithmetic):
        return
    max_source_words = MAX_SOURCE_SYMBOLS - len(arithmetic.gaps)
    max_target_words = MAX_TARGET_SYMBOLS - len(arithmetic.gaps)
    if not _are_words_valid(arithmetic.source_words, source_mask, source_start, max_source_words):
        return
    if not _are_words_valid(arithmetic.target_words, target_mask, target_start, max_target_words):
        return

    _spell_side(arithmetic, False, source_mask, source_start, source_length)  # the source side
    _spell_side(arithmetic, True, target_mask, target_start, target_length)  # the target side
    _copy_links(arithmetic, first)
    _copy_links(arithmetic, second)
    end_rows(arithmetic.spelled)
    proposal = arithmetic.proposals.new()
    proposal.weight = uses[first].posterior * uses[second].posterior
    proposal.label = label
    proposal.first, proposal.second = uses[first].rule, uses[second].rule


@entry
def add_operands(arithmetic: Arithmetic) -> None:
    """Propose every sum of two operands that is defined and within the limits."""
    _label_gaps(arithmetic.operands)
    end_rows(arithmetic.spelled)  # each call empties `spelled`, so this opens its first row
    arithmetic.source_indices.resize(len(arithmetic.source_words) + 1)
    arithmetic.target_indices.resize(len(arithmetic.target_words) + 1)
    for second in range(len(arithmetic.operands.uses)):
        for first in range(second):
            _add(arithmetic, first, second)
