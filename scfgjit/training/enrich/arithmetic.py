"""Adding two uses of rules into a new rule.

Each use is projected onto the pair: a bit mask per side for its words, and one for each gap.
Words win over gaps, and gaps that overlap become one. The sum is undefined if the uses do not
touch on both sides or share a word, or if a gap ends up in pieces or on one side only.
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
from scfgjit.search.bilingual.chart import CHILDREN_COLUMN, FIT_COLUMN
from scfgjit.search.bilingual.sums import Sums

USES_PER_PAIR = 40
MAX_GAPS = 2
MAX_SOURCE_SYMBOLS = 7
MAX_TARGET_SYMBOLS = 10

_MAX_SPAN = 62  # of a sum, so that a mask holds it

# `phrases[phrase]` is where the rule is used, and its gaps follow in the source side's order.
OPERAND = record(posterior="f8", rule="i4", phrase="i4", rank="i4")
PROPOSAL = record(weight="f8", label="i4", first="i4", second="i4")
_GAP = record(source="i8", target="i8", label="i4")


class Picked(Struct):
    rules: Bitext  # the two sides and the links of the operands' rules
    rule_label = vector(np.int32)  # per rule of the grammar; NONE if it may not be added
    operands = scratch(OPERAND, 1 << 8)
    phrases = scratch(PHRASE, 1 << 10)
    heap = part(Heap)

    def unpack(self, store: RuleStore) -> np.ndarray:
        """Fetch the operands' rules and renumber them. Return the numbers that they had."""
        numbers = self.operands.array["rule"].copy()
        rules = store.take(numbers)
        self.rules = Bitext.of(rules.source, rules.target, rules.links)
        self.operands.array["rule"] = np.arange(len(numbers))
        return numbers


class Arithmetic(Struct):
    picked: Picked
    only_label: int  # of a grammar that has one, else NONE
    source_words = vector(np.int32, 1 << 10)
    target_words = vector(np.int32, 1 << 10)

    proposals = scratch(PROPOSAL, 1 << 10)
    new = part(Bitext, emptied=True)

    gaps = scratch(_GAP, 1 << 8)
    source_places = scratch(np.int32, 1 << 10)  # per position: its symbol's number in the new rule
    target_places = scratch(np.int32, 1 << 10)

    def new_rules(self) -> RuleTable:
        return self.new.as_rules(self.proposals.array["label"])


@kernel
def _set_phrase(picked: Picked, sums: Sums, at: int, item: int, label: int) -> None:
    chart, phrase = sums.chart, picked.phrases[at]
    cell = chart.forest.cells[chart.nodes[chart.items[item].node].cell]
    phrase.label, phrase.start, phrase.end = label, cell.start, cell.end
    phrase.target_start, phrase.target_end = chart.items[item].start, chart.items[item].end


@entry
def pick_operands(picked: Picked, sums: Sums) -> None:
    """The uses with the highest expected counts in the last parse."""
    chart, heap = sums.chart, picked.heap
    for at in range(len(sums.uses)):
        push(heap, sums.uses[at].posterior, at)
    while len(heap.entries) and len(picked.operands) < USES_PER_PAIR:
        use = sums.uses[pop(heap)]
        fit = chart.fits.fits[chart.arcs[use.arc + FIT_COLUMN]]
        if picked.rule_label[fit.rule] == NONE:
            continue
        operand = picked.operands.new()
        operand.posterior, operand.rule, operand.rank = use.posterior, fit.rule, fit.rank
        operand.phrase = gap = picked.phrases.grow(1 + fit.rank)
        _set_phrase(picked, sums, gap, use.item, picked.rule_label[fit.rule])
        for at in range(fit.rank):
            place = gap + 1 + chart.fits.slots[fit.slots + at].child
            _set_phrase(picked, sums, place, chart.arcs[use.arc + CHILDREN_COLUMN + at], NONE)


