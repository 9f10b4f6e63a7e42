"""Lattices, forests and MBR, as the commands give them."""

import gzip
import json
import math
import random

import pytest

import scfgjit
from scfgjit import Lattice
from tests.helpers import DEMO_INPUT, ROOT, near, without_markers
from tests.naive.forests import derivations, read_forest

DOG = "((('der',0,1),),(('hund',-1,1),('mund',-0.5,1),('*EPS*',-30,1),),)"
RULES = "[X] ||| hund ||| dog ||| P=1\n[X] ||| der ||| the ||| P=1\n"
CDEC = "formalism=scfg\ngrammar=rules\nadd_pass_through_rules=true\nweights=weights\n"
MOSES = """[search-algorithm]\n3\n[inputtype]\n2\n[feature]
PhraseDictionaryMemory name=T num-features=2 path=table
InputFeature name=In num-features=2 num-input-features=1 real-word-count=1
[weight]\nT= 1 0\nIn= 2 0.5\n"""
JOSHUA = """tm = thrax -owner pt -maxspan 9 -path rules\nlattice-decoding = true
feature-function = SourcePath\nfeature-function = OOVPenalty\nSourcePath 2\nOOVPenalty 1\n"""


@pytest.fixture
def cdec(write):
    write(RULES, "rules")
    write("P 1\nPassThrough -5\nLatticeCost_0 2\n", "weights")
    return write(CDEC, "cdec.ini")


def test_cdecs_configs_find_lattices_by_the_line(run, cdec, write):
    lines = write(f'{DOG}\n( der hund )\n<seg id="7"> {DOG} </seg>\n{DOG} ||| the dog\n')
    assert run("decode", cdec, "-i", lines).out == "the dog\n( the dog )\nthe dog\nthe dog\n"
    listed = run("decode", cdec, "-i", write(DOG), "--nbest", 3).out.splitlines()
    rows = [line.split(" ||| ") for line in listed]
    assert [(row[1], row[3], row[4]) for row in rows] == [
        ("the dog", "0", "der hund"), ("the mund", "-5", "der mund"), ("der dog", "-6", "der hund"),
    ]  # fmt: skip
    result = json.loads(run("decode", cdec, "-i", write(DOG), "--json").out)
    assert (result["path"], result["features"]["LatticeCost_0"]) == (["der", "hund"], -1)
    picture = run("draw", cdec, "-i", write(DOG)).out
    assert ">hund<" in picture and "mund" not in picture


def test_a_lattice_with_its_own_grammar_keeps_the_rules_along_its_paths(run, cdec, write):
    write(RULES + "[X] ||| der mund ||| lips ||| P=9\n", "rules")
    line = f'<seg grammar="{write("[X] ||| mund ||| mouth ||| P=1")}"> {DOG} </seg>'
    assert run("decode", cdec, "-i", write(line)).out == "lips\n"


def test_moses_takes_probabilities_and_counts_words(run, write):
    write("hund [X] ||| dog [X] ||| 1 1\nmund [X] ||| mouth [X] ||| 1 1\n", "table")
    for text in "((('hund',0.2,1),('mund',0.7,1),),)", "hund 0.2 mund 0.7\n\n":
        result = json.loads(
            run("decode", write(MOSES, "moses.ini"), "-i", write(text), "--json").out
        )
        assert (result["text"], result["score"]) == ("mouth", near(2 * math.log(0.7) - 0.5))


def test_joshua_finds_lattices_if_it_is_asked_to(run, write):
    write(RULES, "rules")
    result = json.loads(
        run("decode", write(JOSHUA, "joshua.config"), "-i", write(DOG), "--json").out
    )
    assert (result["text"], result["score"]) == ("the dog", -2)


def test_a_bad_lattice_costs_only_its_line(run, write):
    lines = write(f"((('a',0,0),),)\n()\n\n{DOG}\n((('a',0,\n")
    done = run("decode", "--lattice", "-i", lines, "--weights", write("LatticeCost_0 1"))
    assert done.out == "\n\n\nthe dog\n\n"
    first, second = done.err.splitlines()
    assert "line 1: " in first and "cycle" in first and "line 5: bad PLF" in second


def test_scores_without_a_weight_are_mentioned_once(run, write):
    done = run("decode", "--lattice", "-i", write(f"{DOG}\n{DOG}\n"))
    assert done.err.count("LatticeCost_0 has no weight") == 1


