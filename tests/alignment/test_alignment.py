"""The aligner against its naive version, and on a text whose true links are known."""

import contextlib
import itertools

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from scfgjit.alignment import rounds
from scfgjit.alignment.counts import UNSEEN, count_links
from scfgjit.alignment.sampler import Round, RoundSampler
from scfgjit.alignment.symmetrize import symmetrize
from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import LINK_BITS
from scfgjit.jobs.memory import Budget
from scfgjit.jobs.workers import Workers
from scfgjit.training.settings import SYMMETRIZATIONS
from tests.naive import alignment as naive

ROUNDS = [Round(1), Round(2, 1), Round(1, 2, True), Round(1, 3, True, 2)]


@st.composite
def pairs(draw, longest, may_be_unseen):
    """Draw a sentence pair: the words of both sides, and the links of both directions."""
    words = [draw(st.lists(st.integers(0, 4), min_size=1, max_size=longest)) for _ in "st"]
    if may_be_unseen and draw(st.integers(0, 3)) == 3:
        return words, [[UNSEEN] * len(side) for side in words]
    sides = zip(words, words[::-1])
    return words, [[draw(st.integers(-1, len(other) - 1)) for _ in side] for side, other in sides]


def arrays(corpus):
    """Turn drawn pairs into the aligner's `Texts` and `Links`."""
    texts = [Ragged.from_rows([words[side] for words, _ in corpus]) for side in (0, 1)]
    return texts, [np.int16([k for _, links in corpus for k in links[side]]) for side in (0, 1)]


@settings(max_examples=60)
@given(
    st.lists(pairs(5, True), min_size=1, max_size=4),
    st.sampled_from(ROUNDS),
    st.sampled_from([0, 1 << 20]),
    st.sampled_from([range(0), range(5, 90)]),
)
@example([([[1], [2] * 12], [[0], [0] * 12])] * 2, ROUNDS[2], 0, range(0))
def test_a_round_draws_what_the_model_says(monkeypatch, corpus, round, table_bytes, few_jumps):
    monkeypatch.setattr("scfgjit.alignment.sampler.FEW_JUMPS", few_jumps)
    visited = range(0, len(corpus), round.stride)
    sampled = RoundSampler(count_links(*arrays(corpus), 1, table_bytes), round, 7)(visited)
    expected = [list(naive.drawn(corpus, number, round, 7)) for number in visited]
    for links, allowed in zip(sampled, zip(*expected)):
        for link, options in zip(links, itertools.chain(*allowed), strict=True):
            assert link in options


@settings(max_examples=60)
@given(st.lists(pairs(8, False), min_size=1, max_size=3))
def test_symmetrization(corpus):
    for method in SYMMETRIZATIONS:
        merged = symmetrize(*arrays(corpus), method)
        rows = [[divmod(k, 1 << LINK_BITS) for k in merged.row(n)] for n in range(len(merged))]
        assert rows == [naive.symmetrized(*links, method) for _, links in corpus]


def cipher():
    """Return texts and their true links. The target swaps two words and adds a particle."""
    random = np.random.default_rng(0)
    source = [random.choice(60, random.integers(3, 9), replace=False) for _ in range(400)]
    orders = [[1, 0, *range(2, len(words))] for words in source]
    target = [[*words[order] + 60, 120] for words, order in zip(source, orders)]
    links = [[s << LINK_BITS | t for s, t in enumerate(order)] for order in orders]
    return (Ragged.from_rows(source), Ragged.from_rows(target)), links


def aligned(path, workers, memory=None):
    """Align the cipher's texts, and return the bytes of the file of links."""
    rounds.align(cipher()[0], "intersection", path, workers, Budget(memory))
    return path.read_bytes()


@pytest.fixture
def as_if_large(monkeypatch):
    """Make the small corpus go through a growing sample, and through many batches."""
    monkeypatch.setattr(rounds, "SAMPLE_WORDS", 1000)
    monkeypatch.setattr(rounds, "BATCH_WORDS", 500)


def test_the_true_links_are_found_whatever_the_threads_and_memory(as_if_large, tmp_path):
    assert aligned(tmp_path / "a.bin", Workers()) == aligned(tmp_path / "b.bin", Workers(3), 1)
    alignment = rounds.load_links(tmp_path / "a.bin")
    assert np.mean([alignment.row(n) == links for n, links in enumerate(cipher()[1])]) > 0.9


def test_a_run_that_was_cut_off_goes_on_from_its_last_round(as_if_large, tmp_path, monkeypatch):
    totals = []

    def cut_off(items, unit, total):
        totals.append(total)
        yield from itertools.islice(items, 150)
        if total > 150:
            raise KeyboardInterrupt

    whole = aligned(tmp_path / "whole.bin", Workers())
    monkeypatch.setattr(rounds, "SECONDS_BETWEEN_SAVES", 0)
    while len(totals) < 20 and not (tmp_path / "parts.bin").exists():
        with contextlib.suppress(KeyboardInterrupt):
            aligned(tmp_path / "parts.bin", Workers(2, progress=cut_off))
    assert len(totals) > 2 and (tmp_path / "parts.bin").read_bytes() == whole
    assert sorted(path.name for path in tmp_path.iterdir()) == ["parts.bin", "whole.bin"]


@pytest.mark.parametrize("words", [2, 10**6, 10**6 + 1, 10**9])
def test_every_plan_ends_by_voting_on_all_pairs(words):
    plan = rounds.plan(words)
    assert plan[-1].stride == 1 and plan[-1].chains and len(plan) < 100
    assert all(a.stride % b.stride == 0 for a, b in itertools.pairwise(plan))
