"""Converts between the words of a line and the word numbers of a model.

On the way in, the `Lexicon` splits a line, applies markup and the glossary, and encodes the result
for the search. On the way out, it spells the numbers that a derivation writes. It follows the
conventions of the tool that made the model: escapes, case, and the treatment of unknown words.

The search's input is a list of *positions*. Most are plain words. A `Term` stands for a phrase with
a forced translation, and a `Guess` is a known word in place of an unknown one; both are subclasses
of `str`. An *overlay* holds rules for one sentence, and may have words that the model lacks.

A model of *raw* text does its own tokenising and casing. `recipe` holds a model's settings. The
word numbers up to COPY are reserved: `<s>`, `</s>` (END), `<unk>` and the pass-through wildcard.
"""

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
from scfgjit.grammar.overlay import Overlay, overlay_table
from scfgjit.model.model import Model
from scfgjit.search.sentence import EncodedSentence
from scfgjit.text.glossary import Glossary
from scfgjit.text.guesses import Guess, Guesser
from scfgjit.text.markup import MOSES_ESCAPES, MarkedLine, moses_escape, moses_unescape, read_markup
from scfgjit.text.terms import Term

if TYPE_CHECKING:
    from scfgjit.text.raw.pipeline import Pipeline

JOSHUA_ESCAPES = {"[": "-lsb-", "]": "-rsb-", "|": "-pipe-"}

_MAX_CACHED_WORDS = 1 << 18  # bounds the memory that an endless stream of new words can take

# One position of an `EncodedSentence`: the number that rules match, the number that passing it
# through (copying it to the output) writes, and the table of its pass-through rules.
_EncodedWord = tuple[int, int, int]
_BEGIN_MARKER = (BEGIN, BEGIN, NONE)
_END_MARKER = (END, END, NONE)


def _composed_tokens(line: str) -> list[str]:
    """Split a line at blanks, with its accents composed (NFC)."""
    line = unicodedata.normalize("NFC", line)
    # `str.split` is faster, but also splits at no-break spaces. A printable line has none of those.
    return line.split() if line.isprintable() else tokens(line)


def _word_numbers(overlay: Overlay | None) -> Mapping[str, int]:
    """Return the numbers of the words that only the overlay has."""
    if overlay is None:
        return {}
    return dict(zip(overlay.words.names, itertools.count(overlay.words.first)))


