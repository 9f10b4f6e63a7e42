"""The kernel that gathers a derivation's rules, features and word links into flat vectors.

The search records a derivation as *steps*: each is a rule on a span, with the number of the first
of the steps that fill its gaps (nonterminals). Step 0 applies the goal's rule, and a step comes
before its children. `gather` unpacks each step's rule from the model and makes a node of it.
`derivations.py` builds Python objects from the nodes, and `output/tree_json.py` writes their JSON.

The steps count *positions*, which include `<s>` and `</s>` and take a forced translation (a term)
for one word. The nodes and links count the words of the input and of the output.

A symbol of a rule is negative for a gap, 0 to END for the *markers* `<s>` and `</s>`, and above END
for a word. The word COPY stands for the input word in a pass-through rule.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.structs import Struct, memo, part, record, scratch, vector
from scfgjit.core.vocabulary import COPY, END
from scfgjit.grammar.store import RuleStore, get_features, get_link, get_side, open_rule
from scfgjit.grammar.varints import get_number
from scfgjit.search.readout import STEP

GAP_BITS = 16  # on both sides of a node, the gap `[label,k]` is `~(label << GAP_BITS | k)`

# The kinds of node. A hidden node only puts the sentence markers around its child, and is left out
# of the tree. A copying node passes a word through. A node from an overlay (the rules of one
# sentence) may have words, labels and features that the model lacks.
ORDINARY, HIDDEN, COPYING, FROM_OVERLAY = range(4)

# What a penalty can count in a rule.
UNITS = ("rules", "source words", "target words", "target words and markers")

# A penalty adds `value` to a feature for each of `UNITS[unit]` in a rule. If it counts rules, it
# counts only those with `min_rank` to `max_rank` gaps.
PENALTY = record(feature="i8", value="f8", unit="i8", min_rank="i8", max_rank="i8")
# A rule table: the number after its last rule, the kind of its nodes, and its run of penalties.
TABLE = record(end="i8", kind="i8", penalties="i8", end_penalty="i8")

# A step as the tree shows it. It covers the input words [start:end]. Its sides are
# `symbols[source:target]` and `symbols[target:end_symbol]`, its features are
# `node_features[features:end_feature]`, and its children are `nodes[children:end_child]`.
_NODE = record(
    kind="i4", label="i4", start="i4", end="i4", source="i4", target="i4", end_symbol="i4",
    features="i4", end_feature="i4", children="i4", end_child="i4",
)  # fmt: skip
NODE_COLUMNS = _NODE.itemsize // 4


class FeatureSums(Struct):
    """Runs of features with their summed values. A run keeps the order of first occurrence."""

    features = scratch(np.int32, 1 << 9)
    values = scratch(np.float64, 1 << 9)
    # Per feature, its latest index in `features`. It is checked before use, so never cleared.
    latest_index = memo(np.int32, fill=0)


class Details(Struct):
    """The inputs, results and working space of `gather`."""

    # The model, and the sentence's overlay.
    store: RuleStore
    overlay: RuleStore  # its rules' numbers follow those of `store`
    model_features: int  # the count of the model's features
    overlay_features = vector(np.int32)  # per feature that only the overlay has, its number here
    tables = vector(TABLE)  # the last stands for the overlay
    penalties = vector(PENALTY)  # a run for each table

    # The derivation. `borders` and `copy_widths` are empty if every position is one plain word.
    steps = vector(STEP)
    borders = vector(np.int32)  # per position, the count of input words before it
    copy_widths = vector(np.int32)  # per position, the output words that passing it through writes

    # The results. Scratch vectors are emptied before each call of `gather`.
    nodes = scratch(_NODE, 1 << 8)  # per step
    symbols = scratch(np.int64, 1 << 10)  # the sides of all nodes
    node_features = part(FeatureSums)  # a run for each node
    totals = part(FeatureSums)  # one run, for the whole derivation
    links = scratch(np.int32, 1 << 9)  # pairs of an input and an output word; some may repeat

    # Per step: the run of output words that it writes, and where its rule's links are stored.
    outputs = scratch(record(start="i4", length="i4", links="i8"), 1 << 8)
    # For the rule in hand: the input word at each border of its source side, and then the output
    # word at each border of its target side.
    symbol_borders = scratch(np.int32, 1 << 6)
    rule_features = scratch(np.int32, 1 << 6)
    rule_values = scratch(np.float32, 1 << 6)


@kernel
def _add_feature(sums: FeatureSums, run_start: int, feature: int, value: float) -> None:
    """Add a value to a feature in the last run, which starts at `run_start`."""
    at = sums.latest_index[feature]
    if not (run_start <= at < len(sums.features) and sums.features[at] == feature):
        at = sums.latest_index[feature] = len(sums.features)
        sums.features.append(feature)
        sums.values.append(0.0)
    sums.values[at] += value


@inline
def _words_before(details: Details, position: int) -> int:
    """Return the count of the chunk's input words before a position."""
    if len(details.borders):
        return details.borders[position]
    # Position 0 is `<s>`, and step 0 ends after `</s>`. Neither marker is a word.
    return max(min(position, details.steps[0].end - 1) - 1, 0)


