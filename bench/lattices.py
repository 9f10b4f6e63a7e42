"""Test BLEU from a recogniser's lattices and from its best paths, over several tuning seeds.

    python -m bench.lattices FOLDER -o DIR [flags of train]

The folder is laid out as Callhome is: `.es` has the best paths, `.plf.gz` the lattices, and `.en`
raw English. BLEU ignores case. A second run resumes the first.
"""

from __future__ import annotations

import argparse
import statistics
from pathlib import Path

from sacrebleu.metrics import BLEU

from bench.race.runners import scfgjit
from scfgjit.formats.io.files import read_parallel, write_text


def _bleu(corpus: Path, suffix: str, seed: int, folder: Path, flags: list[str]) -> float:
    kind = ["--lattice"] * (suffix != "es")
    if not (written := folder / f"{suffix}-{seed}.out").exists():
        scfgjit(
            "train", "--source", corpus / "train.es.gz", "--target", corpus / "train.en.gz",
            "--raw", "es", "en", "--dev-source", corpus / f"dev.{suffix}", *kind,
            "--dev-target", corpus / "dev.en", "--seed", seed, "-o", folder / "model", *flags,
        )  # fmt: skip
        source = "-i", corpus / f"test.{suffix}", *kind
        write_text(written, scfgjit("decode", folder / "model", "--threads", 0, *source).stdout)
    lines, references = read_parallel(written, corpus / "test.en")
    return float(BLEU(lowercase=True).corpus_score(lines, [references]).score)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--seeds", type=int, default=3)
    options, flags = parser.parse_known_args()
    print("| Input | BLEU | Seeds |\n|---|---|---|")
    for name, suffix in ("Best path", "es"), ("Lattice", "plf.gz"):
        scores = [
            _bleu(options.corpus, suffix, seed, options.output, flags)
            for seed in range(options.seeds)
        ]
        each = ", ".join(f"{score:.2f}" for score in scores)
        print(f"| {name} | {statistics.fmean(scores):.2f} | {each} |", flush=True)


if __name__ == "__main__":
    main()
