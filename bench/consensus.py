"""What `--mbr` gains and costs, and how well confidences predict the reference's words.

    python -m bench.consensus MODEL SOURCE REFERENCE [MODEL SOURCE REFERENCE ...]

A word is right if the reference has it as often, case and punctuation aside. AUC is the chance
that a right word is surer than a wrong one. Lines whose reference is empty are left out.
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
from scfgjit.search.searcher import OutputOptions


def _bare(text: str) -> list[str]:
    return [re.sub(r"^\W+|\W+$", "", word) for word in text.lower().split()]


def _judged(best: scfgjit.Translation, reference: str) -> Iterator[tuple[float, bool]]:
    left = collections.Counter(_bare(reference))
    for word, confidence in zip(_bare(best.text), best.confidences or []):
        left[word] -= 1
        if word:
            yield confidence, left[word] >= 0


def _prediction(judged: list[tuple[float, bool]]) -> str:
    sureness, is_right = map(np.array, zip(*judged))
    wrong = np.sort(sureness[~is_right])
    right = sureness[is_right]
    below = (np.searchsorted(wrong, right, "left") + np.searchsorted(wrong, right, "right")).mean()
    shares = (is_right[own].mean() for own in (sureness < 0.6, sureness >= 0.99))
    return f"{below / 2 / len(wrong):.2f} | " + " | ".join(f"{share:.0%}" for share in shares)


def _row(path: str, source: str, target: str) -> str:
    lines, references = zip(*(own for own in zip(*read_parallel(source, target)) if own[1].strip()))
    model, cells = ModelRequest(path).open(), []
    name, seconds = model.recipe.metric, []
    metric = (
        CHRF()
        if name == "chrf"
        else BLEU(tokenize="13a" if model.recipe.text else "none", force=True)
    )
    for ask in OutputOptions(), OutputOptions(mbr=name):
        engine, request = Engine(model), Request(search_settings(), InputOptions(), ask)
        engine.decode(lines[0], request)
        started = time.thread_time()
        texts = [engine.decode(line, request).candidates[0].text for line in lines]
        seconds.append(time.thread_time() - started)
        cells.append(f"{metric.corpus_score(texts, [references]).score:.2f}")
    length = sum(map(len, texts)) / sum(map(len, references))
    found = scfgjit.load(path, mbr=True).translate_all(lines, 0)
    judged = [word for own in zip(found, references) for word in _judged(*own)]
    cells += [f"{length:.2f}", f"{seconds[1] / seconds[0]:.2f}", _prediction(judged)]
    return f"| {path} | {name} | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+")
    files = parser.parse_args().files
    print("| Model | Metric | Best | MBR | Length | Time | AUC | Right below 0.6 | From 0.99 |")
    print("|---" * 9 + "|")
    for own in zip(files[::3], files[1::3], files[2::3], strict=True):
        print(_row(*own), flush=True)


if __name__ == "__main__":
    main()
