"""Benchmarks of loading, search and tuning on a generated model, to catch slowdowns.

They run under pytest-benchmark. docs/speed.md says how to compare two runs.
"""

import numpy as np
import pytest

import scfgjit
from scfgjit.core.rule_table import Symbols
from scfgjit.decoding.engine import Engine, InputOptions, Request
from scfgjit.decoding.loading import ModelRequest, search_settings
from scfgjit.evaluate import generated
from scfgjit.formats.lm.arpa import read_lm
from scfgjit.jobs.workers import Workers
from scfgjit.lm.carry import Scorer, Text, score_text
from scfgjit.model.model import compile_lms
from scfgjit.model.storage import open_model, save_model
from scfgjit.search.parsing.first_pass import build_forest
from scfgjit.training.settings import Tuning
from scfgjit.training.tuning.loop import tune

RULES = 100_000
SENTENCES = generated.sentences(20, 20)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return generated.write_model(tmp_path_factory.mktemp("model"), RULES)


@pytest.fixture(scope="module")
def compiled(files):
    """The compiled model's file. Making it also loads the kernels, so that no case times that."""
    path = files.lm.with_name("model.scfgjit")
    request = ModelRequest(**files._asdict(), weights=generated.WEIGHTS, table_limit=20)
    save_model(request.open(), path)
    assert scfgjit.load(path).nbest(SENTENCES[0], 2)[0].features
    return path


def test_loading_rules(benchmark, files, compiled):
    model = benchmark(ModelRequest(grammar=files.grammar, weights={"P": 1}).open)
    assert model.recipe.tables[0].rule_count == RULES


def test_loading_an_lm(benchmark, files, compiled):
    def load():
        symbols = Symbols()
        return compile_lms([read_lm(files.lm, symbols.words)], symbols)

    assert benchmark(load).ngram_count > generated.VOCABULARY


def test_opening_a_compiled_model(benchmark, compiled):
    assert benchmark(scfgjit.load, compiled).weights["P"] == 1


def test_replacing_weights(benchmark, compiled):
    assert benchmark(scfgjit.load, compiled, weights={"P": 2}).weights["P"] == 2


def test_context_enumeration(benchmark, compiled):
    engine = Engine(open_model(compiled))
    # Decoding leaves the sentence in the searcher's buffers, ready to be parsed again.
    engine.decode(generated.sentences(1, 200)[0], Request(search_settings(), InputOptions()))
    with engine.searcher() as searcher:
        first_pass = searcher.parser.first_pass
    assert benchmark(build_forest, first_pass, True) and len(first_pass.forest.cells) > 200


def test_lm_queries(benchmark, compiled):
    model = open_model(compiled)
    words = " ".join(generated.sentences(1000, 100)).replace("f", "e").split()
    arguments = Scorer.of(model.lms), 0, Text(words=np.array(model.symbols.words.find_all(words)))
    assert benchmark(score_text, *arguments)[0] < 0


@pytest.mark.parametrize("beam", [50, 2000])
def test_search(benchmark, compiled, beam):
    decoder = scfgjit.load(compiled, beam=beam)
    translations = benchmark(lambda: list(decoder.translate_all(SENTENCES)))
    assert all(translation.text for translation in translations)


@pytest.mark.parametrize("distinct", [False, True])
def test_kbest(benchmark, compiled, distinct):
    decoder = scfgjit.load(compiled)
    lists = benchmark(lambda: [decoder.nbest(line, 100, distinct) for line in SENTENCES])
    assert {len(translations) for translations in lists} == {100}


@pytest.mark.parametrize("optimizer", ["mert", "mira"])
def test_tuning(benchmark, compiled, optimizer):
    decoder = scfgjit.load(compiled)
    references = [[decoder.nbest(line, 50, True)[-1].text for line in SENTENCES]]
    arguments = open_model(compiled), SENTENCES, references, Tuning(optimizer, 2), Workers()
    tuned = benchmark(tune, *arguments)
    assert tuned.dev_score >= tuned.starting_score
