"""The whole decoder against a brute-force enumeration of derivations."""

import pytest

from scfgjit.decoding.decoder import Decoder
from scfgjit.decoding.loading import search_settings
from tests.helpers import check_translation, decoded, model_of, near
from tests.naive.problems import solved_problem

K = 25


def best_per_text(derivations):
    """Map each text to its best score, given derivations that are sorted best first."""
    best = {}
    for score, text in derivations:
        best.setdefault(text, score)
    return best


def check_problem(load, seed):
    """Check exact and pruned search on one random problem; return whether it had a parse."""
    problem, derivations = solved_problem(seed)
    line = " ".join(problem.words)
    exact = load(**problem.options(), beam=0)
    best = exact.translate(line)
    check_translation(exact, line, best)
    assert bool(decoded(exact, [line])[0][0].notes.warnings) != bool(derivations)
    if not derivations:
        return False
    per_text = best_per_text(derivations)
    assert best.score == near(derivations[0][0])
    assert best.score == near(per_text[best.text])

    listed = exact.nbest(line, K)
    assert [t.score for t in listed] == near([score for score, _ in derivations[:K]])
    for translation in listed:
        assert (near(translation.score), translation.text) in derivations
    check_translation(exact, line, listed[-1])

    distinct = exact.nbest(line, K, distinct=True)
    assert [t.score for t in distinct] == near(list(per_text.values())[:K])
    assert [t.score for t in distinct] == near([per_text[t.text] for t in distinct])
    assert len({t.text for t in distinct}) == len(distinct)

    pruned = Decoder(model_of(exact), search_settings(1 + seed % 3, None, problem.max_unary_chain))
    narrow = pruned.translate(line)
    assert (near(narrow.score), narrow.text) in derivations
    assert narrow.score <= best.score + 1e-6
    assert len({t.text for t in pruned.nbest(line, K, distinct=True)}) == len(distinct)
    wide = Decoder(model_of(exact), search_settings(10**9, None, problem.max_unary_chain))
    assert wide.translate(line).score == near(best.score)
    return True


@pytest.mark.parametrize(
    "block", [*range(6), *(pytest.param(block, marks=pytest.mark.long) for block in range(6, 30))]
)
def test_seeded_grammars(load, block):
    parsed = [check_problem(load, seed) for seed in range(100 * block, 100 * block + 100)]
    assert sum(parsed) > 60
