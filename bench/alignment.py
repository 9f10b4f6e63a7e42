"""What word alignment costs, and how far it agrees with another. Linux only.

    python -m bench.alignment SOURCE TARGET [--reference LINKS] [--threads N] [--memory MB]

The peak includes reading the text.
"""

from __future__ import annotations

import argparse
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import LINK_BITS, Symbols
from scfgjit.extraction.corpus import usable_pairs
from scfgjit.extraction.links import read_links
from scfgjit.extraction.sentences import read_text
from scfgjit.jobs.memory import Budget
from scfgjit.jobs.threads import thread_count
from scfgjit.jobs.workers import Workers
from scfgjit.training.alignment.rounds import align, stored_links
from scfgjit.training.settings import Training


def agreement(first: Ragged, second: Ragged) -> float:
    """The F measure."""
    keys = [links.row_numbers() << 2 * LINK_BITS | links.values for links in (first, second)]
    return 2 * len(np.intersect1d(keys[0], keys[1])) / sum(map(len, keys))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source")
    parser.add_argument("target")
    parser.add_argument("--reference")
    parser.add_argument("--threads", type=int, default=0)
    parser.add_argument("--memory", type=int)
    options = parser.parse_args()
    words, limits = Symbols().words, (Training.max_length, Training.max_ratio)
    source, target = (read_text(path, words) for path in (options.source, options.target))
    corpus = usable_pairs(options.source, source, target, words, *limits)
    del source, target
    texts, workers = (corpus.source, corpus.target), Workers(thread_count(options.threads))
    with tempfile.TemporaryDirectory() as folder:
        path, warm_up = Path(folder, "links.bin"), [text.run(0, 1) for text in texts]
        align(warm_up, Training.symmetrize, path, workers, Budget())
        wall, cpu = time.perf_counter(), time.process_time()
        align(texts, Training.symmetrize, path, workers, Budget(options.memory))
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        links = stored_links(path)
        print(f"{len(links):,} pairs, {len(links.values):,} links")
        print(f"{cpu:.1f} s of CPU, {wall:.1f} s, peak {peak:.0f} MB")
        if options.reference:
            print(f"agreement: {agreement(links, read_links(options.reference, corpus)):.1%}")


if __name__ == "__main__":
    main()