@inline
def _store_of(details: Details, rule: int) -> RuleStore:
    return details.store if rule < len(details.store.starts) else details.overlay


@kernel
def _unpack_step(details: Details, number: int) -> None:
    """Append a step's node, with its rule's label, sides and features, and add up the features."""
    step = details.steps[number]
    node = details.nodes.new()
    store = _store_of(details, step.rule)
    model_rules = len(details.store.starts)
    data, symbols, sums = store.data, details.symbols, details.node_features

    # A packed rule is read with two cursors: one in the layout that it may share with other rules,
    # and one in its content, the words and feature values (see `grammar/store.py`).
    node.label, layout_at, content_at = open_rule(
        store, step.rule if step.rule < model_rules else step.rule - model_rules
    )
    node.source = len(symbols)
    layout_at, content_at = get_side(data, layout_at, content_at, symbols)
    node.target = len(symbols)
    layout_at, content_at = get_side(data, layout_at, content_at, symbols)
    node.end_symbol = len(symbols)
    details.rule_features.resize(0)
    details.rule_values.resize(0)
    links_at = get_features(
        store,
        layout_at,
        content_at,
        symbols,
        node.target,
        details.rule_features,
        details.rule_values,
    )
    details.outputs.new().links = links_at

    table_number = 0
    while details.tables[table_number].end <= step.rule:
        table_number += 1
    table = details.tables[table_number]
    node.kind = table.kind
    gaps = source_words = target_words = 0
    for at in range(node.source, node.target):
        gaps += symbols[at] < 0
        source_words += symbols[at] > END
        if symbols[at] == COPY and node.kind == ORDINARY:
            node.kind = COPYING
    for at in range(node.target, node.end_symbol):
        target_words += symbols[at] > END
    node.children, node.end_child = step.children, step.children + gaps

    node.features = len(sums.features)
    for at in range(len(details.rule_features)):
        feature = details.rule_features[at]
        if feature >= details.model_features:
            feature = details.overlay_features[feature - details.model_features]
        _add_feature(sums, node.features, feature, float(details.rule_values[at]))
    words_and_markers = node.end_symbol - node.target - gaps
    for at in range(table.penalties, table.end_penalty):
        penalty = details.penalties[at]
        rules = int(penalty.min_rank <= gaps <= penalty.max_rank)
        count = (rules, source_words, target_words, words_and_markers)[penalty.unit]  # as in UNITS
        if penalty.value * count:
            _add_feature(sums, node.features, penalty.feature, penalty.value * count)
    node.end_feature = len(sums.features)
    for at in range(node.features, node.end_feature):
        _add_feature(details.totals, 0, sums.features[at], sums.values[at])


@kernel
def _output_width(details: Details, number: int, symbol: int) -> int:
    """Return how many output words a symbol of a step's target side stands for."""
    if symbol < 0:  # ~n, the gap that the step's child n fills
        return details.outputs[details.steps[number].children + ~symbol].length
    if symbol == COPY and len(details.copy_widths):
        return details.copy_widths[details.steps[number].start]
    return int(symbol > END)


