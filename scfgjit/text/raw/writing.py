"""Turns the search's output back into text: placeholders, spaces, capitals and tags, in that order.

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

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from scfgjit.text.memo import Memo
from scfgjit.text.raw.casing import CAPITAL, FINISHED, SHOUTED, first_word, opening_of, raised_runs
from scfgjit.text.raw.joiners import is_dense, joiners_of, split_joiners
from scfgjit.text.raw.pipeline import CLASS_NAMES, Pipeline, SourceLine
from scfgjit.text.raw.sentences import is_finished
from scfgjit.text.raw.splitting import MARK, NUMBER, PIECE, PLACEHOLDERS, WORD, Token
from scfgjit.text.raw.tags import TagPlacer, add_tags_at_borders, without_tags

# One token of the search's output. A string is a target token of the model, and an int is the index
# of an input token that passed through. A term is the index of its first input token, followed by
# None for each further word of its translation.
OutputToken = str | int | None


_split_joiners = Memo(split_joiners).__getitem__


class WrittenText(NamedTuple):
    """A translation as text."""

    text: str
    spans: list[tuple[int, int]]  # the start and end of each output token, in characters


@dataclass(slots=True)
class _Word:
    """An output token while it is being written. One with an empty text is left out."""

    # The two "wants" are the spaces that its joiners ask for, or None on a side without a joiner.
    wants_before: str | None = None
    text: str = ""
    wants_after: str | None = None
    sources: tuple[int, ...] = ()  # the input tokens that are aligned to it
    copy_of: int | None = None  # the input token that it copies
    is_literal: bool = False  # it is a copy or a term, so its text must not change
    space: str = ""  # what is finally written before it
    end: int = 0  # where it ends in the finished text


def needs_links(source: SourceLine) -> bool:
    """Return whether a line has tags, capitals or placeholders that only an alignment can place."""
    line = source.line
    has_unusual_case = any(line.cases)  # the case class USUAL is 0
    if line.tag_pairs or has_unusual_case:
        return True
    return any(token.kind in PLACEHOLDERS for token in line.tokens)


class _Writer:
    """Writes a translation of one line. A `span` here is a sentence's range of input tokens."""

    def __init__(self, pipeline: Pipeline, source: SourceLine) -> None:
        self._recipe = pipeline.recipe
        self._target = pipeline.target
        self._line = source.line
        self._tokens = source.line.tokens
        self._terms = source.terms
        self._inside_terms = {at for span, _ in source.terms.values() for at in span}
        self._source_joiners: dict[int, tuple[str, str]] | None = None  # made at the first need

    def write(
        self, outputs: Sequence[Sequence[OutputToken]], links: Sequence[tuple[int, int]]
    ) -> WrittenText:
        sentences = list(map(self._words_for, outputs))
        output_words = list(itertools.chain(*sentences))
        for source, target in links:
            output_words[target].sources += (source,)
        for sentence, span in zip(sentences, self._line.sentences):
            self._fill_placeholders(sentence, span)
            self._set_spaces(sentence)
            if self._recipe.target.has_capitals:
                self._restore_case(sentence, span)
        final_breaks = self._space_sentences(sentences)

        # These are the output words, and any placeholders that had to be appended.
        words = list(itertools.chain(*sentences))
        closings, openings = self._tags_at_borders(words)
        parts = [_white_space(self._tokens[0].skipped_text) if self._tokens else ""]
        length = len(parts[0])
        for word, closing, opening in zip(words, closings, openings):
            parts.append(closing + word.space + opening + word.text)
            length += len(parts[-1])
            word.end = length
        parts += [closings[-1], openings[-1], final_breaks, _white_space(self._line.tail)]
        spans = [(word.end - len(word.text), word.end) for word in output_words]
        return WrittenText("".join(parts), spans)

    def _words_for(self, sentence: Sequence[OutputToken]) -> list[_Word]:
        return [
            _Word(*_split_joiners(output)) if isinstance(output, str) else self._copy_input(output)
            for output in sentence
        ]

    def _copy_input(self, at: int | None) -> _Word:
        """Return the word for an input token that passed through, or for the term it starts."""
        if at is None:  # a later word of a term, whose whole translation stands at the first
            return _Word(is_literal=True)
        if at in self._terms:
            _, translation = self._terms[at]
            return _Word(text=translation, is_literal=True)
        token = self._tokens[at]
        word = _Word(text=token.text, copy_of=at, is_literal=True)
        if token.kind == PIECE:
            word.wants_before = ""
        elif token.kind == MARK:  # copied punctuation keeps the spacing that it had in the input
            self._source_joiners = self._source_joiners or joiners_of(
                self._tokens, in_dense_text=False
            )
            left, right = self._source_joiners.get(at, ("", ""))
            # Only the joiners matter here, so the dot stands for any text.
            word.wants_before, _, word.wants_after = split_joiners(f"{left}.{right}")
        return word

    def _fill_placeholders(self, words: list[_Word], span: range) -> None:
        """Replace the classes in a sentence, such as ⟦number⟧, by the input's placeholders.

        Each placeholder comes out exactly once, even if a rule without links would lose or double
        it: a class that is left over is dropped, and a placeholder that is left over is appended.
        """
        tokens = self._tokens
        placeholders = [at for at in span if tokens[at].kind in PLACEHOLDERS]
        class_words = [word for word in words if word.text in CLASS_NAMES and not word.is_literal]
        if not (placeholders or class_words):
            return
        used = self._inside_terms | {word.copy_of for word in words}
        unused = dict.fromkeys(at for at in placeholders if at not in used)  # as an ordered set

        def fill(class_word: _Word, at: int) -> None:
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
            words.append(_Word(text=text, sources=(at,), copy_of=at, is_literal=True))

    def _set_spaces(self, words: list[_Word]) -> None:
        """Decide the space before each word of a sentence but its first."""
        target_is_dense = self._recipe.target.is_unspaced
        for previous, word in itertools.pairwise([word for word in words if word.text]):
            if word.copy_of is not None and previous.copy_of == word.copy_of - 1:
                # Both are copies, and were neighbours in the input, so they keep its spacing.
                word.space = without_tags(self._tokens[word.copy_of].skipped_text)
            elif word.wants_before is not None:
                word.space = word.wants_before
            elif previous.wants_after is not None:
                word.space = previous.wants_after
            elif target_is_dense and (is_dense(previous.text[-1]) or is_dense(word.text)):
                word.space = ""
            else:
                word.space = " "

    def _restore_case(self, words: list[_Word], span: range) -> None:
        """Give a sentence its first capital, and the other capitals that its source had."""
        source = self._line.sentence(span)
        source_is_finished = is_finished(source)
        words = [word for word in words if word.text.strip()]
        tokens = [_CACHED_TOKENS[word.space, word.text] for word in words]
        # The translation may be several sentences. The source's opening decides whether the first
        # gets a capital, and the others are treated as full sentences.
        for number, sentence in enumerate(self._target.sentence_finder.sentences(tokens)):
            opening = CAPITAL + FINISHED if number else opening_of(source, source_is_finished)
            first = first_word(tokens[sentence.start : sentence.stop])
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

    def _capitalise_translation_of(self, sources: set[int], whole_words: list[list[_Word]]) -> None:
        """Capitalise the first word that is linked to `sources`, passing over "de" and the like."""
        linked = [pieces[0] for pieces in whole_words if _is_linked(pieces, sources)]
        if linked:
            self._capitalise(next((word for word in linked if len(word.text) > 2), linked[0]))

    def _capitalise(self, word: _Word) -> None:
        if not word.is_literal:
            word.text = self._target.caser.capitalise(word.text)

    def _uppercase(self, pieces: list[_Word]) -> None:
        for piece in pieces:
            if not piece.is_literal:
                piece.text = self._target.caser.upper(piece.text)

    def _space_sentences(self, sentences: list[list[_Word]]) -> str:
        """Put the input's white space before the first word of each sentence but the first.

        The line breaks before a sentence with an empty translation are carried on to the next one,
        so that no line is lost. Return the line breaks that are left over at the end.
        """
        previous = None  # the last word so far
        carried_breaks = ""
        for sentence, span in zip(sentences, self._line.sentences):
            shown = [word for word in sentence if word.text]
            if shown and previous:
                shown[0].space = carried_breaks + self._space_before_sentence(span, previous)
            elif span.start:
                carried_breaks += "\n" * self._tokens[span.start].skipped_text.count("\n")
            if shown:
                previous = shown[-1]
                carried_breaks = ""
        return carried_breaks

    def _space_before_sentence(self, span: range, previous: _Word) -> str:
        """Return the input's white space before a sentence, adapted to the target's script."""
        space = _white_space(self._tokens[span.start].skipped_text)
        if self._recipe.target.is_unspaced and is_dense(previous.text[-1]):
            return "" if space == " " else space
        return space or " "

    def _tags_at_borders(self, words: list[_Word]) -> tuple[list[str], list[str]]:
        """Return the tags to write before the space at each border between words, and after it."""
        closings = [""] * (len(words) + 1)
        openings = [""] * (len(words) + 1)
        if self._line.tag_pairs:
            continues_word = [
                not word.text or _continues_word(previous, word)
                for previous, word in itertools.pairwise([_Word(), *words])
            ]
            placer = TagPlacer(self._tokens, [word.sources for word in words], continues_word)
            add_tags_at_borders(placer.place(self._line.tag_pairs), closings, openings)
        return closings, openings


