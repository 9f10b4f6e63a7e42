"""Measures what a line's own grammar costs, as a ratio to the same line without one.

python -m bench.sentence_grammars MODEL INPUT [--rules 50]

Each line gets a file of its own, so nothing can be reused between lines. Its rules translate
phrases of that line, so they all match, and half of them write a word that the model lacks. Their
probabilities are low: rules that win would let the search prune more, and so hide their cost.
"""

from __future__ import annotations

import argparse
import logging
import random
import statistics
import tempfile
import time
from pathlib import Path

import scfgjit
from scfgjit.decoding.loading import ModelRequest


def grammar_for(words: list[str], translation: list[str], tool: str, count: int) -> str:
    """Return `count` rules for phrases of the words, in the tool's format, with four scores."""
    rng, rules = random.Random(" ".join(words)), []
    for number in range(count):
        start = rng.randrange(len(words))
        source = " ".join(words[start : start + rng.randint(1, 3)])
        target = " ".join(rng.choices(translation, k=2)) + (f" new{number}" if number % 2 else "")
        scores = " ".join(f"{rng.uniform(0.0001, 0.001):.6f}" for _ in range(4))
        if tool == "moses":
            rules.append(f"{source} [X] ||| {target} [X] ||| {scores} ||| 0-0\n")
        else:
            rules.append(f"[X] ||| {source} ||| {target} ||| {scores} ||| 0-0\n")
    return "".join(rules)


def seconds_per_line(decoder: scfgjit.Decoder, lines: list[str]) -> float:
    started = time.process_time()
    for line in lines:
        decoder.translate(line)
    return (time.process_time() - started) / len(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("input", type=Path)
    parser.add_argument("--rules", type=int, default=50)
    parser.add_argument("--beam", type=int)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    tool = ModelRequest(options.model).open().recipe.tool
    decoder = scfgjit.load(options.model, beam=options.beam)
    lines = [line for line in options.input.read_text("utf-8").splitlines() if line.split()]
    with tempfile.TemporaryDirectory() as folder:
        marked = []
        for number, line in enumerate(lines):
            path, translation = Path(folder, str(number)), decoder.translate(line).text.split()
            path.write_text(grammar_for(line.split(), translation, tool, options.rules), "utf-8")
            marked.append(f'<seg grammar="{path}">{line}</seg>')
        decoder.translate(marked[0])  # loads the kernels
        rounds = [
            (seconds_per_line(decoder, lines), seconds_per_line(decoder, marked))
            for _ in range(options.rounds)
        ]
    plain, with_grammar = (1000 * statistics.median(column) for column in zip(*rounds))
    print(f"plain {plain:.3f} ms, with its grammar {with_grammar:.3f} ms a line")
    print(f"ratio {statistics.median(slow / fast for fast, slow in rounds):.2f}")


if __name__ == "__main__":
    main()
