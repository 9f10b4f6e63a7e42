"""Between a line's words and the model's numbers, with each tool's habits."""

from __future__ import annotations

import itertools
import math
import threading
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from scfgjit.core.recipe import Role
from scfgjit.core.structs import NONE
from scfgjit.core.vocabulary import BEGIN, COPY, END, UNKNOWN, Lookup
from scfgjit.formats.io.files import tokens
from scfgjit.grammar.overlay import Overlay
from scfgjit.model.model import Model
from scfgjit.search.searcher import EncodedSentence
from scfgjit.text.glossary import Glossary
from scfgjit.text.guesses import Guess, Guesser
from scfgjit.text.markup import MOSES_ESCAPES, Marked, moses_escaped, moses_unescaped, read_markup
from scfgjit.text.terms import Term

if TYPE_CHECKING:
    from scfgjit.text.raw.pipeline import Pipeline

JOSHUA_ESCAPES = {"[": "-lsb-", "]": "-rsb-", "|": "-pipe-"}

_REMEMBERED = 1 << 18


_Entry = tuple[
    int, int, int
]  # one position of an `EncodedSentence`: word, copy and pass-through table
_BEGIN, _END = (BEGIN, BEGIN, NONE), (END, END, NONE)


def _composed_tokens(line: str) -> list[str]:
    line = unicodedata.normalize("NFC", line)
    return line.split() if line.isprintable() else tokens(line)  # no other space is printable


def _word_numbers(overlay: Overlay | None) -> Mapping[str, int]:
    """Return the numbers of the words that only the overlay has."""
    if overlay is None:
        return {}
    return dict(zip(overlay.words.names, itertools.count(overlay.words.first)))


