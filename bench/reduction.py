"""Compare pruning with binarization on one model, with no span limit.

    python -m bench.reduction MODEL --source F --reference F -o DIR [--weights F]

Both lower a grammar's scope, which makes it cheaper to parse. This repeats Figures 10 and 11 of
Hopkins & Langmead (2010), and the comparisons of Chung, Fang & Gildea (2011) and of Fang, Chung &
Gildea (2011). Binarizing holds all rules in memory, so the model is first filtered to the input.

For each method, this runs `scfgjit reduce` and then `scfgjit sweep`. It prints the best score of
each method within several time budgets. DIR gets hulls.png, with each method's best quality against
time, and profile.png, with the matching rules by scope. A second run resumes the first.
"""

from __future__ import annotations

import argparse
import json
from pathlib import Path

import numpy as np

from bench.processes import read_sentences, run_scfgjit
from scfgjit.core.recipe import Role
from scfgjit.decoding.filtering import matching_rules
from scfgjit.decoding.loading import ModelRequest
from scfgjit.evaluate.plots import plot_profile, plot_sweep
from scfgjit.evaluate.sweep import Row
from scfgjit.formats.io.files import write_text
from scfgjit.model.digests import digest, model_digest
from scfgjit.model.model import Model
from scfgjit.model.storage import save_model

# The flags of `reduce`. The names in parentheses are those of Fang, Chung & Gildea.
METHODS = {
    "all rules": "--method prune --max-scope 100",
    "prune": "--method prune",
    "synchronous": "--method synchronous",
    "(b,e,n)-late": "--method terminal-aware",
    "(b,e,n)-early": "--method terminal-aware --attach early",
    "(b,n)-late": "--method terminal-aware --costs b,n",
    "(b,n)-early": "--method terminal-aware --costs b,n --attach early",
    "minimal": "--method minimal",
}


def _write_filtered_model(model: Model, lines: list[str], path: Path) -> None:
    """Save the model with only those translation rules that match some line."""
    is_matched = matching_rules(model, lines)
    starts = model.recipe.table_starts()
    tables = []
    for table, first, end in zip(model.recipe.tables, starts, starts[1:]):
        is_kept = is_matched[first:end] | (table.role != Role.RULES)
        tables.append((table, model.rules.take(first + np.flatnonzero(is_kept).astype(np.int32))))
    save_model(model.with_tables(tables), path)


def _measure(
    method: str, filtered: Path, options: argparse.Namespace
) -> tuple[dict[str, int], list[Row]]:
    """Reduce the model and sweep the result. Return the report of `reduce` and the sweep's rows."""
    model = filtered.parent / f"{method}.scfgjit"
    report = filtered.parent / f"{method}.reduce.json"
    results = filtered.parent / f"{method}.json"
    if not report.exists():
        reduced = run_scfgjit("reduce", filtered, *METHODS[method].split(), "-o", model, "--json")
        write_text(report, reduced.stdout)
    run_scfgjit(
        "sweep", model, "--source", options.source, "--reference", options.reference,
        "--beam", ",".join(options.beams), "--threshold", ",".join(options.thresholds),
        "-o", results,
    )  # fmt: skip
    rows = [row | {"model": method} for row in json.loads(results.read_text())]
    return json.loads(report.read_text()), rows


def _best_within(rows: list[Row], seconds: float) -> str:
    """Return the model score and the BLEU of the best setting that takes at most this long.

    The setting is picked by model score, so that its BLEU is not the luckiest of many.
    """
    fast_enough = [row for row in rows if row["seconds"] <= seconds]
    best = max(fast_enough, key=lambda row: row["score"], default=None)
    return "-" if best is None else "{score:.3f}, {bleu:.1f}".format(**best)


def _parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("model", help="a model with rules of high scope, such as one of `train --max-scope 0`")
    add("--source", type=Path, required=True, help="the sentences to translate")
    add("--reference", type=Path, required=True, help="their translations")
    add("-o", "--output", type=Path, required=True, help="a folder")
    add("--weights", type=Path, help="weights to use in place of the model's")
    add("--methods", nargs="+", choices=METHODS, default=list(METHODS), help="default: all")
    add("--beams", nargs="+", default=["10", "100", "1000", "5000"], help="default: 10 to 5000")
    add("--thresholds", nargs="+", default=["default"], help="default: they follow from the beams")
    add("--budgets", type=float, nargs="+", default=[20, 50, 100, 200, 500], help="ms a sentence")
    return parser.parse_args()


def main() -> None:
    options = _parse_options()
    lines = read_sentences(options.source)
    model = ModelRequest(options.model, weights=options.weights, max_span=0, max_scope=0).open()
    # The folder's name makes sure that no other model's or input's files are reused.
    filtered = options.output / digest(model_digest(model), lines) / "filtered.scfgjit"
    filtered.parent.mkdir(parents=True, exist_ok=True)
    if not filtered.exists():
        _write_filtered_model(model, lines, filtered)
    del model  # the commands below need the memory
    profile = run_scfgjit("scope", filtered, "--source", options.source, "--json").stdout
    write_text(options.output / "profile.json", profile)
    plot_profile(json.loads(profile), options.output / "profile.png")

    budgets = options.budgets
    columns = ["Method", "Rules", "Labels", "Lost", *(f"{budget:g} ms" for budget in budgets)]
    print(f"| {' | '.join(columns)} |\n" + "|---" * len(columns) + "|")
    all_rows = []
    for method in options.methods:
        report, rows = _measure(method, filtered, options)
        all_rows += rows
        lost = report["pruned"] + report["unbinarizable"]
        cells = [f"{count:,}" for count in (report["rules_after"], report["labels_after"], lost)]
        cells += [_best_within(rows, budget * len(lines) / 1000) for budget in budgets]
        print(f"| `{method}` | {' | '.join(cells)} |", flush=True)
    plot_sweep(all_rows, len(lines), options.output / "hulls.png")


if __name__ == "__main__":
    main()
