"""Generate a seeded, Hiero-like model of any size, so that measurements need no corpus.

The benchmarks in bench/ and the tests that pin counts of search work use it; no command does.

A toy language pair gives the model its structure. Source word `f17` usually means target word
`e17`, and both languages follow one Markov chain. The rules and the n-grams are cut from text of
that chain, so they match the sentences that `sentences` returns.
"""

from __future__ import annotations

import collections
import math
import random
from pathlib import Path
from typing import NamedTuple

WEIGHTS = {"P": 1.0, "LanguageModel": 1.0, "WordPenalty": -1.5, "Glue": -0.2, "PassThrough": -20.0}
VOCABULARY = 2000  # words in each language
LM_ORDER = 4

_SUCCESSORS = 12  # how many different words may follow a word
# The source sides of the rules: `w` is a word, and `_` is a gap (a nonterminal).
_PATTERNS = ["w", "ww", "www", "_w", "w_", "w_w", "_w_", "ww_", "w_w_", "_w_w"]
_SCOPE_3_PATTERNS = ["__", "_w__", "__w_"]  # each matches a sentence in O(n^3) ways


class Files(NamedTuple):
    """The files of a generated model, named as the arguments of `scfgjit.load`."""

    grammar: Path
    lm: Path


def _random_below(rng: random.Random, limit: int) -> int:
    # Unlike randrange(), random() gives the same numbers in every version of Python.
    return int(rng.random() * limit)


def _random_words(rng: random.Random, length: int) -> list[int]:
    """Draw word numbers from the Markov chain. Low numbers are commoner, as by Zipf's law."""
    words = [int(VOCABULARY ** rng.random()) - 1]
    while len(words) < length:
        successor = int((_SUCCESSORS + 1) ** rng.random())
        # The two factors only serve to scatter a word's successors over the vocabulary.
        words.append(int(VOCABULARY ** ((words[-1] * 0.37 + successor * 0.618) % 1)) - 1)
    return words


def sentences(count: int, length: int, seed: int = 1) -> list[str]:
    """Return `count` source sentences of `length` words each."""
    rng = random.Random(seed)
    return [" ".join(f"f{word}" for word in _random_words(rng, length)) for _ in range(count)]


def _rule_line(rng: random.Random, pattern: str, words: list[int]) -> str:
    """Return a rule in cdec's format, whose source side is `pattern` laid over the words."""
    source, target = [], []
    position = 0
    gap_count = 0
    for symbol in pattern:
        if symbol == "_":
            gap_count += 1
            source.append(f"[X,{gap_count}]")
            target.append(f"[{gap_count}]")
            position += 1 + _random_below(rng, 3)  # a gap stands for one to three words
        else:
            # A shift of 0 gives the word's usual translation.
            shift = _random_below(rng, 4) * _random_below(rng, 2)
            source.append(f"f{words[position]}")
            target.append(f"e{(words[position] + shift) % VOCABULARY}")
            position += 1
    if rng.random() < 0.3:  # Some rules reorder.
        target.insert(_random_below(rng, len(target)), target.pop())
    return f"[X] ||| {' '.join(source)} ||| {' '.join(target)} ||| P={-3 * rng.random():.3f}\n"


def _arpa_text(rng: random.Random, sentence_count: int) -> str:
    """Return an LM of random target sentences, with one fixed discount and one fixed backoff."""
    counts: list[collections.Counter[tuple[str, ...]]] = [
        collections.Counter() for _ in range(LM_ORDER + 1)
    ]
    counts[1].update((word,) for word in ["<unk>", *(f"e{n}" for n in range(VOCABULARY))])
    for _ in range(sentence_count):
        words = ["<s>", *(f"e{word}" for word in _random_words(rng, 15)), "</s>"]
        for order in range(1, LM_ORDER + 1):
            counts[order].update(zip(*(words[start:] for start in range(order))))
    counts[0][()] = counts[1].total()
    lines = ["\\data\\", *(f"ngram {n}={len(counts[n])}" for n in range(1, LM_ORDER + 1))]
    for order in range(1, LM_ORDER + 1):
        lines += ["", f"\\{order}-grams:"]
        backoff = "\t-0.4" if order < LM_ORDER else ""
        for ngram, count in counts[order].items():
            probability = math.log10(0.6 * count / counts[order - 1][ngram[:-1]])
            lines.append(f"{probability:.3f}\t{' '.join(ngram)}{backoff}")
    return "\n".join([*lines, "", "\\end\\", ""])


def write_model(
    folder: Path, rule_count: int, lm_sentences: int = 3000, scope_3: bool = False
) -> Files:
    """Write a grammar and an ARPA LM into the folder. Every source word has a one-word rule.

    With `scope_3`, some rules have adjacent gaps, which makes parsing cubic in the sentence's
    length.
    """
    rng = random.Random(0)
    patterns = _PATTERNS + _SCOPE_3_PATTERNS if scope_3 else _PATTERNS
    folder.mkdir(parents=True, exist_ok=True)
    files = Files(folder / "grammar", folder / "lm.arpa")
    files.lm.write_text(_arpa_text(rng, lm_sentences))
    with files.grammar.open("w") as file:
        file.writelines(_rule_line(rng, "w", [word]) for word in range(VOCABULARY))
        for _ in range(rule_count - VOCABULARY):
            pattern = patterns[_random_below(rng, len(patterns))]
            file.write(_rule_line(rng, pattern, _random_words(rng, 10)))
    return files
