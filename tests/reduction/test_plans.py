"""The planners against enumerations of trees, and the examples of Fang, Chung & Gildea (2011)."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import Symbols
from scfgjit.evaluate.profile import binarizable
from scfgjit.formats.rules.reader import RuleFile, read_rules
from scfgjit.reduction.binarizer import plan_binarization
from scfgjit.reduction.minimal import plan_minimal
from scfgjit.reduction.pieces import Attachment, cut_rules
from scfgjit.reduction.plans import SPAN_BITS
from tests.naive import trees
from tests.naive.grammar import Gap, Rule

PROBABILITY = {"a": 0.5, "b": 0.125, "提出": 0.01}
ORDERS = ["b", "be", "bn", "ben", "bne", "eb", "ebn", "enb", "nbe", "neb"]


@st.composite
def rules(draw):
    """A rule of up to seven source symbols, whose target side permutes its gaps."""
    source = draw(
        st.lists(st.sampled_from([Gap("X"), Gap("X"), Gap("Y"), "a", "b"]), min_size=1, max_size=7)
    )
    gaps = range(sum(isinstance(symbol, Gap) for symbol in source))
    return Rule("X", tuple(source), tuple(draw(st.permutations(gaps))))


def table_of(write, text):
    """The rule table of a cdec grammar, its symbols, and each word's chance to match."""
    symbols = Symbols()
    table = read_rules(RuleFile(write(text), "cdec", "F"), symbols)
    return (
        table,
        symbols,
        np.array([PROBABILITY.get(word, 1.0) for word in symbols.words.strings()]),
    )


def spans_of(plans, rule):
    """A rule's plan, as pairs of a start and an end."""
    return [divmod(span, 1 << SPAN_BITS) for span in plans.spans.row(rule)]


@settings(max_examples=400)
@given(st.lists(rules(), min_size=1, max_size=4), st.sampled_from(ORDERS))
def test_the_binarizers_cost_is_the_least_of_all_trees(write, drawn, order):
    table, _, probabilities = table_of(write, "".join(rule.cdec() for rule in drawn))
    plans, seen = plan_binarization(table, order, probabilities), set()
    for number, rule in enumerate(drawn):

        def cost(tree, rule=rule, seen=seen):
            costs = trees.tree_costs(rule, tree, PROBABILITY, seen)
            return [costs[letter] for letter in order]

        all_trees = trees.binary_trees(0, len(rule.source))
        least, spans = min(map(cost, all_trees)), spans_of(plans, number)
        assert plans.failed[number] == (least[order.index("b")] > 0)
        if not plans.failed[number]:
            tree = frozenset(spans) | ({(0, len(rule.source))} if len(rule.source) > 1 else set())
            assert tree in all_trees and cost(tree) == least
            seen |= {rule.source[start:end] for start, end in spans}
    assert binarizable(table).tolist() == [trees.is_binarizable(rule) for rule in drawn]


@settings(max_examples=400)
@given(rules(), st.integers(1, 4))
def test_minimal_makes_the_fewest_virtual_nonterminals(write, rule, scope):
    plans, fewest = (
        plan_minimal(table_of(write, rule.cdec())[0], scope),
        trees.fewest_virtual(rule, scope),
    )
    assert plans.failed[0] == (fewest is None)
    assert not (plans.failed[0] and scope >= 3 and trees.is_binarizable(rule))
    if fewest is not None:
        spans = spans_of(plans, 0)
        assert len(spans) == fewest and max(trees.piece_scopes(rule, spans)) <= scope
        assert all(trees.is_permissible(rule, *span) for span in spans)


@pytest.mark.parametrize(("order", "fails"), [("2413", True), ("3142", True), ("2143", False)])
def test_the_two_unbinarizable_orders_of_four(write, order, fails):
    rule = Rule("X", (Gap("X"),) * 4, tuple(int(digit) - 1 for digit in order))
    table, _, probabilities = table_of(write, rule.cdec())
    assert plan_binarization(table, "ben", probabilities).failed.tolist() == [fails]
    assert binarizable(table).tolist() == [not fails]


def printed(table, symbols, spans, attachment):
    """The two sides of the one rule, with each virtual nonterminal in brackets."""
    labels, words = symbols.labels.strings(), symbols.words.strings()
    pieces = cut_rules(table, spans, attachment, len(labels)).rules
    sides = [(label, label) for label in labels]
    for rule in map(pieces.rule, range(len(pieces))):
        gaps = [sides[~symbol] for symbol in rule.source if symbol < 0]
        source = " ".join(sides[~s][0] if s < 0 else words[s] for s in rule.source)
        target = " ".join(gaps[~s][1] if s < 0 else words[s] for s in rule.target)
        sides.append((f"[{source}]", f"[{target}]"))
    return f"{source}, {target}"


@pytest.mark.parametrize(
    ("order", "expected"),
    [
        ("b", "PP [提出 [JJ NN]], [[propose a JJ NN]] PP"),
        ("ben", "PP [[提出 JJ] NN], [[propose a JJ] NN] PP"),
    ],
)
def test_section_2_2_early_source_terminals(write, order, expected):
    table, symbols, probabilities = table_of(
        write, "[VP] ||| [PP] 提出 [JJ] [NN] ||| propose a [2] [3] [1]"
    )
    spans = plan_binarization(table, order, probabilities).spans
    assert printed(table, symbols, spans, Attachment.EARLY) == expected


@pytest.mark.parametrize(
    ("attachment", "target"),
    [
        (Attachment.EARLY, "[RB] [responsible for the NN [PP]]"),
        (Attachment.LATE, "[RB] responsible for the [NN [PP]]"),
    ],
)
def test_section_2_4_target_terminals(write, attachment, target):
    table, symbols, _ = table_of(
        write, "[ADJP] ||| [RB] 负责 [PP] 的 [NN] ||| [1] responsible for the [3] [2]"
    )
    spans = Ragged.from_rows(
        [[start << SPAN_BITS | end for start, end in [(0, 2), (2, 4), (2, 5)]]]
    )
    assert printed(table, symbols, spans, attachment) == f"[RB 负责] [[PP 的] NN], {target}"
