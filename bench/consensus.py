"""Measure what minimum Bayes risk decoding gains and costs, and how good word confidences are.

    python -m bench.consensus MODEL SOURCE REFERENCE [MODEL SOURCE REFERENCE ...]

The table has a row for each model. Lines whose reference is empty are left out. An output word
is *right* if the reference has it as often, case and punctuation aside.

Best, MBR          the model's tuning metric without and with `--mbr`
Length             the characters of the MBR output, as a share of the references'
Time               how many times as long `--mbr` takes
AUC                the chance that a right word has a higher confidence than a wrong one
Right below 0.6    the share of right words among those with a confidence below 0.6
From 0.99          that share among the words with a confidence of 0.99 or more
"""

from __future__ import annotations

import argparse
import collections
import re
import time
from collections.abc import Iterator

import numpy as np
from sacrebleu.metrics import BLEU, CHRF

import scfgjit
from scfgjit.decoding.engine import Engine, InputOptions, Request
from scfgjit.decoding.loading import ModelRequest, search_settings
from scfgjit.formats.io.files import read_parallel
from scfgjit.model.model import Model
from scfgjit.search.options import OutputOptions


def _plain_words(text: str) -> list[str]:
    """Return the words in lower case, without punctuation at their ends. Some may be empty."""
    return [re.sub(r"^\W+|\W+$", "", word) for word in text.lower().split()]


def _judge_words(translation: scfgjit.Translation, reference: str) -> Iterator[tuple[float, bool]]:
    """Yield the confidence of each word of a translation, and whether that word is right."""
    unmatched = collections.Counter(_plain_words(reference))
    for word, confidence in zip(_plain_words(translation.text), translation.confidences or []):
        unmatched[word] -= 1
        if word:
            yield confidence, unmatched[word] >= 0


def _confidence_cells(judged_words: list[tuple[float, bool]]) -> list[str]:
    """Return the table's last three cells: the AUC, and the two shares of right words."""
    confidences, is_right = map(np.array, zip(*judged_words))
    wrong = np.sort(confidences[~is_right])
    right = confidences[is_right]
    # For each right word, count the wrong words with a lower confidence. A tie counts half.
    outranked = (np.searchsorted(wrong, right, "left") + np.searchsorted(wrong, right, "right")) / 2
    return [
        f"{outranked.mean() / len(wrong):.2f}",
        f"{is_right[confidences < 0.6].mean():.0%}",
        f"{is_right[confidences >= 0.99].mean():.0%}",
    ]


def _timed_decode(model: Model, lines: list[str], output: OutputOptions) -> tuple[list[str], float]:
    """Return the translations of the lines, and the CPU seconds that they took."""
    engine = Engine(model)
    request = Request(search_settings(), InputOptions(), output)
    engine.decode(lines[0], request)  # Loading the kernels is not timed.
    started = time.thread_time()
    texts = [engine.decode(line, request).candidates[0].text for line in lines]
    return texts, time.thread_time() - started


def _table_row(model_path: str, source_path: str, reference_path: str) -> str:
    pairs = [pair for pair in zip(*read_parallel(source_path, reference_path)) if pair[1].strip()]
    lines = [line for line, _ in pairs]
    references = [reference for _, reference in pairs]
    model = ModelRequest(model_path).open()
    metric_name = model.recipe.tuning_metric
    tokenize = "13a" if model.recipe.raw.text_recipe else "none"
    metric = CHRF() if metric_name == "chrf" else BLEU(tokenize=tokenize, force=True)

    best_texts, best_seconds = _timed_decode(model, lines, OutputOptions())
    mbr_texts, mbr_seconds = _timed_decode(model, lines, OutputOptions(mbr=metric_name))
    translations = scfgjit.load(model_path, mbr=True).translate_all(lines, 0)
    judged_words = [word for pair in zip(translations, references) for word in _judge_words(*pair)]
    figures = [
        metric.corpus_score(best_texts, [references]).score,
        metric.corpus_score(mbr_texts, [references]).score,
        sum(map(len, mbr_texts)) / sum(map(len, references)),
        mbr_seconds / best_seconds,
    ]
    cells = [f"{figure:.2f}" for figure in figures] + _confidence_cells(judged_words)
    return f"| {model_path} | {metric_name} | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("files", nargs="+", help="a model, a source and a reference for each row")
    files = parser.parse_args().files
    print("| Model | Metric | Best | MBR | Length | Time | AUC | Right below 0.6 | From 0.99 |")
    print("|---" * 9 + "|")
    for model, source, reference in zip(files[::3], files[1::3], files[2::3], strict=True):
        print(_table_row(model, source, reference), flush=True)


if __name__ == "__main__":
    main()
