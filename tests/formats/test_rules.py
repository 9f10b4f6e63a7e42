"""Reading and writing rule files in the syntaxes of cdec, Joshua and Moses."""

import io
import math
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scfgjit import ScfgjitError
from scfgjit.core.rule_table import Symbols
from scfgjit.formats.io import streams
from scfgjit.formats.rules.reader import RuleFile, read_rules
from scfgjit.formats.rules.writer import SymbolNames, write_rules
from tests.helpers import refusal
from tests.naive.grammar import Gap, Rule
from tests.naive.problems import random_problem

CDEC = "[X] ||| [A,1] de [B,2] ||| [2] of [1] ||| E=0.69 1.5 ||| 1-1\n"
JOSHUA = "[X] ||| [A,1] de [B,2] ||| [B,2] of [A,1] ||| E=0.69 1.5 ||| 1-1\n"
MOSES = (
    "[X][A] de [X][B] [X] ||| [X][B] of [X][A] [X] ||| 0.5 0 ||| 0-2 1-1 2-0 ||| 8 4 2 ||| E 3\n"
)


def read(path, tool):
    """Return the rules of a file and their symbols. Unnamed values are called T_0, T_1, ..."""
    symbols = Symbols()
    return read_rules(RuleFile(path, tool, "T"), symbols), symbols


def spelled(table, symbols):
    """Return the table as rules of strings, which compare equal to those of `tests.naive`."""
    words, labels, features = (
        v.strings() for v in (symbols.words, symbols.labels, symbols.features)
    )
    return [
        Rule(
            labels[rule.label],
            tuple(Gap(labels[~s]) if s < 0 else words[s] for s in rule.source),
            tuple(~s if s < 0 else words[s] for s in rule.target),
            tuple(
                (features[f], pytest.approx(value, rel=1e-6, abs=1e-37))
                for f, value in rule.features
            ),
        )
        for rule in map(table.rule, range(len(table)))
    ]


@pytest.mark.parametrize(
    ("tool", "line", "features"),
    [
        ("cdec", CDEC, (("E", 0.69), ("T_1", 1.5))),
        ("joshua", JOSHUA, (("E", 0.69), ("T_0", -1.5))),
        ("moses", MOSES, (("T_0", math.log(0.5)), ("T_1", -100), ("T_E", 3))),
        ("moses", JOSHUA, (("T_0", -0.69), ("T_1", -1.5))),
    ],
)
def test_each_tools_conventions(write, tool, line, features):
    table, symbols = read(write("# a comment\n\n" + line), tool)
    assert spelled(table, symbols) == [
        Rule("X", (Gap("A"), "de", Gap("B")), (1, "of", 0), features)
    ]
    assert table.rule(0).links == [(1, 1)]


def test_tokens_that_only_look_like_gaps_are_words(write):
    (rule,) = spelled(*read(write("[X] ||| [ [] [a]b [,,1] | ||| [foo] || ||| a=1;b=2"), "cdec"))
    assert rule[1:] == (("[", "[]", "[a]b", "[,,1]", "|"), ("[foo]", "||"), (("a", 1), ("b", 2)))


def test_a_moses_rule_may_start_with_a_hash(write):
    (rule,) = spelled(*read(write("# [X] ||| [X] ||| 1 |||\n"), "moses"))
    assert (rule.source, rule.target) == (("#",), ())


@given(st.floats(-1e29, 1e29), st.sampled_from(["{!r}", "{:.3f}", "{:E}", "{:+.20e}", "{:.30f}"]))
def test_numbers_read_and_write_as_in_python(write, value, form):
    written = form.format(value)
    table, symbols = read(write(f"[X] ||| a ||| b ||| F={written}\n"), "cdec")
    assert table.values[0] == pytest.approx(float(written), rel=1e-6, abs=1e-37)
    write_rules(
        file := io.BytesIO(),
        table,
        SymbolNames(symbols.words.strings(), "X", "F"),
        False,
        np.zeros((0, 0)),
    )
    assert float(file.getvalue().split(b"=")[1]) == pytest.approx(
        float(table.values[0]), rel=1e-7, abs=0
    )


@given(st.integers(), st.sampled_from([7, 200, 1 << 22]), st.booleans())
def test_random_rules_read_and_write(write, monkeypatch, seed, chunk_bytes, moses):
    monkeypatch.setattr(streams, "CHUNK_BYTES", chunk_bytes)
    rules = random_problem(random.Random(seed)).rules
    table, symbols = read(write("".join(rule.cdec() for rule in rules)), "cdec")
    assert spelled(table, symbols) == rules
    names = SymbolNames(*(v.strings() for v in (symbols.words, symbols.labels, symbols.features)))
    write_rules(file := io.BytesIO(), table, names, moses, np.zeros((0, 0)))
    if moses:
        rules = [r._replace(features=tuple((f"T_{n}", v) for n, v in r.features)) for r in rules]
    assert spelled(*read(write(file.getvalue()), "moses" if moses else "cdec")) == rules


