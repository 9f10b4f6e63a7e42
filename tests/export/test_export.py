"""An exported model, read back under the peer's conventions, must score as the original."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import scfgjit
from scfgjit.core import rule_table
from scfgjit.core.recipe import Recipe, Role, Table
from scfgjit.core.rule_table import RuleTable, Symbols
from scfgjit.export.cdec import export_cdec
from scfgjit.export.joshua import export_joshua
from scfgjit.export.moses import export_moses
from scfgjit.formats.configs.blueprint import Blueprint, PassThroughRule
from scfgjit.model.assembly import assemble_parts
from scfgjit.text.markup import moses_unescape
from tests.helpers import model_of, near, refusal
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
        config = export(
            model_of(decoder), tmp_path_factory.mktemp("to"), [line] if filtered else None
        )
        decoder = scfgjit.load(config, beam=0, max_scope=0)
        assert decoder.translate(line).score == near(expected.score)


@pytest.mark.parametrize("export", EXPORTS)
def test_any_word_label_and_feature_survives(tmp_path, export):
    words = ["[noise]", "[it's]", "[1]", "[X,1]", "[a][b]", "[]", "|||", "a|b", "#", "[out]"]
    labels = ["#", "HASH", ",", "COMMA", "[", "a b", "|||", "a=b", "Goal", "WHOLE"]
    features = ["a=b", "a;b", "#", "1", "|||", "WordPenalty", "OOVPenalty", "tm_pt_0", "x y", "F"]
    symbols = Symbols()
    names = (symbols.words, words), (symbols.labels, labels), (symbols.features, features)
    word, label, feature = (vocabulary.intern_all(new) for vocabulary, new in names)
    rules = [
        rule_table.Rule(label[n], [word[n], ~label[n + 1]], [~0, word[n + 1]], [(feature[n], 1)])
        for n in range(8)
    ] + [rule_table.Rule(label[8], [word[8]], [word[9]], [(feature[8], 1)])]
    rules += [rule_table.Rule(label[9], [word[0]], [word[0]], [(feature[9], 1)])]
    weights = {name: 2.0**n for n, name in enumerate(features[:9])} | {"Unknown": -100.0}
    blueprint = Blueprint(
        Recipe("cdec", weights), pass_through=[[PassThroughRule("#", [("Unknown", 1.0)])]]
    )
    tables = [(Table(Role.RULES, "rules"), RuleTable.from_rules(rules))]
    model = assemble_parts(blueprint, symbols, tables, [])
    decoder = scfgjit.load(export(model, tmp_path, None), markup=False)  # so ||| is a word
    translation = decoder.translate(" ".join([*words[:9], "new"]))
    assert moses_unescape(translation.text).split() == [*words[:0:-1], "new"]
    assert translation.score == near(511 - 100)


def test_for_input_keeps_the_rules_that_match(demo, tmp_path):
    model = model_of(scfgjit.load(export_cdec(model_of(demo), tmp_path, ["der hund"])))
    sources = model.rules.run(0, model.recipe.tables[0].rule_count).source.values
    assert set(map(model.symbols.words.spell, sources[sources >= 0])) == {"der", "hund"}


@pytest.mark.parametrize("export", EXPORTS)
def test_abc_glue_is_refused(export, tmp_path):
    assert "ABC" in refusal(export, model_of(scfgjit.load(glue="abc")), tmp_path, None)
