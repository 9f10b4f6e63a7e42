"""BLEU and chrF, through sacrebleu."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import Any

from sacrebleu.metrics import BLEU, CHRF
from sacrebleu.significance import PairedTest


def bleu_metric(references: Sequence[Sequence[str]], tokenize: str = "none") -> BLEU:
    return BLEU(tokenize=tokenize, force=True, references=references)


def score_systems(
    systems: Sequence[tuple[str, list[str]]],
    references: Sequence[Sequence[str]],
    tokenize: str = "none",
    samples: int = 1000,
) -> list[dict[str, Any]]:
    """With several systems, each after the first is tested against it (Koehn 2004)."""
    metrics = {"bleu": bleu_metric(references, tokenize), "chrf": CHRF(references=references)}
    rows: list[dict[str, Any]] = [{"system": name} for name, _ in systems]
    if len(systems) == 1:
        lines = systems[0][1]
        rows[0] |= {
            name: metric.corpus_score(lines, None).score for name, metric in metrics.items()
        }
        return rows
    logging.getLogger("sacrebleu").setLevel(logging.ERROR)
    results: Any = PairedTest(list(systems), metrics, None, "bs", samples)()[1]
    for name, scores in zip(metrics, list(results.values())[1:]):
        for row, result in zip(rows, scores):
            row |= {
                name: result.score,
                f"{name}_interval": float(result.ci),
                f"{name}_p": result.p_value,
            }
    return rows
