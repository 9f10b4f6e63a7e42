"""Turns raw text into the tokens of a model, in the same way for training, tuning and decoding.

A *form* is a token as rules spell it. The pair `Open 3 files.` and `Öffne 3 Dateien.` has these:

    open   ⟦number⟧  files    .
    öffne  ⟦number⟧  Dateien  ￭.

- A source form is *folded*: lower-cased, with one spelling for all variants of a character.
- A target form is truecased, and records its spacing with joiners such as `￭` (`joiners.py`).
- A *placeholder* is a token that must not be translated, such as a number or a URL. Its form
  is its *class*, such as `⟦number⟧`, so that an unseen number can use the rules of all numbers.
- A *term* is a phrase whose translation is forced, by markup or by a glossary.
- A *mark* is punctuation or a symbol, and a *dense* run is text in a script without spaces.

`writing.py` turns target forms back into text. `learning.py` learns the `TextRecipe`, which is all
that the pipeline knows about the two languages.
"""

from __future__ import annotations

import bisect
import collections
import itertools
import re
from collections.abc import Container, Mapping, Sequence
from typing import NamedTuple

from scfgjit.core.recipe import Recipe, TextRecipe
from scfgjit.text.glossary import Glossary
from scfgjit.text.guesses import Guess, Guesser
from scfgjit.text.memo import Memo
from scfgjit.text.raw.accelerators import Accelerator, hide_accelerator
from scfgjit.text.raw.amounts import join_amounts
from scfgjit.text.raw.casing import RAISED, SHOUTED, first_word
from scfgjit.text.raw.joiners import is_dense, joiners_of
from scfgjit.text.raw.language import TOKEN_CACHE_SIZE, Language, Line
from scfgjit.text.raw.output.mending import StumpCompleter
from scfgjit.text.raw.pairing import without_quotes_of_terms
from scfgjit.text.raw.patterns import JOINED, SPACE
from scfgjit.text.raw.splitting import (
    CLITIC,
    DENSE,
    EMOJI,
    END,
    MARK,
    NUMBER,
    PIECE,
    PLACEHOLDERS,
    VERBATIM,
    WORD,
    Token,
    normalise,
    space_of,
    spans_of,
    split_token,
)
from scfgjit.text.terms import Term

_CLASS_OF_KIND = {NUMBER: "⟦number⟧", VERBATIM: "⟦verbatim⟧", EMOJI: "⟦emoji⟧"}
_CLASS_OF_ONE = "⟦1⟧"  # the number 1 has a class of its own, because it takes the singular
CLASS_NAMES = frozenset([_CLASS_OF_ONE, *_CLASS_OF_KIND.values()])
# In training, the form of a source placeholder that its target lacks. No input ever gets it.
_UNMATCHED = "⟦unmatched⟧"

# If the rules have only one of the two classes of numbers, it serves for the other.
_FALLBACK_CLASS = {_CLASS_OF_ONE: _CLASS_OF_KIND[NUMBER], _CLASS_OF_KIND[NUMBER]: _CLASS_OF_ONE}
# Writers differ on whether a space goes before these closing marks or after these opening ones, so
# the source's forms do not record it.
_CLOSERS = frozenset(",.;:!?)]}%")
_OPENERS = frozenset("([{¿¡")
_NUMBERED_ARGUMENT = re.compile(r"%([0-9]{1,4})\$")

# The runs of a line's text, each with the translation that markup forces on it, or None.
MarkedParts = Sequence[tuple[str, str | None]]
# The start and end of a term in its line, in characters, and its translation.
_TermSpan = tuple[int, int, str]


class SourceLine(NamedTuple):
    """A line that is ready to be translated. Alignments count the tokens of `line`."""

    line: Line
    # The search's input for each sentence: a form for each token, but one `Term` for all the tokens
    # of a phrase whose translation is forced.
    positions: list[list[str]]
    # By the index of its first token, each term's range of tokens and its translation as given.
    terms: dict[int, tuple[range, str]]
    accelerator: Accelerator | None = None  # if the line is the label of a menu's item
    approved: str | None = None  # the translation of the whole line, if the memory has one


