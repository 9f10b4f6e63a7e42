"""Signs in the texts that a BLEU score on them would mean nothing. Each is a warning's text.

Lines are tokenised, and `references` has one list of lines for each file.
"""

from __future__ import annotations

import collections
import re
from collections.abc import Iterable, Iterator, Sequence

from scfgjit.formats.io.files import tokens

ORDER = 4  # of BLEU
FEW_LINES = 20

Lines = Sequence[str]

_FEW = 0.25  # of the lines
_HARDLY_ANY = 0.1  # of the words
# Scripts without spaces, each with a mean length that its words stay under.
_UNSPACED = {
    re.compile("[\u3040-\u30ff\u3400-\u9fff]+"): 4,  # Chinese and Japanese
    re.compile("[\u0e00-\u0eff\u0f00-\u109f\u1780-\u17ff]+"): 10,  # Thai and its neighbours
}


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def usual_order(references: Sequence[Lines]) -> int:
    """The longest n-gram, up to BLEU's, that more than a few of the lines are long enough for."""
    lengths = [max(len(tokens(line)) for line in own) for own in zip(*references)]
    filled = sorted(filter(None, lengths), reverse=True)
    return min(ORDER, filled[int(_FEW * len(filled))]) if filled else 0


def _is_unsegmented(lines: Lines) -> bool:
    text = " ".join(lines)
    for script, longest in _UNSPACED.items():
        lengths = list(map(len, script.findall(text)))
        if 2 * sum(lengths) > len(text) and sum(lengths) > longest * len(lengths):
            return True
    return False


def about_references(references: Sequence[Lines], remedy: str) -> Iterator[str]:
    """`remedy` is what to do about text that is not cut into words."""
    for number, lines in enumerate(references, 1):
        name = f"reference {number}" if len(references) > 1 else "the reference"
        if (empty := sum(not tokens(line) for line in lines)) == len(lines):
            yield f"every line of {name} is empty, so nothing can match it"
        elif empty:
            yield f"{name} is empty on {empty:,} of {len(lines):,} lines, which distorts the score"
    if any(map(_is_unsegmented, references)):
        yield f"the reference looks unsegmented, so BLEU takes whole clauses for words; {remedy}"
    elif 0 < usual_order(references) < ORDER:
        if any(len(tokens(line)) >= ORDER for lines in references for line in lines):
            yield (
                "most reference lines are shorter than four words, so BLEU rests on the few others"
            )
        else:
            yield (
                "every reference line is shorter than four words, so BLEU, which counts 4-grams, "
                "cannot rank translations"
            )


def about_test_set(source: Lines, references: Sequence[Lines]) -> Iterator[str]:
    filled = [own for own in zip(source, *references) if tokens(own[0])]
    if not filled:
        yield "every line of the source is empty, so there is nothing to translate"
    elif (distinct := len(set(filled))) < FEW_LINES:
        yield (
            f"only {counted(distinct, 'distinct line')}: too few for a result that holds on other "
            "text"
        )
    copies = sum(
        tokens(line.lower()) in [tokens(other.lower()) for other in own] for line, *own in filled
    )
    if 2 * copies > len(filled):
        yield (
            f"the reference equals the source on {copies:,} of {len(filled):,} lines; is it the "
            "right file?"
        )


def _words(line: str) -> collections.Counter[str]:
    """Punctuation would match in any language."""
    return collections.Counter(word for word in tokens(line) if any(map(str.isalnum, word)))


def _matches(lines: Lines, references: Lines) -> int:
    return sum((_words(line) & _words(other)).total() for line, other in zip(lines, references))


def about_translations(lines: Lines, references: Sequence[Lines]) -> Iterator[str]:
    pairs = [pair for pair in zip(lines, map(" ".join, zip(*references))) if tokens(pair[1])]
    if not pairs:
        return
    lines, wanted = zip(*pairs)
    if (empty := sum(not tokens(line) for line in lines)) == len(lines):
        yield "every translation is empty"
        return
    if empty:
        yield f"the translation is empty on {empty:,} of {len(lines):,} lines"
    lower, lower_wanted = ([line.lower() for line in own] for own in (lines, wanted))
    exact, caseless = _matches(lines, wanted), _matches(lower, lower_wanted)
    shifted = max(_matches(lower[1:], lower_wanted), _matches(lower, lower_wanted[1:]))
    one_is_lower = (lower == list(lines)) != (lower_wanted == list(wanted))
    if len(lines) > 4 and shifted > 1.5 * caseless + len(lines):
        yield (
            "the translations match the neighbouring reference lines better than their own; is a "
            "line missing?"
        )
    elif caseless < _HARDLY_ANY * sum(_words(line).total() for line in lines):
        yield (
            "the translations share hardly a word with the reference; is it in their language and"
            " tokenisation, and in the same order?"
        )
    elif exact < (0.95 if one_is_lower else 0.7) * caseless:
        yield (
            f"{caseless - exact:,} words miss the reference only by their case; give both the same"
            " casing"
        )


def _letters(line: str) -> str:
    return "".join(line.split()).lower()


class Sightings:
    """Those of some lines that a long text has too, as `share_seen` compares them."""

    def __init__(self, lines: Iterable[str]) -> None:
        self._wanted, self.seen = set(map(_letters, lines)), set[str]()

    def watch(self, chunk: bytes) -> None:
        if self._wanted:
            lines = chunk.translate(None, b" ").decode().split("\n")  # fewer words to join
            self.seen |= self._wanted.intersection(map(_letters, lines))


def share_seen(lines: Lines, text: Iterable[str]) -> float:
    """The share of the characters in lines that `text` has too: short lines recur by chance."""
    keys = list(map(_letters, lines))
    seen = set(keys).intersection(map(_letters, text))
    return sum(len(own) for own in keys if own in seen) / max(sum(map(len, keys)), 1)
