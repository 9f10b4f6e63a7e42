"""Case conversion, truecasing, and the analysis of which capitals in a sentence carry meaning.

A source sentence is matched in lower case, so its capitals are noted first, and `writing.py` puts
them on the aligned target words. Each token gets one of three *case classes*:

    The    Open    dialog  in     Paris  FAILED
    USUAL  RAISED  USUAL   USUAL  USUAL  SHOUTED

`Open` has a capital that the word usually lacks. `The` owes its capital to starting the sentence,
and `Paris` is a *name*: a word that the training text usually spells that way. A sentence also has
an *opening*: a number that encodes the case of its first word, and whether it is *finished* by a
stop such as `.` or `?`. The model has learned for each opening whether the translation starts with
a capital.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from scfgjit.core.recipe import Spelling
from scfgjit.text.memo import Memo
from scfgjit.text.raw.patterns import JOINED
from scfgjit.text.raw.splitting import CLITIC, MARK, WORD, Token, normalise

# A token's case class: as its word usually is; with a capital that it usually lacks; all capitals.
USUAL, RAISED, SHOUTED = range(3)
# A sentence's opening is one of these for its first word, plus FINISHED if it ends in a stop:
# "open it" is SMALL, and "Open it." is CAPITAL + FINISHED. Openings index
# `TextRecipe.capitalises_by_opening`.
SMALL, CAPITAL, CASELESS = range(3)
FINISHED = 3
OPENING_COUNT = 2 * FINISHED

# Maps apostrophes, quotes and hyphens to ASCII, and deletes the characters that only change
# how their neighbours look: zero-width joiners, the Arabic tatweel and variation selectors.
_UNIFY_VARIANTS = str.maketrans(
    {**dict.fromkeys("’ʼ‘‚´", "'"), **dict.fromkeys("“”„«»", '"'), **dict.fromkeys("‐‑", "-")}
    | dict.fromkeys("\u200c\u200d\u0640\ufe0e\ufe0f", "")
)
_LETTER = re.compile(r"[^\W\d_]")  # a word character, but no digit or underscore
_MAX_MINOR_WORD_LENGTH = 3  # for words such as "of" and "the", which title case leaves small


def is_titled(word: str) -> bool:
    """Return whether a word has a capital but is not all capitals: `Paris`, `iPhone`, and `A`."""
    return word != word.lower() and (len(word) == 1 or not word.isupper())


class Caser:
    """Changes and classifies the case of words, by what was learned of one language."""

    def __init__(self, language: str, spelling: Spelling) -> None:
        self._has_dotless_i = spelling.has_dotless_i  # as Turkish has: I and ı, İ and i
        self._is_dutch = language[:3] in ("nl", "nl-")  # `ij` is capitalised as one letter
        self.fold = Memo(self._fold).__getitem__  # `_fold`, cached
        # The usual spelling of each name by its lower case, and the set of those spellings.
        self.names = {self.lower(name): name for name in spelling.cased_words.split("\n") if name}
        self.name_spellings = frozenset(self.names.values())

    def lower(self, text: str) -> str:
        if self._has_dotless_i:
            text = text.replace("I", "ı")
        return text.replace("İ", "i").lower()  # `str.lower` would add a combining dot

    def upper(self, text: str) -> str:
        return (text.replace("i", "İ") if self._has_dotless_i else text).upper()

    def capitalise(self, word: str) -> str:
        """Upper-case a word's first letter, unless it has a capital anywhere, as `iPhone` does."""
        if word != word.lower():
            return word
        letter = _LETTER.search(word)
        if not letter:
            return word
        at = letter.start()
        if self._is_dutch and word[at : at + 2] == "ij":
            return f"{word[:at]}IJ{word[at + 2 :]}"
        capital = "İ" if self._has_dotless_i and word[at] == "i" else word[at].title()
        return word[:at] + capital + word[at + 1 :]

    def _fold(self, text: str) -> str:
        """Return the spelling by which a source token is matched: `L’` and `l'` are both `l'`.

        Case, width, invisible characters and the kind of quote or hyphen make no difference.
        """
        if text.isascii():
            return self.lower(text)
        # NFKC would change the sign `￭` (no space here) at a token's ends, so it is taken off and
        # put back.
        left = JOINED if text.startswith(JOINED) else ""
        right = JOINED if text.endswith(JOINED) else ""
        unified = normalise(text.strip(JOINED)).translate(_UNIFY_VARIANTS)
        folded = self.lower("".join(unicodedata.normalize("NFKC", unified).split()))
        return left + folded + right if folded else text

    def truecase(self, word: str) -> str:
        """Truecase a word: `The` gives `the` and `PARIS` gives `Paris`, but `McCoy` stays."""
        lower = self.lower(word)
        name = self.names.get(lower)
        if word.isupper() and len(word) > 1:
            return name or lower
        has_inner_capital = word[1:] != self.lower(word[1:])
        return word if name or has_inner_capital else lower

    def case_of(self, word: str) -> int:
        """Return a word's case class, without regard to its place in the sentence."""
        if word.islower():
            return USUAL
        lower = self.lower(word)
        name = self.names.get(lower)
        if name == word:
            return USUAL
        if word.isupper() and len(word) > 1:
            return SHOUTED
        return USUAL if name or word == lower else RAISED

    def cases(self, sentence: Sequence[Token]) -> list[int]:
        """Return each token's case class. The first word is never RAISED.

        In a sentence that is all in capitals, every token is SHOUTED.
        """
        cases = [self.case_of(token.text) if token.kind == WORD else USUAL for token in sentence]
        if SHOUTED in cases:
            words = (token.text for token in sentence if token.kind in (WORD, CLITIC))
            if "".join(words).isupper():
                return [SHOUTED] * len(sentence)
        first = first_word(sentence)
        if first is not None and cases[first] == RAISED:
            cases[first] = USUAL
        return cases


