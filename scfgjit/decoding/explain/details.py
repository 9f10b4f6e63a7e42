"""A derivation's rules, features and links, gathered from the model into flat vectors."""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.structs import Struct, memo, part, record, scratch, vector
from scfgjit.core.vocabulary import COPY, END
from scfgjit.grammar.store import RuleStore, get_features, get_link, get_side, open_rule
from scfgjit.grammar.varints import get_number
from scfgjit.search.readout import STEP

GAP_BITS = 16  # on either side, a gap is `~(label << GAP_BITS | k)`, for `[label,k]`
# The kinds of node. A hidden one only frames the tree, a copying one passes a word through, and
# one from an overlay may have words, labels and features that the model lacks.
ORDINARY, HIDDEN, COPYING, FROM_OVERLAY = range(4)
UNITS = ("rules", "source words", "target words", "target words and markers")

PENALTY = record(feature="i8", value="f8", unit="i8", min_rank="i8", max_rank="i8")
TABLE = record(end="i8", kind="i8", penalties="i8", end_penalty="i8")

# A step as it is shown. Its sides are runs of `symbols`, and its features a run of `own`.
_NODE = record(
    kind="i4", label="i4", start="i4", end="i4", source="i4", target="i4", end_symbol="i4",
    features="i4", end_feature="i4", children="i4", end_child="i4",
)  # fmt: skip
NODE_COLUMNS = _NODE.itemsize // 4


class Sums(Struct):
    """Values by feature, in the order in which the features first came."""

    features = scratch(np.int32, 1 << 9)
    values = scratch(np.float64, 1 << 9)
    places = memo(np.int32, fill=0)  # per feature; checked before use, so it is never cleared


class Details(Struct):
    store: RuleStore
    overlay: RuleStore  # its rules' numbers follow those of `store`
    model_features: int  # the count of the model's features
    overlay_features = vector(np.int32)  # the number in `Sums` of each feature after those
    tables = vector(TABLE)  # the last stands for the overlay
    penalties = vector(PENALTY)  # those of each table
    steps = vector(STEP)
    # Only for a sentence with terms: see `word_borders`; and per position, the words of its copy.
    borders = vector(np.int32)
    widths = vector(np.int32)

    nodes = scratch(_NODE, 1 << 8)  # per step
    symbols = scratch(np.int64, 1 << 10)
    own = part(Sums)
    totals = part(Sums)
    links = scratch(np.int32, 1 << 9)  # pairs of an input and an output word; some may repeat

    outputs = scratch(record(start="i4", length="i4", links="i8"), 1 << 8)  # per step
    places = scratch(np.int32, 1 << 6)  # of one rule's symbols, in the input and in the output
    features = scratch(np.int32, 1 << 6)
    values = scratch(np.float32, 1 << 6)


@kernel
def _add(sums: Sums, first: int, feature: int, value: float) -> None:
    """To the run that starts at `first`."""
    at = sums.places[feature]
    if not (first <= at < len(sums.features) and sums.features[at] == feature):
        at = sums.places[feature] = len(sums.features)
        sums.features.append(feature)
        sums.values.append(0.0)
    sums.values[at] += value


@inline
def _border(details: Details, position: int) -> int:
    if len(details.borders):
        return details.borders[position]
    return max(min(position, details.steps[0].end - 1) - 1, 0)


@inline
def _store_of(details: Details, rule: int) -> RuleStore:
    return details.store if rule < len(details.store.starts) else details.overlay