class _GuessedText(str):
    """The text of an OOV token, which carries the known word that the search sees in its place."""

    guess: Guess

    @staticmethod
    def of(text: str, known_word: str) -> _GuessedText:
        guessed = _GuessedText(text)
        guessed.guess = Guess.of(known_word, text, is_last=True)
        return guessed


class Encoded(NamedTuple):
    """A sentence pair as forms, for training."""

    source: list[str]
    target: list[str]
    # The source and the target index of each placeholder. The aligner must link these two.
    placeholder_links: list[tuple[int, int]]
    target_starts: list[int]  # with `with_starts`: where each target form starts in its line


def is_sign(form: str) -> bool:
    """Return whether a form is punctuation or a class, as in `TextRecipe.source_punctuation`."""
    return not any(map(str.isalnum, form)) or form in CLASS_NAMES


def _class_of(token: Token) -> str:
    return _CLASS_OF_ONE if token.text == "1" else _CLASS_OF_KIND[token.kind]


def placeholder_key(placeholder: Token) -> object:
    """Return a placeholder's text; or just the digits of a number, so that 1,000 matches 1.000."""
    if placeholder.kind != NUMBER:
        return placeholder.text
    return "".join(str(int(digit)) for digit in placeholder.text if digit.isdecimal())


def _loose_key(placeholder: Token) -> object:
    """Return a placeholder's first character if that is a symbol, or else a unique key."""
    first = placeholder.text[0]
    return object() if first.isalnum() else first


def _numbered_partners(source: Sequence[Token], target: Sequence[Token]) -> dict[int, int]:
    """Pair the source's n-th argument such as `%s` with the target's `%n$s`, by their indices."""
    numbered = {
        int(number[1]): at
        for at, token in enumerate(target)
        if token.kind == VERBATIM and (number := _NUMBERED_ARGUMENT.match(token.text))
    }
    if not numbered:
        return {}
    arguments = [
        at
        for at, token in enumerate(source)
        if token.kind == VERBATIM and token.text[0] == "%" != token.text[-1]
    ]
    if any(_NUMBERED_ARGUMENT.match(source[at].text) for at in arguments):
        return {}
    return {at: numbered[number] for number, at in enumerate(arguments, 1) if number in numbered}


def _match_placeholders(source: Sequence[Token], target: Sequence[Token]) -> list[tuple[int, int]]:
    """Pair the placeholders of a sentence pair, and return (source index, target index) for each.

    Equal ones are paired first, in order. Of the rest, those are paired that start with the same
    sign, such as two spans of code in backticks whose insides were translated.
    """
    sources_left = [at for at, token in enumerate(source) if token.kind in PLACEHOLDERS]
    targets_left = [at for at, token in enumerate(target) if token.kind in PLACEHOLDERS]
    partner_of = _numbered_partners(source, target) if sources_left else {}
    for key_of in (placeholder_key, _loose_key):
        if partner_of:
            matched_targets = set(partner_of.values())
            sources_left = [at for at in sources_left if at not in partner_of]
            targets_left = [at for at in targets_left if at not in matched_targets]
        if not (sources_left and targets_left):
            break
        targets_by_key = collections.defaultdict(list)
        for at in reversed(targets_left):  # so that `pop` gives the first
            targets_by_key[target[at].kind, key_of(target[at])].append(at)
        for at in sources_left:
            if partners := targets_by_key.get((source[at].kind, key_of(source[at]))):
                partner_of[at] = partners.pop()
    return sorted(partner_of.items())


def _drop_unmatched_placeholders(
    target: Sequence[Token], matched: set[int]
) -> tuple[list[Token], dict[int, int]]:
    """Return a target without its unmatched placeholders, and the new index of each kept token.

    Numbers and identifiers such as `F9` are not dropped, but become ordinary words.
    """
    kept: list[Token] = []
    new_index = {}
    dropped_space = ""  # the space before the tokens that have just been dropped
    for at, token in enumerate(target):
        if token.kind in PLACEHOLDERS and at not in matched:
            if token.kind != NUMBER and not token.text.isalnum():
                dropped_space = dropped_space or token.space_before
                continue
            token = token._replace(kind=WORD)
        if dropped_space and not token.space_before and token.kind != MARK:
            token = token._replace(space_before=dropped_space)
        dropped_space = ""
        new_index[at] = len(kept)
        kept.append(token)
    return kept, new_index


