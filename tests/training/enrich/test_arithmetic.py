"""The five examples of Čmejrek, Zhou & Xiang, and random sums against their definition."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scfgjit.core.rule_table import Rule, RuleTable, Symbols
from scfgjit.core.structs import NONE
from scfgjit.extraction.shard import Bitext
from scfgjit.training.enrich.arithmetic import Arithmetic, add_operands
from tests.naive.arithmetic import Use, added, as_rule, cells, words_of

SOURCE = "die herausforderung besteht darin diese systeme zu den besten der welt zu machen"
TARGET = "the challenge is to make the system the very best"
ZU = Use((4, 13, 3, 10), ((4, 11, 5, 10), (12, 13, 4, 5)))  # X1 zu X2, to X2 X1


def kernel_sum(a, b, source, target):
    """Add two uses by the kernel, and check the links. Each use links its last words."""
    words, rules, links = Symbols().words, [], set()
    arithmetic = Arithmetic(
        source_words=words.intern_all(source), target_words=words.intern_all(target)
    )
    for number, use in enumerate((a, b)):
        sides = [
            side.split() for side in as_rule(words_of(use), map(cells, use.gaps), source, target)
        ]
        places = [[at for at, symbol in enumerate(side) if symbol[0] != "X"] for side in sides]
        link = [(places[0][-1], places[1][-1])] if all(places) else []
        links |= {(sides[0][s], sides[1][t]) for s, t in link}
        left = [~0 if symbol[0] == "X" else words.intern_all([symbol])[0] for symbol in sides[0]]
        right = [-int(s[1]) if s[0] == "X" else words.intern_all([s])[0] for s in sides[1]]
        rules.append(Rule(0, left, right, (), link))
        arithmetic.operands.uses.append(
            (1.0, number, len(arithmetic.operands.phrases), len(use.gaps))
        )
        arithmetic.operands.phrases.append((0, *use.phrase))
        for gap in sorted(use.gaps):  # their labels come from the rule
            arithmetic.operands.phrases.append((NONE, *gap))
    table = RuleTable.from_rules(rules)
    arithmetic.operands.rules = Bitext.of(table.source, table.target, table.links)
    add_operands(arithmetic)
    if len(new := arithmetic.new_rules()) == 0:
        return None
    rule, gaps = new.rule(0), iter("12")
    left = [words.spell(s) if s >= 0 else f"X{next(gaps)}" for s in rule.source]
    right = [words.spell(s) if s >= 0 else f"X{-s}" for s in rule.target]
    assert {(left[s], right[t]) for s, t in rule.links} == links
    return " ".join(left), " ".join(right)


@pytest.mark.parametrize(
    ("a", "b", "expected"),
    [
        (Use((4, 5, 5, 6)), Use((5, 6, 6, 7)), ("diese systeme", "the system")),
        (Use((0, 1, 0, 1)), Use((5, 6, 6, 7)), None),
        (
            Use((11, 13, 3, 5)),
            Use((4, 13, 3, 10), ((4, 11, 5, 10), (11, 13, 3, 5))),
            ("X1 zu machen", "to make X1"),
        ),
        (Use((2, 4, 2, 3)), ZU, ("besteht darin X1 zu X2", "is to X2 X1")),
        (Use((4, 6, 5, 7), ((5, 6, 6, 7),)), ZU, ("diese X1 zu X2", "to X2 the X1")),
    ],
)
def test_the_papers_examples(a, b, expected):
    for add in (kernel_sum, added):
        assert add(a, b, SOURCE.split(), TARGET.split()) == expected
        assert add(b, a, SOURCE.split(), TARGET.split()) == expected


def random_use(rng, within):
    """Draw a use with up to two gaps, inside the phrase `within`."""

    def spans(start, end, count):
        cuts = sorted(rng.choices(range(start, end + 1), k=2 * count))
        return list(zip(cuts[::2], cuts[1::2]))

    while True:
        phrase = rng.choice([within, (*spans(*within[:2], 1)[0], *spans(*within[2:], 1)[0])])
        rank = rng.randint(0, 2)
        sides = spans(*phrase[:2], rank), rng.sample(spans(*phrase[2:], rank), rank)
        gaps = tuple((*f, *e) for f, e in zip(*sides))
        if all(a < b and c < d for a, b, c, d in (phrase, *gaps)) and phrase not in gaps:
            return Use(phrase, gaps)


@settings(max_examples=60)
@given(st.integers())
def test_sums_equal_their_definition(seed):
    rng, source, target, defined = random.Random(seed), list("abcdefgh"), list("stuvwxyz"), 0
    while defined < 5:
        a = random_use(rng, (0, 8, 0, 8))
        b = random_use(rng, rng.choice([(0, 8, 0, 8), *a.gaps]))
        expected = added(a, b, source, target)
        assert kernel_sum(a, b, source, target) == expected
        defined += expected is not None
