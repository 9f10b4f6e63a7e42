"""Print the first sentences of a tokenised file that make a fair race on a compiled model.

    python -m bench.race.sentences MODEL --source F --count 300 > race.txt

A sentence qualifies if it is not too long, has no markup, and has a one-word rule for every word.
The last matters because Moses' incremental search scores unknown words twice.
"""

from __future__ import annotations

import argparse
import itertools
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from scfgjit.core.recipe import Role
from scfgjit.model.model import Model
from scfgjit.model.storage import open_model

_MARKUP = re.compile(r"[|\[\]<>]")  # each decoder reads these in its own way


def words_with_rules(model: Model) -> set[str]:
    """Return the words that are the whole source side of some translation rule."""
    starts = model.recipe.table_starts()
    words = model.symbols.words.strings()
    has_rule = np.zeros(len(words), bool)
    for table, start, end in zip(model.recipe.tables, starts, starts[1:]):
        if table.role == Role.RULES:
            for part in model.rules.parts(start, end):
                first = part.first_symbols()
                is_one_word = (part.source.lengths() == 1) & (first >= 0)  # gaps are negative
                has_rule[first[is_one_word]] = True
    return set(itertools.compress(words, has_rule))


def fair_sentences(lines: Iterable[str], known: set[str], max_words: int) -> Iterator[str]:
    """Yield the lines that have up to `max_words` words, all of them `known`, and no markup."""
    for line in lines:
        words = line.split()
        if 0 < len(words) <= max_words and known.issuperset(words) and not _MARKUP.search(line):
            yield " ".join(words)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("model", type=Path, help="a compiled model, or a folder from `train`")
    parser.add_argument("--source", type=Path, required=True, help="tokenised sentences")
    parser.add_argument("--count", type=int, default=300, help="sentences to print (default: 300)")
    parser.add_argument("--max-words", type=int, default=60, help="in a sentence (default: 60)")
    options = parser.parse_args()
    path = options.model / "model.scfgjit" if options.model.is_dir() else options.model
    known = words_with_rules(open_model(path).with_whole_rules())
    lines = options.source.read_text("utf-8").split("\n")
    chosen = list(itertools.islice(fair_sentences(lines, known, options.max_words), options.count))
    sys.stdout.buffer.write("".join(f"{line}\n" for line in chosen).encode())
    if len(chosen) < options.count:
        print(f"only {len(chosen)} sentences qualify", file=sys.stderr)


if __name__ == "__main__":
    main()