class Lexicon:
    """Remembers the words that it has met. Threads can share one."""

    def __init__(self, model: Model) -> None:
        self._recipe, self._words = model.recipe, model.symbols.words
        self._size = len(self._words)
        self._copying = model.recipe.tables_with(Role.PASS_THROUGH)
        self._for_terms = model.recipe.tables_with(Role.TERMS)
        self._escapes = JOSHUA_ESCAPES if model.recipe.tool == "joshua" else {}
        self.has_escapes, self._to_escapes = bool(self._escapes), str.maketrans(self._escapes)
        self._lookup, self._lock = Lookup(vocabulary=self._words), threading.Lock()
        self._entries: dict[str, _Entry] = {}
        self._spellings: dict[int, str] = {}
        self.split: Callable[[str], list[str]] = _composed_tokens
        self.join: Callable[[Sequence[str]], str] = " ".join
        self.pipeline: Pipeline | None = None
        self._guesser = None
        if self._recipe.stand_ins and not self._recipe.text:
            self._guesser = Guesser(self._recipe.stand_ins, self._recipe.has_compounds)
        self._known: set[str] = set()
        self._fold: Callable[[str], str] = str.lower
        if self._recipe.text:
            from scfgjit.text.raw.pipeline import pipeline_of

            self.pipeline = pipeline = pipeline_of(self._recipe)
            self._fold = pipeline.source.caser.folded
            self.split = lambda line: list(
                itertools.chain(*pipeline.read([(line, None)]).positions)
            )
        elif self._recipe.raw_source:
            from scfgjit.text.raw.legacy import LegacyText

            self.split = LegacyText(self._recipe.raw_source).split
            if self._recipe.raw_target:
                self.join = LegacyText(self._recipe.raw_target).join
        elif self._recipe.lowercases:
            self.split = lambda line: _composed_tokens(line.lower())

    def glossary(self, entries: Mapping[str, str]) -> Glossary:
        if self.pipeline:
            return self.pipeline.glossary(entries)
        return Glossary(entries, lambda text: self._keys(self.split(text)))

    def forget(self) -> None:
        """The words of the lines so far. Other threads may be reading some."""
        self._entries, self._known = {}, set()

    def _keys(self, words: list[str]) -> list[str]:
        return list(map(moses_unescaped, self.source_forms(words)))

    def read(
        self, line: str, markup: bool = True, glossary: Glossary | None = None
    ) -> tuple[list[str], Marked]:
        """Return the positions of a line, with guesses for unknown words, and its markup."""
        positions, marked = self.read_without_guesses(line, markup, glossary)
        return self.with_guesses(positions), marked

    def read_without_guesses(
        self, line: str, markup: bool, glossary: Glossary | None
    ) -> tuple[list[str], Marked]:
        """Return a line's words, with a `Term` for each forced translation, and its markup."""
        marked = read_markup(line, self._recipe) if markup else Marked([(line, None)])
        positions: list[str] = []
        for text, forced in marked.parts:
            words = self.split(text)
            if forced is not None and words:
                words = [Term.of(words, forced)]
            elif glossary:
                words, hints = glossary.apply(words, self._keys(words))
                marked = marked._replace(warnings=(*marked.warnings, *hints))
            positions += words
        return positions, marked

    def with_guesses(self, words: list[str], overlay: Overlay | None = None) -> list[str]:
        """Replace unknown words by known ones that resemble them, if the model does that.

        A word with a capital is taken for a name, and stays. So does one that the overlay has.
        """
        if self._guesser is None:
            return words
        if not (new := [w for w in words if w not in self._known and not isinstance(w, Term)]):
            return words
        guesses, overlay_words = {}, _word_numbers(overlay)
        for word, number in zip(new, self.numbers(new)):
            if number != NONE and len(self._known) < _REMEMBERED:
                self._known.add(word)
            is_unknown = number == NONE and word not in overlay_words
            if is_unknown and word.islower() and (parts := self._guesser.guess(word)):
                guesses[word] = Guess.all_of(word, parts)
        runs = ([word] if isinstance(word, Term) else guesses.get(word, [word]) for word in words)
        return list(itertools.chain.from_iterable(runs))

    def numbers(self, forms: list[str], overlay: Overlay | None = None) -> list[int]:
        """Return the number of each word in the model or else in the overlay, or NONE."""
        # A marker in the input is a word like any other, and no rule or LM knows it.
        with self._lock:
            numbers = [n if n > COPY else NONE for n in self._lookup.numbers_of(forms)]
        if overlay_words := _word_numbers(overlay):
            return list(map(overlay_words.get, forms, numbers))
        return numbers

    def _or_respelled(self, form: str, number: int, overlay: Overlay | None) -> int:
        """A word that the model lacks may be there with Moses' escapes, or without them."""
        if number != NONE or MOSES_ESCAPES.keys().isdisjoint(form):
            return number
        return max(self.numbers([moses_escaped(form), moses_unescaped(form)], overlay))

    def _pass_through(self, word: str) -> int:
        if self._recipe.pass_through == "none":
            return NONE
        if self._recipe.word_classes == "length":
            return self._copying[min(int(math.log(len(word), 1.6)), len(self._copying) - 1)]
        if self._recipe.word_classes == "shape":
            is_name = self.pipeline and word in self.pipeline.source.caser.spellings
            return self._copying[3 if is_name else (len(word) > 3) + (len(word) > 6)]
        if self._recipe.word_classes == "digit":
            return self._copying[any(character.isdigit() for character in word)]
        return self._copying[0]

    def escaped(self, words: list[str]) -> list[str]:
        """As the rules spell them."""
        return [word.translate(self._to_escapes) for word in words] if self._escapes else words

    def source_forms(self, words: list[str]) -> list[str]:
        forms = self.escaped(words)
        return list(map(self._fold, forms)) if self._recipe.raw_source else forms

    def _look_up(self, new: list[str], overlay: Overlay | None = None) -> dict[str, _Entry]:
        forms, suffix = self.source_forms(new), self._recipe.copy_suffix
        if suffix or self._recipe.raw_source:
            both = self.numbers(forms + [form + suffix for form in self.escaped(new)], overlay)
            numbers, copies = both[: len(new)], both[len(new) :]
        else:  # a word is copied as it is matched
            numbers = copies = self.numbers(forms, overlay)
        return {
            word: (self._or_respelled(form, number, overlay), copy, self._pass_through(word))
            for word, form, number, copy in zip(new, forms, numbers, copies)
        }

    def encode(self, words: Sequence[str], overlay: Overlay | None = None) -> EncodedSentence:
        """Return the positions of a sentence as the numbers that the search works with."""
        entries = self._entries
        if new := list(itertools.filterfalse(entries.__contains__, words)):
            if len(entries) > _REMEMBERED:
                entries = self._entries = {}
                new = list(words)
            entries.update(self._look_up(new))
        vocabulary_size = self._size
        if overlay is not None and overlay.words.names:
            vocabulary_size = overlay.words.end
            # What is remembered holds for the model alone. The overlay may have a word that is
            # missing there, or that was found only in another spelling.
            entries = {word: entries[word] for word in words}
            if unsure := [w for w, (n, copy, _) in entries.items() if n != copy or n == NONE]:
                entries.update(self._look_up(unsure, overlay))
        numbers, copies, tables = map(list, zip(_BEGIN, *map(entries.__getitem__, words), _END))
        if self._recipe.stand_ins and Guess in map(type, words):
            words = list(words)
            for at, guess in enumerate(words, 1):
                if isinstance(guess, Guess):  # its copy is the input's word, which no LM knows
                    words[at - 1], copies[at], tables[at] = guess.original, NONE, self._copying[-1]
        if NONE in copies:  # equal words need equal numbers for distinct k-best lists
            firsts: dict[str, int] = {}
            for at, word in enumerate(words, 1):
                if copies[at] == NONE:
                    copies[at] = vocabulary_size + firsts.setdefault(word, at - 1)
        terms = {}
        for at, term in enumerate(words, 1) if Term in map(type, words) else ():
            if isinstance(term, Term):
                terms[at] = [
                    UNKNOWN if n == NONE else n
                    for n in self.numbers(self.escaped(term.target), overlay)
                ]
                numbers[at], tables[at] = NONE, self._for_terms[0]
                copies[at] = vocabulary_size + len(words) + at
        return EncodedSentence(numbers, copies, tables, terms, overlay=overlay)

    def spell(self, number: int, overlay: Overlay | None = None) -> str:
        """Return a word of the model or of the overlay, as it is printed."""
        if overlay is not None and number >= self._size:
            return self._unescaped(overlay.words.spell(number))
        if (spelling := self._spellings.get(number)) is None:
            spelling = self._spellings[number] = self._unescaped(self._words.spell(number))
        return spelling

    def _unescaped(self, word: str) -> str:
        for character, escape in self._escapes.items():
            word = word.replace(escape, character)
        return word

    def output(
        self, found: Sequence[int], words: Sequence[str], overlay: Overlay | None = None
    ) -> list[str]:
        """The words of a derivation of `words`, without the markers."""
        recipe, known, output = self._recipe, self._spellings.get, []
        prefix, suffix = recipe.mark_before, recipe.copy_suffix + recipe.mark_after
        for number in found:
            if number > END:
                output.append(known(number) or self.spell(number, overlay))
            elif number < 0:
                word = words[~number - 1]
                word = word.original if isinstance(word, Guess) else word
                output += word.target if isinstance(word, Term) else [prefix + word + suffix]
        return output
