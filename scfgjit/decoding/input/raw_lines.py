"""Between a line of raw text and the candidates of the search."""

from __future__ import annotations

import bisect
import itertools

from scfgjit.core.lattice import Arc, Spelling
from scfgjit.core.recipe import Recipe
from scfgjit.core.vocabulary import END
from scfgjit.decoding.explain.explainer import Explainer
from scfgjit.decoding.kbest_list import Candidate
from scfgjit.text.glossary import Glossary
from scfgjit.text.markup import Marked, read_markup
from scfgjit.text.raw.language import Line
from scfgjit.text.raw.pipeline import Pipeline, Source
from scfgjit.text.raw.splitting import Token
from scfgjit.text.raw.writing import Output, Written, needs_links, write
from scfgjit.text.terms import Term, word_borders


def spelled_out(
    pipeline: Pipeline, word: str, glossary: Glossary | None
) -> list[tuple[str, Spelling]]:
    """The positions for a word of a lattice."""
    source, spelled, at = pipeline.read([(word, None)], glossary), list[tuple[str, Spelling]](), 0
    for position in itertools.chain(*source.positions):
        span, forced = source.terms.get(at, (range(at, at + 1), None))
        tokens = source.line.sentence(span)
        if not at:
            tokens[0] = tokens[0]._replace(gap=" ", space=" ")
        spelled.append((position, Spelling("" if at else word, tuple(tokens), forced)))
        at = span.stop
    return spelled


def _source_along(pipeline: Pipeline, arcs: list[Arc]) -> Source:
    """A path is one sentence."""
    tokens, terms = list[Token](), {}
    for _, own, forced in (arc.spelling for arc in arcs):
        if forced is not None:
            terms[len(tokens)] = range(len(tokens), len(tokens) + len(own)), forced
        tokens += own
    tokens[:1] = [token._replace(gap="", space="") for token in tokens[:1]]
    line = Line(tokens, "", [range(len(tokens))], pipeline.source.caser.cases(tokens), [])
    return Source(line, [[arc.word for arc in arcs]], terms)


def read_raw(
    pipeline: Pipeline, line: str, recipe: Recipe | None, glossary: Glossary | None
) -> tuple[Source, Marked]:
    """Markup is read only if there is a recipe."""
    marked = read_markup(line, recipe) if recipe else Marked([(line, None)])
    parts = marked.parts
    if len(parts) == 1 and line.lstrip()[:4].lower() != "<seg":
        parts = [(line, None)]  # with the white space at its ends
    return pipeline.read(parts, glossary), marked


def write_raw(explainer: Explainer, source: Source | None, candidate: Candidate) -> Written:
    """Return a candidate's tokens as raw text. `source` is None if the input was a lattice."""
    pipeline, spell = explainer.lexicon.pipeline, explainer.lexicon.spell
    assert pipeline
    source = source or _source_along(pipeline, candidate.arcs())
    firsts = [span.start for span in source.line.sentences]
    outputs: list[list[Output]] = [[] for _ in firsts]
    done = 0
    for derivation in candidate.derivations:
        own = outputs[bisect.bisect(firsts, done) - 1]
        borders = word_borders(derivation.positions, done)
        for word in derivation.flat.words:
            if word > END:
                own.append(spell(word, derivation.sentence.overlay))
            elif word < 0:
                position = derivation.positions[~word - 1]
                width = len(position.target) if isinstance(position, Term) else 1
                own += [borders[~word], *[None] * width][:width]
        done = borders[-1]
    links = explainer.explanation(candidate).alignment if needs_links(source) else []
    return write(pipeline, source, outputs, links)