@pytest.mark.parametrize(
    ("tool", "line", "cause"),
    [
        ("cdec", "X ||| a ||| b ||| 1", "starts with a label"),
        ("cdec", "[X] a ||| b ||| 1", "expected |||"),
        ("cdec", "[X] ||| a", "too few fields"),
        ("cdec", "[X] ||| ||| b ||| 1", "source side is empty"),
        ("cdec", "[X] ||| a [X,1] ||| [2] ||| 1", "uses gap '[2]'"),
        ("cdec", "[X] ||| a [X,1] ||| b ||| 1", "exactly one"),
        ("cdec", "[X] ||| a [X,1] ||| [1] [1] ||| 1", "exactly one"),
        ("cdec", "[X] ||| a [X,1] ||| [Y,1] ||| 1", "another label"),
        ("cdec", "[X] ||| a ||| b ||| F=nan", "'F=nan' is not a finite number"),
        ("cdec", "[X] ||| a ||| b ||| 1e999", "not a finite number"),
        ("cdec", "[X] ||| a ||| b ||| 0,5", "not a finite number"),
        ("cdec", "[X] ||| a ||| b ||| 1 ||| 0-1", "points outside"),
        ("cdec", "[X] ||| a ||| b ||| 1 ||| 0:0", "not an alignment link"),
        ("cdec", "[X] ||| " + "a " * 1001 + "||| b ||| 1", "more than 1000 symbols"),
        ("moses", "a ||| b ||| 1 1", "phrase tables"),
        ("moses", "a [X] ||| b [X] ||| 1", "has 1 scores, but 2"),
        ("moses", "a [X] ||| b [X] ||| 1 -1", "negative"),
        ("moses", "a [X][X] [X] ||| b [X][X] [X] ||| 1 1 ||| 0-0", "must link each gap"),
        ("moses", "a [X][X] [X] ||| b [X][X] [X] ||| 1 1 ||| 0-1", "joins a gap and a word"),
        ("moses", "[X] a [X] ||| b [X] ||| 1 1", "two labels"),
        ("moses", "a [X] ||| b [X] ||| 1 1 ||| ||| ||| 1 5", "'1' has the name of a dense score"),
    ],
)
def test_a_bad_rule_is_refused_with_its_line(write, tool, line, cause):
    path = write({"cdec": CDEC, "moses": MOSES}[tool] * 2 + line)
    message = refusal(read, path, tool)
    assert message.startswith(f"{path}:3: ") and cause in message


@pytest.mark.parametrize(("tool", "line"), [("cdec", CDEC), ("joshua", JOSHUA), ("moses", MOSES)])
def test_a_mangled_rule_is_refused_or_translates(load, tool, line):
    rng, refused = random.Random(0), 0
    for _ in range(300):
        characters = list(line * 2)
        for _ in range(rng.randint(1, 3)):
            characters[rng.randrange(len(characters))] = rng.choice(["", *"[]|,=-0129 \nXe"])
        try:
            assert load("".join(characters), format=tool).translate("x de y").text
        except ScfgjitError:
            refused += 1
    assert 100 < refused < 300


@pytest.mark.parametrize(
    ("tool", "line", "expected"),
    [
        ("cdec", "[X] ||| a ||| b ||| E=1 F=2 E=3", {"E": 3, "F": 2}),
        ("joshua", "[X] ||| a ||| b ||| E=1 F=2 E=3", {"E": 3, "F": 2}),
        ("moses", "a [X] ||| b [X] ||| 1 ||| ||| ||| E 1 F 2 E 3", {"T": 0, "T_E": 3, "T_F": 2}),
    ],
)
def test_the_last_value_of_a_repeated_feature_counts(write, tool, line, expected):
    rules = spelled(*read(write(f"{line}\n{line}\n"), tool))
    assert [rule.features for rule in rules] == [tuple(expected.items())] * 2


def test_a_bracketed_number_that_cdec_cannot_take_for_a_gap_is_a_word(write):
    (rule,) = spelled(*read(write("[X] ||| a [X,1] ||| [2014] [0] [1,000] [1] ||| 1\n"), "cdec"))
    assert rule.target == ("[2014]", "[0]", "[1,000]", 0)


def test_a_joshua_feature_name_may_hold_a_semicolon(write):
    (rule,) = spelled(*read(write("[X] ||| a ||| ; ||| word_;=1 ;=2\n"), "joshua"))
    assert rule.features == (("word_;", 1), (";", 2))


def test_moses_floors_the_scores_of_a_table_in_hiero_syntax(write):
    (rule,) = spelled(*read(write("[X] ||| a ||| b ||| E=250 F=2\n"), "moses"))
    assert rule.features == (("T_0", -100), ("T_1", -2))
