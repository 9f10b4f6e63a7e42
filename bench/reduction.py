"""The papers' comparison of scope reduction methods, on one model.

    python -m bench.reduction MODEL --source F --reference F -o DIR

It runs `scfgjit reduce` and `scfgjit sweep` for each method, two at a time, and draws all hulls
in one plot. A second run resumes the first.
"""

from __future__ import annotations

import argparse
import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from bench.race.runners import scfgjit
from scfgjit.evaluate.plots import plot_profile, plot_sweep
from scfgjit.evaluate.sweep import Row

THRESHOLDS = "2,3,4,5,6.5"
# 380 settings, as in Hopkins & Langmead (2010), and 50 of them.
FULL_GRID = ("5,7,10,15,20,30,50,70,100,150,200,300,500,700,1000,1500,2000,3000,5000", "6,10,15,20")
SMALL_GRID = ("20,70,300,1000,5000", "10,20")
METHODS = {
    "synchronous": FULL_GRID,
    "prune": FULL_GRID,
    "terminal-aware": SMALL_GRID,
    "prune-lexical": SMALL_GRID,
    "prune-nonlexical": SMALL_GRID,
    "minimal": SMALL_GRID,
}
BUDGETS = (2, 4, 8, 16, 64)  # milliseconds per sentence


def _measure(method: str, options: argparse.Namespace) -> tuple[dict[str, int], list[Row]]:
    model, results = options.output / f"{method}.scfgjit", options.output / f"{method}.json"
    tally = scfgjit("reduce", options.model, "--method", method, "-o", model, "--json").stdout
    beams, spans = METHODS[method]
    scfgjit(
        "sweep", model, "--source", options.source, "--reference", options.reference,
        "--beam", beams, "--threshold", THRESHOLDS, "--max-span", spans, "-o", results,
    )  # fmt: skip
    return json.loads(tally), [row | {"model": method} for row in json.loads(results.read_text())]


def _best_within(rows: list[Row], seconds: float) -> str:
    """The setting is picked by model score, so that its BLEU is not the luckiest of many."""
    best = max((r for r in rows if r["seconds"] <= seconds), key=lambda r: r["score"], default=None)
    return "-" if best is None else "{score:.3f}, {bleu:.1f}".format(**best)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("--source", type=Path, required=True)
    parser.add_argument("--reference", type=Path, required=True)
    parser.add_argument("-o", "--output", type=Path, required=True)
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    sentences = len(options.source.read_bytes().splitlines())

    profile = scfgjit("scope", options.model, "--source", options.source, "--json").stdout
    plot_profile(json.loads(profile), options.output / "profile.png")
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda method: _measure(method, options), METHODS))
    plot_sweep(
        [row for _, rows in results for row in rows], sentences, options.output / "hulls.png"
    )

    columns = ["Method", "Rules", "Labels", "Lost", *(f"{budget} ms" for budget in BUDGETS)]
    print(f"| {' | '.join(columns)} |\n" + "|---" * len(columns) + "|")
    for method, (tally, rows) in zip(METHODS, results):
        counts = (
            tally["rules_after"],
            tally["labels_after"],
            tally["pruned"] + tally["unbinarizable"],
        )
        bests = (_best_within(rows, budget * sentences / 1000) for budget in BUDGETS)
        print(f"| `{method}` | {' | '.join([*(f'{count:,}' for count in counts), *bests])} |")


if __name__ == "__main__":
    main()
