"""Splitting against sacremoses' tokeniser, in one run; and whether joining undoes it.

    python -m bench.splitting FILE ...

Each side starts anew for each file, so our cache of words is cold. `whole` adds all that makes a
model's tokens of ours: sentences, case, subwords and joiners.
"""

from __future__ import annotations

import argparse
import collections
import functools
import gc
import time
from collections.abc import Callable

from sacremoses import MosesTokenizer

from scfgjit.formats.io.files import read_input
from scfgjit.text.raw.learning import learn_text
from scfgjit.text.raw.pipeline import Pipeline
from scfgjit.text.raw.splitting import Splitter, join

_LANGUAGES = ("und", "und")


def _seconds(function: Callable[[str], object], lines: list[str]) -> float:
    gc.collect()
    gc.freeze()  # or a side would pay for sweeping what the others have left
    started = time.process_time()
    collections.deque(map(function, lines), maxlen=0)
    return time.process_time() - started


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("files", nargs="+", metavar="FILE")
    totals = [0.0, 0.0, 0.0]
    for path in parser.parse_args().files:
        lines = list(read_input(path))
        recipe = learn_text(_LANGUAGES, ["."] * len(lines), lines, None)
        pipeline, theirs = Pipeline(_LANGUAGES, recipe), MosesTokenizer("en")
        seconds = [
            _seconds(functools.partial(theirs.tokenize, escape=False), lines),
            _seconds(Splitter(recipe.target).split, lines),
            _seconds(pipeline.encode_target, lines),
        ]
        side = pipeline.target
        changed = sum(join(side.pieces(side.splitter.split(line))) != line for line in lines)
        totals = [total + own for total, own in zip(totals, seconds)]
        ratios = f"split {seconds[0] / seconds[1]:.1f}x, whole {seconds[0] / seconds[2]:.1f}x"
        print(f"{path}: {len(lines):,} lines, {changed} changed by joining; {ratios}", flush=True)
    print(f"all: split {totals[0] / totals[1]:.1f}x, whole {totals[0] / totals[2]:.1f}x")


if __name__ == "__main__":
    main()
