"""Finds signs that the two sides of a parallel corpus are shifted, swapped or the same text.

`scfgjit train` logs the warnings that are yielded here. The tests are cheap heuristics, on the
lengths of the lines or on a sample of their words.
"""

from __future__ import annotations

import collections
from collections.abc import Iterator, Sequence

import numpy as np
import regex

from scfgjit.formats.languages import name_of, primary_language, script_of

_WINDOW = 60  # a shift is looked for in each run of this many lines
_OFFSETS = (1, -1, 2, -2, 3, -3)  # the shifts that are tried, in lines
_MARGIN = max(_OFFSETS)  # lines that are left out at both ends, so that every shift has room
_MAX_MISFIT_RATIO = 0.6  # a shift counts if it cuts the misfit (see `find_shift`) to this share

_SAMPLE_LINES = 5000  # words are counted in at most this many lines of a side
# ISO 15924 codes that Unicode has no script for, each with the Unicode scripts that it stands for.
_UNICODE_SCRIPTS = {"Jpan": "Hani Hira Kana", "Hans": "Hani", "Hant": "Hani", "Kore": "Hang"}
# One character of a script without spaces, or else a run of letters.
_WORD = regex.compile(r"[\p{Han}\p{Hiragana}\p{Thai}]|[\p{L}\p{M}]+")
_NOTHING = "(?!)"  # a pattern that never matches
# Function words, enough to tell a widely used language from its partner in a corpus.
_COMMON_WORDS = {
    "en": "the and of is you that with this",
    "de": "der die und ist nicht das ein ich",
    "es": "el los las y que una del por",
    "fr": "le les et est une des pas je",
    "pt": "não uma os é com em do ao",
    "it": "il che di è non per gli della",
    "nl": "het een van niet ik dat zijn op",
}
_COMMON_WORD_WEIGHT = 10  # a function word counts this much, and a word in the right script 1
# The languages look swapped if swapping them raises the sum of both sides' `_language_fit` by this.
_MIN_SWAP_GAIN = 0.4
# A sentence pair looks swapped if `_lean_to_other_side` is above this for both of its lines.
_MIN_LEAN = 0.3


def find_shift(source_lengths: np.ndarray, target_lengths: np.ndarray) -> tuple[int, int] | None:
    """Return (row, offset) if, from about `row` on, source line i fits target line i + offset.

    The lengths of a line and its translation keep a steady ratio. So the *misfit* of a window, the
    standard deviation of the log of that ratio, is far lower at the right offset than at any other.
    """
    usable_lines = len(source_lengths) - 2 * _MARGIN
    window = min(_WINDOW, usable_lines)
    if window < _WINDOW // 3:
        return None
    window_count = usable_lines // window
    source_logs = np.log1p(source_lengths.astype(np.float32))
    target_logs = np.log1p(target_lengths.astype(np.float32))
    target_logs -= target_logs.mean() - source_logs.mean()

    def misfits(offset: int) -> np.ndarray:
        """Return the misfit of each window, with the target shifted by `offset`."""
        size = window_count * window
        log_ratios = source_logs[_MARGIN:][:size] - target_logs[_MARGIN + offset :][:size]
        return np.asarray(log_ratios.reshape(window_count, window).std(axis=1))

    shifted = np.array([misfits(offset) for offset in _OFFSETS])  # a row for each offset
    # The best shift must beat the other shifts too: in a corpus sorted by length, they all fit.
    baseline = np.minimum(misfits(0), np.median(shifted, axis=0))
    is_shifted = shifted.min(axis=0) < _MAX_MISFIT_RATIO * baseline
    if not is_shifted.any():
        return None
    first_window = int(is_shifted.argmax())
    return first_window * window, _OFFSETS[int(shifted[:, first_window].argmin())]