@pytest.mark.parametrize("word", ["x", "*EPS*"])
def test_a_large_lattice_is_pruned_and_keeps_its_best_path(load, caplog, word):
    decoder = load(RULES, weights={"P": 1, "LatticeCost_0": 1})
    arcs = [(at, at + 1, "hund", 0) for at in range(300)]
    arcs += [(at, at + 1 + k, word, -9 - k) for at in range(270) for k in range(30)]
    assert decoder.translate(Lattice(arcs)).text == " ".join(["dog"] * 300)
    assert "the lattice was pruned" in caplog.text


def test_raw_text_comes_out_of_a_lattice(raw_model):
    options = {"weights": {"InputFeature0": 9}, "glossary": {"frau": "Ms X"}}
    decoder = scfgjit.load(raw_model, tm=False, **options)
    line = "Die Frau hat 3 Bücher gekauft."
    arcs = [(at, at + 1, word) for at, word in enumerate(line.split())] + [(3, 4, "%s", -9)]
    listed = decoder.nbest(Lattice(arcs), 2)
    assert (listed[0].text, listed[0].path) == (decoder.translate(line).text, line.split())
    assert listed[0].score == near(decoder.translate(line).score) and "Ms X" in listed[0].text


def test_tuning_learns_to_trust_the_arcs(run, write, tmp_path):
    corpus, rng = ROOT / "data" / "corpus", random.Random(0)

    def noisy(line):
        """Return the line as a PLF lattice in which each noun has a worse, random rival."""
        nouns = ["hund", "mann", "apfel", "katze", "frau", "buch"]
        nodes = []
        for word in line.split():
            arc, rival = (word, 0, 1), (rng.choice(nouns), -1, 1)
            nodes.append((rival, arc) if word in nouns else (arc,))
        return repr(tuple(nodes))

    dev = write("\n".join(map(noisy, (corpus / "dev.de").read_text("utf-8").splitlines())))
    sides = "--source", corpus / "train.de", "--target", corpus / "train.en", "-o", tmp_path / "m"
    run("train", *sides, "--dev-source", dev, "--dev-target", corpus / "dev.en", "--lattice")
    decode = "decode", tmp_path / "m", "--lattice", "-i", dev
    tuned, unweighted = run(*decode).out, run(*decode, "--weights", write("InputFeature0 0")).out
    right = set((corpus / "dev.en").read_text("utf-8").splitlines()).intersection
    assert len(right(tuned.splitlines())) > len(right(unweighted.splitlines()))
    weight = scfgjit.load(tmp_path / "m").weights["InputFeature0"]
    for peer, name in ("cdec", "LatticeCost_0"), ("joshua", "SourcePath"):
        run("export", tmp_path / "m", "--to", peer, "-o", tmp_path / peer)
        assert scfgjit.load(tmp_path / peer).weights[name] == weight > 0
        assert run("decode", tmp_path / peer, "-i", dev).out == tuned
    assert "needs --dev-source" in run("train", *sides, "--lattice", status=1).err


def test_forests_are_written_with_their_weights(run, write, tmp_path):
    done = run("decode", "-i", write("\n".join(DEMO_INPUT)), "--forest", tmp_path / "a" / "b")
    lines = (tmp_path / "a/b/weights").read_text().splitlines()
    weights = {name: float(value) for name, value in map(str.split, lines)}
    for number, text in enumerate(done.out.splitlines()):
        vertices = read_forest((tmp_path / f"a/b/{number}.txt").read_text("utf-8"))
        assert without_markers(derivations(vertices, weights, 1)[0][1]) == text.split()
    assert "cannot make" in run("decode", "-i", write(""), "--forest", write(""), status=1).err


def test_moses_flag_for_forests_counts_values_from_1(run, write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("hund [X] ||| dog [X] ||| 0.5 0.25\n", "table")
    flags = "-output-search-graph-hypergraph", "true", "gz", "-i", write("hund 1")
    run("decode", "-f", write(MOSES, "moses.ini"), *flags)
    text = gzip.decompress((tmp_path / "hypergraph/0.gz").read_bytes()).decode()
    expected = {"T_1": math.log(0.5), "T_2": math.log(0.25), "In_2": -1}
    assert [(["dog"], near(expected))] in read_forest(text)
