"""Turns the search's output back into text: placeholders, spaces, capitals and structure.

This undoes `pipeline.py`. The word alignment says which input tokens each output token translates:

    input     Click <b>Save</b> 3 times.
    search    cliquez ⟦number⟧ fois sur enregistrer ￭.
    text      Cliquez 3 fois sur <b>Enregistrer</b>.

`⟦number⟧` is the class of a placeholder (a token that is copied), and the *joiner* `￭` means "no
space here". A *term* is a phrase with a forced translation, and a *piece* is a subword. An input
word is *raised* if it has a capital that it usually lacks, and SHOUTED if it is all capitals. A
sentence's *opening* encodes the case of its first word and whether it ends in a stop.
"""

from __future__ import annotations

import dataclasses
import itertools
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from scfgjit.text.memo import Memo
from scfgjit.text.raw import mending
from scfgjit.text.raw.accelerators import HIDDEN_MARK, Accelerator
from scfgjit.text.raw.casing import CAPITAL, FINISHED, SHOUTED, first_word, opening_of, raised_runs
from scfgjit.text.raw.joiners import is_dense, joiners_of, split_joiners
from scfgjit.text.raw.output_words import Word
from scfgjit.text.raw.pairing import SINGLE_QUOTES, is_quote
from scfgjit.text.raw.pipeline import CLASS_NAMES, Pipeline, SourceLine
from scfgjit.text.raw.sentences import is_finished
from scfgjit.text.raw.splitting import EMOJI, MARK, NUMBER, PIECE, PLACEHOLDERS, WORD, Token
from scfgjit.text.raw.tags import TagPair, TagPlacer, add_tags_at_borders

# One token of the search's output. A string is a target token of the model, and an int is the index
# of an input token that passed through. A term is the index of its first input token, followed by
# None for each further word of its translation.
OutputToken = str | int | None
# Returns the word alignment, as pairs of an input and an output index over the whole line.
FindLinks = Callable[[], Sequence[tuple[int, int]]]

# A letter of Chinese, Japanese, Korean, Thai or an Indic script, which no single key types.
_NOT_ON_A_KEY = re.compile("[\u0900-\u109f\u2e80-\ud7a3]")
_split_joiners = Memo(split_joiners).__getitem__


class WrittenText(NamedTuple):
    """A translation as text."""

    text: str
    spans: list[tuple[int, int]]  # the start and end of each output token, in characters


