"""Finds signs in a dev or test set, or in its translations, that BLEU on it would mean nothing.

`score`, `tune`, `sweep` and `train` log the messages that these functions yield. All lines are
tokenised already, and `references` has one list of lines for each reference file.
"""

from __future__ import annotations

import collections
import re
from collections.abc import Iterable, Iterator, Sequence

from scfgjit.formats.io.files import tokens

ORDER = 4  # the longest n-gram that BLEU counts
FEW_LINES = 20  # a set with fewer distinct lines gives results that do not hold on other text

Lines = Sequence[str]

_MIN_LONG_LINE_SHARE = 0.25  # an n-gram order counts if over this share of lines is that long
_MIN_MATCH_SHARE = 0.1  # if fewer of the words match, the reference is probably the wrong one
# For each group of scripts that are written without spaces: a pattern for a run of its characters,
# and the greatest mean length that such runs have if the text is segmented into words.
_MAX_MEAN_WORD_LENGTH = {
    re.compile("[\u3040-\u30ff\u3400-\u9fff]+"): 4,  # Chinese and Japanese
    re.compile("[\u0e00-\u0eff\u0f00-\u109f\u1780-\u17ff]+"): 10,  # Thai and its neighbours
}


def count_with_noun(number: int, noun: str) -> str:
    """Return a number with its noun in the singular or the plural: "1 line", "1,200 lines"."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def usable_bleu_order(references: Sequence[Lines]) -> int:
    """Return the highest n-gram order, up to BLEU's, that enough lines are long enough for.

    Over a quarter of the non-empty lines must have that many words. If all lines are empty, the
    order is 0.
    """
    lengths = [max(len(tokens(line)) for line in versions) for versions in zip(*references)]
    descending = sorted(filter(None, lengths), reverse=True)
    if not descending:
        return 0
    return min(ORDER, descending[int(_MIN_LONG_LINE_SHARE * len(descending))])


def _is_unsegmented(lines: Lines) -> bool:
    """Return whether most of the text is in an unspaced script, in runs too long to be words."""
    text = " ".join(lines)
    for script, max_mean_length in _MAX_MEAN_WORD_LENGTH.items():
        lengths = list(map(len, script.findall(text)))
        if 2 * sum(lengths) > len(text) and sum(lengths) > max_mean_length * len(lengths):
            return True
    return False


def reference_warnings(references: Sequence[Lines], remedy: str) -> Iterator[str]:
    """Yield warnings about references that are empty, unsegmented or too short for BLEU.

    `remedy` ends the warning about unsegmented text, and tells the user what to do about it.
    """
    for number, lines in enumerate(references, 1):
        name = f"reference {number}" if len(references) > 1 else "the reference"
        empty = sum(not tokens(line) for line in lines)
        if empty == len(lines):
            yield f"every line of {name} is empty, so nothing can match it"
        elif empty:
            yield f"{name} is empty on {empty:,} of {len(lines):,} lines, which distorts the score"
    if any(map(_is_unsegmented, references)):
        yield f"the reference looks unsegmented, so BLEU takes whole clauses for words; {remedy}"
    elif 0 < usable_bleu_order(references) < ORDER:
        if any(len(tokens(line)) >= ORDER for lines in references for line in lines):
            yield (
                "most reference lines are shorter than four words, so BLEU rests on the few others"
            )
        else:
            yield (
                "every reference line is shorter than four words, so BLEU, which counts 4-grams, "
                "cannot rank translations"
            )


def evaluation_set_warnings(source: Lines, references: Sequence[Lines]) -> Iterator[str]:
    """Yield warnings about a set that is empty or tiny, or whose reference copies its source."""
    # Each row is a source line that is not empty, followed by its references.
    rows = [row for row in zip(source, *references) if tokens(row[0])]
    distinct = len(set(rows))
    if not rows:
        yield "every line of the source is empty, so there is nothing to translate"
    elif distinct < FEW_LINES:
        yield (
            f"only {count_with_noun(distinct, 'distinct line')}: too few for a result that holds "
            "on other text"
        )
    copies = sum(
        tokens(line.lower()) in [tokens(reference.lower()) for reference in line_references]
        for line, *line_references in rows
    )
    if 2 * copies > len(rows):
        yield (
            f"the reference equals the source on {copies:,} of {len(rows):,} lines; is it the "
            "right file?"
        )


def _word_counts(line: str) -> collections.Counter[str]:
    """Count a line's tokens, except punctuation, which would match in any language."""
    return collections.Counter(word for word in tokens(line) if any(map(str.isalnum, word)))


