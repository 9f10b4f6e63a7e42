"""Reads the k-best lists that a user brings to `scfgjit.tune`, from a file or from memory."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from typing import Any

from scfgjit.core.errors import ScfgjitError, file_error, quoted
from scfgjit.decoding.argument_checks import checked_weights
from scfgjit.formats.configs.lines import Line
from scfgjit.formats.configs.weights import parse_weight_line
from scfgjit.formats.io.files import PathLike, read_lines
from scfgjit.results.translation import Translation

Hypothesis = tuple[str, Mapping[str, float]]  # a text with its features

_BEFORE_NAME = re.compile(r"\s+(?=[^\s=]+=)")


def _read_lists(path: PathLike) -> list[list[Hypothesis]]:
    """Read lines of `id ||| text ||| features`, as Moses, cdec and `decode --nbest` print them."""
    lists: list[list[Hypothesis]] = []
    for number, text in enumerate(read_lines(path), 1):
        if not text.strip():
            continue
        fields = [field.strip() for field in text.split("|||")]
        if len(fields) < 3:
            raise file_error(path, number, "expected `id ||| translation ||| features`")
        if fields[0] == str(len(lists)):
            lists.append([])
        elif not lists or fields[0] != str(len(lists) - 1):
            raise file_error(
                path, number, f"expected the id {len(lists)}, found {quoted(fields[0])}"
            )
        groups = (Line(path, number, group) for group in _BEFORE_NAME.split(fields[2]) if group)
        features = [pair for group in groups for pair in parse_weight_line(group)]
        lists[-1].append((fields[1], dict(features)))
    if not lists:
        raise file_error(path, None, "the file has no lists")
    return lists


def _hypothesis(entry: Any) -> Hypothesis:
    if isinstance(entry, Translation):
        return entry.text, entry.features
    match entry:
        case (str() as text, Mapping() as features):
            try:
                return text, checked_weights(features)
            except ScfgjitError:
                raise ScfgjitError(f"the features of {text!r} must be finite numbers") from None
    raise ScfgjitError("a list must hold Translations, or pairs of a text and a dict of features")


def lists_from_argument(lists: Any) -> list[list[Hypothesis]]:
    """Return the hypotheses for each sentence. Each has at least one."""
    if isinstance(lists, str | os.PathLike):
        checked = _read_lists(lists)
    elif isinstance(lists, Iterable):
        members = (each if isinstance(each, Iterable) else [each] for each in lists)
        checked = [list(map(_hypothesis, each)) for each in members]
    else:
        raise ScfgjitError(f"lists takes a path or k-best lists, not {type(lists).__name__}")
    if not (checked and all(checked)):
        raise ScfgjitError("lists must have at least one translation for each sentence")
    return checked
