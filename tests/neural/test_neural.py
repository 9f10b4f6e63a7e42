"""The neural rescorer: its scores against a naive twin, its training, and its storage."""

import argparse
import dataclasses
import math
import random
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import scfgjit
from scfgjit.cli import serve
from scfgjit.core.ragged import Ragged
from scfgjit.core.recipe import NetworkShape, NeuralRecipe, Recipe
from scfgjit.decoding.engine import Engine
from scfgjit.decoding.kbest_list import KBestList
from scfgjit.decoding.loading import search_settings
from scfgjit.decoding.rescoring.rescorer import posteriors
from scfgjit.formats.archive import read_archive, write_archive
from scfgjit.jobs.workers import Workers
from scfgjit.model.model import StoredNetwork
from scfgjit.model.storage import open_model, save_model
from scfgjit.neural import prefix_tree
from scfgjit.neural.pieces import UNKNOWN_PIECE, Pieces, learn_vocabulary
from scfgjit.training.neural import weighing
from scfgjit.training.neural.batches import PiecePairs
from scfgjit.training.neural.sizes import size_for
from scfgjit.training.settings import Tuning
from tests.helpers import ROOT, command, near, refusal

torch = pytest.importorskip("torch")

from scfgjit.neural.network import Network  # noqa: E402
from scfgjit.neural.scorer import Scorer  # noqa: E402
from scfgjit.training.neural import fitting, step  # noqa: E402

SHAPE = NetworkShape(8, 2, 16, 1, 2)
VOCABULARY = learn_vocabulary({"hund": 9, "hunde": 3, "dog": 9}, 5)
MARKS = {"ja": "yes", "nein": "no"}


def test_any_token_has_pieces():
    pieces = Pieces(VOCABULARY)
    assert len(pieces.encode(["hund"])) < len(pieces.encode(["dunh"]))
    assert UNKNOWN_PIECE in pieces.encode(["e\u0301 \0"]) and pieces.encode([" "])


@settings(max_examples=25)
@given(st.lists(st.lists(st.integers(3, 5), max_size=5), min_size=1, max_size=9), st.booleans())
def test_a_tree_of_prefixes_scores_as_training_does(monkeypatch, translations, is_cut):
    monkeypatch.setattr(prefix_tree, "_MAX_NODES", 4 if is_cut else 99)
    torch.manual_seed(0)
    count, source = len(Pieces(VOCABULARY)), [4, 3, 5]
    weights = Network(SHAPE, count).as_bytes()
    network = Network.from_bytes(SHAPE, count, weights)
    # A longer first pair pads all the others.
    sides = [[3] * 9, *[source] * len(translations)], [[3] * 9, *translations]
    pairs = PiecePairs(*map(Ragged.from_rows, sides))
    losses = (
        fitting._loss(network, pairs, np.array([0, n + 1]), 0.0) for n in range(len(translations))
    )
    expected = [-float(each[10:].detach().sum()) for each in losses]
    scorer = Scorer(NeuralRecipe(SHAPE, VOCABULARY), weights)
    assert scorer.log_probabilities(source, translations).tolist() == near(expected)


def test_a_run_goes_on_from_a_shorter_one(tmp_path):
    rows = Ragged.from_rows([[3 + n % 5] * (1 + n % 7) for n in range(200)])
    pairs, size = PiecePairs(rows, rows), size_for(0)._replace(shape=SHAPE)

    def fit(epochs, name):
        return fitting.fit_network(pairs, pairs, size, 9, epochs, 0, tmp_path / name, 1)

    state = torch.get_rng_state()
    assert fit(2, "a") != fit(5, "a") == fit(5, "b")
    assert torch.equal(state, torch.get_rng_state())


def agreeing_pairs(count, seed):
    """Make pairs whose last target word depends on a source word that no rule or n-gram reaches."""
    rng = random.Random(seed)
    for _ in range(count):
        mark, middle = rng.choice(list(MARKS)), rng.choices("abcdef", k=6)
        yield (
            " ".join([mark, *middle, "ende"]),
            " ".join(["so", *map(str.upper, middle), MARKS[mark]]),
        )


def train(folder, dev_targets=None, **options):
    sources, targets = zip(*agreeing_pairs(600, 0))
    dev_sources, references = zip(*agreeing_pairs(40, 1))
    links = folder.with_suffix(".links")
    links.write_text("0-0 1-1 2-2 3-3 4-4 5-5 6-6 7-7\n" * len(sources))
    dev = {"dev_source": dev_sources, "dev_target": dev_targets or references}
    options |= {"alignment": links, "max_span": 2, "without": ["all"], "threads": 1}
    return scfgjit.train(sources, targets, folder, **dev, **options)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("neural") / "model"
    train(path, neural=12)
    return path


