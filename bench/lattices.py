"""Compare the BLEU of translating a speech recogniser's lattices with that of its best paths.

    python -m bench.lattices FOLDER -o DIR [flags of train]

FOLDER is laid out as the Callhome corpus is. It has train.es.gz and train.en.gz. For each of dev
and test, `.es` has the best paths, `.plf.gz` the lattices, and `.en` the raw English. Each kind of
input gets weights that were tuned on that kind, with several seeds. BLEU ignores case. A second
run resumes the first.
"""

from __future__ import annotations

import argparse
import statistics
from pathlib import Path

from sacrebleu.metrics import BLEU

from bench.processes import run_scfgjit
from scfgjit.formats.io.files import read_parallel, write_text

_INPUT_SUFFIXES = {"Best path": "es", "Lattice": "plf.gz"}


def _test_bleu(corpus: Path, suffix: str, seed: int, folder: Path, train_flags: list[str]) -> float:
    """Train, tune on the dev file with this suffix, and return the BLEU of the test file."""
    input_flags = ["--lattice"] if suffix == _INPUT_SUFFIXES["Lattice"] else []
    model = folder / "model"
    translations = folder / f"{suffix}-{seed}.out"
    if not translations.exists():
        run_scfgjit(
            "train", "--source", corpus / "train.es.gz", "--target", corpus / "train.en.gz",
            "--raw", "es", "en", "--dev-source", corpus / f"dev.{suffix}", *input_flags,
            "--dev-target", corpus / "dev.en", "--seed", seed, "-o", model, *train_flags,
        )  # fmt: skip
        source = corpus / f"test.{suffix}"
        decoded = run_scfgjit("decode", model, "--threads", 0, "-i", source, *input_flags)
        write_text(translations, decoded.stdout)
    lines, references = read_parallel(translations, corpus / "test.en")
    return float(BLEU(lowercase=True).corpus_score(lines, [references]).score)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("corpus", type=Path, metavar="FOLDER")
    add("-o", "--output", type=Path, required=True, help="the folder for the model and its output")
    add("--seeds", type=int, default=3, help="tunings for each kind of input (default: 3)")
    options, train_flags = parser.parse_known_args()
    print("| Input | BLEU | Seeds |\n|---|---|---|")
    for name, suffix in _INPUT_SUFFIXES.items():
        scores = [
            _test_bleu(options.corpus, suffix, seed, options.output, train_flags)
            for seed in range(options.seeds)
        ]
        by_seed = ", ".join(f"{score:.2f}" for score in scores)
        print(f"| {name} | {statistics.fmean(scores):.2f} | {by_seed} |", flush=True)


if __name__ == "__main__":
    main()
