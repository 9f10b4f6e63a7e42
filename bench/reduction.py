"""Compare pruning with binarization on one model, as Hopkins & Langmead (2010) do.

    python -m bench.reduction MODEL --source F --reference F -o DIR

Both lower a grammar's scope, the exponent of its parsing time. For each method, two at a time, this
runs `scfgjit reduce` and then `scfgjit sweep`. It prints the best score of each method within
several time budgets. DIR gets hulls.png, with each method's best quality against time, and
profile.png, with the grammar's rules by scope. A second run resumes the first.
"""

from __future__ import annotations

import argparse
import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from bench.processes import run_scfgjit
from scfgjit.evaluate.plots import plot_profile, plot_sweep
from scfgjit.evaluate.sweep import Row

THRESHOLDS = "2,3,4,5,6.5"
# A grid is a list of beams and a list of span limits. With the five thresholds, the full grid has
# 380 settings, as in Hopkins & Langmead (2010), and the small grid has 50 of them.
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
BUDGETS_MS = (2, 4, 8, 16, 64)  # per sentence


def _measure(method: str, options: argparse.Namespace) -> tuple[dict[str, int], list[Row]]:
    """Reduce the model and sweep the result. Return the report of `reduce` and the sweep's rows."""
    model = options.output / f"{method}.scfgjit"
    results = options.output / f"{method}.json"
    reduced = run_scfgjit("reduce", options.model, "--method", method, "-o", model, "--json")
    beams, spans = METHODS[method]
    run_scfgjit(
        "sweep", model, "--source", options.source, "--reference", options.reference,
        "--beam", beams, "--threshold", THRESHOLDS, "--max-span", spans, "-o", results,
    )  # fmt: skip
    rows = [row | {"model": method} for row in json.loads(results.read_text())]
    return json.loads(reduced.stdout), rows


def _best_within(rows: list[Row], seconds: float) -> str:
    """Return the model score and the BLEU of the best setting that takes at most this long.

    The setting is picked by model score, so that its BLEU is not the luckiest of many.
    """
    fast_enough = [row for row in rows if row["seconds"] <= seconds]
    best = max(fast_enough, key=lambda row: row["score"], default=None)
    return "-" if best is None else "{score:.3f}, {bleu:.1f}".format(**best)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("model", help="a model with rules of high scope, such as a GHKM model")
    parser.add_argument("--source", type=Path, required=True, help="the sentences to translate")
    parser.add_argument("--reference", type=Path, required=True, help="their translations")
    parser.add_argument("-o", "--output", type=Path, required=True, help="a folder")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    sentence_count = len(options.source.read_bytes().splitlines())

    profile = run_scfgjit("scope", options.model, "--source", options.source, "--json").stdout
    plot_profile(json.loads(profile), options.output / "profile.png")
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda method: _measure(method, options), METHODS))
    all_rows = [row for _, rows in results for row in rows]
    plot_sweep(all_rows, sentence_count, options.output / "hulls.png")

    columns = ["Method", "Rules", "Labels", "Lost", *(f"{budget} ms" for budget in BUDGETS_MS)]
    print(f"| {' | '.join(columns)} |\n" + "|---" * len(columns) + "|")
    for method, (report, rows) in zip(METHODS, results):
        lost = report["pruned"] + report["unbinarizable"]
        cells = [f"{count:,}" for count in (report["rules_after"], report["labels_after"], lost)]
        cells += [_best_within(rows, budget * sentence_count / 1000) for budget in BUDGETS_MS]
        print(f"| `{method}` | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