@kernel
def _label_gaps(picked: Picked) -> None:
    rules = picked.rules
    for number in range(len(picked.operands)):
        rule, gap = picked.operands[number].rule, picked.operands[number].phrase
        for at in range(rules.source_starts[rule], rules.source_starts[rule + 1]):
            if rules.source[at] < 0:
                gap += 1
                picked.phrases[gap].label = ~rules.source[at]


@inline
def _bits(start: int, end: int, origin: int) -> int:
    return (1 << end - origin) - (1 << start - origin)


@inline
def _lowest(mask: int) -> int:
    return count_bits((mask & -mask) - 1)


@inline
def _is_one_run(mask: int) -> bool:
    return mask != 0 and (mask + (mask & -mask)) & mask == 0


@kernel
def _project(
    arithmetic: Arithmetic, own: int, other: int, start: int, target_start: int
) -> tuple[int, int]:
    """Return an operand's words, and list its gaps but one that the other operand fills."""
    operand, phrases = arithmetic.picked.operands[own], arithmetic.picked.phrases
    whole, filler = phrases[operand.phrase], phrases[arithmetic.picked.operands[other].phrase]
    words = _bits(whole.start, whole.end, start)
    target_words = _bits(whole.target_start, whole.target_end, target_start)
    for at in range(operand.phrase + 1, operand.phrase + 1 + operand.rank):
        source = _bits(phrases[at].start, phrases[at].end, start)
        target = _bits(phrases[at].target_start, phrases[at].target_end, target_start)
        words, target_words = words & ~source, target_words & ~target
        is_filled = source == _bits(filler.start, filler.end, start) and target == _bits(
            filler.target_start, filler.target_end, target_start
        )
        if not is_filled:
            gap = arithmetic.gaps.new()
            gap.source, gap.target, gap.label = source, target, phrases[at].label
        elif phrases[at].label != filler.label:
            return NONE, NONE
    return words, target_words


@kernel
def _merge_gaps(arithmetic: Arithmetic, words: int, target_words: int) -> bool:
    """A gap whose span changes keeps a label only if the grammar has just one."""
    gaps, kept = arithmetic.gaps, 0
    for at in range(len(gaps)):
        source, target, label = gaps[at].source, gaps[at].target, gaps[at].label
        if source & words or target & target_words:
            source, target, label = source & ~words, target & ~target_words, arithmetic.only_label
        place = 0
        while place < kept and not (gaps[place].source & source or gaps[place].target & target):
            place += 1
        if place < kept:
            gaps[place].source |= source
            gaps[place].target |= target
            gaps[place].label = arithmetic.only_label
        elif source or target:
            gaps[kept].source, gaps[kept].target, gaps[kept].label = source, target, label
            kept += 1
    gaps.resize(kept)
    sources = targets = 0
    for at in range(kept):
        gap = gaps[at]
        if gap.label == NONE or not (_is_one_run(gap.source) and _is_one_run(gap.target)):
            return False
        if sources & (gap.source << 1 | gap.source >> 1 | gap.source) or targets & gap.target:
            return False  # adjacent gaps would raise the grammar's scope
        sources, targets = sources | gap.source, targets | gap.target
    return kept <= MAX_GAPS


@kernel
def _write_side(
    arithmetic: Arithmetic, is_target: bool, words: int, origin: int, length: int
) -> None:
    gaps, new = arithmetic.gaps, arithmetic.new
    symbols = new.target if is_target else new.source
    text = arithmetic.target_words if is_target else arithmetic.source_words
    places = arithmetic.target_places if is_target else arithmetic.source_places
    first = len(symbols)
    for at in range(length):
        places[origin + at] = len(symbols) - first
        if words >> at & 1:
            symbols.append(text[origin + at])
        for gap in range(len(gaps)):
            if at == _lowest(gaps[gap].target if is_target else gaps[gap].source):
                earlier = 0
                for other in range(len(gaps)):
                    earlier += gaps[other].source < gaps[gap].source
                symbols.append(~(earlier if is_target else gaps[gap].label))


