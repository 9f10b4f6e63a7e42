"""BLEU and chrF, through sacrebleu, with a warning where they mean nothing."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator, Sequence
from typing import Any

from sacrebleu.metrics import BLEU, CHRF
from sacrebleu.significance import PairedTest

from scfgjit.formats.io.files import tokens
from scfgjit.text import corpus_warnings

TOKENISERS = ("none", "13a", "intl", "char", "zh")

_FEW_SAMPLES = 100
_FEW_CHANGES = 6  # with fewer, no split of the lines between two systems is as rare as 0.05
_NAMES = {"bleu": "BLEU", "chrf": "chrF"}


def bleu_metric(references: Sequence[Sequence[str]], tokenize: str = "none") -> BLEU:
    return BLEU(tokenize=tokenize, force=True, references=references)


def tokenised(metric: BLEU, lines: Sequence[str]) -> list[str]:
    """As the metric sees them."""
    return [" ".join(metric.tokenizer(line).split()) for line in lines]


def _changes(lines: Sequence[str], others: Sequence[str]) -> int:
    return sum(tokens(line) != tokens(other) for line, other in zip(lines, others))


def _is_tie(score: float, other: float) -> bool:
    return math.isclose(score, other, abs_tol=1e-9)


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
        return _signed(rows, {name: metric.get_signature() for name, metric in metrics.items()})
    logging.getLogger("sacrebleu").setLevel(logging.ERROR)
    tested: Any = PairedTest(list(systems), metrics, None, "bs", samples)()
    signatures, results = tested
    for name, scores in zip(metrics, list(results.values())[1:]):
        for row, result, (_, lines) in zip(rows, scores, systems):
            if (p := result.p_value) is not None:
                # Where no sample varies, sacrebleu gives the least p that there is. But chance
                # alone gives all of n changed lines to one system once in 2 ** (n - 1) times.
                least = min(1.0, 2.0 ** (1 - _changes(lines, systems[0][1])))
                p = 1.0 if _is_tie(result.score, scores[0].score) else max(p, least)
            row |= {name: result.score, f"{name}_interval": float(result.ci), f"{name}_p": p}
    return _signed(rows, dict(zip(metrics, signatures.values())))


def _signed(rows: list[dict[str, Any]], signatures: dict[str, Any]) -> list[dict[str, Any]]:
    return [
        row | {f"{name}_signature": str(own) for name, own in signatures.items()} for row in rows
    ]


def about_scores(
    systems: Sequence[tuple[str, list[str]]],
    references: Sequence[Sequence[str]],
    tokenize: str,
    rows: Sequence[dict[str, Any]],
) -> Iterator[str]:
    metric = BLEU(tokenize=tokenize)
    references = [tokenised(metric, lines) for lines in references]
    remedy = "give --tokenize zh or char, or go by chrF"
    yield from (general := list(corpus_warnings.about_references(references, remedy)))
    for (name, text), row in zip(systems, rows):
        lines = tokenised(metric, text)
        own = list(corpus_warnings.about_translations(lines, references))
        if row["bleu"] == 0 and not own:
            is_short = all(len(tokens(line)) < corpus_warnings.ORDER for line in lines)
            if row["chrf"] or not general:
                cause = "no line has four words" if is_short else "no word matches"
                own = [f"BLEU is 0 because {cause}; go by chrF"]
        yield from (f"{name}: {doubt}" for doubt in own)


def about_tests(
    systems: Sequence[tuple[str, list[str]]], samples: int, rows: Sequence[dict[str, Any]]
) -> Iterator[str]:
    """Signs that the p-values of `score_systems` mean nothing."""
    (first, baseline), *others = systems
    if not others:
        return
    if (distinct := len(set(zip(*(lines for _, lines in systems))))) < corpus_warnings.FEW_LINES:
        size = corpus_warnings.counted(distinct, "distinct line")
        yield f"only {size}: too few for the bootstrap's intervals and p-values to be reliable"
    if samples < _FEW_SAMPLES:
        size = corpus_warnings.counted(samples, "sample")
        yield f"only {size}: too few for the bootstrap, whose p is at least {1 / (samples + 1):.3f}"
    for (name, lines), row in zip(others, rows[1:]):
        ties = [shown for key, shown in _NAMES.items() if _is_tie(row[key], rows[0][key])]
        if (changes := _changes(lines, baseline)) == 0:
            yield f"{name} and {first} are identical, so p is 1"
        elif ties:
            yield f"{name} and {first} have the same {' and '.join(ties)}, so p is 1 there"
        elif changes < _FEW_CHANGES:
            size = corpus_warnings.counted(changes, "line")
            yield f"{name} and {first} differ on only {size}, too few to tell them apart"
