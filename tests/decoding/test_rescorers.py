"""The k-best list as plain data, and rescorers that add columns to it."""

import dataclasses
import pickle

import numpy as np
import pytest

from scfgjit.decoding.engine import Engine, InputOptions, Request
from scfgjit.decoding.line_search import MAX_WORDS
from scfgjit.decoding.loading import ModelRequest, search_settings
from scfgjit.search.options import OutputOptions
from tests.helpers import model_of, near, refusal

RULES = "".join(
    f"[X] ||| a ||| {text} ||| F={score}\n" for text, score in [("x", 0), ("x y", -1), ("z", -1.5)]
)


@dataclasses.dataclass
class RewardTokens:
    """A rescorer that adds the count of tokens as a feature, with a weight of 2."""

    list_size: int = 10
    wants_full_list = False

    def rescore(self, kbest, explainer):
        lengths = [len(explainer.token_text(candidate.derivations).split()) for candidate in kbest]
        return kbest.with_columns({"Tokens": np.array(lengths, float)}, {"Tokens": 2.0})


@pytest.fixture
def engine(load):
    return Engine(model_of(load(RULES, weights={"F": 1})))


def decode(engine, line, rescorers=(), lattices=False, **options):
    input_options = InputOptions(lattices=lattices)
    request = Request(search_settings(), input_options, OutputOptions(**options), None, rescorers)
    return engine.decode(line, request)


def test_a_column_reorders_the_list_and_shows_among_the_features(engine):
    assert decode(engine, "a").candidates[0].text == "x"
    (best,) = decode(engine, "a", [RewardTokens()]).candidates  # it saw more than the one asked for
    assert (best.text, best.score) == ("x y", near(-1 + 2 * 2))
    assert engine.explainer.translation(best).features["Tokens"] == 2
    assert decode(engine, "a", [RewardTokens(1)]).candidates[0].text == "x"


def test_a_short_list_comes_from_the_search_that_gave_the_best_translation():
    engine, lengths = Engine(ModelRequest().open()), []

    class NoteLength(RewardTokens):
        def rescore(self, kbest, explainer):
            lengths.append(len(kbest))
            return kbest

    for k in (1, 2, 100):
        request = Request(
            search_settings(), InputOptions(), OutputOptions(k), None, [NoteLength(100)]
        )
        engine.decode("der hund hat einen apfel gegessen .", request)
    assert 2 <= lengths[0] == lengths[1] < lengths[2]


def test_the_columns_of_a_lines_chunks_add_up(engine):
    kbest = decode(engine, "a\na", [RewardTokens()], k=3).candidates
    assert [(c.text, c.score) for c in kbest] == [("x y\nx y", 6), ("x\nx y", 5), ("x y\nx", 5)]
    (matrix,) = engine.explainer.feature_matrices([kbest], ["F", "Tokens"])
    assert matrix.tolist() == [[-2, 4], [-1, 3], [-1, 3]]


def test_a_lattices_path_without_words_is_rescored_too(engine):
    lattice = "((('a',0,1),('*EPS*',0,1),),)"
    kbest = decode(engine, lattice, [RewardTokens()], lattices=True, k=9).candidates
    assert [(c.text, c.score) for c in kbest] == [("x y", 3), ("x", 2), ("z", 0.5), ("", 0)]
    assert kbest.columns["Tokens"].tolist() == [2, 1, 1, 0]


def test_confidences_follow_the_scores_of_earlier_rescorers(engine):
    (best,) = decode(engine, "a", [RewardTokens()], with_confidences=True).candidates
    odds = np.exp([3, 2, 0.5])
    assert best.confidences == near([odds[:2].sum() / odds.sum(), odds[0] / odds.sum()])


def test_a_rescorer_must_keep_a_candidate(engine):
    class KeepNothing(RewardTokens):
        def rescore(self, kbest, explainer):
            return kbest.take([])

    assert "KeepNothing kept no candidate" in refusal(decode, engine, "a", [KeepNothing()])


@pytest.mark.parametrize("line", ["a", "a\na", "a " * (MAX_WORDS + 1)])
def test_a_result_holds_nothing_of_the_model(engine, line):
    decoded = decode(engine, line, k=3)
    data = pickle.dumps(decoded)
    assert b"scfgjit.model" not in data and b"scfgjit.core.structs" not in data
    explain = engine.explainer.json_details
    assert list(map(explain, pickle.loads(data).candidates)) == list(
        map(explain, decoded.candidates)
    )
