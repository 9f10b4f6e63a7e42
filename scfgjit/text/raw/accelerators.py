"""Takes the accelerator out of a menu's label, and chooses its place in the translation.

An *accelerator* is the mark before the letter that selects a menu's item: `_Open` in GTK, `&Open`
in Qt and Windows, and `~Open` in LibreOffice. Languages without an alphabet append it, as in
`開く(_O)`. The same signs occur in `file_name` and `R&D`, so a mark counts only if it is the one
candidate in a short line, and its word makes sense without it.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from scfgjit.text.raw.output.words import Word
from scfgjit.text.raw.splitting import PLACEHOLDERS, Token

# Takes the place of an accelerator's mark. It is invisible, so the tokeniser passes over it, and
# the positions of all other characters stay the same.
HIDDEN_MARK = "\u2063"

_MAX_LABEL_LENGTH = 120  # characters
_MIN_HALF_LENGTH = 3  # of each of two words that make an identifier, such as `user_name`
# A letter of Chinese, Japanese, Korean, Thai or an Indic script, which no single key types.
_NOT_ON_A_KEY = re.compile("[\u0900-\u109f\u2e80-\ud7a3]")
_LETTER = r"[^\W\d_]"
_MARKED_WORD = re.compile(
    rf"""(?<![^\s("“«>¿¡'’/-])(?P<before>{_LETTER}*+)(?P<mark>[_&~])(?P<after>{_LETTER}++)"""
    r"""(?![^\s.,:…?!)"”»<'’/-]|\.\w)"""
)
_APPENDED = re.compile(r" ?\((?P<mark>[_&~])(?P<after>[A-Za-z0-9])\)")
# These show that a line is documentation: code in backticks, an address, or the end of _emphasis_.
_NO_LABEL = re.compile(r"[`\n]|://|\w_(?!\w)")


class Accelerator(NamedTuple):
    """A label's accelerator."""

    mark: str
    letter: str

    def appended(self) -> str:
        return f"({self.mark}{self.letter.upper()})"


def _only_candidate(line: str) -> re.Match[str] | None:
    """Return the one word or appendix of a label that has a mark, or None if there is not one."""
    if len(line) > _MAX_LABEL_LENGTH or not ("_" in line or "&" in line or "~" in line):
        return None
    if _NO_LABEL.search(line):
        return None
    candidates = list(_APPENDED.finditer(line)) or list(_MARKED_WORD.finditer(line))
    return candidates[0] if len(candidates) == 1 else None


def _marks_a_letter(candidate: re.Match[str], knows: Callable[[str], bool]) -> bool:
    """Return whether a word's mark is an accelerator, and not part of its spelling."""
    before, mark, after = candidate.group("before", "mark", "after")
    word = before + after
    is_prose = candidate.string.endswith(".") and not candidate.string.endswith("...")
    if not before:
        return (
            (word[0].isupper() and not is_prose)
            or (knows(word) and not is_prose)
            or (word.istitle() and knows(word))
        )
    if not after.islower():  # R&D and MAX_SIZE, but O_K
        return mark == "_" and word.isupper() and knows(word) and min(len(before), len(after)) == 1
    is_two_words = all(len(half) >= _MIN_HALF_LENGTH and knows(half) for half in (before, after))
    if mark == "_" and word.islower():
        return knows(word) and not is_two_words and not is_prose
    return knows(word) or not is_two_words


def _mark_span(candidate: re.Match[str]) -> tuple[int, int]:
    """Return the start and end of what is not the label's text: the mark, or all of `(_O)`."""
    return candidate.span() if candidate.re is _APPENDED else candidate.span("mark")


def hide_accelerator(line: str, knows: Callable[[str], bool]) -> tuple[str, Accelerator | None]:
    """Return a line with `HIDDEN_MARK` in place of its accelerator, and that accelerator.

    `knows` tells whether a word is in the model's source vocabulary.
    """
    candidate = _only_candidate(line)
    if candidate is None or not (candidate.re is _APPENDED or _marks_a_letter(candidate, knows)):
        return line, None
    start, end = _mark_span(candidate)
    hidden = line[:start] + HIDDEN_MARK * (end - start) + line[end:]
    return hidden, Accelerator(candidate["mark"], candidate["after"][0])


def _without_mark(candidate: re.Match[str]) -> str:
    start, end = _mark_span(candidate)
    return candidate.string[:start] + candidate.string[end:]


def without_accelerators(source: str, target: str) -> tuple[str, str]:
    """Return a training pair without its accelerators.

    A pair needs no vocabulary to tell them from identifiers, since those are copied unchanged.
    """
    in_source = _only_candidate(source)
    if in_source is None:
        return source, target
    in_target = _only_candidate(target)
    if in_source.re is _MARKED_WORD:
        before, after = in_source.group("before", "after")
        is_copied = in_source[0] in target and not (before + after).istitle()
        if (before and not after.islower()) or (is_copied and not after[0].isupper()):
            return source, target
    if in_target and in_target["mark"] == in_source["mark"]:
        target = _without_mark(in_target)
    return _without_mark(in_source), target


def place_accelerator(words: list[Word], tokens: Sequence[Token], accelerator: Accelerator) -> None:
    """Mark one letter of the translation: if possible the source's, at the start of a word."""
    for word in words:
        if word.copy_of is not None and HIDDEN_MARK in word.text:  # copied with its mark
            word.text = word.text.replace(HIDDEN_MARK, accelerator.mark)
            return
    letters = [
        (word, offset, letter)
        for word in words
        if word.copy_of is None or tokens[word.copy_of].kind not in PLACEHOLDERS
        for offset, letter in enumerate(word.text)
        if letter.isalpha()
    ]
    if letters and not any(_NOT_ON_A_KEY.match(letter) for _, _, letter in letters):

        def rank(place: tuple[Word, int, str]) -> tuple[bool, bool]:
            word, offset, letter = place
            starts_word = offset == 0 and word.wants_before != ""
            return letter.lower() == accelerator.letter.lower(), starts_word

        word, offset, _ = max(letters, key=rank)
        word.text = word.text[:offset] + accelerator.mark + word.text[offset:]
    elif words:  # It goes before a final colon or ellipsis.
        with_letters = (word for word in reversed(words) if any(map(str.isalnum, word.text)))
        next(with_letters, words[-1]).text += accelerator.appended()
