"""A seeded, Hiero-like model of any size, so that benchmarks run anywhere.

A toy language pair gives the structure: source word n usually means target word n, and both
follow one Markov chain. Rules and n-grams are cut from its text, so they match its sentences.
"""

from __future__ import annotations

import collections
import math
import random
from pathlib import Path
from typing import NamedTuple

WEIGHTS = {"P": 1.0, "LanguageModel": 1.0, "WordPenalty": -1.5, "Glue": -0.2, "PassThrough": -20.0}
VOCABULARY = 2000
LM_ORDER = 4

_BRANCHING = 12
_SHAPES = ["w", "ww", "www", "_w", "w_", "w_w", "_w_", "ww_", "w_w_", "_w_w"]
_SCOPE_3_SHAPES = ["__", "_w__", "__w_"]


class Files(NamedTuple):
    grammar: Path
    lm: Path


# Only random() gives the same numbers in every version of Python.
def _below(rng: random.Random, count: int) -> int:
    return int(rng.random() * count)


def _walk(rng: random.Random, length: int) -> list[int]:
    words = [int(VOCABULARY ** rng.random()) - 1]
    while len(words) < length:
        branch = int((_BRANCHING + 1) ** rng.random())
        words.append(int(VOCABULARY ** ((words[-1] * 0.37 + branch * 0.618) % 1)) - 1)
    return words


def sentences(count: int, length: int, seed: int = 1) -> list[str]:
    rng = random.Random(seed)
    return [" ".join(f"f{word}" for word in _walk(rng, length)) for _ in range(count)]


def _rule(rng: random.Random, shape: str, text: list[int]) -> str:
    source, target, position, gaps = [], [], 0, 0
    for symbol in shape:
        if symbol == "_":
            gaps += 1
            source.append(f"[X,{gaps}]")
            target.append(f"[{gaps}]")
            position += 1 + _below(rng, 3)
        else:
            source.append(f"f{text[position]}")
            target.append(f"e{(text[position] + _below(rng, 4) * _below(rng, 2)) % VOCABULARY}")
            position += 1
    if rng.random() < 0.3:
        target.insert(_below(rng, len(target)), target.pop())
    return f"[X] ||| {' '.join(source)} ||| {' '.join(target)} ||| P={-3 * rng.random():.3f}\n"


def _arpa(rng: random.Random, sentence_count: int) -> str:
    counts: list[collections.Counter[tuple[str, ...]]] = [
        collections.Counter() for _ in range(LM_ORDER + 1)
    ]
    counts[1].update((word,) for word in ["<unk>", *(f"e{n}" for n in range(VOCABULARY))])
    for _ in range(sentence_count):
        words = ["<s>", *(f"e{word}" for word in _walk(rng, 15)), "</s>"]
        for order in range(1, LM_ORDER + 1):
            counts[order].update(zip(*(words[at:] for at in range(order))))
    counts[0][()] = counts[1].total()
    lines = ["\\data\\", *(f"ngram {n}={len(counts[n])}" for n in range(1, LM_ORDER + 1))]
    for order in range(1, LM_ORDER + 1):
        lines += ["", f"\\{order}-grams:"]
        for gram, count in counts[order].items():
            probability = math.log10(0.6 * count / counts[order - 1][gram[:-1]])
            lines.append(f"{probability:.3f}\t{' '.join(gram)}" + "\t-0.4" * (order < LM_ORDER))
    return "\n".join([*lines, "", "\\end\\", ""])


def write_model(folder: Path, rules: int, lm_sentences: int = 3000, scope_3: bool = False) -> Files:
    rng, shapes = random.Random(0), _SHAPES + _SCOPE_3_SHAPES * scope_3
    folder.mkdir(parents=True, exist_ok=True)
    files = Files(folder / "grammar", folder / "lm.arpa")
    files.lm.write_text(_arpa(rng, lm_sentences))
    with files.grammar.open("w") as file:
        file.writelines(_rule(rng, "w", [word]) for word in range(VOCABULARY))
        for _ in range(rules - VOCABULARY):
            file.write(_rule(rng, shapes[_below(rng, len(shapes))], _walk(rng, 10)))
    return files


def write_copies(grammar: Path, copies: int) -> Path:
    """Each with words of its own. Drawing a rule takes ten times as long as compiling it."""
    text, path = grammar.read_bytes(), grammar.with_name(f"{grammar.name}-{copies}")
    with path.open("wb") as file:
        for number in range(copies):
            file.write(text.replace(b" f", b" f%d-" % number).replace(b" e", b" e%d-" % number))
    return path
