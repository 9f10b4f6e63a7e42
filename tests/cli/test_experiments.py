"""The commands scope, reduce, sweep and score."""

import csv
import json

import pytest
import sacrebleu

import scfgjit
from scfgjit.decoding.loading import demo_folder
from scfgjit.evaluate import sweep
from tests.helpers import DEMO_INPUT, near

SOURCE = demo_folder() / "input"
PNG = b"\x89PNG"


@pytest.fixture
def reference(demo, write):
    return write("".join(f"{demo.translate(line).text}\n" for line in DEMO_INPUT))


def test_scope(run, tmp_path):
    table = [line.split() for line in run("scope", "--plot", tmp_path / "p.png").out.splitlines()]
    assert ["scope", "3", "3", "4", "7"] in table
    assert (tmp_path / "p.png").read_bytes().startswith(PNG)
    per_sentence = json.loads(run("scope", "--source", SOURCE, "--json").out)
    assert per_sentence["sentences"] == 5
    assert per_sentence["nonlexical"]["by_scope"] == {"2": 1, "3": 4}


def test_reduce_reports_the_loss_on_each_line(run, demo, tmp_path):
    arguments = ["reduce", "-o", tmp_path / "m", "--source", SOURCE, "--json", "--method"]
    report = json.loads(run(*arguments, "prune", "--max-scope", 2).out)
    pruned = scfgjit.load(tmp_path / "m")
    losses = [demo.translate(line).score - pruned.translate(line).score for line in DEMO_INPUT]
    assert report["loss"] == near(losses) and min(losses) > 0
    assert report["rules_before"] - report["rules_after"] == report["pruned"] == 7
    result = run(*arguments, "cnf")
    assert json.loads(result.out)["loss"] == [0] * 5 and "no language model" in result.err


def test_sweep_over_two_models(run, reference, tmp_path):
    models = [tmp_path / "prune", tmp_path / "synchronous"]
    for model in models:
        run("reduce", "--method", model.name, "-o", model)
    arguments = ["sweep", *models, "--source", SOURCE, "--reference", reference, "--beam", "1,100"]
    printed = run(*arguments, "--max-span", "2,default", "-o", tmp_path / "s.csv").out
    rows = list(csv.DictReader((tmp_path / "s.csv").read_text().splitlines()))
    assert [row["model"] for row in rows] == [str(model) for model in models for _ in range(4)]
    assert "BLEU 100.00" in printed.splitlines()[-1]
    assert (tmp_path / "s.png").read_bytes().startswith(PNG)
    run(*arguments, "--threshold", "0,1.5", "-o", tmp_path / "s.json")
    json_rows = json.loads((tmp_path / "s.json").read_text())
    assert [row["threshold"] for row in json_rows[:4]] == [0, 0, 1.5, 1.5]


def test_score(run, write):
    references = [[f"the dog number {n} runs fast" for n in range(50)], ["a dog runs"] * 50]
    worse = [line.replace("dog", "cat") for line in references[0]]
    files = [write("\n".join(lines)) for lines in (worse, *references)]
    alone = json.loads(run("score", *files, "--json").out)
    assert alone["bleu"] == sacrebleu.corpus_bleu(worse, references, tokenize="none").score
    assert alone["chrf"] == sacrebleu.corpus_chrf(worse, references).score
    mixed = write("\n".join(["the cat number 0 walks fast", *worse[1:-1], references[0][-1]]))
    output = run("score", *files, "--compare", files[1], "--compare", mixed, "--json").out
    baseline, better, alike = map(json.loads, output.splitlines())
    assert baseline["bleu"] == alone["bleu"] and baseline["bleu_p"] is None
    assert better["bleu_p"] < 0.01 < 0.05 < alike["bleu_p"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("sweep --source S --reference S --beam ,", "the grid is empty"),
        ("sweep --source S --reference S --threshold -1", "not a number of at least 0"),
        ("sweep --source S --reference pyproject.toml", "lines, but"),
        ("sweep --source S --reference S -o out.txt", "must end in .csv or .json"),
        ("sweep --source S --reference S --plot no/such/p.png", "cannot write"),
        ("sweep missing --source S --reference S", "missing: no such file"),
        ("reduce --method chop -o out", "invalid choice: 'chop'"),
        ("score S pyproject.toml", "lines, but"),
    ],
)
def test_bad_requests_are_refused_before_any_decoding(run, monkeypatch, arguments, cause):
    monkeypatch.delattr(sweep, "Engine")  # Any decoding would raise a NameError.
    result = run(*(SOURCE if word == "S" else word for word in arguments.split()), status=1)
    assert cause in result.err and result.err.count("\n") == 1
