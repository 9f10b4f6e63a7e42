"""`scfgjit.score`, and what the command shares with it."""

from __future__ import annotations

import collections
import itertools
import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from scfgjit.core.errors import ScfgjitError, file_error, quoted
from scfgjit.core.recipe import Spelling
from scfgjit.evaluate.metrics import TOKENISERS, about_scores, about_tests, score_systems
from scfgjit.formats.io.files import other_encoding, read_plain_lines, same_length
from scfgjit.formats.io.given_texts import Text, lines_given, texts_given
from scfgjit.text.raw.splitting import EMOJI, TAG, VERBATIM, WORD, Splitter

Systems = Sequence[tuple[str, list[str]]]

_log = logging.getLogger("scfgjit")


@dataclass(frozen=True)
class Score:
    """BLEU and chrF from 0 to 100, each with the signature that sacrebleu gives its settings."""

    bleu: float
    chrf: float
    bleu_signature: str
    chrf_signature: str
    placeholders: int  # of the first reference: formats, URLs, code, tags and the like
    placeholders_kept: int  # those that their line's translation has too, byte for byte

    def __str__(self) -> str:
        bleu, chrf = f"BLEU {self.bleu:.2f}", f"chrF {self.chrf:.2f}"
        return f"{bleu} ({self.bleu_signature})  {chrf} ({self.chrf_signature})"


def _lost(splitter: Splitter, line: str, reference: str) -> tuple[int, list[str]]:
    tokens = splitter.split(reference)
    wanted = collections.Counter(own.text for own in tokens if own.kind in (VERBATIM, EMOJI, TAG))
    return wanted.total(), [
        own for own, count in wanted.items() for _ in range(count - line.count(own))
    ]


def _looks_raw(splitter: Splitter, lines: Sequence[str]) -> bool:
    """Most of its punctuation touches the word before it."""
    touches = [
        not token.space
        for line in lines[:1000]
        for before, token in itertools.pairwise(splitter.split(line))
        if token.text in (",", ".", ":", "?", "!") and before.kind == WORD
    ]
    return 2 * sum(touches) > len(touches)


def scored(
    systems: Systems, references: Sequence[list[str]], tokenize: str, samples: int = 1000
) -> list[dict[str, Any]]:
    """A row for each system. All that speaks against the figures is logged."""
    rows, warn = score_systems(systems, references, tokenize, samples), _log.warning
    for doubt in about_scores(systems, references, tokenize, rows):
        warn(doubt)
    for doubt in about_tests(systems, samples, rows):
        warn(doubt)
    splitter = Splitter(Spelling(), False)
    if (is_raw := _looks_raw(splitter, references[0])) and tokenize == "none":
        warn("the text looks raw, so punctuation counts as part of words; give --tokenize 13a")
    for (name, lines), row in zip(systems, rows):
        found = [_lost(splitter, *pair) for pair in zip(lines, references[0])]
        lost = [(line, text) for line, (_, own) in enumerate(found, 1) for text in own]
        count = sum(number for number, _ in found)
        row |= {"placeholders": count, "placeholders_kept": count - len(lost)}
        if lost and (is_raw or tokenize != "none"):
            cause = f"{len(lost):,} of the reference's {count:,} placeholders are lost or damaged"
            warn(file_error(name, lost[0][0], f"{cause}, first {quoted(lost[0][1])}"))
    return rows


def score(
    hypothesis: Text,
    references: Text | Sequence[Text],
    *,
    tokenize: str = "none",
    encoding: str | None = None,
) -> Score:
    """Score translations as `scfgjit score` does. For raw text, give `tokenize="13a"`.

    A text is a path or a list of lines. For several references, give a list of such lists or of
    `Path`s. Bad input raises `ScfgjitError`.
    """
    if tokenize not in TOKENISERS:
        raise ScfgjitError(f"tokenize must be one of {', '.join(TOKENISERS)}")
    given = [hypothesis, *texts_given("references", references)]
    names, texts = ["hypothesis", *(f"reference {n}" for n in range(1, len(given)))], []
    with other_encoding(encoding):
        for at, text in enumerate(given):
            if isinstance(text, str | os.PathLike):
                names[at] = os.fspath(text)
                texts.append(read_plain_lines(text))
            else:
                texts.append(lines_given(names[at], text))
    lines, *wanted = same_length(names, texts)
    (row,) = scored([(names[0], lines)], wanted, tokenize)
    del row["system"]
    return Score(**row)
