import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from scfgjit.core.rule_table import Symbols
from scfgjit.formats import streams
from scfgjit.formats.arpa import read_lm
from tests.helpers import refusal
from tests.naive.lm import random_lm

ARPA = """\\data\\
ngram 1=3
ngram 2=1

\\1-grams:
-99\t<s>\t-0.5
-1\t</s>
-2\ta\t-.25

\\2-grams:
-1E-1\t<s> a

\\end\\
"""


def entries(path):
    words = Symbols().words
    return {
        tuple(map(words.spell, gram)): pytest.approx((probability, backoff))
        for ngrams in read_lm(path, words)
        for gram, probability, backoff in zip(*ngrams)
    }


@given(st.integers(), st.integers(1, 7), st.sampled_from([5, 100, 1 << 22]))
def test_random_files(write, monkeypatch, seed, order, chunk_bytes):
    monkeypatch.setattr(streams, "CHUNK_BYTES", chunk_bytes)
    naive = random_lm(random.Random(seed), ["a", "\\b", "#"], order)
    assert entries(write(naive.arpa())) == naive.entries


def test_loose_layout_is_accepted(write):
    loose = "made by a tool\n" + ARPA.replace("\t", "  ").replace("\n\n", "\n").replace(
        "-99", "-inf"
    )
    found = entries(write(loose.replace("\n", " \r\n")))
    assert found == {
        ("<s>",): (-99, -0.5),
        ("</s>",): (-1, 0),
        ("a",): (-2, -0.25),
        ("<s>", "a"): (-0.1, 0),
    }


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("-2\ta", "x\ta", 8, "'x' is not a log probability"),
        ("-2\ta", "0.5\ta", 8, "not a log probability"),
        ("-.25", "nan", 8, "not a backoff"),
        ("<s> a", "<s>", 11, "too few words"),
        ("<s> a", "<s> a a", 11, "too many words"),
        ("<s> a", "<s> b", 11, "'b' has no 1-gram"),
        ("1=3", "1=4", 10, "found 3 1-grams; the header says 4"),
        ("\\2-grams:", "\\3-grams:", 10, "expected \\2-grams:"),
        ("\\end\\\n", "", 12, "cut short"),
        ("\\end\\\n", "\\end\\\nmore", 14, "follows"),
        ("\\data\\", "data", 1, "not an ARPA"),
        ("\\data\\", "[X] ||| a ||| b", 1, "this is a rule file"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(write, old, new, line, cause):
    path = write(ARPA.replace(old, new))
    message = refusal(entries, path)
    assert message.startswith(f"{path}:{line}: ") and cause in message
