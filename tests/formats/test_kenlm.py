import gzip
import random

import kenlm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import scfgjit
from scfgjit.core.rule_table import Symbols
from scfgjit.extraction.sentences import encode
from scfgjit.formats.lm.arpa import read_lm
from scfgjit.formats.lm.kenlm import binary, hashes, probing, trie
from scfgjit.lm.carry import Scorer, Text, score_text
from scfgjit.model.model import compile_lms
from scfgjit.training.lm.kneser_ney import estimate_lm, open_estimated_lm
from tests.helpers import SHARED, near, needs_shared, refusal
from tests.naive import kenlm_files
from tests.naive.kenlm_files import KINDS, binary_file, completed
from tests.naive.lm import NaiveLm, random_lm

WORDS = ["a", "b", "größer", "d"]


def entries_of(table, words, wrap=tuple):
    """Map each n-gram of a table to its probability and backoff, passed through `wrap`."""
    return {
        tuple(map(words.spell, gram)): wrap((float(probability), float(backoff)))
        for ngrams in table
        for gram, probability, backoff in zip(*ngrams)
    }


def check_against_kenlm(path, lines):
    """Check that the file gives each line the same score as in KenLM's Python module."""
    symbols, reference = Symbols(), kenlm.Model(str(path))
    scorer = Scorer.of(compile_lms([read_lm(path, symbols.words)], symbols))
    assert lines
    for line in lines:
        text = Text(words=symbols.words.intern_all(["<s>", *line.split(), "</s>"]))
        expected = sum(score for score, _, _ in reference.full_scores(line))
        assert score_text(scorer, 0, text)[0] == near(expected)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=15)
@given(seed=st.integers(), order=st.integers(2, 5))
def test_every_ngram_is_listed(write, kind, seed, order):
    rng, words = random.Random(seed), Symbols().words
    lm = completed(random_lm(rng, WORDS, order))
    path = write(binary_file(lm, kind))
    with pytest.MonkeyPatch.context() as patch:
        for module in (binary, hashes, probing, trie):
            patch.setattr(module, "ROWS_AT_ONCE", 7)
        patch.setattr(hashes, "_GUESSES_AT_ONCE", 2)
        assert lm.entries == entries_of(read_lm(path, words), words, pytest.approx)
    check_against_kenlm(path, [" ".join(rng.choices(WORDS, k=6)) for _ in range(10)])


@pytest.mark.parametrize("prune", [(), (0, 0, 1)])
def test_a_normalised_model_is_found_in_one_pass(write, tmp_path, monkeypatch, prune):
    rng, words, passes = random.Random(0), Symbols().words, []
    lines = [" ".join(str(int(rng.paretovariate(0.4))) for _ in range(8)) for _ in range(200)]
    estimate_lm(encode(lines, words), 4, tmp_path / "lm", 10**7, prune)
    entries = entries_of(open_estimated_lm(tmp_path / "lm", 4), words)
    check = vars(hashes)["_are_all_found"]
    monkeypatch.setattr(hashes, "_are_all_found", lambda *args: passes.append(1) or check(*args))
    path = write(binary_file(NaiveLm(4, entries), "probing"))
    assert (entries_of(read_lm(path, words), words), len(passes)) == (entries, 2)


def test_a_context_may_hold_more_than_all_probability(write):
    entries = {("a", "a", "b"): (0.0, 0), ("a", "a", "d"): (-1.0, 0), ("a", "a"): (-1.0, 0)}
    entries |= {("a", "b"): (0.0, 0), ("<s>",): (-99.0, 0), ("</s>",): (-1.0, 0)}
    lm, words = completed(NaiveLm(3, entries)), Symbols().words
    assert entries_of(read_lm(write(binary_file(lm, "probing")), words), words) == lm.entries


@pytest.mark.parametrize("order", [2, 3])
def test_a_key_of_no_ngram_is_refused(write, monkeypatch, order):
    def with_a_stray_key(rows, layout, build=kenlm_files.hash_table):
        return build([(12345, -1.0), *rows[1:]] if layout == "<Qf" else rows, layout)

    monkeypatch.setattr(kenlm_files, "hash_table", with_a_stray_key)
    data = binary_file(completed(NaiveLm(order, {("a",) * order: (-1.0, 0)})), "probing")
    assert "has no context" in refusal(read_lm, write(data), Symbols().words)


@needs_shared
@pytest.mark.parametrize(
    "kind", ["probing", "trie", "array-trie", "quantised-trie", "quantised-array-trie"]
)
def test_real_files_score_as_in_kenlm(kind):
    lines = (SHARED / "corpora/multi30k/test.en").read_text("utf-8").splitlines()
    check_against_kenlm(SHARED / "samples" / f"small.{kind}", lines)


def test_a_binary_file_loads_wherever_an_arpa_file_does(write):
    lm = completed(random_lm(random.Random(1), ["a", "dog", "hound"], 3))
    files = write(lm.arpa()), write(gzip.compress(binary_file(lm, "probing")))
    first, second = (scfgjit.load(lm=path).translate("ein hund") for path in files)
    assert (first.text, first.score) == (second.text, near(second.score))
    assert "this is a KenLM language model" in refusal(scfgjit.load, grammar=files[1])


@pytest.mark.parametrize("seed", range(8))
def test_a_repeated_key_of_a_probing_table_scores_as_in_kenlm(write, monkeypatch, seed):
    def with_repeats(rows, layout, build=kenlm_files.hash_table):
        repeats = [(key, -7.0) for key, _ in rows] if layout == "<Qf" else []
        return build(rows + repeats, layout)

    lm = random_lm(random.Random(seed), WORDS, 2)
    lm.entries.setdefault(("a", "b"), (-1.0, 0))  # A random model may have no bigram.
    lm = completed(lm)
    monkeypatch.setattr(kenlm_files, "hash_table", with_repeats)
    data, bigrams = binary_file(lm, "probing"), [gram for gram in lm.entries if len(gram) == 2]
    path = write(data[:116] + (2 * len(bigrams)).to_bytes(8, "little") + data[124:])
    check_against_kenlm(path, [" ".join(gram).replace("<s>", "") for gram in bigrams])


def test_a_trie_may_have_a_unigram_to_spare(write):
    lm = completed(random_lm(random.Random(2), WORDS, 2))
    spare = max(map(str, range(99)), key=lambda word: kenlm_files.murmur(word.encode()))
    lm.entries[(spare,)] = (0.0, 0.0)
    data = bytearray(binary_file(lm, "trie").removesuffix(spare.encode() + b"\0"))
    data[128] -= 1  # the number of hashes
    check_against_kenlm(write(bytes(data)), [" ".join(WORDS), f"{spare} a"])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: data[:300], "cut short"),
        (lambda data: data[:-1], "words are cut short"),
        (lambda data: data.replace(b"version 5", b"version 4"), "version is not 5"),
        (lambda data: data[:100] + b"\0" + data[101:], "without its words"),
        (lambda data: data.replace("ö".encode(), b"\xf6"), "give --encoding"),
    ],
)
def test_a_bad_file_is_refused(write, change, cause):
    data = binary_file(completed(random_lm(random.Random(1), WORDS, 3)), "trie")
    assert cause in refusal(scfgjit.load, lm=write(change(data)))