def test_the_network_learns_what_the_grammar_cannot(folder):
    sources, targets = zip(*agreeing_pairs(30, 2))
    decoder, plain = scfgjit.load(folder), scfgjit.load(folder, neural=False)
    results = list(decoder.translate_all(sources, threads=2))
    assert tuple(best.text for best in results) == targets
    assert sum(best.text == text for best, text in zip(plain.translate_all(sources), targets)) < 24
    best = results[0]
    assert best.score == near(sum(decoder.weights[k] * v for k, v in best.features.items()))
    assert decoder.weights.keys() - plain.weights.keys() == {"Neural", "NeuralLength"}
    assert scfgjit.load(folder, mbr=True).translate(sources[0]).text == targets[0]
    forced = scfgjit.load(folder, glossary={"ende": "maybe"}).translate(sources[0])
    assert forced.text.endswith("maybe")
    assert decoder.translate("").text == "" and len(decoder.translate("a " * 300).text) == 599


def test_translate_and_serve_use_the_network_unless_told_not_to(folder, tmp_path):
    sources, targets = zip(*agreeing_pairs(30, 2))
    (tmp_path / "in.txt").write_text("\n\n".join(sources))
    for flags in ([], ["--no-neural"]):
        text = command("translate", folder, tmp_path / "in.txt", *flags).stdout
        assert text.startswith("so ") and (text == "\n\n".join(targets)) == (not flags)
        parser = argparse.ArgumentParser()
        serve.add_arguments(parser)
        (pair,) = serve._load_pairs(parser.parse_args([str(folder), "--pair", "de", "en", *flags]))
        assert ("Neural" in pair.engine.model.feature_names()) == (not flags)


@pytest.mark.parametrize(
    ("fitted", "expected"), [([2, 1, -1], [0.5, -0.5]), ([0, 2, 1], [10, 5]), ([-1, 2, 1], [10, 5])]
)
def test_the_networks_weights_are_relative_to_the_models_and_bounded(monkeypatch, fitted, expected):
    statistics = [4, 3, 2, 1, 4, 3, 2, 1, 4]
    lists = [np.array([[0, -2, 4, *statistics]], np.float32)] * 4
    monkeypatch.setattr(weighing, "_dev_lists", lambda *_: lists)
    monkeypatch.setattr(weighing, "tune_on_pool", lambda *_: np.array(fitted, float))
    result = weighing.weigh_network(None, None, Tuning(), Workers(1))
    assert list(result.weights.values()) == near(expected) and not result.is_gain


def test_only_a_network_that_runs_widens_the_default_beam(folder, monkeypatch):
    model = open_model(folder / "model.scfgjit")
    model = dataclasses.replace(model, recipe=dataclasses.replace(model.recipe, default_beam=7))

    def beam(model):
        return search_settings().beam_for(Engine(model).space.recipe)

    assert (beam(model), beam(model.without_network())) == (2000, 7)
    monkeypatch.setattr("scfgjit.neural.is_installed", lambda: False)
    assert beam(model) == 7


@pytest.fixture
def raw_folder(raw_model, tmp_path):
    """Give a model of raw text a network with random weights."""
    model = open_model(raw_model / "model.scfgjit")
    torch.manual_seed(0)
    weights = Network(SHAPE, len(Pieces(VOCABULARY))).as_bytes()
    recipe = dataclasses.replace(model.recipe, neural=NeuralRecipe(SHAPE, VOCABULARY))
    network = StoredNetwork(weights=np.frombuffer(weights, np.uint8))
    save_model(
        dataclasses.replace(model, recipe=recipe, network=network), tmp_path / "model.scfgjit"
    )
    return tmp_path


def test_a_network_undoes_no_correction_in_a_similar_sentence(raw_folder):
    # This makes the network choose the shortest translation, and the correction is long.
    decoder = scfgjit.load(raw_folder, weights={"NeuralLength": -5}, beam=0)
    decoder.learn("Der Mann hat den Hund gesehen.", "The man has seen the big rottweiler.")
    best = decoder.translate("Die Frau hat den Hund gesehen.")
    assert "rottweiler" in best.text
    assert best.score == near(sum(decoder.weights.get(k, 0) * v for k, v in best.features.items()))


def test_posteriors_do_not_depend_on_the_scale_of_the_networks_weight():
    def probabilities(weight):
        kbest = KBestList([], [(0,), (1,)], [0.0, 0.0])
        recipe = Recipe("moses", {"Neural": weight})
        return posteriors(
            kbest.with_columns({"Neural": np.log([0.8, 0.2])}, recipe.weights), math.log(10), recipe
        )

    assert probabilities(0.5).tolist() == near([0.8, 0.2]) == probabilities(4).tolist()


