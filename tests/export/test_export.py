"""An exported model, read back under the peer's conventions, must score as the original."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import scfgjit
from scfgjit.export.cdec import export_cdec
from scfgjit.export.joshua import export_joshua
from scfgjit.export.moses import export_moses
from tests.helpers import near, refusal
from tests.naive.grammar import Rule
from tests.naive.problems import random_problem

EXPORTS = [export_cdec, export_joshua, export_moses]


@settings(max_examples=120)
@given(st.integers(), st.lists(st.sampled_from(EXPORTS), min_size=1, max_size=2), st.booleans())
def test_scores_survive(load, tmp_path_factory, seed, exports, filtered):
    problem = random_problem(random.Random(seed), unary=False, length=4)
    problem.glue = "monotone"
    problem.weights["PassThrough"] = -100
    # With a rule for each word, it does not matter that some peers pass known words through.
    problem.rules += [Rule("X", (word,), ("u",)) for word in problem.words]
    line = " ".join([*problem.words, "unknown"])
    decoder = load(**problem.options(), beam=0)
    expected = decoder.translate(line)
    for export in exports:
        config = export(decoder._model, tmp_path_factory.mktemp("to"), [line] if filtered else None)
        decoder = scfgjit.load(config, beam=0, max_scope=0)
        assert decoder.translate(line).score == near(expected.score)


def test_for_input_keeps_the_rules_that_match(demo, tmp_path):
    model = scfgjit.load(export_cdec(demo._model, tmp_path, ["der hund"]))._model
    sources = model.rules.source.values[: model.rules.source.starts[model.recipe.tables[0].size]]
    assert set(map(model.symbols.words.spell, sources[sources >= 0])) == {"der", "hund"}


@pytest.mark.parametrize("export", EXPORTS)
def test_abc_glue_is_refused(export, tmp_path):
    assert "ABC" in refusal(export, scfgjit.load(glue="abc")._model, tmp_path, None)
