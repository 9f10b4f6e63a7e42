"""The rows that tuning gets from whole lists are those of each translation on its own."""

import random

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from sacrebleu.metrics import BLEU

from scfgjit.decoding.engine import Engine, InputOptions, Request
from scfgjit.decoding.loading import search_settings
from scfgjit.jobs.workers import Shared, Workers
from scfgjit.search.options import OutputOptions
from scfgjit.training.tuning.lists import Iteration, KBestDecoder
from tests.helpers import DEMO_INPUT, model_of, near
from tests.naive.problems import random_problem


def check_rows(model, lines, references, names):
    """Compare each row with its candidate's features and with sacrebleu's statistics."""
    request = Request(
        search_settings(50, None, 2), InputOptions(folder=""), OutputOptions(12, True)
    )
    weights = {name: model.recipe.weights.get(name, 0.0) for name in names}
    lister = KBestDecoder(Shared(lambda: model), weights, request)
    lists = list(lister.decode_lines(lines, [references], Workers(threads=2)))
    assert len(lists) == len(lines)
    for decoded, line, reference in zip(lists, lines, references):
        engine = Engine(model)
        candidates = engine.decode(line, request).candidates
        expected = []
        for candidate in candidates:
            bleu = BLEU(tokenize="none").corpus_score([candidate.text], [[reference]])
            features = [engine.explainer.features(candidate).get(name, 0) for name in names]
            expected.append([*features, *bleu.counts, *bleu.totals, bleu.ref_len])
        assert decoded.rows == near(np.array(expected)) and decoded.best == candidates[0].text


@settings(max_examples=25)
@given(seed=st.integers())
def test_random_models(load, seed):
    rng = random.Random(seed)
    decoder = load(**random_problem(rng).options())
    lines = [" ".join(rng.choices("abcz", k=rng.randint(0, 5))) for _ in range(3)]
    references = [f"{decoder.translate(line).text} z" for line in reversed(lines)]
    check_rows(model_of(decoder), lines, references, list(decoder.weights))


def test_terms_pieces_and_sentence_grammars_among_plain_lines(demo, write):
    grammar = write("[X] ||| igel ||| hedgehog ||| Spiny=2\n")
    lines = [
        *DEMO_INPUT * 3,
        f"{DEMO_INPUT[1]} igel igel",
        f'{DEMO_INPUT[1]} <n translation="a big hedgehog">ein igel</n>',
        f"{DEMO_INPUT[0]}\n{DEMO_INPUT[1]}",
        f'<seg grammar="{grammar}">{DEMO_INPUT[1]} igel</seg>',
    ]
    names = [*(name for name in demo.weights if name != "Glue"), "Spiny"]
    reference = "the dog has eaten an apple . a big hedgehog igel"
    check_rows(model_of(demo), lines, [reference] * len(lines), names)


def test_a_damaged_iteration_counts_as_absent(tmp_path):
    lists = [np.ones((2, 3), np.float32), np.zeros((1, 3), np.float32)]
    Iteration(np.array([0.1]), lists, ["é\n", ""], np.arange(2) > 0).save(
        path := tmp_path / "lists"
    )
    weights, kept, bests, is_searched = Iteration.load(path)
    assert is_searched.tolist() == [False, True]
    assert (weights, bests) == (0.1, ["é\n", ""]) and all(map(np.array_equal, kept, lists))
    whole = path.read_bytes()
    for damaged in (b"", whole[:-30], whole.replace(lists[0].tobytes(), bytes(24))):
        path.write_bytes(damaged)
        assert Iteration.load(path) is None
