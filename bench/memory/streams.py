"""Translate texts line by line, learn each reference after its line, and plot the gain in BLEU.

    python -m bench.memory.streams MODEL --text NAME SOURCE REFERENCE ... [-o PLOT]

Each text starts from a model that has learned nothing. Lines without a reference are left out.
"""

from __future__ import annotations

import argparse
from pathlib import Path

from matplotlib.figure import Figure
from sacrebleu.metrics import BLEU

from bench.memory.models import untaught
from scfgjit.formats.io.files import read_parallel

_POINTS = 20  # of a curve


def _curve(name: str, model: Path, pairs: list[tuple[str, str]]) -> dict[int, float]:
    """Print a text's scores, and return the gain on its first n lines for several n."""
    sources, references = zip(*pairs)
    learning = []
    with untaught(model) as decoder:
        static = [translation.text for translation in decoder.translate_all(sources)]
        for source, reference in pairs:
            learning.append(decoder.translate(source).text)
            decoder.learn(source, reference)

    def bleu(texts: list[str], count: int) -> float:
        return float(BLEU().corpus_score(texts[:count], [references[:count]]).score)

    before, after = bleu(static, len(pairs)), bleu(learning, len(pairs))
    print(f"| {name} | {len(pairs):,} | {before:.2f} | {after:.2f} | {after - before:+.2f} |")
    counts = (max(1, len(pairs) * point // _POINTS) for point in range(1, _POINTS + 1))
    return {count: bleu(learning, count) - bleu(static, count) for count in counts}


def main() -> None:
    """Print a row for each text, and draw their curves."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("--text", nargs=3, action="append", required=True)
    parser.add_argument("-o", "--output", type=Path)
    options = parser.parse_args()
    figure = Figure(figsize=(6, 3.2), layout="constrained")
    axes = figure.subplots()
    print("| Text | Lines | BLEU | Learning | Gain |\n|---|---|---|---|---|")
    for name, *paths in options.text:
        pairs = [pair for pair in zip(*read_parallel(*paths)) if all(map(str.strip, pair))]
        curve = _curve(name, options.model, pairs)
        axes.plot(list(curve), list(curve.values()), marker=".", label=name)
    axes.set(xlabel="Lines translated and learned", ylabel="BLEU gained so far", ylim=(0, None))
    axes.legend()
    if options.output:
        figure.savefig(options.output, dpi=110)


if __name__ == "__main__":
    main()
