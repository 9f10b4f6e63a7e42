"""Compute BLEU and chrF through sacrebleu, test their significance, and say when they mean little.

Throughout, `references` has one list of lines for each reference, and a *system* is a name with a
list of translated lines. `scores.py` builds `scfgjit.score` and the command `score` on this.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from sacrebleu.metrics import BLEU, CHRF
from sacrebleu.significance import PairedTest

from scfgjit.formats.io.files import tokens
from scfgjit.text import corpus_warnings

Systems = Sequence[tuple[str, list[str]]]
ScoreRow = dict[str, Any]  # one system's figures, as `scfgjit score --json` prints them

TOKENISERS = ("none", "13a", "intl", "char", "zh")

_MIN_SAMPLES = 100  # With fewer bootstrap samples, p cannot get below 0.01.
_MIN_DIFFERING_LINES = 6  # With fewer, even a win on every differing line has p above 0.05.
_METRIC_TITLES = {"bleu": "BLEU", "chrf": "chrF"}


def bleu_metric(references: Sequence[Sequence[str]], tokenize: str = "none") -> BLEU:
    """Return sacrebleu's BLEU for these references, without its warning about tokenised text."""
    return BLEU(tokenize=tokenize, force=True, references=references)


def tokenise(metric: BLEU, lines: Sequence[str]) -> list[str]:
    """Return the lines as the metric's tokeniser splits them, with one space between tokens."""
    return [" ".join(metric.tokenizer(line).split()) for line in lines]


def _count_differing_lines(lines: Sequence[str], baseline: Sequence[str]) -> int:
    return sum(tokens(line) != tokens(other) for line, other in zip(lines, baseline))


def _is_tie(score: float, other: float) -> bool:
    return math.isclose(score, other, abs_tol=1e-9)


def score_systems(
    systems: Systems,
    references: Sequence[Sequence[str]],
    tokenize: str = "none",
    samples: int = 1000,
) -> list[ScoreRow]:
    """Return a row for each system, with its name, its `bleu` and `chrf`, and their signatures.

    With several systems, each is tested against the first by paired bootstrap resampling (Koehn
    2004). The rows then also have `bleu_interval`, half the width of the 95% confidence interval,
    and `bleu_p`, which is None for the first system; and the same for chrF.
    """
    metrics = {"bleu": bleu_metric(references, tokenize), "chrf": CHRF(references=references)}
    rows: list[ScoreRow] = [{"system": name} for name, _ in systems]
    _, baseline = systems[0]
    if len(systems) == 1:
        for name, metric in metrics.items():
            rows[0][name] = metric.corpus_score(baseline, None).score
        signatures = {name: metric.get_signature() for name, metric in metrics.items()}
        return _with_signatures(rows, signatures)

    logging.getLogger("sacrebleu").setLevel(logging.ERROR)
    # The metrics hold the references already, hence None. "bs" is bootstrap resampling.
    test_output: Any = PairedTest(list(systems), metrics, None, "bs", samples)()
    test_signatures, table = test_output
    _, *metric_columns = table.values()  # The first column has the systems' names.
    for name, results in zip(metrics, metric_columns):
        for row, result, (_, lines) in zip(rows, results, systems):
            row[name] = result.score
            row[f"{name}_interval"] = float(result.ci)
            if result.p_value is None:
                row[f"{name}_p"] = None
            elif _is_tie(result.score, results[0].score):
                row[f"{name}_p"] = 1.0
            else:
                row[f"{name}_p"] = max(result.p_value, _least_possible_p(lines, baseline))
    return _with_signatures(rows, dict(zip(metrics, test_signatures.values())))


def _least_possible_p(lines: Sequence[str], baseline: Sequence[str]) -> float:
    """Return a floor for the p-value of two systems, from how many of their lines differ.

    If the difference is the same in every bootstrap sample, sacrebleu reports the least p that it
    can. But chance alone lets one system win all of n differing lines once in 2 ** (n - 1) times.
    """
    return min(1.0, 2.0 ** (1 - _count_differing_lines(lines, baseline)))


def mean_p_value(differences: np.ndarray, samples: int = 1000) -> float:
    """Return the p-value of two systems' mean scores, given the difference on each line.

    This is a paired bootstrap with a fixed seed, and has the floor of `_least_possible_p`.
    """
    random = np.random.default_rng(0)
    observed = differences.mean()
    means = np.array([random.choice(differences, len(differences)).mean() for _ in range(samples)])
    as_extreme = int((abs(means - observed) >= abs(observed)).sum())
    floor = min(1.0, 2.0 ** (1 - int(np.count_nonzero(differences))))
    return max((as_extreme + 1) / (samples + 1), floor)


def _with_signatures(rows: list[ScoreRow], signatures: dict[str, Any]) -> list[ScoreRow]:
    """Add to each row sacrebleu's signature of each metric, which records its settings."""
    fields = {f"{name}_signature": str(signature) for name, signature in signatures.items()}
    return [row | fields for row in rows]


def score_warnings(
    systems: Systems, references: Sequence[Sequence[str]], tokenize: str, rows: Sequence[ScoreRow]
) -> Iterator[str]:
    """Yield a warning for each sign that the scores in the `rows` of `score_systems` mislead."""
    metric = BLEU(tokenize=tokenize)
    references = [tokenise(metric, lines) for lines in references]
    remedy = "give --tokenize zh or char, or go by chrF"
    reference_warnings = list(corpus_warnings.reference_warnings(references, remedy))
    yield from reference_warnings
    for (name, raw_lines), row in zip(systems, rows):
        lines = tokenise(metric, raw_lines)
        system_warnings = list(corpus_warnings.translation_warnings(lines, references))
        for warning in system_warnings:
            yield f"{name}: {warning}"
        # A BLEU of 0 needs no further warning if the system has one already, or if the references
        # have one and chrF is 0 as well.
        is_explained = system_warnings or (reference_warnings and not row["chrf"])
        if row["bleu"] == 0 and not is_explained:
            is_short = all(len(tokens(line)) < corpus_warnings.ORDER for line in lines)
            cause = "no line has four words" if is_short else "no word matches"
            yield f"{name}: BLEU is 0 because {cause}; go by chrF"


def significance_warnings(
    systems: Systems, samples: int, rows: Sequence[ScoreRow]
) -> Iterator[str]:
    """Yield a warning for each sign that the p-values in the `rows` of `score_systems` mislead."""
    (baseline_name, baseline), *rivals = systems
    if not rivals:
        return
    distinct_lines = len(set(zip(*(lines for _, lines in systems))))
    if distinct_lines < corpus_warnings.FEW_LINES:
        size = corpus_warnings.count_with_noun(distinct_lines, "distinct line")
        yield f"only {size}: too few for the bootstrap's intervals and p-values to be reliable"
    if samples < _MIN_SAMPLES:
        size = corpus_warnings.count_with_noun(samples, "sample")
        yield f"only {size}: too few for the bootstrap, whose p is at least {1 / (samples + 1):.3f}"
    for (name, lines), row in zip(rivals, rows[1:]):
        both = f"{name} and {baseline_name}"
        ties = [title for key, title in _METRIC_TITLES.items() if _is_tie(row[key], rows[0][key])]
        differing_lines = _count_differing_lines(lines, baseline)
        if differing_lines == 0:
            yield f"{both} are identical, so p is 1"
        elif ties:
            yield f"{both} have the same {' and '.join(ties)}, so p is 1 there"
        elif differing_lines < _MIN_DIFFERING_LINES:
            size = corpus_warnings.count_with_noun(differing_lines, "line")
            yield f"{both} differ on only {size}, too few to tell them apart"
