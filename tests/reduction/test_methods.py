"""A reduced model must have the derivations of the rules that it kept, and show no others."""

import random

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import scfgjit
from scfgjit.core.recipe import REDUCTIONS
from scfgjit.decoding.decoder import Decoder
from scfgjit.decoding.loading import search_settings
from scfgjit.evaluate.profile import scope_profile
from scfgjit.export.moses import export_moses
from scfgjit.model.storage import save_model
from scfgjit.reduction.methods import SOURCE_ONLY_METHODS, Method, reduce_model, without_lms
from tests.helpers import DEMO_INPUT, check_translation, model_of, near, refusal
from tests.naive import trees
from tests.naive.grammar import TooMany, scope
from tests.naive.problems import solved_problem

K = 20  # the length of the k-best lists that are compared


def survives(rule, method):
    """Whether a method keeps a rule, whole or in pieces, straight from its definition."""
    is_lexical = len(rule.preconditions) < len(rule.source)
    if method.name in SOURCE_ONLY_METHODS:
        return True
    if method.name == "minimal":
        return trees.fewest_virtual(rule, method.scope) is not None
    if method.name in ("prune", "prune-lexical" if is_lexical else "prune-nonlexical"):
        return scope(rule.source) <= method.scope
    return trees.is_binarizable(rule)


def random_method(name, rng):
    """The named method, with random values for the options that it takes."""
    return Method(
        name,
        rng.randint(2, 4) if name.startswith(("prune", "minimal")) else None,
        rng.choice(["b,e,n", "bne", "bn"]) if name == "terminal-aware" else None,
        None if name in (*SOURCE_ONLY_METHODS, "prune") else rng.choice(["early", "late"]),
    )


@pytest.mark.parametrize("name", REDUCTIONS)
@settings(max_examples=30)
@given(seed=st.integers())
def test_scores_and_scope(load, name, seed):
    check_scores_and_scope(load, name, seed)


@pytest.mark.long
@pytest.mark.parametrize("name", REDUCTIONS)
@settings(max_examples=150)
@given(seed=st.integers())
def test_scores_and_scope_on_many_seeds(load, name, seed):
    check_scores_and_scope(load, name, seed)


def check_scores_and_scope(load, name, seed):
    problem, _ = solved_problem(seed, length=6)
    method, line = random_method(name, random.Random(seed)), " ".join(problem.words)
    problem.max_scope = 0
    model = model_of(load(**problem.options()))
    if name in SOURCE_ONLY_METHODS:
        model, problem.lms = without_lms(model), []
    reduced, counts = reduce_model(model, method)
    kept = [rule for rule in problem.rules if survives(rule, method)]
    assert counts.pruned + counts.unbinarizable == len(problem.rules) - len(kept)

    profile = scope_profile(reduced)["all"]
    promised = method.scope if name in ("prune", "minimal") else max(method.scope or 3, 3)
    assert counts.scope_after == max(map(int, profile["by_scope"]), default=0) <= promised
    if name in SOURCE_ONLY_METHODS:
        unary = sum(rule.is_unary for rule in kept) * (name == "cnf")
        assert profile["shares"][name] == pytest.approx(1 - unary / profile["rules"])

    if problem.glue == "none":  # keep the goal, which is S if any rule had that label
        kept += [r._replace(source=("never",), target=()) for r in problem.rules]
    problem.rules = kept
    try:
        derivations = problem.derivations()
    except TooMany:
        derivations = []
    assume(derivations)
    decoder = Decoder(reduced, search_settings(0, None, problem.max_unary_chain))
    assert decoder.translate(line).score == near(derivations[0][0])
    listed = decoder.nbest(line, K)
    assert [t.score for t in listed] == near([score for score, _ in derivations[:K]])
    for translation in listed[::4]:
        assert (near(translation.score), translation.text) in derivations
        check_translation(decoder, line, translation)
    per_text = {text: score for score, text in reversed(derivations)}
    distinct = [t.score for t in decoder.nbest(line, K, distinct=True)]
    assert distinct == near(sorted(per_text.values(), reverse=True)[:K])
    narrow = Decoder(reduced, search_settings(1, None, problem.max_unary_chain)).translate(line)
    assert (near(narrow.score), narrow.text) in derivations


def shown(decoder):
    """All that a user can see of the best translation of each demo line."""
    translations = map(decoder.translate, DEMO_INPUT)
    return [
        (t.text, round(t.score, 6), t.features, t.alignment, t.derivation.to_dict())
        for t in translations
    ]


@pytest.mark.parametrize("options", [{}, {"weights": {"Prob": 3}}, {"table_limit": 1}])
def test_virtual_nonterminals_never_show(demo, tmp_path, options):
    once, _ = reduce_model(model_of(demo), Method("synchronous"))
    twice, counts = reduce_model(once, Method("terminal-aware"))
    assert (counts.rules_before, counts.cut) == (model_of(demo).recipe.tables[0].rule_count, 7)
    save_model(twice, tmp_path / "model")
    assert shown(scfgjit.load(tmp_path / "model", **options)) == shown(scfgjit.load(**options))


def test_a_reduced_model_exports_its_original_rules(demo, tmp_path):
    reduced, _ = reduce_model(model_of(demo), Method("terminal-aware"))
    exported = scfgjit.load(export_moses(reduced, tmp_path, None))
    assert exported.translate(DEMO_INPUT[1]).score == near(demo.translate(DEMO_INPUT[1]).score)


def test_pieces_are_shared_and_hope_for_their_best_rule(load):
    grammar = "".join(
        f"[{label}] ||| {word} [B] [C] ||| {word} [1] [2] ||| F={value}\n"
        for label, word, value in [("A", "a", -3), ("D", "d", -1)]
    )
    reduced, counts = reduce_model(
        model_of(load(grammar, None, {"F": 1})), Method("synchronous", attachment="late")
    )
    assert (counts.rules_after, counts.labels_after - counts.labels_before) == (3, 1)
    assert min(reduced.grammar.label_outlook.array) == -1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["chop"], "unknown method"),
        (["cnf", 2], "takes no scope"),
        (["prune", None, "ben"], "costs are for"),
        (["terminal-aware", None, "e,n"], "costs must be"),
        (["terminal-aware", None, "b,x"], "costs must be"),
    ],
)
def test_bad_methods(arguments, cause):
    assert cause in refusal(Method, *arguments)
