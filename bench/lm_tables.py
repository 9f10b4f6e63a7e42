"""Building the search's tables from an estimated LM: time, peak memory and size, per n-gram.

python -m bench.lm_tables FOLDER --order 4

The folder is one that `estimate_lm` made. Its mapped pages count towards the peak.
"""

from __future__ import annotations

import argparse
import resource
import time
from pathlib import Path

from bench.estimation import peak_of
from scfgjit.core.ngram_table import Ngrams
from scfgjit.lm.tables import LanguageModels, build_models, quantized
from scfgjit.training.lm.kneser_ney import estimated_lm


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--order", type=int, default=4)
    options = parser.parse_args()
    table = estimated_lm(options.folder, options.order)
    words, count = int(table[0].words.max()) + 1, sum(len(ngrams.words) for ngrams in table)
    build_models([[table[0], Ngrams(*(column[:1] for column in table[1]))]], words)  # compiles
    idle = peak_of(resource.getrusage(resource.RUSAGE_SELF))

    def report(name: str, started: float, models: LanguageModels) -> LanguageModels:
        seconds, peak = time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF)
        size = sum(vector.array.nbytes for _, vector in models.vectors())
        print(
            f"{name}: {count:,} n-grams, each {size / count:.2f} bytes, {seconds / count * 1e6:.2f}"
            f" microseconds of CPU, and {(peak_of(peak) - idle) * 1e6 / count:.0f} bytes at most"
        )
        return models

    exact = report("exact", time.process_time(), build_models([table], words))
    report("quantised", time.process_time(), quantized(exact))


if __name__ == "__main__":
    main()
