"""`scfgjit.sweep` and `scfgjit.biparse`, which try a model on a parallel text."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

from scfgjit.core.errors import whole_number
from scfgjit.core.recipe import SWEPT_BEAMS
from scfgjit.decoding.argument_checks import require_known
from scfgjit.decoding.forced.forced import force_texts
from scfgjit.decoding.loading import search_settings
from scfgjit.evaluate.sweep import Journal, Setting, grid, sweep_model
from scfgjit.evaluate.sweep_report import summarise
from scfgjit.formats.io.text_arguments import Text
from scfgjit.jobs.threads import thread_count
from scfgjit.jobs.workers import Workers
from scfgjit.model.storage import blaming_model_file
from scfgjit.results.translation import Translation
from scfgjit.search.bilingual.settings import Coverage, ParseLimits
from scfgjit.toolkit.arguments import GivenModel, lines_in, open_given, parallel_texts


def _axis(name: str, values: Any) -> list[Any]:
    """Return the checked values of one of a sweep's settings, which may be a single one."""
    values = list(values) if isinstance(values, Iterable) else [values]
    if name == "threshold":
        return [search_settings(threshold=value).threshold for value in values or [None]]
    return [None if value is None else whole_number(name, value) for value in values or [None]]


def sweep(
    model: GivenModel, source: Text, reference: Text | Sequence[Text], **settings: Any
) -> list[dict[str, Any]]:
    """Translate a text under each combination of settings, and return `scfgjit sweep`'s rows.

    The settings are `beam`, `threshold`, `max_span`, `table_limit` and `max_scope`. Each takes a
    list of values, in which None is the default.
    """
    require_known("sweep", settings, Setting._fields)
    settings = {"beam": SWEPT_BEAMS} | settings
    points = grid(**{name: _axis(name, settings.get(name)) for name in Setting._fields})
    lines = lines_in("source", source)
    references = parallel_texts("reference", reference, len(lines))
    rows = sweep_model(open_given(model), points, lines, references, Journal(None), Workers(1))
    return summarise("model", list(rows), "bleu")


@dataclasses.dataclass(frozen=True)
class Biparse:
    """How a model derives one sentence pair."""

    outcome: str  # "parsed", or why the pair has no derivation
    best: Translation | None  # with the best derivation, if there is one
    inside: float | None  # ln of the sum of exp(score) over all derivations
    derivations: float  # their number
    is_exact: bool  # whether no derivation was pruned


def biparse(
    model: GivenModel, source: Text, target: Text, *, threads: int = 1, **options: Any
) -> list[Biparse]:
    """Decode each source with its target forced, as `scfgjit biparse` does.

    The options are `beam`, `max_length`, `max_unary_chain`, and the extra rules `straight`, `swap`,
    `insertion` and `deletion`.
    """
    extra_rules = [field.name for field in dataclasses.fields(Coverage)]
    require_known("biparse", options, ["beam", "max_length", "max_unary_chain", *extra_rules])
    coverage = Coverage(*(bool(options.pop(name, False)) for name in extra_rules))
    limits, sources = ParseLimits(**options), lines_in("source", source)
    (targets,) = parallel_texts("target", [lines_in("target", target)], len(sources))
    opened = open_given(model)
    with blaming_model_file(opened.path):
        results = force_texts(opened, sources, targets, coverage, limits, thread_count(threads))
        return [
            Biparse(
                each.outcome.name.lower(), each.best, each.inside, each.derivations, each.is_exact
            )
            for each in results
        ]
