"""Mutated files end in a translation or in one clear line. SCFGJIT_FUZZ sets the rounds."""

import os
import random
import re

import pytest

import scfgjit
from scfgjit.core.rule_table import Symbols
from scfgjit.extraction.corpus import read_links, usable_pairs
from scfgjit.extraction.trees import read_trees
from scfgjit.jobs.workers import Workers
from scfgjit.training.rules import Job, extract_rules
from scfgjit.training.settings import Extraction
from tests.naive.kenlm_files import KINDS, binary_file, completed
from tests.naive.lm import random_lm

ROUNDS = int(os.environ.get("SCFGJIT_FUZZ", 60))
LM = completed(random_lm(random.Random(3), ["x", "y"], 3))
SAMPLES = {
    "cdec": "[X] ||| a ||| x ||| F=1 0.5 ||| 0-0\n[X] ||| [X,1] b [X,2] ||| [2] y [1] ||| 1e-3 ||| 1-1\n",
    "moses": "a [X] ||| x [X] ||| 0.5 ||| 0-0\n[X][X] b [X][X] [X] ||| [X][X] y [X][X] [X] ||| 1 ||| 0-2 2-0 ||| 1 1 ||| f 1\n",
    "arpa": LM.arpa(),
    "weights": "F 1\nGlue=-.5\nTM0= 1 2\n",
    "glossary": "a b\tx y\n# comment\nb\ty\n",
    "moses.ini": "[search-algorithm]\n3\n[mapping]\n0 T 0\n[max-chart-span]\n9\n[feature]\nWordPenalty\n"
    "RuleTable name=T num-features=1 path=moses\nKENLM name=L path=arpa\n[weight]\nT= 1\nL= 0.5\n",
    "cdec.ini": "formalism=scfg\ngrammar=cdec\nweights=weights\nadd_pass_through_rules=true\n"
    "add_extra_pass_through_features=2\nfeature_function=KLanguageModel -n L arpa\n",
    "joshua.config": "tm = thrax -owner pt -maxspan 9 -path cdec\nmark-oovs = true\noov-list = X 0.5\n"
    "feature-function = LanguageModel -lm_order 3 -lm_file arpa\nfeature-function = OOVPenalty\nlm_0 1\n",
    "line": '<seg id="1" grammar="cdec">a <n translation="x||y" prob="1||2">b a</n> b &amp;</seg>',
    "brackets": "(S (NP (D x) (N y)) (V x))\n",
    "xml": '<tree label="S"> <tree label="D"> x </tree> <tree label="P"> <tree label="N"> y </tree> <tree label="V"> x </tree> </tree> </tree>\n',
    "links": "0-0 1-2 2-1\n",
    **{kind: binary_file(LM, kind) for kind in KINDS},
}  # fmt: skip
PIECES = [
    *b'0 -1 1e999 nan 99999999999999999999 ||| [ ] [X,9] [0] [X][X] <s> </s> = - # ( ) " < >'.split(),
    b"\n", b" ", b"\0", b"\xff", b"\xff\xff\xff\xff", b"\xc2\xb2", b"\xe2\x80\xa8", b"\r", b"",
]  # fmt: skip


def mutated(rng, data, is_binary):
    for _ in range(rng.choice([1, 1, 2, 4])):
        if is_binary:
            at = rng.randrange(min(len(data), rng.choice([140, 400, 1 << 20])) + 1)
            piece = rng.choice([rng.randbytes(1), rng.randbytes(4), b"\xff" * 8, bytes(4)])
            data = data[:at] + (piece + data[at + len(piece) :]) * (rng.random() < 0.95)
        else:
            parts = re.findall(rng.choice([rb"(?s).", rb"\s+|\S+", rb".*\n?"]), data) or [b""]
            at = rng.randrange(len(parts))
            parts[at : at + rng.randint(0, 1)] = [rng.choice(rng.choice([PIECES, parts]))]
            data = b"".join(parts)
    return data


def extract(kind, path, folder):
    symbols = Symbols()
    corpus = usable_pairs("source", ["a b a"], ["x y x"], symbols.words, 100, 9)
    links = read_links(path if kind == "links" else "links", corpus)
    trees = None if kind == "links" else read_trees(path, corpus, symbols, "left")
    job = Job(corpus, links, [0, 1, 2, 3], Workers())
    extract_rules(job, trees, Extraction(), 0, folder)


def use(kind, path, folder):
    if kind in ("brackets", "xml", "links"):
        return extract(kind, path, folder)
    line = path.read_bytes().decode(errors="replace") if kind == "line" else "a b a c"
    option = {"cdec": "grammar", "moses": "grammar", "weights": kind, "glossary": kind}.get(
        kind, "lm"
    )
    files = (
        {"model": path}
        if "." in kind
        else {"grammar": "cdec", option: "arpa" if kind == "line" else path}
    )
    for translation in scfgjit.load(**files).nbest(line, 3):
        assert translation._repr_svg_().endswith("</svg>\n")


@pytest.mark.parametrize("kind", SAMPLES)
def test_only_clear_errors(write, tmp_path, monkeypatch, kind):
    monkeypatch.chdir(tmp_path)
    paths = {name: write(content, name) for name, content in SAMPLES.items()}
    use(kind, paths[kind], tmp_path)
    rng, sound = random.Random(kind), paths[kind].read_bytes()
    for _ in range(ROUNDS):
        try:
            use(kind, write(mutated(rng, sound, kind in KINDS), "mutant"), tmp_path)
        except scfgjit.ScfgjitError as error:
            assert "\n" not in str(error) and ": " in str(error)
