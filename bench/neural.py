"""Measure what the neural rescorer gains as it is trained for longer, and how fast it decodes.

    python -m bench.neural -o DIR --input F --reference F --epochs 2 4 8 [--alone] -- TRAIN_FLAGS

Each number of epochs goes on from the one before, in the same model folder, and a second run
resumes the first. The results go to DIR/results.json, and their plot to DIR/neural.png. With
`--alone`, the last network also translates by itself, which needs a model of tokenised text.
"""

from __future__ import annotations

import argparse
import json
import re
import time
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

import scfgjit
from bench.processes import run_scfgjit
from scfgjit.decoding.loading import ModelRequest
from scfgjit.evaluate.sweep import tokeniser_for
from scfgjit.formats.io.files import read_sentences, write_text
from scfgjit.neural.pieces import BORDER, UNKNOWN_PIECE
from scfgjit.text.raw.subwords import WORD_START

_BEAM = 5  # of the network's own search


def _translate(folder: Path, lines: list[str], output: Path, neural: bool) -> float:
    """Translate into a file on one thread, and return the words per CPU second."""
    decoder = scfgjit.load(folder, neural=neural)
    decoder.translate(lines[0])
    started = time.process_time()
    texts = [decoder.translate(line).text for line in lines]
    seconds = time.process_time() - started
    write_text(output, "".join(f"{text}\n" for text in texts))
    return sum(len(line.split()) for line in lines) / seconds


def _beam_search(network: Any, source: list[int]) -> list[int]:
    """Return the network's own translation: the best finished one, by its mean log probability."""
    import torch

    sources = torch.tensor([[*source, BORDER]])
    encoded = network.encode(sources)
    prefixes, scores = torch.tensor([[BORDER]]), torch.zeros(1)
    finished: list[tuple[float, list[int]]] = []
    while len(finished) < _BEAM and (length := prefixes.shape[1]) < 2 * len(source) + 10:
        positions, count = torch.arange(length), len(prefixes)
        contexts = sources.expand(count, -1), encoded.expand(count, -1, -1)
        states = network.decode(*contexts, prefixes, positions, positions > positions[:, None])
        totals = scores[:, None] + network.logits(states[:, -1]).log_softmax(dim=1)
        scores, places = totals.flatten().topk(_BEAM - len(finished))
        parents, pieces = places // totals.shape[1], places % totals.shape[1]
        prefixes, has_ended = torch.cat([prefixes[parents], pieces[:, None]], 1), pieces == BORDER
        finished += zip((scores[has_ended] / length).tolist(), prefixes[has_ended, 1:-1].tolist())
        prefixes, scores = prefixes[~has_ended], scores[~has_ended]
    return max(finished)[1] if finished else prefixes[0, 1:].tolist()


def _translate_alone(folder: Path, lines: list[str], output: Path) -> None:
    import torch

    from scfgjit.neural.network import Network
    from scfgjit.neural.pieces import Pieces

    model = ModelRequest(folder).open()
    recipe = model.recipe.neural
    assert recipe, "the network was left out"
    pieces, weights = Pieces(recipe.vocabulary), model.network.weights.array.tobytes()
    network = Network.from_bytes(recipe.shape, len(pieces), weights)
    spellings = [""] * (UNKNOWN_PIECE + 1) + recipe.vocabulary.split()[::2]
    with torch.inference_mode():
        found = [_beam_search(network, pieces.encode(line.split())) for line in lines]
    texts = ("".join(spellings[piece] for piece in each) for each in found)
    write_text(output, "".join(text.replace(WORD_START, " ").strip() + "\n" for text in texts))


def _plot(rows: list[dict[str, float]], path: Path) -> None:
    figure, axes = plt.subplots(figsize=(5, 3), layout="constrained")
    gains = [row["bleu"] - rows[0]["bleu"] for row in rows]
    axes.plot([row["minutes"] for row in rows], gains, "o-")
    axes.set(xlabel="Minutes of training the network", ylabel="BLEU above the plain model")
    axes.grid(alpha=0.3)
    figure.savefig(path, dpi=130)


def main() -> None:
    """Train and score each stage that has no result yet. Stage 0 is the plain model."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--input", required=True)
    parser.add_argument("--reference", required=True)
    parser.add_argument("--epochs", type=int, nargs="+", required=True)
    parser.add_argument("--alone", action="store_true")
    parser.add_argument("train_flags", nargs="+")
    options = parser.parse_args()
    folder, journal = options.output / "model", options.output / "results.json"
    lines = read_sentences(options.input)
    rows = json.loads(journal.read_text()) if journal.exists() else []
    for epochs in [0, *options.epochs]:
        if any(row["epochs"] >= epochs for row in rows):
            continue
        flags = [*options.train_flags, *(["--neural", epochs] if epochs else [])]
        summary = run_scfgjit("train", "-o", folder, "--keep-steps", *flags).stdout
        seconds = sum(map(float, re.findall(r"network ([\d.]+) s", summary)))
        output = options.output / f"epochs-{epochs}.txt"
        speed = _translate(folder, lines, output, neural=epochs > 0)
        tokenize = tokeniser_for(ModelRequest(folder).open())
        score = scfgjit.score(output, options.reference, tokenize=tokenize)
        minutes = seconds / 60 + (rows[-1]["minutes"] if rows else 0)
        row = {"epochs": epochs, "minutes": minutes, "bleu": score.bleu, "chrf": score.chrf}
        rows.append(row | {"placeholders": score.placeholders_kept, "words a second": speed})
        write_text(journal, json.dumps(rows, indent=1))
        print(*(f"{name} {value:.5g}" for name, value in rows[-1].items()), sep=", ", flush=True)
    _plot(rows, options.output / "neural.png")
    if options.alone:
        alone, last = (
            options.output / "alone.txt",
            options.output / f"epochs-{rows[-1]['epochs']}.txt",
        )
        _translate_alone(folder, lines, alone)
        print(run_scfgjit("score", alone, options.reference, "--compare", last).stdout)


if __name__ == "__main__":
    main()
