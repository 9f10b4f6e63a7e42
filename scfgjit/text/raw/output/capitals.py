"""Gives a translation its capitals: the first of each sentence, and those that its source had.

`casing.py` explains the case classes RAISED and SHOUTED, and a sentence's *opening*.
"""

from __future__ import annotations

from scfgjit.core.recipe import TextRecipe
from scfgjit.text.memo import Memo
from scfgjit.text.raw.casing import CAPITAL, FINISHED, SHOUTED, first_word, opening_of, raised_runs
from scfgjit.text.raw.language import Language, Line
from scfgjit.text.raw.output.words import Word, continues_word, has_letter
from scfgjit.text.raw.sentences import is_finished
from scfgjit.text.raw.splitting import MARK, NUMBER, WORD, Token


class Capitaliser:
    """Restores the capitals in a translation of `line`. A `span` is a range of its tokens."""

    def __init__(self, recipe: TextRecipe, target: Language, line: Line) -> None:
        self._recipe = recipe
        self._target = target
        self._line = line

    def restore(self, words: list[Word], span: range) -> None:
        """Give a sentence its first capital, and the other capitals that its source had."""
        source = self._line.sentence(span)
        source_is_finished = is_finished(source)
        words = [word for word in words if word.text.strip()]
        tokens = [_token_of((word.space, word.text)) for word in words]
        # A fragment after syntax, such as a branch of a plural, keeps its small letter.
        is_fragment = span.start in self._line.walls and self._line.gap_before(span.start).strip()
        # The translation may be several sentences. The source's opening decides whether the first
        # gets a capital, and the others are treated as full sentences.
        for number, sentence in enumerate(self._target.sentence_finder.sentences(tokens)):
            opening = CAPITAL + FINISHED if number else opening_of(source, source_is_finished)
            first = first_word(tokens[sentence.start : sentence.stop])
            if is_fragment and opening not in (CAPITAL, CAPITAL + FINISHED):
                continue
            if first is not None and self._recipe.capitalises_by_opening[opening]:
                self._capitalise(words[sentence.start + first])
        cases = self._line.cases[span.start : span.stop]
        if not any(cases):  # every token has its usual case
            return
        whole_words = _group_pieces(words, tokens)
        if self._recipe.capital_transfer:
            runs, heading = raised_runs(source, cases, source_is_finished)
            if self._recipe.capital_transfer > 1:  # a capital for each raised word, not each run
                runs = [[at] for run in (*runs, heading) for at in run]
            for run in runs:
                self._capitalise_translation_of({span.start + at for at in run}, whole_words)
        shouted = {at for at, case in zip(span, cases) if case == SHOUTED}
        if shouted:
            for pieces in whole_words:
                if len(shouted) == len(span) or _is_linked(pieces, shouted):
                    self._uppercase(pieces)

    def _capitalise_translation_of(self, sources: set[int], whole_words: list[list[Word]]) -> None:
        """Capitalise the first word that is linked to `sources`, passing over "de" and the like."""
        linked = [pieces[0] for pieces in whole_words if _is_linked(pieces, sources)]
        if linked:
            self._capitalise(next((word for word in linked if len(word.text) > 2), linked[0]))

    def _capitalise(self, word: Word) -> None:
        if word.is_recasable:  # It may be several words, of which a later one has a capital.
            first, space, others = word.text.partition(" ")
            word.text = self._target.caser.capitalise(first) + space + others
        elif not word.is_literal:
            word.text = self._target.caser.capitalise(word.text)

    def _uppercase(self, pieces: list[Word]) -> None:
        for piece in pieces:
            if not piece.is_literal or (
                piece.is_recasable and piece.text.replace(" ", "").isalpha()
            ):
                piece.text = self._target.caser.upper(piece.text)


def _as_token(space_and_text: tuple[str, str]) -> Token:
    """Classify an output word, just well enough to find sentences and their first words."""
    space, text = space_and_text
    if text[0].isdecimal() or (text[0] in "<{%#" and len(text) > 1):  # or another placeholder
        kind = NUMBER
    elif has_letter(text):
        kind = WORD
    else:
        kind = MARK
    return Token(space, text, kind, space[:1])


_token_of = Memo(_as_token).__getitem__


def _group_pieces(words: list[Word], tokens: list[Token]) -> list[list[Word]]:
    """Return the subwords of each whole word. Punctuation and numbers are left out."""
    whole_words: list[list[Word]] = []
    for word, token in zip(words, tokens):
        if whole_words and not word.space and continues_word(whole_words[-1][-1], word):
            whole_words[-1].append(word)
        elif token.kind == WORD:
            whole_words.append([word])
    return whole_words


def _is_linked(pieces: list[Word], sources: set[int]) -> bool:
    """Return whether any piece of a word is aligned to any of these input tokens."""
    return not all(sources.isdisjoint(piece.sources) for piece in pieces)