@kernel
def _read(details: Details, number: int) -> None:
    step, node = details.steps[number], details.nodes.new()
    store, model_rules = _store_of(details, step.rule), len(details.store.starts)
    data = store.data
    symbols, own = details.symbols, details.own
    node.label, at, own_at = open_rule(
        store, step.rule if step.rule < model_rules else step.rule - model_rules
    )
    node.source = len(symbols)
    at, own_at = get_side(data, at, own_at, symbols)
    node.target = len(symbols)
    at, own_at = get_side(data, at, own_at, symbols)
    node.end_symbol = len(symbols)
    details.features.resize(0)
    details.values.resize(0)
    links = get_features(store, at, own_at, details.features, details.values)
    details.outputs.new().links = links

    at = rank = read = written = 0
    while details.tables[at].end <= step.rule:
        at += 1
    table = details.tables[at]
    node.kind = table.kind
    for at in range(node.source, node.target):
        rank += symbols[at] < 0
        read += symbols[at] > END
        if symbols[at] == COPY and node.kind == ORDINARY:
            node.kind = COPYING
    for at in range(node.target, node.end_symbol):
        written += symbols[at] > END
    node.children, node.end_child = step.children, step.children + rank

    node.features = len(own.features)
    for at in range(len(details.features)):
        feature = details.features[at]
        if feature >= details.model_features:
            feature = details.overlay_features[feature - details.model_features]
        _add(own, node.features, feature, float(details.values[at]))
    for at in range(table.penalties, table.end_penalty):
        penalty = details.penalties[at]
        fits = int(penalty.min_rank <= rank <= penalty.max_rank)
        count = (fits, read, written, node.end_symbol - node.target - rank)[penalty.unit]
        if penalty.value * count:
            _add(own, node.features, penalty.feature, penalty.value * count)
    node.end_feature = len(own.features)
    for at in range(node.features, node.end_feature):
        _add(details.totals, 0, own.features[at], own.values[at])


@kernel
def _width(details: Details, number: int, symbol: int) -> int:
    """How many output words a symbol of a step's target side stands for."""
    if symbol < 0:
        return details.outputs[details.steps[number].children + ~symbol].length
    if symbol == COPY and len(details.widths):
        return details.widths[details.steps[number].start]
    return int(symbol > END)


@kernel
def _place(details: Details, number: int, read: int) -> None:
    """Find its span, its children's output, its links and the names of its gaps."""
    step, node, symbols = details.steps[number], details.nodes[number], details.symbols
    places, position, gap = details.places, step.start, 0
    places.resize(0)
    for at in range(node.source, node.target):
        places.append(read + _border(details, position))
        position += 1
        if symbols[at] < 0:
            position = details.steps[step.children + gap].end
            gap += 1
            symbols[at] = ~(~symbols[at] << GAP_BITS | gap)
    places.append(read + _border(details, position))
    node.start, node.end = places[0], read + _border(details, step.end)

    first, output = len(places), details.outputs[number].start
    for at in range(node.target, node.end_symbol):
        places.append(output)
        symbol = symbols[at]
        if symbol < 0:
            details.outputs[step.children + ~symbol].start = output
            for other in range(node.source, node.target):
                if symbols[other] < 0 and ~symbols[other] & (1 << GAP_BITS) - 1 == -symbol:
                    symbols[at] = symbols[other]
        output += _width(details, number, symbol)
    places.append(output)

    data = _store_of(details, step.rule).data
    count, at = get_number(data, details.outputs[number].links)
    for _ in range(count):
        source, target, at = get_link(data, at)
        if node.source + source >= node.target or node.target + target >= node.end_symbol:
            continue
        if symbols[node.source + source] > END and symbols[node.target + target] > END:
            # A part of a compound ends no word, but belongs to the next that ends.
            for word in range(places[source], max(places[source + 1], places[source] + 1)):
                for written in range(places[first + target], places[first + target + 1]):
                    details.links.append(word)
                    details.links.append(written)


@kernel
def shown(details: Details, number: int) -> int:
    """The step that stands for this one in the tree."""
    while details.nodes[number].kind == HIDDEN:
        if details.nodes[number].end_child != details.nodes[number].children + 1:
            raise IndexError("a frame has one gap")
        number = details.nodes[number].children
    return number


@kernel
def _hand_down(details: Details, number: int) -> None:
    """A frame may have a penalty for its markers, which is shown with what it frames."""
    own, heir, first = details.own, shown(details, number), len(details.own.features)
    for giver in (heir, number):
        for at in range(details.nodes[giver].features, details.nodes[giver].end_feature):
            _add(own, first, own.features[at], own.values[at])
    details.nodes[heir].features, details.nodes[heir].end_feature = first, len(own.features)


@entry
def gather(details: Details, read: int, written: int) -> int:
    """For steps that follow so many words of the input and the output. Returns their output's."""
    count = len(details.steps)
    for number in range(count):
        _read(details, number)
    for number in range(count - 1, -1, -1):
        node, length = details.nodes[number], 0
        for at in range(node.target, node.end_symbol):
            length += _width(details, number, details.symbols[at])
        details.outputs[number].length = length
        details.outputs[number].start = written
        if number and node.kind == HIDDEN:
            _hand_down(details, number)
    for number in range(count):
        _place(details, number, read)
    return details.outputs[0].length
