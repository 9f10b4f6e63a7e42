"""Train models on small corpora, and print their chrF, chrF++ and BLEU over several tuning seeds.

    python -m bench.little_data FOLDER ... -o DIR [--held-out] [--no-extra] [flags of train]

Each FOLDER is a corpus of one of two kinds:

- Spanish into another language, as raw text. The folder is named by that language's code XX, and
  has train.es.gz, dev.es and test.es, and the same for XX. It may have further training pairs in
  extra.tsv.gz, whose columns are a pair's origin, the Spanish and the translation.
- German into English, tokenised: train.de, dev.de and test.de, and the same for en.

Lines whose reference is empty are left out. A second run resumes the first.
"""

from __future__ import annotations

import argparse
import json
import statistics
from pathlib import Path
from typing import NamedTuple

from sacrebleu.metrics import BLEU, CHRF

from bench.processes import run_scfgjit
from bench.whole_run import measure_training
from scfgjit.formats.io.files import read_parallel, write_text

_ALL_LINES = slice(None)
_EVEN_LINES = slice(0, None, 2)
_ODD_LINES = slice(1, None, 2)


class Result(NamedTuple):
    """The scores and the training cost of one model."""

    chrf: float
    chrf_plus_plus: float  # also counts words and pairs of words
    bleu: float
    length: float  # the characters of the translations, as a share of the references'
    seconds: float
    megabytes: float  # peak memory
    model_megabytes: float


def _is_raw(corpus: Path) -> bool:
    return not (corpus / "dev.de").exists()


def _languages(corpus: Path) -> tuple[str, str]:
    """Return the codes of the source and target languages, which end the files' names."""
    return ("es", corpus.name) if _is_raw(corpus) else ("de", "en")


def _copy_pairs(corpus: Path, part: str, selection: slice, stem: Path) -> list[Path]:
    """Copy some pairs of the dev or test set to STEM.source and STEM.target; return those paths."""
    sides = read_parallel(*(corpus / f"{part}.{code}" for code in _languages(corpus)))
    pairs = [pair for pair in list(zip(*sides))[selection] if pair[1].strip()]
    paths = [stem.with_suffix(".source"), stem.with_suffix(".target")]
    for side, path in enumerate(paths):
        write_text(path, "".join(f"{pair[side]}\n" for pair in pairs))
    return paths


def _corpus_flags(corpus: Path, with_extra: bool) -> list[object]:
    """Return the flags of `train` that name a corpus's training text."""
    source, target = _languages(corpus)
    suffix = ".gz" if _is_raw(corpus) else ""
    flags: list[object] = ["--source", corpus / f"train.{source}{suffix}"]
    flags += ["--target", corpus / f"train.{target}{suffix}"]
    if _is_raw(corpus):
        flags += ["--raw", source, target, "--metric", "chrf"]
    if with_extra and (corpus / "extra.tsv.gz").exists():
        flags += ["--pairs", corpus / "extra.tsv.gz"]
    return flags


def _train_and_score(
    corpus: Path, seed: int, options: argparse.Namespace, train_flags: list[str]
) -> Result:
    """Train and score one model, unless an earlier run has stored its result."""
    folder = options.output / corpus.name
    result_path = folder / f"seed-{seed}.json"
    if result_path.exists():
        return Result(*json.loads(result_path.read_text()))
    folder.mkdir(parents=True, exist_ok=True)
    if options.held_out:
        dev_source, dev_target = _copy_pairs(corpus, "dev", _EVEN_LINES, folder / "tuning")
        source, target = _copy_pairs(corpus, "dev", _ODD_LINES, folder / "scoring")
    else:
        dev_source, dev_target = _copy_pairs(corpus, "dev", _ALL_LINES, folder / "tuning")
        source, target = _copy_pairs(corpus, "test", _ALL_LINES, folder / "scoring")

    flags = _corpus_flags(corpus, with_extra=not options.no_extra)
    flags += ["--dev-source", dev_source, "--dev-target", dev_target, "--seed", seed]
    flags += ["--keep-steps", *train_flags]  # the seeds share all steps but tuning
    cost = measure_training(flags, folder / "model")

    output_path = result_path.with_suffix(".out")
    decoded = run_scfgjit("decode", "--threads", 0, folder / "model", stdin=source)
    write_text(output_path, decoded.stdout)
    lines, references = read_parallel(output_path, target)
    bleu = BLEU(tokenize="13a" if _is_raw(corpus) else "none", force=True)
    result = Result(
        chrf=CHRF().corpus_score(lines, [references]).score,
        chrf_plus_plus=CHRF(word_order=2).corpus_score(lines, [references]).score,
        bleu=bleu.corpus_score(lines, [references]).score,
        length=sum(map(len, lines)) / sum(map(len, references)),
        seconds=cost.seconds,
        megabytes=cost.peak_memory_bytes / 1e6,
        model_megabytes=(folder / "model" / "model.scfgjit").stat().st_size / 1e6,
    )
    write_text(result_path, json.dumps(result))
    return result


def _mean_and_range(scores: list[float]) -> str:
    return f"{statistics.fmean(scores):.2f} | {max(scores) - min(scores):.2f}"


def _table_row(name: str, runs: list[Result]) -> str:
    cells = [
        name,
        _mean_and_range([run.chrf for run in runs]),
        f"{statistics.fmean(run.chrf_plus_plus for run in runs):.2f}",
        _mean_and_range([run.bleu for run in runs]),
        f"{min(run.length for run in runs):.2f} to {max(run.length for run in runs):.2f}",
        f"{max(run.seconds for run in runs):.0f}",
        f"{max(run.megabytes for run in runs):,.0f}",
        f"{max(run.model_megabytes for run in runs):.1f}",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("corpora", type=Path, nargs="+", metavar="FOLDER")
    add("-o", "--output", type=Path, required=True, help="the folder for models and results")
    add("--seeds", type=int, default=3, help="models to train on each corpus (default: 3)")
    add("--held-out", action="store_true", help="tune on every other dev line; score the rest")
    add("--no-extra", action="store_true", help="do not train on extra.tsv.gz")
    options, train_flags = parser.parse_known_args()
    print(
        "| Corpus | chrF | Range | chrF++ | BLEU | Range | Length | Seconds | Peak MB | File MB |"
    )
    print("|---" * 10 + "|")
    all_runs = []
    for corpus in options.corpora:
        seeds = range(options.seeds)
        runs = [_train_and_score(corpus, seed, options, train_flags) for seed in seeds]
        print(_table_row(corpus.name, runs), flush=True)
        all_runs += runs
    chrf = statistics.fmean(run.chrf for run in all_runs)
    bleu = statistics.fmean(run.bleu for run in all_runs)
    chrf_plus_plus = statistics.fmean(run.chrf_plus_plus for run in all_runs)
    print(f"| Mean | {chrf:.2f} | | {chrf_plus_plus:.2f} | {bleu:.2f} | | | | | |")


if __name__ == "__main__":
    main()
