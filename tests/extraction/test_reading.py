"""The readers of a corpus against plain Python, with chunks that end anywhere."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from scfgjit.core.rule_table import LINK_BITS, Symbols
from scfgjit.extraction.corpus import trim_to_equal_length, usable_pairs
from scfgjit.extraction.links import read_links
from scfgjit.extraction.sentences import encode, read_text
from scfgjit.extraction.trees import read_trees
from scfgjit.formats.io import streams
from scfgjit.formats.io.files import tokens
from scfgjit.text.numbered import NumberedLines
from tests.helpers import refusal


def corpus_of(lines, symbols):
    """Return a corpus with these lines on both sides. It skips lines of over four words."""
    text = encode(lines, symbols.words)
    return usable_pairs("source", text, text, symbols.words, 4, 9)


@given(st.lists(st.text("abß\xa0\x0b \t", max_size=8), max_size=9), st.integers(1, 30))
def test_sentences(write, monkeypatch, lines, size):
    monkeypatch.setattr(streams, "CHUNK_BYTES", size)
    words = Symbols().words
    text = read_text(write("".join(f"{line}\r\n" for line in lines)), words)
    expected = [" ".join(tokens(line)) for line in lines]
    for numbered in (text, encode(lines, words)):
        assert list(NumberedLines(numbered, words.strings())) == expected


@given(st.integers(), st.integers(1, 30))
def test_links_and_trees(write, monkeypatch, seed, size):
    monkeypatch.setattr(streams, "CHUNK_BYTES", size)
    rng, symbols = random.Random(seed), Symbols()
    lengths = [*rng.choices(range(6), k=8), 1]  # pairs of 0 or 5 words are skipped
    corpus = corpus_of(["a " * length for length in lengths], symbols)
    rows = [[rng.choices(range(n), k=2) for _ in range(rng.randint(0, 2 * n))] for n in lengths]
    lines = "".join(" ".join(f"{s}-{t}" for s, t in row) + "\n" for row in rows)
    links = read_links(write(lines + " \n"), corpus)
    expected = [sorted({s << LINK_BITS | t for s, t in rows[line]}) for line in corpus.lines]
    assert list(map(links.row, range(len(links)))) == expected
    trees = write("".join(f"(S {'(A a)' * length})\n" for length in lengths))
    starts, nodes = read_trees(trees, corpus, symbols, "none")
    assert nodes["end"][starts[:-1]].tolist() == corpus.target.lengths().tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0-0\n0-1 1-\n", ":2: '1-' is not a link such as 0-1"),
        ("0-0\n7\n", ":2: '7' is not a link"),
        ("0-0\n0-0 0-2\n", ":2: the link 0-2 points outside the pair's 2 source and 2 target"),
        ("x\n", "the file has 1 lines, but source has 2"),
        ("\n\n0-0\n", "the file has 3 lines, but source has 2"),
    ],
)
def test_bad_links(write, monkeypatch, text, message):
    monkeypatch.setattr(streams, "CHUNK_BYTES", 4)
    assert message in refusal(read_links, write(text), corpus_of(["a", "a b"], Symbols()))


def test_only_blank_lines_may_be_left_over():
    words = Symbols().words
    empty, one, padded, two = (encode(x, words) for x in ([], ["a"], ["a", ""], ["a", "b"]))
    assert list(map(len, trim_to_equal_length("s", padded, "t", one))) == [1, 1]
    assert (
        refusal(trim_to_equal_length, "s", one, "t", two) == "t: the file has 2 lines, but s has 1"
    )
    assert refusal(trim_to_equal_length, "s", empty, "t", one) == "s: the file has no lines"