def first_word(sentence: Sequence[Token]) -> int | None:
    """Return the index of the word that would take the sentence's capital, after any punctuation.

    There is none if something else, such as a number or a URL, starts the sentence.
    """
    for at, token in enumerate(sentence):
        if token.kind != MARK:
            return at if token.kind in (WORD, CLITIC) else None
    return None


def opening_of(sentence: Sequence[Token], is_finished: bool) -> int:
    """Return a sentence's opening: SMALL, CAPITAL or CASELESS, plus FINISHED if `is_finished`."""
    first = first_word(sentence)
    word = "" if first is None else sentence[first].text
    letter = _LETTER.search(word)
    if letter and letter[0].isupper():
        start = CAPITAL
    elif letter and word.islower():
        start = SMALL
    else:
        start = CASELESS
    return start + FINISHED if is_finished else start


def raised_runs(
    sentence: Sequence[Token], cases: Sequence[int], is_finished: bool
) -> tuple[list[list[int]], list[int]]:
    """Group the indices of RAISED words into runs of neighbours, and return (runs, heading run).

    "Click Save As or Close." has the runs [1, 2] and [4]. In a heading in title case, such as "Save
    the Open File", the first run only continues the sentence's own capital, so it is returned
    separately as the heading run. Otherwise the heading run is empty.
    """
    if RAISED not in cases:
        return [], []
    runs: list[list[int]] = []
    for at, case in enumerate(cases):
        if case == RAISED:
            if runs and runs[-1][-1] == at - 1:
                runs[-1].append(at)
            else:
                runs.append([at])
    first = first_word(sentence)
    if not is_finished and first is not None:
        small_words = [token for token in sentence if token.text.islower()]
        before_first_run = sentence[first + 1 : runs[0][0]]
        is_title_case = _are_few_minor_words(small_words, max_count=3)
        if is_title_case and _are_few_minor_words(before_first_run, max_count=2):
            return runs[1:], runs[0]
    return runs, []


def _are_few_minor_words(tokens: Sequence[Token], max_count: int) -> bool:
    """Return whether the tokens are at most `max_count` words that title case may leave small."""
    return len(tokens) <= max_count and all(
        token.kind == WORD and len(token.text) <= _MAX_MINOR_WORD_LENGTH for token in tokens
    )