def test_a_network_overrules_no_approved_pair_and_loses_no_placeholder(raw_folder):
    decoder = scfgjit.load(raw_folder, weights={"Neural": 1000}, confidences=True)
    decoder.learn("Der Hund sieht den Mops.", "The dog eyes the pug.")
    for source, target in [
        ("Der Hund läuft.", "The dog runs."),
        ("Der Hund sieht den Mops.", "The dog eyes the pug."),
    ]:
        assert decoder.translate(source).text == target
        assert target in decoder.translate(f"Die Frau sieht %s. {source}").text
    best = decoder.translate("Die Frau hat <b>%d</b> Bücher bei {shop} gekauft.")
    assert best.features["Neural"] < 0 and len(best.confidences) == len(best.text.split())
    assert all(part in best.text for part in ("<b>%d</b>", "{shop}"))


def test_other_forms_of_the_model_keep_the_network(folder, tmp_path):
    ((source, _),) = agreeing_pairs(1, 3)
    expected = scfgjit.load(folder).translate(source).features["Neural"]
    scfgjit.reduce(folder, tmp_path / "a", "synchronous")
    scfgjit.compile(
        folder, tmp_path / "b", rule_features=[lambda rules: rules.labels], quantize=True
    )
    for name in "ab":
        assert scfgjit.load(tmp_path / name).translate(source).features["Neural"] == near(expected)
    assert "neural rescorer" in command("export", folder, "--to", "cdec", "-o", tmp_path).stderr


def test_without_the_extra_a_model_translates_with_one_warning(folder):
    script = "import sys; sys.modules['torch'] = None; from scfgjit.cli.main import main; main()"
    sources = "".join(f"{source}\n" for source, _ in agreeing_pairs(9, 2))

    def run(*arguments):
        arguments = [sys.executable, "-c", script, *map(str, arguments)]
        return subprocess.run(arguments, input=sources, capture_output=True, text=True, cwd=ROOT)

    warned, plain = run("decode", folder), run("decode", folder, "--no-neural")
    assert warned.stdout == plain.stdout != ""
    assert warned.stderr.count("extra `neural`") == 1 and "neural" not in plain.stderr
    refused = run("train", "--pairs", "x.tsv", "-o", "x", "--neural")
    assert refused.returncode and "--neural needs PyTorch" in refused.stderr


def test_a_network_that_gains_nothing_is_left_out_and_has_seen_no_dev_line(
    tmp_path, caplog, monkeypatch
):
    def spy(pairs, dev, *arguments):
        sources = [set(map(tuple, map(p.source.row, range(len(p.source))))) for p in (pairs, dev)]
        assert sources[0].isdisjoint(sources[1]) and len(pairs.source) < 600
        return fitting.fit_network(pairs, dev, *arguments)

    monkeypatch.setattr(step, "fit_network", spy)
    first_pairs = list(agreeing_pairs(600, 0))
    monkeypatch.setitem(globals(), "agreeing_pairs", lambda count, _: first_pairs[:count])
    references = [target.rsplit(" ", 1)[0] + " perhaps" for _, target in first_pairs[:40]]
    assert "Neural" not in train(tmp_path / "model", references, neural=1).weights
    assert "the neural rescorer is left out, as it gains too little" in caplog.text


def test_a_stored_network_scores_as_it_did():
    decoder = scfgjit.load(ROOT / "tests" / "stored" / "version-3-neural.scfgjit")
    best = decoder.translate("ein hund läuft .")
    assert (best.text, best.features["NeuralLength"]) == ("a dog runs .", 9)
    assert best.features["Neural"] == pytest.approx(-41.744, abs=0.01)


def test_damaged_or_newer_weights_are_refused(folder, tmp_path):
    model = open_model(folder / "model.scfgjit")
    cut = StoredNetwork(weights=model.network.weights.array[:-9].copy())
    save_model(dataclasses.replace(model, network=cut), tmp_path / "cut")
    assert "damaged" in refusal(scfgjit.load, tmp_path / "cut")
    archive = read_archive(folder / "model.scfgjit")
    archive.header["recipe"]["neural"]["version"] = "2"
    write_archive(tmp_path / "next", archive.header, archive.arrays)
    assert "newer" in refusal(scfgjit.load, tmp_path / "next").removeprefix(str(tmp_path))
    assert refusal(scfgjit.train, ["a"], ["b"], neural=True).startswith("--neural needs a dev set")
