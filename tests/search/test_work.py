"""Counts of work, which show a slower search on any machine. Change them only on purpose."""

import pytest

import scfgjit
from scfgjit.evaluate import generated
from scfgjit.search.outcome import WorkCounts
from tests.helpers import decoded

# Per beam: the contexts, pops, LM probes and summed score of ten sentences.
PINNED = {30: (36560, 21917, 23157, -190.7), 2000: (36560, 426436, 484665, -187.2)}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return generated.write_model(tmp_path_factory.mktemp("model"), 20_000, 500)


@pytest.mark.parametrize("beam", PINNED)
def test_contexts_pops_probes_and_score(files, beam):
    decoder = scfgjit.load(**files._asdict(), weights=generated.WEIGHTS, table_limit=20, beam=beam)
    results, _ = decoded(decoder, generated.sentences(10, 15))
    score = sum(result.candidates[0].score for result in results)
    contexts, pops, probes, pinned_score = PINNED[beam]
    assert score == pytest.approx(pinned_score, abs=0.5)
    # A library that rounds exp differently can move a few pops.
    assert WorkCounts.total([result.work for result in results]) == (
        contexts,
        pytest.approx(pops, rel=0.02),
        pytest.approx(probes, rel=0.02),
    )


def test_with_a_span_limit_work_grows_with_the_length(files):
    def work(length):
        decoder = scfgjit.load(**files._asdict(), weights=generated.WEIGHTS, max_span=5, beam=100)
        results, _ = decoded(decoder, generated.sentences(400 // length, length))
        return WorkCounts.total([result.work for result in results])

    assert all(long < 1.5 * short for short, long in zip(work(20), work(200)))


def test_a_tiny_lm_weight_does_not_turn_a_kbest_search_into_an_exact_one(files):
    weights = generated.WEIGHTS | {"LanguageModel": 1e-9}
    decoder = scfgjit.load(**files._asdict(), weights=weights, beam=10)
    (result,), _ = decoded(decoder, generated.sentences(1, 20), k=50, distinct=True)
    assert len(result.candidates) == 50
    assert result.work.pops < 1_000_000 and not result.notes.warnings
