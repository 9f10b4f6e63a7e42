"""Compare the rows that `sweep.py` measured, and format them as a table or as CSV.

A row is a dict with one search setting and its results. `quality` names the result to judge by:
"bleu", or "score" for the mean model score. A model's *hull* is its Pareto frontier: the rows
that no other row beats in both time and quality.
"""

from __future__ import annotations

import csv
import io
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from scfgjit.evaluate.metrics import mean_p_value, score_systems
from scfgjit.evaluate.sweep import Row, Setting
from scfgjit.formats.io.spreadsheet_cells import guard_cell
from scfgjit.text.corpus_warnings import FEW_LINES

_SCORE_TOLERANCE = 1e-4  # A smaller shortfall is rounding, not a search error.
_DETAILS = ("scores", "texts", "doubts")  # the keys of a row that the output file leaves out
_SIGNIFICANCE = 0.05  # a difference with a p-value above this counts as noise


def hull(rows: Sequence[Row], quality: str) -> list[Row]:
    """Return the rows that no other beats in both time and quality, fastest first."""
    frontier: list[Row] = []
    for row in sorted(rows, key=lambda row: (row["seconds"], -row[quality])):
        if not frontier or row[quality] > frontier[-1][quality]:
            frontier.append(row)
    return frontier


def summarise(model_name: str, rows: list[Row], quality: str) -> list[Row]:
    """Turn one model's rows from `sweep_model` into the rows of the output file.

    Each gains `model`, `on_hull` and `search_errors`. A search error is a line whose score is
    below the best that any setting found for it. Each row loses `scores` and `texts` (the results
    of each line) and `doubts` (warnings about its BLEU).
    """
    best_scores = np.max([row["scores"] for row in rows], axis=0)
    hull_ids = {id(row) for row in hull(rows, quality)}
    return [
        {
            "model": model_name,
            **{key: value for key, value in row.items() if key not in _DETAILS},
            "search_errors": int((np.array(row["scores"]) < best_scores - _SCORE_TOLERANCE).sum()),
            "on_hull": id(row) in hull_ids,
        }
        for row in rows
    ]


def bleu_warnings(rows: Sequence[Row], quality: str) -> Iterator[str]:
    """Yield a warning for each sign that BLEU means nothing in one model's `sweep_model` rows."""
    best = max(rows, key=lambda row: (row["bleu"], row["score"]))
    yield from best["doubts"]
    if best["bleu"] == 0:
        warning = "BLEU is 0 under every setting"
        if quality == "bleu":
            warning += ", so the advice is merely the fastest; try --quality score"
        yield warning


def fastest_within(rows: Sequence[Row], quality: str, loss: float) -> Row:
    """Return the fastest row whose quality is at most `loss` below the best."""
    floor = max(row[quality] for row in rows) - loss
    return min((row for row in rows if row[quality] >= floor), key=lambda row: row["seconds"])


class Advice(NamedTuple):
    """The setting that a sweep recommends."""

    row: Row
    shortfall: float  # how far its quality is below the best
    p_value: float | None  # of that shortfall; None if the shortfall is within the allowed loss


def advise(
    rows: Sequence[Row],
    quality: str,
    loss: float,
    references: Sequence[Sequence[str]],
    tokenize: str,
) -> Advice:
    """Choose the fastest row of `sweep_model` that is not shown to be worse than the best.

    A row is worse only if it falls short by more than `loss`, and a paired bootstrap finds the
    difference significant. So a slow setting is never recommended for a lead that may be luck.
    With too few lines for the bootstrap, any shortfall counts; the caller warns of such a test set.
    """
    frontier = hull(rows, quality)
    best, within_loss = frontier[-1], fastest_within(frontier, quality, loss)
    can_be_tested = len(best["scores"]) >= FEW_LINES
    for row in frontier[: frontier.index(within_loss)] if can_be_tested else []:
        if quality == "bleu":
            systems = [("best", best["texts"]), ("faster", row["texts"])]
            p_value = score_systems(systems, references, tokenize)[1]["bleu_p"]
        else:
            differences = np.subtract(best["scores"], row["scores"])
            p_value = mean_p_value(differences * (abs(differences) > _SCORE_TOLERANCE))
        if p_value > _SIGNIFICANCE:
            return Advice(row, best[quality] - row[quality], p_value)
    return Advice(within_loss, best[quality] - within_loss[quality], None)


def setting_of(row: Row) -> Setting:
    return Setting(*(row[name] for name in Setting._fields))


def as_csv(rows: Sequence[Row]) -> str:
    """Return the rows as CSV, under a header of their keys."""
    text = io.StringIO()
    writer = csv.DictWriter(text, rows[0], lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow(
            {key: guard_cell(cell) if isinstance(cell, str) else cell for key, cell in row.items()}
        )
    return text.getvalue()


def hull_table(rows: Sequence[Row]) -> str:
    """Return a plain-text table of each model's hull, given the rows from `summarise`."""
    width = max(len(row["model"]) for row in rows) + 5
    lines = [f"{'model':<{width}}  seconds       score    BLEU  errors  setting"]
    for _, model_rows in itertools.groupby(rows, lambda row: row["model"]):
        hull_rows = [row for row in model_rows if row["on_hull"]]
        for row in sorted(hull_rows, key=lambda row: row["seconds"]):
            figures = "{seconds:9.3f}{score:12.4f}{bleu:8.2f}{search_errors:8}".format(**row)
            lines.append(f"{row['model']:<{width}}{figures}  {setting_of(row)}")
    return "\n".join(lines) + "\n"
