"""Loading and decoding with several files of one LM, as ratios to the first.

python -m bench.lm_files --grammar F --source F LM.arpa LM.probing LM.trie
"""

from __future__ import annotations

import argparse
import time

import numpy as np

import scfgjit
from scfgjit.core.rule_table import Symbols
from scfgjit.formats.io.files import read_sentences
from scfgjit.formats.lm.arpa import read_lm

REPEATS = 3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lms", nargs="+")
    parser.add_argument("--grammar", required=True)
    parser.add_argument("--source", required=True)
    options = parser.parse_args()
    lines = read_sentences(options.source)
    decoders = [scfgjit.load(grammar=options.grammar, lm=lm, table_limit=20) for lm in options.lms]
    seconds = np.zeros((REPEATS, len(decoders), 2))
    for repeat, number in np.ndindex(REPEATS, len(decoders)):
        started = time.process_time()
        read_lm(options.lms[number], Symbols().words)
        read = time.process_time()
        list(decoders[number].translate_all(lines))
        seconds[repeat, number] = read - started, time.process_time() - read
    least = seconds.min(axis=0)
    for lm, (reading, decoding) in zip(options.lms, least):
        print(
            f"{lm}: read in {reading:.2f} s; decoding {decoding / least[0, 1]:.2f} times the first"
        )


if __name__ == "__main__":
    main()