class _Writer:
    """Writes a translation of one line. A `span` here is a sentence's range of input tokens."""

    def __init__(self, pipeline: Pipeline, source: SourceLine, find_links: FindLinks) -> None:
        self._pipeline = pipeline
        self._recipe = pipeline.recipe
        self._target = pipeline.target
        self._line = source.line
        self._tokens = source.line.tokens
        self._terms = source.terms
        self._accelerator = source.accelerator
        self._inside_terms = {at for span, _ in source.terms.values() for at in span}
        self._source_joiners: dict[int, tuple[str, str]] | None = None  # made at the first need
        self._find_links: FindLinks | None = find_links  # None once the words have their links
        self._output_words: list[Word] = []

    def write(self, outputs: Sequence[Sequence[OutputToken]]) -> WrittenText:
        line = self._line
        sentences = list(map(self._words_for, outputs))
        self._output_words = list(itertools.chain(*sentences))
        if line.tag_pairs or any(line.cases):  # the case class USUAL is 0
            self._link_words()
        for sentence, span in zip(sentences, line.sentences):
            self._finish_sentence(sentence, span)
        leading_gap, final_gap = self._space_sentences(sentences)

        words = list(itertools.chain(*sentences))
        if self._accelerator:
            self._place_accelerator(words, self._accelerator)
        closings, openings = self._tags_at_borders(sentences, words)
        parts = [leading_gap]
        length = len(leading_gap)
        for word, closing, opening in zip(words, closings, openings):
            parts.append(closing + word.space + opening + word.text)
            length += len(parts[-1])
            word.end = length
        parts += [closings[-1], openings[-1], final_gap]
        spans = []
        end = 0
        for word in self._output_words:
            end = word.end or end  # A word that was dropped has no end of its own.
            spans.append((end - len(word.text), end))
        return WrittenText("".join(parts), spans)

    def _link_words(self) -> None:
        """Give each output word its `sources`. Most lines can do without, which saves time."""
        if self._find_links:
            for source, target in self._find_links():
                self._output_words[target].sources += (source,)
            self._find_links = None

    def _finish_sentence(self, words: list[Word], span: range) -> None:
        """Give a sentence's words their final text, and the spaces between them."""
        tokens, walls = self._tokens, self._line.walls
        is_beside_wall = span.start in walls or span.stop in walls
        if is_beside_wall and all(tokens[at].kind == MARK for at in span) and not self._terms:
            # Punctuation alone, such as the stop after `{% endif %}`, has nothing to translate.
            for word in words:
                word.text = ""
            words[:] = map(self._copy_input, span)
        self._fill_placeholders(words, span)
        mending.drop_stray_endings(words, tokens, self._recipe.target.clitics)
        if self._recipe.target_words:
            self._pipeline.stump_completer.complete(words)
        self._mend_brackets(words, span)
        # A term's later words have no text, but they have links.
        words[:] = [word for word in words if word.text or word.is_literal]
        self._set_spaces(words)
        if self._recipe.target.has_capitals:
            self._restore_case(words, span)

    def _mend_brackets(self, words: list[Word], span: range) -> None:
        sentence = self._line.sentence(span)
        positions = [
            at
            for at, token in enumerate(sentence)
            if token.text in mending.BRACKETS and span.start + at not in self._inside_terms
        ]
        if not mending.has_sound_brackets(words, [sentence[at].text for at in positions]):
            self._link_words()
            mending.replace_brackets(words, sentence, span.start, positions)

    def _words_for(self, sentence: Sequence[OutputToken]) -> list[Word]:
        return [
            Word(*_split_joiners(output)) if isinstance(output, str) else self._copy_input(output)
            for output in sentence
        ]

    def _copy_input(self, at: int | None) -> Word:
        """Return the word for an input token that passed through, or for the term it starts."""
        if at is None:  # a later word of a term, whose whole translation stands at the first
            return Word(is_literal=True)
        if at in self._terms:
            _, translation = self._terms[at]
            return Word(text=translation, is_literal=True)
        token = self._tokens[at]
        word = Word(text=token.text, copy_of=at, is_literal=True)
        if token.kind == PIECE:
            word.wants_before = ""
        elif token.kind == MARK:  # copied punctuation keeps the spacing that it had in the input
            if self._source_joiners is None:
                self._source_joiners = joiners_of(self._tokens, in_dense_text=False)
            left, right = self._source_joiners.get(at, ("", ""))
            # Only the joiners matter here, so the dot stands for any text.
            word.wants_before, _, word.wants_after = split_joiners(f"{left}.{right}")
        return word

    def _fill_placeholders(self, words: list[Word], span: range) -> None:
        """Replace the classes in a sentence, such as ⟦number⟧, by the input's placeholders.

        Each placeholder comes out exactly once, even if a rule without links would lose or double
        it: a class that is left over is dropped, and a placeholder that is left over is appended.
        """
        tokens = self._tokens
        placeholders = [at for at in span if tokens[at].kind in PLACEHOLDERS]
        class_words = [word for word in words if word.text in CLASS_NAMES and not word.is_literal]
        if not (placeholders or class_words):
            return
        self._link_words()
        copied = {word.copy_of for word in words}
        unused = dict.fromkeys(  # as an ordered set
            at for at in placeholders if at not in copied and at not in self._inside_terms
        )

        def fill(class_word: Word, at: int) -> None:
            class_word.text = self._tokens[at].text
            class_word.copy_of = at
            class_word.sources = (at,)
            class_word.is_literal = True
            del unused[at]

        for class_word in class_words:
            linked = [at for at in class_word.sources if at in unused]
            if linked:
                fill(class_word, linked[0])
        # The classes that no link has filled take the remaining placeholders in order.
        for class_word in class_words:
            if class_word.is_literal:
                continue
            if unused:
                fill(class_word, next(iter(unused)))
            else:
                class_word.text = ""
        for at in unused:
            text = self._tokens[at].text
            words.append(Word(text=text, sources=(at,), copy_of=at, is_literal=True))
        if len(placeholders) > 1:
            mending.restore_argument_order(words, tokens)

    def _set_spaces(self, words: list[Word]) -> None:
        """Decide the space before each word of a sentence but its first."""
        target_is_dense = self._recipe.target.is_unspaced
        for previous, word in itertools.pairwise([word for word in words if word.text]):
            if word.copy_of is not None and previous.copy_of == word.copy_of - 1:
                # Both are copies, and were neighbours in the input, so they keep its spacing.
                word.space = self._line.gap_before(word.copy_of)
            elif word.is_literal and self._must_stand_apart(previous, word):
                word.space = " "
            elif word.wants_before is not None:
                word.space = word.wants_before
            elif previous.wants_after is not None:
                word.space = previous.wants_after
            elif target_is_dense and (is_dense(previous.text[-1]) or is_dense(word.text)):
                word.space = ""
            else:
                word.space = " "

    def _must_stand_apart(self, left: Word, right: Word) -> bool:
        """Return whether `right`, a copy or a term, needs a space whatever the joiners say.

        It does if it had one in the input, and would now run into a word or another placeholder.
        """
        if self._recipe.target.is_unspaced or (
            right.wants_before is None and left.wants_after is None
        ):
            return False
        if right.copy_of is not None:
            token = self._tokens[right.copy_of]
            if token.kind in (MARK, PIECE) or (right.copy_of and not token.space_before):
                return False
            if token.kind == EMOJI:
                return True
        is_placeholder = left.copy_of is not None and self._tokens[left.copy_of].kind != MARK
        return left.text[-1].isalnum() or is_placeholder

    def _restore_case(self, words: list[Word], span: range) -> None:
        """Give a sentence its first capital, and the other capitals that its source had."""
        source = self._line.sentence(span)
        source_is_finished = is_finished(source)
        words = [word for word in words if word.text.strip()]
        tokens = [_CACHED_TOKENS[word.space, word.text] for word in words]
        # A fragment after syntax, such as a branch of a plural, keeps its small letter.
        is_fragment = span.start in self._line.walls and self._line.gap_before(span.start).strip()
        # The translation may be several sentences. The source's opening decides whether the first
        # gets a capital, and the others are treated as full sentences.
        for number, sentence in enumerate(self._target.sentence_finder.sentences(tokens)):
            opening = CAPITAL + FINISHED if number else opening_of(source, source_is_finished)
            first = first_word(tokens[sentence.start : sentence.stop])
            if is_fragment and opening % FINISHED != CAPITAL:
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
        if not word.is_literal:
            word.text = self._target.caser.capitalise(word.text)

    def _uppercase(self, pieces: list[Word]) -> None:
        for piece in pieces:
            if not piece.is_literal:
                piece.text = self._target.caser.upper(piece.text)

    def _space_sentences(self, sentences: list[list[Word]]) -> tuple[str, str]:
        """Put the input's white space and walls before the first word of each sentence.

        Return those before the line's first word, and those after its last. What stood before a
        sentence with an empty translation is carried on, so that no line or cell is lost.
        """
        line = self._line
        previous = None  # the last word so far
        leading_gap = ""
        carried: list[str] = []
        for sentence, span in zip(sentences, line.sentences):
            shown = [word for word in sentence if word.text]
            gap = line.gap_before(span.start) if span else ""
            is_exact = span.start in line.walls or not span.start
            if not shown:
                carried.append(gap if is_exact else "")
                continue
            if previous is None:
                leading_gap = "".join([*carried, gap if is_exact else ""])
            else:
                gap = gap if is_exact else self._space_between_sentences(gap, previous)
                sentence[0].space = "".join([*carried, gap])
            previous = shown[-1]
            carried = []
        return leading_gap, "".join([*carried, line.gap_before(len(self._tokens))])

    def _space_between_sentences(self, space: str, previous: Word) -> str:
        """Adapt the input's white space before a sentence to the target's script."""
        if self._recipe.target.is_unspaced and is_dense(previous.text[-1]):
            return "" if space == " " else space
        return space or " "

    def _place_accelerator(self, words: list[Word], accelerator: Accelerator) -> None:
        """Mark one letter of the translation: if possible the source's, at the start of a word."""
        for word in words:
            if word.copy_of is not None and HIDDEN_MARK in word.text:  # copied with its mark
                word.text = word.text.replace(HIDDEN_MARK, accelerator.mark)
                return
        letters = [
            (word, offset, letter)
            for word in words
            if word.copy_of is None or self._tokens[word.copy_of].kind not in PLACEHOLDERS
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

    def _in_target_style(self, pair: TagPair) -> TagPair:
        """Return a tree of pairs with the target's quotation marks in place of the source's."""
        pair = dataclasses.replace(pair, children=list(map(self._in_target_style, pair.children)))
        mark = (pair.opening or pair.closing).strip()
        styles = self._recipe.quote_styles
        if not styles or not is_quote(mark) or (pair.closing and not is_quote(pair.closing)):
            return pair
        if pair.first and self._tokens[pair.first - 1].text in ("=", "[") and pair.opening:
            return pair  # This is code, as in name="value".
        style = styles.get(mark) if pair.opening else None
        if style is None and mark not in SINGLE_QUOTES:
            style = styles.get("")
        if style and len(style) == 2:
            pair.opening, pair.closing = pair.opening and style[0], pair.closing and style[1]
        return pair

    def _tags_at_borders(
        self, sentences: list[list[Word]], words: list[Word]
    ) -> tuple[list[str], list[str]]:
        """Return the tags to write before the space at each border between words, and after it."""
        closings = [""] * (len(words) + 1)
        openings = [""] * (len(words) + 1)
        if self._line.tag_pairs:
            continues_word = [
                not word.text or _continues_word(previous, word)
                for previous, word in itertools.pairwise([Word(), *words])
            ]
            spans = [
                span for sentence, span in zip(sentences, self._line.sentences) for _ in sentence
            ]
            placer = TagPlacer(
                self._tokens, [word.sources for word in words], continues_word, spans
            )
            pairs = list(map(self._in_target_style, self._line.tag_pairs))
            add_tags_at_borders(placer.place(pairs), closings, openings)
        return closings, openings


def _as_token(space_and_text: tuple[str, str]) -> Token:
    """Classify an output word, just well enough to find sentences and their first words."""
    space, text = space_and_text
    if text[0].isdecimal() or (text[0] in "<{%#" and len(text) > 1):  # or another placeholder
        kind = NUMBER
    elif any(map(str.isalpha, text)):
        kind = WORD
    else:
        kind = MARK
    return Token(space, text, kind, space[:1])


_CACHED_TOKENS = Memo(_as_token)


def _continues_word(previous: Word, word: Word) -> bool:
    """Return whether `word` is a subword that goes on from `previous`, as in `mai ￭son`."""
    is_piece = word.wants_before == "" and word.text[:1].isalpha() and not word.space
    if not is_piece or previous.is_literal != word.is_literal:
        return False
    return any(map(str.isalpha, previous.text))


def _group_pieces(words: list[Word], tokens: list[Token]) -> list[list[Word]]:
    """Return the subwords of each whole word. Punctuation and numbers are left out."""
    whole_words: list[list[Word]] = []
    for word, token in zip(words, tokens):
        if whole_words and not word.space and _continues_word(whole_words[-1][-1], word):
            whole_words[-1].append(word)
        elif token.kind == WORD:
            whole_words.append([word])
    return whole_words


def _is_linked(pieces: list[Word], sources: set[int]) -> bool:
    """Return whether any piece of a word is aligned to any of these input tokens."""
    return not all(sources.isdisjoint(piece.sources) for piece in pieces)


def write_raw_text(
    pipeline: Pipeline,
    source: SourceLine,
    outputs: Sequence[Sequence[OutputToken]],
    find_links: FindLinks,
) -> WrittenText:
    """Return the text of a translation of `source`, from the output tokens of each sentence."""
    return _Writer(pipeline, source, find_links).write(outputs)