def _cut_at_borders(token: Token, span: tuple[int, int], borders: list[int]) -> list[Token]:
    """Cut a dense run at the sorted `borders` inside its `span`. Both are offsets in the line."""
    start, end = span
    inner = borders[bisect.bisect(borders, start) : bisect.bisect_left(borders, end)]
    cuts = [0, *(border - start for border in inner), end - start]
    return split_token(
        token, [token.text[low:high] for low, high in itertools.pairwise(cuts)], DENSE
    )


class Pipeline:
    """Encodes the raw text of one language pair. Threads can share one.

    `languages` has the codes of the source and the target. With a `guesser`, `read` replaces OOV
    words by known ones.
    """

    def __init__(
        self, languages: Sequence[str], recipe: TextRecipe, guesser: Guesser | None = None
    ) -> None:
        self.recipe = recipe
        lifts_quotes = recipe.quote_styles is not None
        self.source = Language(languages[0], recipe.source, lifts_quotes)
        self.target = Language(languages[1], recipe.target, lifts_quotes)
        self.stump_completer = StumpCompleter(recipe.target_words, self.target.caser.fold)
        self._guesser = guesser
        self._known_signs = frozenset(recipe.source_punctuation)
        self._cached_cut = Memo(self._cut, TOKEN_CACHE_SIZE).__getitem__

    # Forms

    def _sign_form(self, left: str, sign: str, right: str) -> str:
        """Return the form of a source mark or class, with the joiners `left` and `right`.

        If the rules lack that form but have the sign with other joiners, return that form instead,
        which is better than an OOV. Failing that, `⟦1⟧` and `⟦number⟧` stand in for each other.
        """
        exact = left + sign + right
        respaced = (sign, JOINED + sign, sign + JOINED, JOINED + sign + JOINED)
        for form in (exact, *respaced, _FALLBACK_CLASS.get(sign, sign)):
            if form in self._known_signs:
                return form
        return exact

    def _source_forms(self, tokens: Sequence[Token]) -> list[str]:
        """Return the forms of source tokens. Words are not folded yet, as a copy needs its case."""
        forms = [token.text for token in tokens]
        joiners = None  # made at the first mark
        for at, token in enumerate(tokens):
            kind = token.kind
            if kind == WORD:
                if type(token.text) is _GuessedText:
                    forms[at] = token.text.guess
            elif kind == PIECE:
                forms[at] = JOINED + token.text
            elif kind == MARK:
                if joiners is None:
                    joiners = joiners_of(tokens, self.recipe.source.is_unspaced)
                sign = self.source.caser.fold(token.text)
                left, right = joiners.get(at, ("", ""))
                # Source forms use `￭` for no-break spaces too. A closing mark keeps its left
                # joiner, and an opening mark its right one, only if it is joined on both sides, as
                # in `a,b`.
                left = JOINED if left and (right or sign not in _CLOSERS) else ""
                right = JOINED if right and (left or sign not in _OPENERS) else ""
                forms[at] = self._sign_form(left, sign, right)
            elif kind in PLACEHOLDERS:
                forms[at] = self._sign_form("", _class_of(token), "")
        return forms

    def _target_forms(self, tokens: Sequence[Token]) -> list[str]:
        forms = [
            _class_of(token) if token.kind in PLACEHOLDERS else normalise(token.text)
            for token in tokens
        ]
        for at, (left, right) in joiners_of(tokens, self.recipe.target.is_unspaced).items():
            forms[at] = left + forms[at] + right
        return forms

    def _with_space_tokens(self, tokens: list[Token]) -> list[Token]:
        """If the target is written without spaces, add a `␣` for each space beside its script."""
        if not self.recipe.target.is_unspaced:
            return tokens
        spaced = tokens[:1]
        for previous, token in itertools.pairwise(tokens):
            if token.space_before and (is_dense(previous.text) or is_dense(token.text)):
                spaced.append(Token(" ", SPACE, DENSE, " "))
            spaced.append(token)
        return spaced

    def _truecase_target(self, line: Line, source_cases: Sequence[int]) -> list[Token]:
        """Return a target's tokens without the capitals that `writing.py` will put back.

        Those are the first capital of each sentence; words in all capitals (SHOUTED), if the source
        has any; and unusual initial capitals (RAISED), if the source has any and the model
        transfers them.
        """
        tokens = list(line.tokens)
        restorable = []
        if SHOUTED in source_cases:
            restorable.append(SHOUTED)
        if self.recipe.capital_transfer and RAISED in source_cases:
            restorable.append(RAISED)
        indices = []
        if restorable:
            indices = [at for at, case in enumerate(line.cases) if case in restorable]
        for span in line.sentences:
            first = first_word(line.sentence(span))
            if first is not None:
                at = span.start + first
                if line.cases[at] != SHOUTED and not tokens[at].text[1:].isupper():
                    indices.append(at)
        for at in indices:
            if tokens[at].kind in (WORD, CLITIC):
                truecased = self.target.caser.truecase(normalise(tokens[at].text))
                tokens[at] = tokens[at]._replace(text=truecased)
        return tokens

    def _cut_target(self, truecased: list[Token]) -> list[Token]:
        """Cut a target line's tokens further, so that there is a token for each form."""
        return self._with_space_tokens(self.target.split_into_subwords(truecased))

    # Text to train or tune on

    def encode_target(self, text: str) -> list[str]:
        """Return the forms of a target line on its own, such as a reference or text for the LM."""
        truecased = self._truecase_target(self.target.read(text), source_cases=())
        return self._target_forms(self._cut_target(truecased))

    def typed_target(
        self, line: Line, source_cases: Sequence[int], first: int
    ) -> tuple[list[Token], list[str]]:
        """Return the pieces and the forms of a target line's tokens from number `first` on."""
        tokens = self._cut_target(self._truecase_target(line, source_cases)[first:])
        return tokens, self._target_forms(tokens)

    def _target_starts(self, line: Line, truecased: list[Token], tokens: list[Token]) -> list[int]:
        """Return where in the line each of `tokens` starts, which were cut from `truecased`."""
        starts = []
        for token, (start, end) in zip(truecased, spans_of(line.tokens)):
            for piece in self.target.split_into_subwords([token]):
                starts.append(min(start, end - 1))  # truecasing can make a word longer
                start += len(piece.text)
        for at, token in enumerate(tokens):
            if token.text == SPACE and len(starts) < len(tokens):  # it goes with the token after it
                starts.insert(at, starts[min(at, len(starts) - 1)])
        return starts

    def encode_pair(self, source_text: str, target_text: str, with_starts: bool = False) -> Encoded:
        """Return the forms of a sentence pair.

        Only a placeholder that is on both sides becomes a class. Otherwise rules would learn to
        drop or invent placeholders.
        """
        source_line = self.source.read(source_text)
        source = self.source.split_into_subwords(source_line.tokens)
        target_line = self.target.read(target_text)
        truecased = self._truecase_target(target_line, source_line.cases)
        target = self._cut_target(truecased)
        starts = self._target_starts(target_line, truecased, target) if with_starts else []
        links = _match_placeholders(source, target)

        source_forms = self._source_forms(source)
        matched_sources = {source_at for source_at, _ in links}
        for at, token in enumerate(source):
            if token.kind in PLACEHOLDERS and at not in matched_sources:
                source_forms[at] = token.text if token.kind == NUMBER else _UNMATCHED
        matched_targets = {target_at for _, target_at in links}
        target, new_index = _drop_unmatched_placeholders(target, matched_targets)
        return Encoded(
            list(map(self.source.caser.fold, source_forms)),
            self._target_forms(target),
            [(source_at, new_index[target_at]) for source_at, target_at in links],
            [starts[at] for at in new_index] if with_starts else [],
        )

    # Glossaries

    def _glossary_units(self, tokens: Sequence[Token]) -> list[Token]:
        """Return the units that terms are made of: tokens, or the characters of a dense run."""
        if not self.recipe.source.is_unspaced:
            return list(tokens)
        units = []
        for token in tokens:
            units += split_token(token, token.text, DENSE) if token.kind == DENSE else [token]
        return units

    def _glossary_keys(self, units: Sequence[Token]) -> list[str]:
        return [self.source.caser.fold(unit.text) for unit in units if unit.kind != END]

    def glossary(self, entries: Mapping[str, str]) -> Glossary:
        """Index source phrases and their forced translations for `read`. Case will not matter."""

        def keys_of(phrase: str) -> list[str]:
            tokens = self._tokenise_parts([(phrase, None)], glossary=None)
            words = self.source.analyse(phrase, list(tokens)).tokens
            return self._glossary_keys(self._glossary_units(words or tokens))

        return Glossary(entries, keys_of)

    # Lines to translate

    def read(
        self, parts: MarkedParts, glossary: Glossary | None = None, learned: Container[str] = ()
    ) -> SourceLine:
        """Prepare a line for the search. Without markup, `parts` is just `[(text, None)]`.

        `learned` has folded words that the model has learned since training. They need no guess.
        """
        text = "".join([text for text, _ in parts])
        accelerator = None
        if len(parts) == 1:
            text, accelerator = hide_accelerator(text, lambda word: self._knows(word, learned))
            parts = [(text, parts[0][1])]
        line = self.source.analyse(text, self._tokenise_parts(parts, glossary))
        term_spans = self._find_terms(line, parts, glossary)
        runs = list(map(self._cached_cut, line.tokens))
        if learned and self._guesser:
            for at, token in enumerate(line.tokens):
                if runs[at][0] is not token and self.source.caser.fold(token.text) in learned:
                    runs[at] = [token]
        if term_spans:  # no subword may cross the border of a term
            borders = sorted({border for start, end, _ in term_spans for border in (start, end)})
            for at, (token, span) in enumerate(zip(line.tokens, spans_of(line.tokens))):
                if token.kind == DENSE and len(run := _cut_at_borders(token, span, borders)) > 1:
                    runs[at] = self.source.split_into_subwords(run)
        source = self._build_source(line.subdivide(runs), term_spans)
        return source._replace(accelerator=accelerator) if accelerator else source

    def with_translations(self, source: SourceLine, forced: Mapping[range, str]) -> SourceLine:
        """Return a line in which whole sentences, given as ranges of tokens, are terms."""
        covered = {at for span in forced for at in span}
        terms = [term for first, term in source.terms.items() if first not in covered]
        spans = spans_of(source.line.tokens)
        term_spans = [
            (spans[span.start][0], spans[span.stop - 1][1], translation)
            for span, translation in [*terms, *forced.items()]
            if span
        ]
        rebuilt = self._build_source(source.line, sorted(term_spans))
        return rebuilt._replace(accelerator=source.accelerator)

    def _knows(self, word: str, learned: Container[str]) -> bool:
        """Return whether a word is in the source vocabulary, as far as the recipe lists that."""
        folded = self.source.caser.fold(word)
        if folded in learned:
            return True
        return self._guesser.knows(folded) if self._guesser else self.source.has_word(folded)

    def _cut(self, token: Token) -> list[Token]:
        """Return the tokens that the search gets for one token: its subwords, or guesses for it."""
        if self._guesser:
            return self._guess_if_unknown(token, self._guesser)
        return self.source.split_into_subwords([token])

    def _tokenise_parts(self, parts: MarkedParts, glossary: Glossary | None) -> list[Token]:
        """Tokenise each part on its own, so that no token crosses the border of a term."""

        def is_term(word: str) -> bool:
            return bool(glossary and glossary.find([self.source.caser.fold(word)]))

        tokens: list[Token] = []
        for text, _ in parts:
            part_tokens = join_amounts(text, self.source.splitter.split(text), is_term)
            if part_tokens and tokens and tokens[-1].kind == END:
                skipped = tokens.pop().skipped_text + part_tokens[0].skipped_text
                part_tokens[0] = part_tokens[0]._replace(
                    skipped_text=skipped, space_before=space_of(skipped)
                )
            tokens += part_tokens
        return tokens

    def _find_terms(
        self, line: Line, parts: MarkedParts, glossary: Glossary | None
    ) -> list[_TermSpan]:
        """Return the terms of the markup and the glossary, in order. Markup wins an overlap."""
        part_ends = itertools.accumulate(len(text) for text, _ in parts)
        from_markup = [
            (end - len(text), end, translation)
            for (text, translation), end in zip(parts, part_ends)
            if translation is not None
        ]
        if glossary is None:
            return from_markup
        units = self._glossary_units(line.tokens)
        spans = spans_of(units)
        keys = self._glossary_keys(units)
        for start, end, _ in from_markup:
            for at in range(bisect.bisect(spans, (start, 0)), bisect.bisect(spans, (end, 0))):
                keys[at] = ""  # no entry of the glossary matches this
        token_spans = spans_of(line.tokens)
        walls = sorted(token_spans[at][0] for at in line.walls if at < len(token_spans))
        from_glossary = [  # No term may cross a wall.
            (spans[first_unit][0], spans[end_unit - 1][1], translation)
            for first_unit, end_unit, translation in glossary.find(keys)
            if bisect.bisect(walls, spans[first_unit][0])
            == bisect.bisect(walls, spans[end_unit - 1][0])
        ]
        return sorted(from_markup + from_glossary)

    def _guess_if_unknown(self, token: Token, guesser: Guesser) -> list[Token]:
        """Return a token for each known word that is guessed for an OOV word, or else the token.

        The new tokens still spell the input. A word with a capital may be a name, so it is left
        alone, unless the language capitalises its nouns.
        """
        text = token.text
        folded = self.source.caser.fold(text)
        # The guesser's offsets fit the text only if folding has kept its length.
        if token.kind != WORD or guesser.knows(folded) or len(folded) != len(text):
            return [token]
        if not text.islower() and not self.recipe.source.capitalises_nouns:
            return [token]
        parts = guesser.guess(folded)
        if not parts:
            return [token]
        texts = [_GuessedText.of(guess.original, guess) for guess in Guess.for_parts(text, parts)]
        return split_token(token, texts, WORD)

    def _build_source(self, line: Line, term_spans: list[_TermSpan]) -> SourceLine:
        """Make the search's input for each sentence, with one position for each term."""
        forms = self._source_forms(line.tokens)
        terms = {}
        token_starts = [start for start, _ in spans_of(line.tokens)] if term_spans else []
        for start, stop, translation in term_spans:
            first = bisect.bisect_left(token_starts, start)
            end = bisect.bisect_left(token_starts, stop)
            if first < end:
                terms[first] = range(first, end), translation
        if not terms:
            return SourceLine(
                line, [forms[span.start : span.stop] for span in line.sentences], terms
            )

        for span, translation in terms.values():
            # The LM scores the translation's forms, but it is written out just as it was given.
            target_tokens = self.target.split_into_subwords(self.target.read(translation).tokens)
            target_forms = self._target_forms(self._with_space_tokens(target_tokens))
            source_words = [token.text for token in line.sentence(span)]
            forms[span.start] = Term.of(source_words, " ".join(target_forms))
        # A term's first token stands for all of them, and no sentence may start inside a term.
        absorbed = {at for span, _ in terms.values() for at in span[1:]}
        starts = [span.start for span in line.sentences if span.start not in absorbed]
        sentences = list(map(range, starts, [*starts[1:], len(forms)]))
        positions = [[forms[at] for at in span if at not in absorbed] for span in sentences]
        pairs = without_quotes_of_terms(line.tag_pairs, terms.values())
        return SourceLine(line._replace(sentences=sentences, tag_pairs=pairs), positions, terms)


_last_pipeline: Pipeline | None = None


def pipeline_of(recipe: Recipe) -> Pipeline:
    """Return the pipeline of a model that was trained on raw text.

    The last pipeline is reused, because tuning opens a model again and again, and a pipeline takes
    time to build and to fill its caches.
    """
    global _last_pipeline
    assert recipe.raw.text_recipe
    pipeline = _last_pipeline
    if pipeline is None or pipeline.recipe is not recipe.raw.text_recipe:
        guesser = (
            Guesser(recipe.oov.stand_in_words, recipe.oov.splits_compounds)
            if recipe.oov.stand_in_words
            else None
        )
        languages = [recipe.raw.source_language or "", recipe.raw.target_language or ""]
        pipeline = _last_pipeline = Pipeline(languages, recipe.raw.text_recipe, guesser)
    return pipeline