def shift_warnings(
    source_lengths: np.ndarray, target_lengths: np.ndarray, line_numbers: Sequence[int] = ()
) -> Iterator[str]:
    """Yield a warning if the lengths of the lines show that one side has lost or gained some.

    `line_numbers` says where each pair stands in its file, if that is not simply 1, 2, 3, ...
    """
    shift = find_shift(source_lengths, target_lengths)
    if shift is None:
        return
    row, offset = shift
    line_number = line_numbers[row] if len(line_numbers) else row + 1
    distance = "1 line" if abs(offset) == 1 else f"{abs(offset)} lines"
    direction = "later" if offset > 0 else "earlier"
    yield (
        f"the sides look shifted: from about line {line_number:,}, "
        f"each source line fits the target {distance} {direction}"
    )


def _sample_words(lines: Sequence[str]) -> list[list[str]]:
    """Return the lower-cased words of each line in an evenly spaced sample."""
    return [_WORD.findall(line.lower()) for line in lines[:: len(lines) // _SAMPLE_LINES + 1]]


def _count_words(lines: Sequence[str]) -> collections.Counter[str]:
    return collections.Counter(word for words in _sample_words(lines) for word in words)


def _language_fit(word_counts: collections.Counter[str], code: str) -> float:
    """Score how much a text looks like the language `code`, by its script and function words."""
    script_code = script_of(code) or ""
    scripts = _UNICODE_SCRIPTS.get(script_code, script_code).split()
    try:
        letter = regex.compile("|".join(rf"\p{{Script={name}}}" for name in scripts) or _NOTHING)
    except regex.error:  # `regex` does not know the script
        letter = regex.compile(_NOTHING)
    in_script = sum(count for word, count in word_counts.items() if letter.match(word))
    common = sum(
        word_counts[word] for word in _COMMON_WORDS.get(primary_language(code), "").split()
    )
    return (in_script + _COMMON_WORD_WEIGHT * common) / (word_counts.total() or 1)


class SideProfiles:
    """Word counts of both sides of a corpus' main file, against which all its files are checked."""

    def __init__(self, source: Sequence[str], target: Sequence[str]) -> None:
        self._word_counts = _count_words(source), _count_words(target)

    def language_warnings(self, languages: Sequence[str]) -> Iterator[str]:
        """Yield a warning if the codes (source, target) fit the sides better the other way."""
        source_words, target_words = self._word_counts
        source, target = languages
        as_declared = _language_fit(source_words, source) + _language_fit(target_words, target)
        as_swapped = _language_fit(source_words, target) + _language_fit(target_words, source)
        if as_swapped > as_declared + _MIN_SWAP_GAIN:
            source_name, target_name = name_of(source), name_of(target)
            yield (
                "the sides look swapped: the text seems to go from "
                f"{target_name} to {source_name}, not {source_name} to {target_name}"
            )

    def _lean_to_other_side(self, words: list[str], side: int) -> float:
        """Score whether a line's words are commoner on the other side (1) or on its side (-1).

        The score is a mean over the words. `side` is where the line stands: 0 for the source, and 1
        for the target.
        """
        here, there = self._word_counts[side], self._word_counts[1 - side]
        return sum(np.sign(there[word] - here[word]) for word in words) / max(len(words), 2)

    def file_warnings(self, source: Sequence[str], target: Sequence[str]) -> Iterator[str]:
        """Yield warnings if many pairs in one file of the corpus are swapped, or are copies."""
        pairs = list(zip(_sample_words(source), _sample_words(target)))
        swapped = sum(
            self._lean_to_other_side(source_words, 0) > _MIN_LEAN
            and self._lean_to_other_side(target_words, 1) > _MIN_LEAN
            for source_words, target_words in pairs
        )
        if swapped >= max(0.02 * len(pairs), min(3, len(pairs))):  # 2%, and at least three
            yield f"{swapped / len(pairs):.0%} of its pairs look swapped, beside the other text"
        equal = sum(source_line == target_line for source_line, target_line in zip(source, target))
        if equal == len(source):
            yield "the source and the target are the same text, so the model will only copy"
        elif 3 * equal > len(source):
            yield f"{equal:,} of its {len(source):,} pairs have equal sides, which teach to copy"
