"""Connects the raw text pipeline of `text/raw/` to the engine, for reading and for writing.

Reading turns a line into a `SourceLine`: its tokens with their spaces and case, and the *positions*
that the search sees, where one `Term` stands for a phrase with a forced translation. Writing turns
a candidate back into text, with the case, spacing and placeholders of that source.
"""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Container

from scfgjit.core.lattice import Arc, ArcText
from scfgjit.core.recipe import Recipe
from scfgjit.core.vocabulary import END
from scfgjit.decoding.explain.explainer import Explainer
from scfgjit.decoding.explain.token_spans import Span
from scfgjit.decoding.kbest_list import Candidate
from scfgjit.text.glossary import Glossary
from scfgjit.text.markup import MarkedLine, read_markup
from scfgjit.text.raw.language import Line
from scfgjit.text.raw.output.writing import OutputToken, WrittenText, write_raw_text
from scfgjit.text.raw.pipeline import Pipeline, SourceLine
from scfgjit.text.raw.splitting import Token, spans_of
from scfgjit.text.terms import Term, word_borders


def split_lattice_word(
    pipeline: Pipeline, word: str, glossary: Glossary | None
) -> list[tuple[str, ArcText]]:
    """Return the positions that a word of a lattice becomes, each with its tokens."""
    source = pipeline.read([(word, None)], glossary)  # None: no markup forces a translation
    positions = []
    token_at = 0
    for position in itertools.chain(*source.positions):
        # A term has a range of tokens and a forced translation. Any other position is one token.
        span, forced = source.terms.get(token_at, (range(token_at, token_at + 1), None))
        tokens = source.line.sentence(span)
        is_first = token_at == 0
        if is_first:  # the words of a path have blanks between them
            tokens[0] = tokens[0]._replace(skipped_text=" ", space_before=" ")
        positions.append((position, ArcText(word if is_first else "", tuple(tokens), forced)))
        token_at = span.stop
    return positions


def _source_of_path(pipeline: Pipeline, arcs: list[Arc]) -> SourceLine:
    """Return a path through a lattice as if it had been read as a line of one sentence."""
    tokens: list[Token] = []
    terms = {}
    for arc in arcs:
        _, arc_tokens, forced = arc.spelling
        if forced is not None:
            terms[len(tokens)] = range(len(tokens), len(tokens) + len(arc_tokens)), forced
        tokens += arc_tokens
    if tokens:
        tokens[0] = tokens[0]._replace(skipped_text="", space_before="")
    cases = pipeline.source.caser.cases(tokens)
    line = Line(tokens, tail="", sentences=[range(len(tokens))], cases=cases, tag_pairs=[])
    return SourceLine(line, [[arc.word for arc in arcs]], terms)


def read_raw(
    pipeline: Pipeline,
    line: str,
    recipe: Recipe | None,
    glossary: Glossary | None,
    learned_words: Container[str] = (),
) -> tuple[SourceLine, MarkedLine]:
    """Return a line's tokens and positions, and its markup.

    `recipe` has the model's settings for markup. If it is None, markup is read as plain text.
    """
    marked = read_markup(line, recipe) if recipe else MarkedLine([(line, None)])
    parts = marked.parts
    if len(parts) == 1 and line.lstrip()[:4].lower() != "<seg":
        parts = [(line, None)]  # a line without markup keeps the white space at its ends
    return pipeline.read(parts, glossary, learned_words), marked._replace(parts=parts)


def _spans_within(pipeline: Pipeline, text: str, span: Span, token_count: int) -> list[Span]:
    """Return the spans of the tokens that the LM saw of an approved translation within a text."""
    start, end = span
    line = pipeline.target.read(text[start:end])
    spans = spans_of(pipeline.target.split_into_subwords(line.tokens))
    if len(spans) != token_count:  # The first token then stands for the whole, as a term's does.
        return [span, *[(end, end)] * token_count][:token_count]
    return [(start + first, start + last) for first, last in spans]


def write_raw(explainer: Explainer, source: SourceLine | None, candidate: Candidate) -> WrittenText:
    """Return a candidate's tokens as raw text. `source` is None if the input was a lattice."""
    pipeline, spell = explainer.lexicon.pipeline, explainer.lexicon.spell
    assert pipeline
    if source and source.approved is not None:
        token_count = len(explainer.tokens(candidate.derivations[0]))
        text = source.approved
        return WrittenText(text, _spans_within(pipeline, text, (0, len(text)), token_count))
    source = source or _source_of_path(pipeline, candidate.arcs())
    sentence_starts = [span.start for span in source.line.sentences]
    outputs: list[list[OutputToken]] = [[] for _ in sentence_starts]  # per sentence
    tokens_read = 0
    approved = []  # of each sentence that the memory has supplied: its first token, and their count
    for derivation in candidate.derivations:  # one per sentence, or per chunk of a long one
        sentence_output = outputs[bisect.bisect(sentence_starts, tokens_read) - 1]
        borders = word_borders(derivation.positions, tokens_read)
        for word in derivation.flat.words:
            if word > END:  # a word of the model, and not `<s>` or `</s>`
                sentence_output.append(spell(word, derivation.sentence.overlay))
            elif word < 0:
                # The word is ~p, a copy of the input at position p, where `<s>` is position 0. It
                # is output as the index of its source token. A term adds a None for each further
                # word of its translation, so that the alignment's count of output tokens holds.
                position = derivation.positions[~word - 1]
                if isinstance(position, Term) and not position.source:  # a completion's typed start
                    sentence_output += position.target
                    continue
                width = len(position.target) if isinstance(position, Term) else 1
                if width and isinstance(position, Term) and position.pair:
                    approved.append((sum(map(len, outputs)), width))
                if width:
                    sentence_output += [borders[~word], *[None] * (width - 1)]
        tokens_read = borders[-1]
    text, spans = write_raw_text(pipeline, source, outputs, lambda: explainer.alignment(candidate))
    for first, width in approved:
        spans[first : first + width] = _spans_within(pipeline, text, spans[first], width)
    return WrittenText(text, spans)
