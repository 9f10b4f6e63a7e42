"""Chooses among the pairs that have a line's text, and fits an approved translation to the line."""

from __future__ import annotations

import collections
from collections.abc import Iterable, Sequence

from scfgjit.formats.pairs.pairs import as_one_line
from scfgjit.text.raw.pipeline import Pipeline, placeholder_key
from scfgjit.text.raw.splitting import PLACEHOLDERS, TAG, Token, join
from scfgjit.tm.stored_texts import Approved

# Whether the source is as it was written, the source, and the context or None for any.
LookupKey = tuple[bool, str, str | None]

_REPLACEABLE = {*PLACEHOLDERS, TAG}


def lookup_keys(source: str, context: str) -> tuple[LookupKey, ...]:
    """Return the keys under which a pair is filed, and by which a line seeks it, the best first."""
    plain = as_one_line(source)
    return (
        (True, source, context),
        (True, source, None),
        (False, plain, context),
        (False, plain, None),
    )


def most_frequent_by_key(pairs: Iterable[tuple[int, Approved]]) -> dict[LookupKey, int]:
    """Return, for each key of some numbered pairs, the first pair with its commonest target."""
    counts: dict[LookupKey, collections.Counter[str]] = collections.defaultdict(collections.Counter)
    first_numbers: dict[tuple[LookupKey, str], int] = {}
    for number, pair in pairs:
        for key in lookup_keys(pair.source, pair.context):
            counts[key][pair.target] += pair.occurrences
            first_numbers.setdefault((key, pair.target), number)
    return {key: first_numbers[key, counts[key].most_common(1)[0][0]] for key in counts}


def fitted_target(source: str, target: str, line: str) -> str:
    """Return a pair's target for a line that differs from its source in white space at most."""
    if line == source:
        return target
    inner = line.strip()
    before, _, after = line.partition(inner)
    return before + (target.strip() if inner == source.strip() else as_one_line(target)) + after


def _replacements(old: Sequence[Token], new: Sequence[Token]) -> dict[object, list[str]] | None:
    """Return the new texts of the old placeholders, in order and by their `placeholder_key`.

    A key none of whose placeholders has changed is left out. Return None if anything else differs.
    """
    if len(old) != len(new):
        return None
    texts = collections.defaultdict(list)
    changed = set()
    for was, now in zip(old, new):
        if was.kind not in _REPLACEABLE or now.kind not in _REPLACEABLE:
            if (was.skipped_text, was.text) != (now.skipped_text, now.text):
                return None
        elif was.skipped_text != now.skipped_text:
            return None
        else:
            texts[placeholder_key(was)].append(now.text)
            if was.text != now.text:
                changed.add(placeholder_key(was))
    return {key: texts[key] for key in changed}


def with_new_placeholders(pipeline: Pipeline, source: str, target: str, line: str) -> str | None:
    """Return a pair's target for a line that differs from its source only in placeholders.

    Numbers and tags count as those. Return None if the line differs in more, or if the target does
    not have each changed placeholder as often as the source does.
    """
    split = pipeline.source.splitter.split
    replacements = _replacements(split(source.strip()), split(line.strip()))
    if replacements is None:
        return None
    tokens = list(pipeline.target.splitter.split(target))
    for at, token in enumerate(tokens):
        if token.kind in _REPLACEABLE and (key := placeholder_key(token)) in replacements:
            if not replacements[key]:
                return None
            tokens[at] = token._replace(text=replacements[key].pop(0))
    if any(replacements.values()):
        return None
    return fitted_target(source.replace(source.strip(), line.strip(), 1), join(tokens), line)