def _unigram_matches(lines: Lines, references: Lines) -> int:
    """Count the words that lines share with their references, clipped as in BLEU."""
    return sum(
        (_word_counts(line) & _word_counts(reference)).total()
        for line, reference in zip(lines, references)
    )


def translation_warnings(lines: Lines, references: Sequence[Lines]) -> Iterator[str]:
    """Yield warnings about translations that are empty, or that do not fit their references.

    A misfit is a shift by one line, hardly any words in common, or a difference in casing.
    """
    # The references of a line are joined into one, so that a word may match any of them.
    pairs = [pair for pair in zip(lines, map(" ".join, zip(*references))) if tokens(pair[1])]
    if not pairs:
        return
    translations, expected = zip(*pairs)
    count = len(translations)
    empty = sum(not tokens(line) for line in translations)
    if empty == count:
        yield "every translation is empty"
        return
    if empty:
        yield f"the translation is empty on {empty:,} of {count:,} lines"

    lower_translations = [line.lower() for line in translations]
    lower_expected = [line.lower() for line in expected]
    exact_matches = _unigram_matches(translations, expected)
    caseless_matches = _unigram_matches(lower_translations, lower_expected)
    shifted_matches = max(
        _unigram_matches(lower_translations[1:], lower_expected),
        _unigram_matches(lower_translations, lower_expected[1:]),
    )
    # If just one side is all in lower case, then a few matches lost to case are enough to show that
    # the casings differ.
    one_is_lower = (lower_translations == list(translations)) != (lower_expected == list(expected))
    min_exact_share = 0.95 if one_is_lower else 0.7
    word_count = sum(_word_counts(line).total() for line in translations)
    # A shift must gain clearly: half as many matches again, and one more for each line.
    if count > 4 and shifted_matches > 1.5 * caseless_matches + count:
        yield (
            "the translations match the neighbouring reference lines better than their own; is a "
            "line missing?"
        )
    elif caseless_matches < _MIN_MATCH_SHARE * word_count:
        yield (
            "the translations share hardly a word with the reference; is it in their language and"
            " tokenisation, and in the same order?"
        )
    elif exact_matches < min_exact_share * caseless_matches:
        yield (
            f"{caseless_matches - exact_matches:,} words miss the reference only by their case; "
            "give both the same casing"
        )


def _overlap_key(line: str) -> str:
    """Drop spaces and case, so that a line matches itself however it was tokenised."""
    return "".join(line.split()).lower()


class OverlapFinder:
    """Finds which lines of a dev set occur in a training text, while that text streams past.

    `seen` holds the dev lines found so far, without their spaces and in lower case.
    """

    def __init__(self, lines: Iterable[str]) -> None:
        self._keys = set(map(_overlap_key, lines))
        self.seen: set[str] = set()

    def watch(self, chunk: bytes) -> None:
        """Look for the dev lines in a chunk of the training text, which is whole lines of UTF-8."""
        if self._keys:
            # Deleting the blanks from the whole chunk is faster than doing it line by line.
            lines = chunk.translate(None, b" ").decode().split("\n")
            self.seen |= self._keys.intersection(map(_overlap_key, lines))


def overlap_share(lines: Lines, text: Iterable[str]) -> float:
    """Return the share of `lines` that also occur in `text`, ignoring spaces and case.

    Lines are weighted by their lengths, because short ones recur by chance.
    """
    keys = list(map(_overlap_key, lines))
    seen = set(keys).intersection(map(_overlap_key, text))
    return sum(len(key) for key in keys if key in seen) / max(sum(map(len, keys)), 1)