@kernel
def _locate_step(details: Details, number: int, input_offset: int) -> None:
    """Set a node's span, its gaps' `[label,k]` and its children's output starts; add its links.

    The start of the step's output must be known, so parents go before their children.
    """
    step, node, symbols = details.steps[number], details.nodes[number], details.symbols
    borders = details.symbol_borders
    borders.resize(0)

    position = step.start
    gap = 0
    for at in range(node.source, node.target):
        borders.append(input_offset + _words_before(details, position))
        position += 1
        if symbols[at] < 0:
            position = details.steps[step.children + gap].end
            gap += 1
            symbols[at] = ~(~symbols[at] << GAP_BITS | gap)
    borders.append(input_offset + _words_before(details, position))
    node.start, node.end = borders[0], input_offset + _words_before(details, step.end)

    first_target_border = len(borders)
    output_at = details.outputs[number].start
    for at in range(node.target, node.end_symbol):
        borders.append(output_at)
        symbol = symbols[at]
        if symbol < 0:
            details.outputs[step.children + ~symbol].start = output_at
            # The gap is stored as -k. Give it the name of the source side's k-th gap.
            for source_at in range(node.source, node.target):
                if symbols[source_at] < 0 and ~symbols[source_at] & (1 << GAP_BITS) - 1 == -symbol:
                    symbols[at] = symbols[source_at]
        output_at += _output_width(details, number, symbol)
    borders.append(output_at)

    data = _store_of(details, step.rule).data
    link_count, link_at = get_number(data, details.outputs[number].links)
    for _ in range(link_count):
        source, target, link_at = get_link(data, link_at)
        if node.source + source >= node.target or node.target + target >= node.end_symbol:
            continue
        if symbols[node.source + source] > END and symbols[node.target + target] > END:
            # A part of a split compound may span no input word. It is linked to the compound.
            input_end = max(borders[source + 1], borders[source] + 1)
            target_border = first_target_border + target
            for input_word in range(borders[source], input_end):
                for output_word in range(borders[target_border], borders[target_border + 1]):
                    details.links.append(input_word)
                    details.links.append(output_word)


@kernel
def visible_step(details: Details, number: int) -> int:
    """Return the step itself, or if it is hidden its first descendant that the tree shows."""
    while details.nodes[number].kind == HIDDEN:
        if details.nodes[number].end_child != details.nodes[number].children + 1:
            raise IndexError("a frame has one gap")
        number = details.nodes[number].children
    return number


@kernel
def _hand_features_down(details: Details, hidden: int) -> None:
    """Add a hidden node's features, such as a penalty for its markers, to the node below it."""
    sums = details.node_features
    # The sums of both nodes go into a new run, which replaces the visible node's old one.
    heir = visible_step(details, hidden)
    run_start = len(sums.features)
    for giver in (heir, hidden):
        for at in range(details.nodes[giver].features, details.nodes[giver].end_feature):
            _add_feature(sums, run_start, sums.features[at], sums.values[at])
    details.nodes[heir].features, details.nodes[heir].end_feature = run_start, len(sums.features)


@entry
def gather(details: Details, input_offset: int, output_offset: int) -> int:
    """Fill in the results for `details.steps`, and return the count of words that they write.

    The offsets are the counts of input and output words that precede the derivation in its line.
    """
    step_count = len(details.steps)
    for number in range(step_count):
        _unpack_step(details, number)
    for number in range(step_count - 1, -1, -1):  # children first
        node = details.nodes[number]
        length = 0
        for at in range(node.target, node.end_symbol):
            length += _output_width(details, number, details.symbols[at])
        details.outputs[number].length = length
        details.outputs[number].start = output_offset  # final only for step 0
        if number and node.kind == HIDDEN:
            _hand_features_down(details, number)
    for number in range(step_count):
        _locate_step(details, number, input_offset)
    return details.outputs[0].length
