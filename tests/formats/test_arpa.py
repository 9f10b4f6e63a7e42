import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from scfgjit.core.rule_table import Symbols
from scfgjit.formats.io import streams
from scfgjit.formats.lm.arpa import read_lm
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
    """Read an LM, and map each n-gram to its approximate probability and backoff."""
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
    read = entries(write(loose.replace("\n", " \r\n")))
    assert read == {
        ("<s>",): (-99, -0.5),
        ("</s>",): (-1, 0),
        ("a",): (-2, -0.25),
        ("<s>", "a"): (-0.1, 0),
    }


@pytest.mark.parametrize("zero", ["-Infinity", "-3.4028235e38", "-1e999"])
def test_other_tools_spell_zero_otherwise(write, zero):
    assert entries(write(ARPA.replace("-2\ta", f"{zero}\ta")))[("a",)] == (-99, -0.25)


def test_a_probability_rounded_above_one_is_one(write, caplog):
    assert entries(write(ARPA.replace("-1E-1", "2e-6")))["<s>", "a"] == (0, 0)
    assert "above 0" in caplog.text


def test_unk_needs_no_unigram(write):
    assert ("<s>", "<unk>") in entries(write(ARPA.replace("<s> a", "<s> <unk>")))


@pytest.mark.parametrize("marker", ["<s>", "</s>"])
def test_a_missing_marker_earns_a_warning(write, caplog, marker):
    entries(write(ARPA))
    entries(path := write(ARPA.replace(marker, "b")))
    assert [message.split(": ")[:2] for message in caplog.messages] == [
        [str(path), f"the model has no {marker}"]
    ]


@pytest.mark.parametrize(
    ("twins", "values", "kept"),
    [(("é", "e\u0301"), (-2, -5), -2), (("e\u0301", "é"), (-5, -2), -2), ("ee", (-5, -2), -5)],
)
def test_of_a_word_listed_twice_one_entry_counts(load, caplog, twins, values, kept):
    unigrams, bigrams = (
        "".join(f"{value} {context} {word}\n" for word, value in zip(twins, values))
        for context in ("", "<s>")
    )
    lm = f"\\data\\\nngram 1=4\nngram 2=2\n\\1-grams:\n0 <s>\n0 </s>\n{unigrams}"
    lm += f"\\2-grams:\n{bigrams}\\end\\"
    decoder = load(f"[X] ||| a ||| {twins[0]} {twins[1]}", lm, {"LanguageModel": 1})
    assert decoder.translate("a").score == 2 * kept
    assert "listed twice" in caplog.text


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
        ("\\data\\", "data", 1, "not an ARPA or KenLM"),
        ("\\data\\", "[X] ||| a ||| b", 1, "this is a rule file"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(write, old, new, line, cause):
    path = write(ARPA.replace(old, new))
    message = refusal(entries, path)
    assert message.startswith(f"{path}:{line}: ") and cause in message
