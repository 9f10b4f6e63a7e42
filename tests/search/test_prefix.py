"""Completion against a brute-force enumeration of the derivations that start with a prefix."""

import random

import pytest

from scfgjit.decoding.decoder import Decoder
from scfgjit.decoding.loading import search_settings
from tests.helpers import check_translation, model_of, near
from tests.naive.problems import TARGET_WORDS, solved_problem
from tests.small_buffers import start_small


def prefixes_for(rng, derivations):
    """Yield starts of derivable texts, cut anywhere, and then random words."""
    for _, text in rng.choices(derivations, k=4) if derivations else []:
        yield (text + " ")[: rng.randint(0, len(text) + 1)].lstrip()
    for _ in range(3):
        words = rng.choices([*TARGET_WORDS, "a", "ra", "new"], k=rng.randint(1, 5))
        yield " ".join(words) + rng.choice(["", " "])


def check_problem(load, seed):
    """Check some prefixes on one random problem, and return how many of them were derivable."""
    problem, derivations = solved_problem(seed, unary=seed % 3 == 0)
    # The limits on chains of unary rules do not hold across the end of a prefix.
    is_exact = seed % 3 != 0 and problem.glue != "abc"
    line, derivable = " ".join(problem.words), 0
    exact = load(**problem.options(), beam=0)
    narrow = Decoder(model_of(exact), search_settings(1 + seed % 9, None, problem.max_unary_chain))
    for prefix in prefixes_for(random.Random(seed), derivations):
        fitting = [(score, text) for score, text in derivations if (text + " ").startswith(prefix)]
        best, pruned = exact.complete(line, prefix), narrow.complete(line, prefix)
        for completion in (best, pruned):
            assert completion.text.startswith(prefix)
            weighted = (exact.weights[name] * value for name, value in completion.features.items())
            assert completion.score == near(sum(weighted))
        if fitting:
            derivable += 1
            check_translation(exact, line, best)
            assert best.score >= fitting[0][0] - 1e-4
            if is_exact:
                assert best.score == near(fitting[0][0])
                assert (near(best.score), best.text.strip()) in fitting
    return derivable


@pytest.mark.parametrize(
    "block", [*range(3), *(pytest.param(block, marks=pytest.mark.long) for block in range(3, 20))]
)
def test_seeded_grammars(load, block):
    assert sum(check_problem(load, seed) for seed in range(100 * block, 100 * block + 100)) > 250


def test_running_out_of_room_changes_no_completion(load, monkeypatch):
    start_small(monkeypatch)
    for seed in range(6):
        check_problem(load, seed)
