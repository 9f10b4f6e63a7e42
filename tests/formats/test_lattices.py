import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import scfgjit
from scfgjit import Lattice, read_lattice
from scfgjit.formats.lattices import lattice_texts, looks_like_plf
from tests.helpers import refusal
from tests.naive.lattices import as_plf, random_arcs


def arcs_of(lattice):
    """Return each arc as its start, end, word and scores, without the scores' keys."""
    return [(*arc[:3], tuple(value for _, value in arc.scores)) for arc in lattice.arcs]


@given(st.randoms(use_true_random=False), st.lists(st.text("ab'\"\\(), ñ", min_size=1), min_size=1))
def test_plf_reads_what_python_writes(rng, words):
    arcs = random_arcs(rng, words)
    assert looks_like_plf(as_plf(arcs))
    assert sorted(arcs_of(read_lattice(as_plf(arcs)))) == sorted(arcs)
    assert sorted(arcs_of(Lattice(arcs))) == sorted(arcs)


@given(st.text("()',.1-e{}: a\\", max_size=30))
def test_any_text_is_read_or_refused_in_a_line(text):
    try:
        assert all(arc.start < arc.end for arc in read_lattice("(((" + text).arcs)
    except scfgjit.ScfgjitError as error:
        assert "\n" not in str(error)


@pytest.mark.parametrize(
    ("text", "arcs"),
    [
        ("", []),
        ("()", []),
        ("((),)", []),
        (" ( ( ( 'a' , -1e-2 , 1 ) ) ) ", [(0, 1, "a", (-0.01,))]),
        ("((('a',0.5),),)", [(0, 1, "a", (0.5,))]),
        ("((('a',1),),)", [(0, 1, "a", ())]),
        ("((('a',{'F':2,'G':-1},1),),)", [(0, 1, "a", (2, -1))]),
        ("((('a',0,2),('dead',0,1),),(),)", [(0, 1, "a", (0,))]),
        ("a 1 *EPS* 0\nb 1", [(0, 1, "a", (0,)), (0, 1, "*EPS*", (-100,)), (1, 2, "b", (0,))]),
        ("( 1 1", [(0, 1, "(", (0, 0))]),
    ],
)
def test_spellings(text, arcs):
    assert arcs_of(read_lattice(text)) == arcs


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("((('a',0,0),),)", "cycle"),
        ("((('a',0,1),),(('b',0,-1),),)", "cycle"),
        ("((('a',0,2),),)", "past the last node"),
        ("((('a',0,1),),(),(('b',0,1),),)", "no path"),
        ("((('a',0,1.5),),)", "not a whole number"),
        ("((('a',1e999,1),),)", "too large"),
        ("((('a',nan,1),),)", "character 3"),
        ("((('a',0,1),),", "the end of the line"),
        ("((('a',0,1),),) more", "found 'more'"),
        ("((__import__('os').getcwd(),0,1),)", "expected an arc"),
        ("(" * 100_000, "expected an arc"),
        ("(" + "(('a',0,1))" * 200_001 + ")", "more than 200,000"),
        ("der hund", "expected PLF"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(text, cause):
    assert cause in refusal(read_lattice, text)


@pytest.mark.parametrize(
    ("arcs", "cause"),
    [
        ([(0, 1, "a"), (1, 0, "b")], "cycle"),
        ([(0, 1, "a"), (2, 3, "b")], "no path"),
        ([(0, 1)], "an arc is"),
        ([(0, 1, "a", math.nan)], "finite"),
        ([(0, 1, "a", "b")], "finite"),
        ("((('a',0,1),),)", "read_lattice"),
    ],
)
def test_refused_arcs(arcs, cause):
    assert cause in refusal(Lattice, arcs)


def test_networks_end_at_empty_lines():
    texts = lattice_texts(["a 0.5 b 0.5", "c 1", "", "", "d 1"])
    assert [len(read_lattice(text).arcs) for text in texts] == [3, 0, 1]
    assert list(lattice_texts(["", "((('a',0,1),),)", "bad 1"])) == ["", "((('a',0,1),),)", "bad 1"]