def _white_space(skipped: str) -> str:
    """Keep only the white space of skipped text. Its direction marks may not suit the target."""
    return skipped and "".join(filter(str.isspace, without_tags(skipped)))


def _as_token(space_and_text: tuple[str, str]) -> Token:
    """Classify an output word, just well enough to find sentences and their first words."""
    space, text = space_and_text
    if text[0].isdecimal():
        kind = NUMBER
    elif any(map(str.isalpha, text)):
        kind = WORD
    else:
        kind = MARK
    return Token(space, text, kind, space[:1])


_CACHED_TOKENS = Memo(_as_token)


def _continues_word(previous: _Word, word: _Word) -> bool:
    """Return whether `word` is a subword that goes on from `previous`, as in `mai ￭son`."""
    is_piece = word.wants_before == "" and word.text[:1].isalpha() and not word.space
    if not is_piece or previous.is_literal != word.is_literal:
        return False
    return any(map(str.isalpha, previous.text))


def _group_pieces(words: list[_Word], tokens: list[Token]) -> list[list[_Word]]:
    """Return the subwords of each whole word. Punctuation and numbers are left out."""
    whole_words: list[list[_Word]] = []
    for word, token in zip(words, tokens):
        if whole_words and not word.space and _continues_word(whole_words[-1][-1], word):
            whole_words[-1].append(word)
        elif token.kind == WORD:
            whole_words.append([word])
    return whole_words


def _is_linked(pieces: list[_Word], sources: set[int]) -> bool:
    """Return whether any piece of a word is aligned to any of these input tokens."""
    return not all(sources.isdisjoint(piece.sources) for piece in pieces)


def write_raw_text(
    pipeline: Pipeline,
    source: SourceLine,
    outputs: Sequence[Sequence[OutputToken]],
    links: Sequence[tuple[int, int]],
) -> WrittenText:
    """Return the text of a translation of `source`, from the output tokens of each sentence.

    `links` are pairs of an input and an output index, both counted over the whole line. They may be
    left empty for a line that has no tags, unusual capitals or placeholders.
    """
    return _Writer(pipeline, source).write(outputs, links)
