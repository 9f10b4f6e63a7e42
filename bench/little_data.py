"""Scores of whole trainings on small corpora, over several tuning seeds.

    python -m bench.little_data FOLDER ... -o DIR [--held-out] [--no-extra] [flags of train]

A folder named for a language has raw train, dev and test files for `es` and that language, and may
have `extra.tsv.gz` with an origin, Spanish and the target. One with files for `de` and `en` is
tokenised. Lines whose reference is empty are left out. A second run resumes the first.
"""

from __future__ import annotations

import argparse
import json
import statistics
from pathlib import Path
from typing import NamedTuple

from sacrebleu.metrics import BLEU, CHRF

from bench.race.runners import scfgjit
from bench.whole_run import watched_training
from scfgjit.formats.io.files import read_parallel, write_text


class Result(NamedTuple):
    chrf: float
    bleu: float
    length: float  # in characters, as a share of the references'
    seconds: float
    megabytes: float


def _languages(corpus: Path) -> tuple[str, str]:
    return ("de", "en") if (corpus / "dev.de").exists() else ("es", corpus.name)


def _lines(corpus: Path, part: str, own: slice, stem: Path) -> list[Path]:
    pairs = list(zip(*read_parallel(*(corpus / f"{part}.{code}" for code in _languages(corpus)))))
    paths = [stem.with_suffix(".source"), stem.with_suffix(".target")]
    for side, path in enumerate(paths):
        write_text(path, "".join(f"{pair[side]}\n" for pair in pairs[own] if pair[1].strip()))
    return paths


def _run(corpus: Path, seed: int, options: argparse.Namespace, flags: list[str]) -> Result:
    folder, codes = options.output / corpus.name, _languages(corpus)
    if (stored := folder / f"seed-{seed}.json").exists():
        return Result(*json.loads(stored.read_text()))
    folder.mkdir(parents=True, exist_ok=True)
    dev = _lines(corpus, "dev", slice(None, None, 1 + options.held_out), folder / "tuning")
    part, own = ("dev", slice(1, None, 2)) if options.held_out else ("test", slice(None))
    source, target = _lines(corpus, part, own, folder / "scoring")
    is_raw, extra = codes[0] == "es", corpus / "extra.tsv.gz"
    texts = [corpus / f"train.{code}{'.gz' * is_raw}" for code in codes]
    cost = watched_training(
        [
            "--source", texts[0], "--target", texts[1], "--dev-source", dev[0],
            "--dev-target", dev[1], "--seed", seed, *(("--raw", *codes) * is_raw),
            *(("--metric", "chrf") * is_raw),
            *(("--pairs", extra) * (extra.exists() and not options.no_extra)), *flags,
        ],
        folder / "model",
    )  # fmt: skip
    written = scfgjit("decode", "--threads", 0, folder / "model", stdin=source).stdout
    write_text(stored.with_suffix(".out"), written)
    lines, references = read_parallel(stored.with_suffix(".out"), target)
    bleu = BLEU(tokenize="13a" if is_raw else "none", force=True)
    scores = [metric.corpus_score(lines, [references]).score for metric in (CHRF(), bleu)]
    length = sum(map(len, lines)) / sum(map(len, references))
    result = Result(scores[0], scores[1], length, cost.seconds, cost.memory / 1e6)
    write_text(stored, json.dumps(result))
    return result


def _scores(runs: list[Result]) -> str:
    columns = [run.chrf for run in runs], [run.bleu for run in runs]
    return " | ".join(f"{statistics.fmean(own):.2f} | {max(own) - min(own):.2f}" for own in columns)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    add = parser.add_argument
    add("corpora", type=Path, nargs="+")
    add("-o", "--output", type=Path, required=True)
    add("--seeds", type=int, default=3)
    add("--held-out", action="store_true", help="tune on every other dev line; score the rest")
    add("--no-extra", action="store_true")
    options, flags = parser.parse_known_args()
    print("| Corpus | chrF | Range | BLEU | Range | Length | Seconds | MB |\n" + "|---" * 8 + "|")
    every = []
    for corpus in options.corpora:
        every += (runs := [_run(corpus, seed, options, flags) for seed in range(options.seeds)])
        _, _, lengths, seconds, megabytes = zip(*runs)
        costs = f"{max(seconds):.0f} | {max(megabytes):,.0f}"
        sizes = f"{min(lengths):.2f} to {max(lengths):.2f}"
        print(f"| {corpus.name} | {_scores(runs)} | {sizes} | {costs} |", flush=True)
    chrf, bleu, *_ = map(statistics.fmean, zip(*every))
    print(f"| Mean | {chrf:.2f} | | {bleu:.2f} | | | | |")


if __name__ == "__main__":
    main()