@kernel
def _position_of(arithmetic: Arithmetic, number: int, is_target: bool, index: int) -> int:
    """Where in the pair an operand's symbol stands."""
    operand, rules, phrases = (
        arithmetic.picked.operands[number],
        arithmetic.picked.rules,
        arithmetic.picked.phrases,
    )
    if is_target:
        position, first = phrases[operand.phrase].target_start, rules.target_starts[operand.rule]
        for at in range(first, first + index):
            symbol = rules.target[at]
            position = position + 1 if symbol >= 0 else phrases[operand.phrase - symbol].target_end
        return position
    position, first, gap = phrases[operand.phrase].start, rules.source_starts[operand.rule], 0
    for at in range(first, first + index):
        gap += rules.source[at] < 0
        position = position + 1 if rules.source[at] >= 0 else phrases[operand.phrase + gap].end
    return position


@kernel
def _copy_links(arithmetic: Arithmetic, number: int) -> None:
    rules, rule = arithmetic.picked.rules, arithmetic.picked.operands[number].rule
    for at in range(rules.link_starts[rule], rules.link_starts[rule + 1]):
        source, target = divmod(rules.links[at], 1 << LINK_BITS)
        source = arithmetic.source_places[_position_of(arithmetic, number, False, source)]
        target = arithmetic.target_places[_position_of(arithmetic, number, True, target)]
        arithmetic.new.links.append(source << LINK_BITS | target)


@kernel
def _has_plain_words(text: Vector, words: int, origin: int, most: int) -> bool:
    if not 0 < count_bits(words) <= most:
        return False
    while words and text[origin + _lowest(words)] > COPY:
        words &= words - 1
    return words == 0


@kernel
def _add(arithmetic: Arithmetic, first: int, second: int) -> None:
    operands = arithmetic.picked.operands
    a, b = (
        arithmetic.picked.phrases[operands[first].phrase],
        arithmetic.picked.phrases[operands[second].phrase],
    )
    if a.end < b.start or b.end < a.start:
        return
    if a.target_end < b.target_start or b.target_end < a.target_start:
        return
    start, target_start = min(a.start, b.start), min(a.target_start, b.target_start)
    length, target_length = (
        max(a.end, b.end) - start,
        max(a.target_end, b.target_end) - target_start,
    )
    if max(length, target_length) > _MAX_SPAN:
        return
    label = arithmetic.only_label
    for whole in (b, a):
        if (whole.end - whole.start, whole.target_end - whole.target_start) == (
            length,
            target_length,
        ):
            label = whole.label
    arithmetic.gaps.resize(0)
    words, target_words = _project(arithmetic, first, second, start, target_start)
    more, more_target = _project(arithmetic, second, first, start, target_start)
    if label == NONE or words == NONE or more == NONE or words & more or target_words & more_target:
        return
    words, target_words = words | more, target_words | more_target
    if not _merge_gaps(arithmetic, words, target_words):
        return
    rank = len(arithmetic.gaps)
    if not (
        _has_plain_words(arithmetic.source_words, words, start, MAX_SOURCE_SYMBOLS - rank)
        and _has_plain_words(
            arithmetic.target_words, target_words, target_start, MAX_TARGET_SYMBOLS - rank
        )
    ):
        return
    _write_side(arithmetic, False, words, start, length)
    _write_side(arithmetic, True, target_words, target_start, target_length)
    _copy_links(arithmetic, first)
    _copy_links(arithmetic, second)
    end_rows(arithmetic.new)
    proposal = arithmetic.proposals.new()
    proposal.weight, proposal.label = operands[first].posterior * operands[second].posterior, label
    proposal.first, proposal.second = operands[first].rule, operands[second].rule


@entry
def add_operands(arithmetic: Arithmetic) -> None:
    """Propose every sum of two operands that is defined and within the limits."""
    _label_gaps(arithmetic.picked)
    end_rows(arithmetic.new)
    arithmetic.source_places.resize(len(arithmetic.source_words) + 1)
    arithmetic.target_places.resize(len(arithmetic.target_words) + 1)
    for first in range(len(arithmetic.picked.operands)):
        for second in range(first):
            _add(arithmetic, second, first)