class Lexicon:
    """Splits, encodes and spells words for one model, with caches. Threads can share one."""

    def __init__(self, model: Model) -> None:
        recipe = self._recipe = model.recipe
        self._vocabulary = model.symbols.words
        self._vocabulary_size = len(self._vocabulary)
        self._pass_through_tables = recipe.tables_with(Role.PASS_THROUGH)
        self._term_tables = recipe.tables_with(Role.TERMS)
        self._escapes = JOSHUA_ESCAPES if recipe.tool == "joshua" else {}
        self._escape_table = str.maketrans(self._escapes)
        self.has_escapes = bool(self._escapes)
        # Only in a model from a moses.ini is a table's name also that of a group of features.
        is_from_moses_ini = overlay_table(recipe).owner in recipe.kbest.feature_groups
        self._has_factors = recipe.tool == "moses" and is_from_moses_ini
        self._guesser = None  # the pipeline of a model of raw text does the guessing itself
        if recipe.oov.stand_in_words and not recipe.raw.text_recipe:
            self._guesser = Guesser(recipe.oov.stand_in_words, recipe.oov.splits_compounds)

        self._lookup = Lookup(vocabulary=self._vocabulary)
        self._lookup_lock = threading.Lock()
        self._encoded_words: dict[str, _EncodedWord] = {}
        self._known_words: set[str] = set()  # seen in the input, and in no need of a guess
        self._spellings: dict[int, str] = {}

        self.split: Callable[[str], list[str]] = _composed_tokens  # a line into tokens
        self.join: Callable[[Sequence[str]], str] = " ".join  # output tokens into a line
        self.pipeline: Pipeline | None = None  # only for a model of raw text
        self._fold_case: Callable[[str], str] = str.lower
        # Both tokenisers are slow to import, and a model of tokenised text needs neither.
        if recipe.raw.text_recipe:
            from scfgjit.text.raw.pipeline import pipeline_of

            self.pipeline = pipeline = pipeline_of(recipe)
            self._fold_case = pipeline.source.caser.fold
            self.split = lambda line: list(
                itertools.chain(*pipeline.read([(line, None)]).positions)
            )
        elif recipe.raw.source_language:
            from scfgjit.text.raw.legacy import LegacyText

            self.split = LegacyText(recipe.raw.source_language).split
            if recipe.raw.target_language:
                self.join = LegacyText(recipe.raw.target_language).join
        elif recipe.input.lowercase:
            self.split = lambda line: _composed_tokens(line.lower())

    def glossary(self, entries: Mapping[str, str]) -> Glossary:
        """Index source phrases and their forced translations, split as this model's input is."""
        if self.pipeline:
            return self.pipeline.glossary(entries)
        return Glossary(entries, lambda text: self._glossary_keys(self.split(text)))

    def clear_caches(self) -> None:
        """Drop the cached words of the lines so far."""
        # The caches are replaced and not cleared, because other threads may be reading them.
        self._encoded_words = {}
        self._known_words = set()

    def _glossary_keys(self, words: list[str]) -> list[str]:
        """Return words in the spelling in which a line and a glossary are compared."""
        return list(map(moses_unescape, self.source_forms(words)))

    def read(
        self, line: str, markup: bool = True, glossary: Glossary | None = None
    ) -> tuple[list[str], MarkedLine]:
        """Return the positions of a line, with guesses for unknown words, and its markup."""
        positions, marked = self.read_without_guesses(line, markup, glossary)
        return self.with_guesses(positions), marked

    def read_without_guesses(
        self, line: str, markup: bool, glossary: Glossary | None
    ) -> tuple[list[str], MarkedLine]:
        """Return a line's words, with a `Term` for each forced translation, and its markup."""
        marked = read_markup(line, self._recipe) if markup else MarkedLine([(line, None)])
        positions: list[str] = []
        for text, forced in marked.parts:
            words = self.split(text)
            if forced is not None and words:
                words = [Term.of(words, forced)]
            elif glossary:
                words, hints = glossary.apply(words, self._glossary_keys(words))
                marked = marked._replace(warnings=(*marked.warnings, *hints))
            positions += words
        return positions, marked

    def with_guesses(self, words: list[str], overlay: Overlay | None = None) -> list[str]:
        """Replace unknown words by known ones that resemble them, if the model does that.

        A word with a capital is taken for a name, and is not replaced. Nor is a word that the
        overlay has.
        """
        if self._guesser is None:
            return words
        known_words = self._known_words
        unchecked = [
            word for word in words if word not in known_words and not isinstance(word, Term)
        ]
        if not unchecked:
            return words
        guesses = {}
        overlay_words = _word_numbers(overlay)
        for word, number in zip(unchecked, self.numbers(unchecked)):
            if number != NONE and len(known_words) < _MAX_CACHED_WORDS:
                known_words.add(word)
            is_unknown = number == NONE and word not in overlay_words
            if is_unknown and word.islower() and (parts := self._guesser.guess(word)):
                guesses[word] = Guess.for_parts(word, parts)
        runs = ([word] if isinstance(word, Term) else guesses.get(word, [word]) for word in words)
        return list(itertools.chain.from_iterable(runs))

    def numbers(self, forms: list[str], overlay: Overlay | None = None) -> list[int]:
        """Return the number of each word in the model or else in the overlay, or NONE."""
        # A marker such as `<s>` in the input is a word like any other, and no rule or LM knows it.
        with self._lookup_lock:
            numbers = [n if n > COPY else NONE for n in self._lookup.numbers_of(forms)]
        if overlay_words := _word_numbers(overlay):
            return list(map(overlay_words.get, forms, numbers))
        return numbers

    def _or_respelled(self, form: str, number: int, overlay: Overlay | None) -> int:
        """Return `number`. If it is NONE, look the word up with Moses' escapes added or removed.

        If that fails in a model from a moses.ini, look up the first factor, as `dog` of `dog|NN`.
        """
        if number != NONE or MOSES_ESCAPES.keys().isdisjoint(form):
            return number
        # NONE is negative, so the maximum is a word's number if either spelling has one.
        number = max(self.numbers([moses_escape(form), moses_unescape(form)], overlay))
        first_factor, bar, _ = form.partition("|")
        if number == NONE and self._has_factors and first_factor and bar:
            (number,) = self.numbers([first_factor], overlay)
        return number

    def _pass_through_table(self, word: str) -> int:
        """Return the table whose rules copy this word, or NONE. Each class of words has a table."""
        tables, word_classes = self._pass_through_tables, self._recipe.oov.table_chosen_by
        if self._recipe.oov.pass_through == "none":
            return NONE
        if word_classes == "length":  # cdec's classes, whose lengths grow by a factor of 1.6
            return tables[min(int(math.log(len(word), 1.6)), len(tables) - 1)]
        if word_classes == "shape":  # tables for 1-3, 4-6 and 7 or more characters, and names
            is_name = self.pipeline and word in self.pipeline.source.caser.name_spellings
            return tables[3 if is_name else (len(word) > 3) + (len(word) > 6)]
        if word_classes == "digit":
            has_digit = any(character.isdigit() for character in word)
            return tables[1 if has_digit else 0]
        return tables[0]

    def escaped(self, words: list[str]) -> list[str]:
        """Return words with the escapes that the model's rules use. Only Joshua's have any."""
        return [word.translate(self._escape_table) for word in words] if self._escapes else words

    def source_forms(self, words: list[str]) -> list[str]:
        """Return words as rules' source sides spell them: escaped, and case-folded if raw."""
        forms = self.escaped(words)
        return list(map(self._fold_case, forms)) if self._recipe.raw.source_language else forms

    def _look_up(self, words: list[str], overlay: Overlay | None = None) -> dict[str, _EncodedWord]:
        """Encode words without the cache."""
        forms = self.source_forms(words)
        suffix = self._recipe.oov.suffix
        if suffix or self._recipe.raw.source_language:
            # A copy differs from the form that rules match: it keeps its case, and gets the suffix.
            copy_forms = [form + suffix for form in self.escaped(words)]
            both = self.numbers(forms + copy_forms, overlay)
            numbers, copies = both[: len(words)], both[len(words) :]
        else:  # a word is copied as it is matched
            numbers = copies = self.numbers(forms, overlay)
        return {
            word: (self._or_respelled(form, number, overlay), copy, self._pass_through_table(word))
            for word, form, number, copy in zip(words, forms, numbers, copies)
        }

    def _with_overlay_words(
        self, words: Sequence[str], cached: dict[str, _EncodedWord], overlay: Overlay
    ) -> dict[str, _EncodedWord]:
        """Return the encodings of a sentence's words, corrected for the overlay's vocabulary.

        The cached encodings ignore overlays. The overlay may have a word that the model lacks, or
        that the model has only in another spelling.
        """
        encoded = {word: cached[word] for word in words}
        doubtful = [
            word for word, (number, copy, _) in encoded.items() if number != copy or number == NONE
        ]
        if doubtful:
            encoded.update(self._look_up(doubtful, overlay))
        return encoded

    def encode(self, words: Sequence[str], overlay: Overlay | None = None) -> EncodedSentence:
        """Return the positions of a sentence as the numbers that the search works with."""
        encoded = self._encoded_words
        if uncached := list(itertools.filterfalse(encoded.__contains__, words)):
            if len(encoded) > _MAX_CACHED_WORDS:
                encoded = self._encoded_words = {}
                uncached = list(words)
            encoded.update(self._look_up(uncached))
        vocabulary_size = self._vocabulary_size
        if overlay is not None and overlay.words.names:
            vocabulary_size = overlay.words.end
            encoded = self._with_overlay_words(words, encoded, overlay)
        # These three lists start with `<s>`, so `words[i]` is at position i + 1 in them.
        rows = zip(_BEGIN_MARKER, *map(encoded.__getitem__, words), _END_MARKER)
        numbers, copies, tables = map(list, rows)

        # Passing a guess through writes the input's word, which no LM knows.
        if self._recipe.oov.stand_in_words and Guess in map(type, words):
            words = list(words)
            for position, word in enumerate(words, 1):
                if isinstance(word, Guess):
                    words[position - 1] = word.original
                    copies[position] = NONE
                    tables[position] = self._pass_through_tables[-1]

        # Unknown copies get numbers past the vocabulary. Equal words need equal numbers, so that a
        # list of distinct translations can compare them.
        if NONE in copies:
            first_indices: dict[str, int] = {}
            for index, word in enumerate(words):
                if copies[index + 1] == NONE:
                    copies[index + 1] = vocabulary_size + first_indices.setdefault(word, index)

        # No rule matches a term. It passes through, as a number past those of the unknown copies.
        terms = {}
        if Term in map(type, words):
            for position, word in enumerate(words, 1):
                if isinstance(word, Term):
                    target = self.numbers(self.escaped(word.target), overlay)
                    terms[position] = [UNKNOWN if number == NONE else number for number in target]
                    numbers[position] = NONE
                    tables[position] = self._term_tables[0]
                    copies[position] = vocabulary_size + len(words) + position
        return EncodedSentence(numbers, copies, tables, terms, overlay=overlay)

    def spell(self, number: int, overlay: Overlay | None = None) -> str:
        """Return a word of the model or of the overlay, as it is printed."""
        if overlay is not None and number >= self._vocabulary_size:
            return self._unescaped(overlay.words.spell(number))
        if (spelling := self._spellings.get(number)) is None:
            spelling = self._spellings[number] = self._unescaped(self._vocabulary.spell(number))
        return spelling

    def _unescaped(self, word: str) -> str:
        for character, escape in self._escapes.items():
            word = word.replace(escape, character)
        return word

    def output(
        self, numbers: Sequence[int], positions: Sequence[str], overlay: Overlay | None = None
    ) -> list[str]:
        """Return the tokens that a derivation of `positions` writes, without sentence markers.

        Each of `numbers` is a word, or `~position` for a position that passed through.
        """
        recipe = self._recipe
        prefix, suffix = recipe.oov.printed_prefix, recipe.oov.suffix + recipe.oov.printed_suffix
        cached_spelling = self._spellings.get
        output = []
        for number in numbers:
            if number > END:
                output.append(cached_spelling(number) or self.spell(number, overlay))
            elif number < 0:
                position = positions[~number - 1]  # position 0 is `<s>`
                word = position.original if isinstance(position, Guess) else position
                output += word.target if isinstance(word, Term) else [prefix + word + suffix]
        return output
