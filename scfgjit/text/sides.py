"""Signs that the two sides of a corpus do not belong together as they stand."""

from __future__ import annotations

import collections
from collections.abc import Iterator, Sequence

import numpy as np
import regex

from scfgjit.formats.languages import name_of, primary, script_of

_WINDOW = 60  # lines
_OFFSETS = (1, -1, 2, -2, 3, -3)
_SAMPLE = 5000
_SCRIPTS = {"Jpan": "Hani Hira Kana", "Hans": "Hani", "Hant": "Hani", "Kore": "Hang"}
_WORD = regex.compile(r"[\p{Han}\p{Hiragana}\p{Thai}]|[\p{L}\p{M}]+")
# Enough to tell a widely used language from its partner.
_COMMON_WORDS = {
    "en": "the and of is you that with this",
    "de": "der die und ist nicht das ein ich",
    "es": "el los las y que una del por",
    "fr": "le les et est une des pas je",
    "pt": "não uma os é com em do ao",
    "it": "il che di è non per gli della",
    "nl": "het een van niet ik dat zijn op",
}


def shift_of(source: np.ndarray, target: np.ndarray) -> tuple[int, int] | None:
    """From the lines' lengths: where the target starts to be off, and by how many lines."""
    logs = [np.log1p(own.astype(np.float32)) for own in (source, target)]
    logs[1] -= logs[1].mean() - logs[0].mean() if len(source) else 0
    size = min(_WINDOW, len(source) - 2 * max(_OFFSETS))
    if size < _WINDOW // 3:
        return None
    count = (len(source) - 2 * max(_OFFSETS)) // size

    def misfits(offset: int) -> np.ndarray:
        ours, theirs = (
            own[max(_OFFSETS) + shift :][: count * size] for own, shift in zip(logs, (0, offset))
        )
        return np.asarray((ours - theirs).reshape(count, size).std(axis=1))

    others = np.array([misfits(offset) for offset in _OFFSETS])
    is_off = others.min(axis=0) < 0.6 * np.minimum(misfits(0), np.median(others, axis=0))
    if not is_off.any():
        return None
    first = int(is_off.argmax())
    return first * size, _OFFSETS[int(others[:, first].argmin())]


def about_shift(source: np.ndarray, target: np.ndarray, lines: Sequence[int] = ()) -> Iterator[str]:
    if found := shift_of(source, target):
        row, offset = found
        way = f"{abs(offset)} line{'s' * (abs(offset) > 1)} {'later' if offset > 0 else 'earlier'}"
        yield (
            f"the sides look shifted: from about line {lines[row] if len(lines) else row + 1:,}, "
            f"each source line fits the target {way}"
        )


def _sample(lines: Sequence[str]) -> list[list[str]]:
    return [_WORD.findall(line.lower()) for line in lines[:: len(lines) // _SAMPLE + 1]]


def _likeness(words: collections.Counter[str], code: str) -> float:
    scripts = _SCRIPTS.get(script := script_of(code) or "", script).split()
    try:
        letter = regex.compile("|".join(rf"\p{{Script={own}}}" for own in scripts) or "(?!)")
    except regex.error:
        letter = regex.compile("(?!)")
    written = sum(count for word, count in words.items() if letter.match(word))
    common = sum(words[word] for word in _COMMON_WORDS.get(primary(code), "").split())
    return (written + 10 * common) / (words.total() or 1)


class Sides:
    """The words of a corpus, to hold its parts against."""

    def __init__(self, source: Sequence[str], target: Sequence[str]) -> None:
        samples = _sample(source), _sample(target)
        self._counts = [collections.Counter(w for line in own for w in line) for own in samples]

    def about_languages(self, languages: Sequence[str]) -> Iterator[str]:
        (first, second), (ours, theirs) = self._counts, languages
        straight = _likeness(first, ours) + _likeness(second, theirs)
        if _likeness(first, theirs) + _likeness(second, ours) > straight + 0.4:
            names = (
                f"{name_of(theirs)} to {name_of(ours)}, not {name_of(ours)} to {name_of(theirs)}"
            )
            yield f"the sides look swapped: the text seems to go from {names}"

    def _lean(self, words: list[str], side: int) -> float:
        """Positive if they are more at home on the other side."""
        ours, theirs = self._counts[side], self._counts[1 - side]
        return sum(np.sign(theirs[word] - ours[word]) for word in words) / max(len(words), 2)

    def about_part(self, source: Sequence[str], target: Sequence[str]) -> Iterator[str]:
        pairs = list(zip(_sample(source), _sample(target)))
        swapped = sum(min(self._lean(a, 0), self._lean(b, 1)) > 0.3 for a, b in pairs)
        if swapped >= max(0.02 * len(pairs), min(3, len(pairs))):
            yield f"{swapped / len(pairs):.0%} of its pairs look swapped, beside the other text"
        equal = sum(a == b for a, b in zip(source, target))
        if equal == len(source):
            yield "the source and the target are the same text, so the model will only copy"
        elif 3 * equal > len(source):
            yield f"{equal:,} of its {len(source):,} pairs have equal sides, which teach to copy"
