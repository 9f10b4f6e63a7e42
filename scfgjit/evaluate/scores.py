"""Score translations against references: the function `scfgjit.score` and the core of the command.

Besides BLEU and chrF from `metrics.py`, this counts the reference's *placeholders* that a
translation keeps. They are the tokens that must be copied byte for byte, such as `%s`, a URL, an
emoji or a tag. BLEU's tokeniser would hide the damage in `% s`.
"""

from __future__ import annotations

import collections
import itertools
import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass

from scfgjit.core.errors import ScfgjitError, file_error, quoted
from scfgjit.core.recipe import Spelling
from scfgjit.evaluate.metrics import (
    TOKENISERS,
    ScoreRow,
    Systems,
    score_systems,
    score_warnings,
    significance_warnings,
)
from scfgjit.formats.io.files import read_plain_lines, trim_to_same_length, using_encoding
from scfgjit.formats.io.text_arguments import Text, lines_from_argument, texts_from_argument
from scfgjit.text.raw.splitting import EMOJI, TAG, VERBATIM, WORD, Splitter

_LINES_TO_SAMPLE = 1000  # enough to tell raw text from tokenised text

_log = logging.getLogger("scfgjit")


@dataclass(frozen=True)
class Score:
    """BLEU and chrF from 0 to 100, each with the signature that sacrebleu gives its settings."""

    bleu: float
    chrf: float
    bleu_signature: str
    chrf_signature: str
    placeholders: int  # how many formats, URLs, tags and the like the first reference has
    placeholders_kept: int  # how many of them are in their line's translation, byte for byte

    def __str__(self) -> str:
        bleu = f"BLEU {self.bleu:.2f} ({self.bleu_signature})"
        return f"{bleu}  chrF {self.chrf:.2f} ({self.chrf_signature})"


def _count_placeholders(splitter: Splitter, line: str) -> collections.Counter[str]:
    tokens = splitter.split(line)
    return collections.Counter(
        token.text for token in tokens if token.kind in (VERBATIM, EMOJI, TAG)
    )


def _lost_placeholders(
    lines: Sequence[str], expected_by_line: Sequence[collections.Counter[str]]
) -> list[tuple[int, str]]:
    """Return the line number and the text of each expected placeholder that its line lacks."""
    lost = []
    for line_number, (line, expected) in enumerate(zip(lines, expected_by_line), 1):
        for placeholder, count in expected.items():
            missing = max(count - line.count(placeholder), 0)
            lost += [(line_number, placeholder)] * missing
    return lost


def _looks_raw(splitter: Splitter, lines: Sequence[str]) -> bool:
    """Return whether the text is not tokenised: most of its punctuation touches a word."""
    touches_word = [
        not token.space_before
        for line in lines[:_LINES_TO_SAMPLE]
        for previous, token in itertools.pairwise(splitter.split(line))
        if token.text in (",", ".", ":", "?", "!") and previous.kind == WORD
    ]
    return 2 * sum(touches_word) > len(touches_word)


def score_and_warn(
    systems: Systems, references: Sequence[list[str]], tokenize: str, samples: int = 1000
) -> list[ScoreRow]:
    """Return the rows of `score_systems`, with counts of placeholders added.

    Each reason to distrust the figures is logged as a warning.
    """
    rows = score_systems(systems, references, tokenize, samples)
    for warning in score_warnings(systems, references, tokenize, rows):
        _log.warning(warning)
    for warning in significance_warnings(systems, samples, rows):
        _log.warning(warning)
    splitter = Splitter(Spelling(), protects_identifiers=False)  # for no particular language
    is_raw = _looks_raw(splitter, references[0])
    if is_raw and tokenize == "none":
        _log.warning(
            "the text looks raw, so punctuation counts as part of words; give --tokenize 13a"
        )
    expected_by_line = [_count_placeholders(splitter, line) for line in references[0]]
    total = sum(expected.total() for expected in expected_by_line)
    for (name, lines), row in zip(systems, rows):
        lost = _lost_placeholders(lines, expected_by_line)
        row["placeholders"] = total
        row["placeholders_kept"] = total - len(lost)
        if lost and (is_raw or tokenize != "none"):
            line_number, placeholder = lost[0]
            cause = f"{len(lost):,} of the reference's {total:,} placeholders are lost or damaged"
            _log.warning(file_error(name, line_number, f"{cause}, first {quoted(placeholder)}"))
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
    `Path`s. `encoding` is that of any file that is not UTF-8. Bad input raises `ScfgjitError`.
    """
    if tokenize not in TOKENISERS:
        raise ScfgjitError(f"tokenize must be one of {', '.join(TOKENISERS)}")
    texts = [hypothesis, *texts_from_argument("references", references)]
    names = []  # for messages
    line_lists = []
    with using_encoding(encoding):
        for number, text in enumerate(texts):
            if isinstance(text, str | os.PathLike):
                names.append(os.fspath(text))
                line_lists.append(read_plain_lines(text))
            else:
                names.append(f"reference {number}" if number else "hypothesis")
                line_lists.append(lines_from_argument(names[-1], text))
    hypothesis_lines, *reference_lines = trim_to_same_length(names, line_lists)
    (row,) = score_and_warn([(names[0], hypothesis_lines)], reference_lines, tokenize)
    del row["system"]
    return Score(**row)
