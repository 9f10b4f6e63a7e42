"""Rules, the syntax of forests, and the commands as functions."""

import json

import pytest

import scfgjit
from tests.helpers import DEMO_INPUT, command, near, refusal

LINE = "der hund hat einen apfel gegessen ."


def test_rules_can_be_filtered_by_a_source(demo):
    rules = list(demo.rules())
    assert len(rules) == scfgjit.scope(demo)["all"]["rules"] == len({rule.id for rule in rules})
    swap = next(rule for rule in rules if "hat" in rule.source)
    assert str(swap) == "[S] ||| [NP,1] hat [NP,2] [VPP,3] ||| [NP,1] has [VPP,3] [NP,2]"
    assert swap.links == [(1, 1)]
    assert swap in list(demo.rules(LINE)) and swap not in list(demo.rules("hat"))
    lexical = [rule for rule in demo.rules("hund") if rule.source == ["hund"]]
    assert lexical == [rule for rule in rules if rule.source == ["hund"]] != []


def source_of(forest, vertex, last_edges):
    """Return the words below a vertex, by one edge of each vertex."""
    edge = last_edges[vertex]
    side = forest.sources[forest.source_starts[edge] : forest.source_starts[edge + 1]]
    parts = (
        [forest.source_words[s]] if s >= 0 else source_of(forest, ~s, last_edges) for s in side
    )
    return [word for part in parts for word in part]


@pytest.fixture(scope="module", params=["whole", "binarized"])
def decoder(request, demo, tmp_path_factory):
    if request.param == "whole":
        return demo
    path = tmp_path_factory.mktemp("reduced") / "model"
    scfgjit.reduce(demo, path, "synchronous")
    return scfgjit.load(path)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (LINE, LINE),
        ('der xyz und <a translation="x y z">der hund</a>\nhund', "der xyz und der hund hund"),
        (scfgjit.read_lattice("((('der',0,1),),(('xyz',0,1),),)"), "der xyz"),
    ],
)
def test_a_forest_has_labels_source_sides_and_rules(decoder, line, words):
    forest, rules = decoder.forest(line), {rule.id: rule for rule in decoder.rules(words)}
    last_edges = {head: edge for edge, head in enumerate(forest.heads.tolist())}
    covered = source_of(forest, len(forest.spans) - 1, last_edges)
    assert [word for word in covered if word not in ("<s>", "</s>")] == words.split()
    assert len(forest.labels) == len(forest.spans) and forest.rules.max() >= 0
    for edge, number in enumerate(forest.rules.tolist()):
        side = forest.sources[forest.source_starts[edge] : forest.source_starts[edge + 1]]
        if number >= 0:
            spelled = [forest.source_words[s] if s >= 0 else forest.labels[~s] for s in side]
            assert spelled == [s.strip("[]").split(",")[0] or s for s in rules[number].source]
            assert forest.labels[forest.heads[edge]] == rules[number].label


def test_the_functions_agree_with_their_commands(demo, write, tmp_path):
    source = write("\n".join(DEMO_INPUT))
    assert scfgjit.scope(demo, source) == json.loads(
        command("scope", "--json", "--source", source).stdout
    )
    printed = command("reduce", "--json", "--method", "prune", "--scope", 2, "-o", tmp_path / "a")
    assert scfgjit.reduce(demo, tmp_path / "b", "prune", max_scope=2) == json.loads(printed.stdout)
    assert "hat" in scfgjit.load(tmp_path / "b").translate(LINE).text


def test_sweep(demo):
    best = demo.translate(LINE)
    rows = scfgjit.sweep(demo, [LINE], [best.text], beam=100, max_scope=[None, 2])
    assert [(row["max_scope"], row["search_errors"]) for row in rows] == [(None, 0), (2, 1)]
    assert (rows[0]["bleu"], rows[0]["score"]) == near((100, best.score))
    assert refusal(scfgjit.sweep, demo, [LINE], [LINE], pops=[1]) == "sweep has no option 'pops'"


def test_biparse(demo):
    best = demo.translate(LINE)
    parsed, failed = scfgjit.biparse(demo, [LINE, "der hund"], [best.text, "dog the"])
    assert parsed.outcome == "parsed" and parsed.inside >= parsed.best.score == near(best.score)
    assert (failed.outcome, failed.best) == ("unparsed", None)
    assert scfgjit.biparse(demo, ["der hund"], ["dog the"], swap=True)[0].best.text == "dog the"
