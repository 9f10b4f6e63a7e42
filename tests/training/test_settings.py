"""The settings refuse what the commands refuse, so a caller in Python hears the same."""

import pytest

from scfgjit.search.bilingual.settings import ParseLimits
from scfgjit.training.grammar_kinds import GrammarKind
from scfgjit.training.settings import Enrichment, Extraction, Training, Tuning
from tests.helpers import refusal

FILES = {"source": "s", "target": "t", "output": "o"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dev_targets": ["d"]}, "--dev-source and --dev-target go together"),
        ({"lm": "f", "lm_prune": [0, 1]}, "--lm-prune has no use with --lm"),
        ({"lm_prune": [0, 1, 0]}, "the counts of --lm-prune may not fall"),
        ({"lm_prune": [0, 0, 1], "order": 2}, "--lm-prune has 3 counts, but the order is 2"),
        ({"lm_prune": 1}, "--lm-prune takes a list of counts"),
        ({"lm": "f", "order": 3}, "--order has no use with --lm"),
        ({"alignment": "f", "symmetrize": "union"}, "--symmetrize has no use with --alignment"),
        ({"target_trees": "f", "extraction": Extraction(max_gaps=1)}, "--max-gaps has no use"),
        ({"extraction": Extraction(unary=True)}, "--unary needs --target-trees"),
        ({"raw": ["de", "en"], "alignment": "f"}, "--alignment needs tokenised text"),
        ({"raw": "de"}, "--raw takes two languages"),
        ({"order": 13}, "--order must be a whole number from 1 to 12"),
        ({"max_length": 0}, "--max-length must be a whole number from 1 to 1000"),
        ({"max_ratio": 0.5}, "--max-ratio must be at least 1"),
        ({"glue": "none"}, "--glue must be one of monotone, abc"),
    ],
)
def test_training(options, message):
    assert refusal(Training, **FILES, **options).startswith(message)


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (Extraction, "max_scope", -1),
        (Tuning, "optimizer", "pro"),
        (Tuning, "nbest", 0),
        (Enrichment, "passes", 0),
        (Enrichment, "max_length", 401),
        (ParseLimits, "max_length", 401),
    ],
)
def test_the_other_settings(kind, name, value):
    assert refusal(kind, **{name: value}).startswith(f"--{name.replace('_', '-')} must be")


def test_target_trees_make_the_grammar_ghkm():
    assert Training(**FILES).grammar_kind is GrammarKind.HIERO
    assert Training(**FILES, target_trees="f").grammar_kind is GrammarKind.GHKM


def test_flat_options():
    training = Training.of(**FILES, max_gaps=1, seed=5, order=None)
    assert training == Training("s", "t", "o", Extraction(max_gaps=1), Tuning(seed=5))
    assert "no use" in refusal(Training.of, **FILES, lm="f", order=Training.order)
