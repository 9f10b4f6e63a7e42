"""Compare what the defaults give in this checkout and in another one, such as the last release.

    python -m bench.defaults OTHER -o DIR --input F --reference F [flags of train]

Each checkout trains a model with the flags of `train`, and then translates the input with it on one
thread. The translations are timed in turns, so that a drift in the machine's speed hits both alike.
A second run reuses the models in DIR, with their costs. Compiling kernels would count as training
time, so let each checkout train on some corpus first. Linux only.
"""

from __future__ import annotations

import argparse
import json
import statistics
from pathlib import Path

from sacrebleu.metrics import BLEU

from bench.processes import THIS_CHECKOUT, DecodingRun, scfgjit_command, time_decoding
from bench.whole_run import TrainingCost, measure_training, stored_bytes
from scfgjit.formats.io.files import read_parallel, write_text

_WARM_UP_LINE = "A 1."  # has a capital and a number, so that every kernel of decoding is loaded


def _train(checkout: Path, folder: Path, train_flags: list[object]) -> TrainingCost:
    """Train a model into `folder`, unless an earlier run has, and return what that cost."""
    cost_path = folder.with_suffix(".json")
    if not cost_path.exists():
        write_text(cost_path, json.dumps(measure_training(train_flags, folder, checkout)))
    return TrainingCost(*json.loads(cost_path.read_text()))


def _figures(
    folder: Path, cost: TrainingCost, runs: list[DecodingRun], words: int, bleu: float
) -> dict[str, float]:
    """Return the figures of one checkout, by the names of their rows."""
    decoding_seconds = statistics.median(run.decode_seconds for run in runs)
    loading_seconds = statistics.median(run.load_seconds for run in runs)
    return {
        "Training, seconds": cost.seconds,
        "Training, CPU seconds": cost.cpu_seconds,
        "Training, peak memory in MB": cost.peak_memory_bytes / 1e6,
        "Training, peak disk in MB": cost.peak_disk_bytes / 1e6,
        "Model folder, MB": stored_bytes(folder) / 1e6,
        "Words a second": words / decoding_seconds,
        "Words a second, with the start": words / (decoding_seconds + loading_seconds),
        "Decoding, peak memory in MB": max(run.peak_mb for run in runs),
        "BLEU": bleu,
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("other", type=Path, help="the folder of the other checkout")
    add("-o", "--output", type=Path, required=True, help="the folder for the two models")
    add("--input", type=Path, required=True, help="the text to translate")
    add("--reference", type=Path, required=True, help="its translation")
    add("--rounds", type=int, default=5, help="how often each checkout translates (default: 5)")
    options, train_flags = parser.parse_known_args()
    lines, references = read_parallel(options.input, options.reference)
    checkouts = {"other": options.other.resolve(), "this": THIS_CHECKOUT}
    folders = {name: options.output / name for name in checkouts}
    costs = {name: _train(checkouts[name], folders[name], list(train_flags)) for name in checkouts}

    runs: dict[str, list[DecodingRun]] = {name: [] for name in checkouts}
    for _ in range(options.rounds):
        for name, checkout in checkouts.items():
            command = scfgjit_command("decode", folders[name], checkout=checkout)
            runs[name].append(time_decoding(command, Path.cwd(), _WARM_UP_LINE, lines))

    words = sum(len(line.split()) for line in lines)
    metric = BLEU(tokenize="13a" if "--raw" in train_flags else "none", force=True)
    columns = []
    for name in checkouts:
        bleu = metric.corpus_score(runs[name][0].lines, [references]).score
        columns.append(_figures(folders[name], costs[name], runs[name], words, bleu))
    other, this = columns
    print("| | The other | This | Ratio |\n|---|---|---|---|")
    for row in other:
        print(f"| {row} | {other[row]:,.2f} | {this[row]:,.2f} | {this[row] / other[row]:.2f} |")


if __name__ == "__main__":
    main()
