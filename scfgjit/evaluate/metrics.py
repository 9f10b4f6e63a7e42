"""BLEU and chrF, through sacrebleu."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import Any

from sacrebleu.metrics import BLEU, CHRF
from sacrebleu.significance import PairedTest

from scfgjit.core.errors import fault
from scfgjit.formats.text import PathLike, read_lines


def read_parallel(paths: Sequence[PathLike], other: PathLike, length: int) -> list[list[str]]:
    """Files that must have as many lines as `other`."""
    files = [list(read_lines(path)) for path in paths]
    for path, lines in zip(paths, files):
        if len(lines) != length:
            raise fault(path, None, f"the file has {len(lines)} lines, but {other} has {length}")
    return files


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
    results: dict[str, Any]
    _, results = PairedTest(list(systems), metrics, None, "bs", samples)()
    for name, scores in zip(metrics, list(results.values())[1:]):
        for row, result in zip(rows, scores):
            row |= {
                name: result.score,
                f"{name}_interval": float(result.ci),
                f"{name}_p": result.p_value,
            }
    return rows
