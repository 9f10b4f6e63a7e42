"""Gathers the evidence on whether each word of a translation is right, for `calibration.py`.

It comes from the k-best list, from the rule that wrote the word, from the translation memory, and
from how well training knew the words of the whole sentence.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scfgjit.decoding.explain.explainer import Explainer
from scfgjit.decoding.explain.token_spans import node_of_each_token, token_spans
from scfgjit.decoding.kbest_list import Candidate
from scfgjit.formats.io.files import TOKEN
from scfgjit.results.derivation import Derivation, Gap, Unknown
from scfgjit.text.guesses import Guess
from scfgjit.text.terms import Term, word_borders
from scfgjit.tm.word_counts import CountLookup

_WORST_LOG = -8.0  # lower log probabilities say no more
_RARE_COUNT = 3
_CLASS_LENGTH = 2  # how many characters a placeholder weighs as
_CLASS_START = "⟦"  # of a placeholder's class, such as ⟦number⟧


class Evidence(NamedTuple):
    """What is known of a token. A word has the minimum of the first two, and the mean of others."""

    agreement: float
    is_certain: float  # all the list agrees
    is_copied: float
    is_placeholder: float
    is_term: float
    is_guessed: float  # its rule was applied to a known word in place of an unknown one
    is_linked: float
    target_given_source: float  # these four are of its rule, and the lexical ones are per word
    source_given_target: float
    lexical_target: float
    lexical_source: float
    rule_length: float  # the log of its rule's source words
    is_from_memory: float
    pair_closeness: float  # of the memory's pair that gave its rule, squared


class _WordShape(NamedTuple):
    word_length: float  # these two are logs
    word_tokens: float
    has_no_letter: float


class _SentenceEvidence(NamedTuple):
    bias: float
    mean_agreement: float
    copied_share: float
    mean_lexical: float
    lm: float  # per token
    closeness: float  # of the memory's nearest pair
    length: float  # the log of its words
    length_ratio: float  # the log of its characters for each of the input's
    shortfall: float  # min(length_ratio, 0)
    dropped_words: float  # for each input word
    inserted_words: float  # for each output word


class _SourceEvidence(NamedTuple):
    """What training knew of the input's tokens. Each is a mean, weighted by their lengths."""

    source_frequency: float = 0.0  # the log of 1 + a token's count of links
    source_is_unseen: float = 0.0
    source_is_rare: float = 0.0
    source_best_link: float = 0.0  # how well it goes with some token of the output, both ways
    source_is_covered: float = 0.0  # its probability of translating as any token of the output
    source_is_word: float = 0.0


# A model stores its weights by these names.
EVIDENCE_NAMES = (
    *Evidence._fields,
    *_WordShape._fields,
    *_SentenceEvidence._fields,
    *_SourceEvidence._fields,
)


def _rule_evidence(node: Derivation) -> list[float]:
    """Return the last seven fields of `Evidence`."""
    value = node.features.get
    source_words, target_words = (
        max(sum(not isinstance(symbol, Gap) for symbol in side), 1)
        for side in (node.source, node.target)
    )
    scores = (
        value("TargetGivenSource", 0.0),
        value("SourceGivenTarget", 0.0),
        value("LexTargetGivenSource", 0.0) / target_words,
        value("LexSourceGivenTarget", 0.0) / source_words,
    )
    return [
        *(max(score, _WORST_LOG) for score in scores),
        math.log(source_words),
        value("MatchRules", 0.0) + value("LearnedRules", 0.0),
        (value("MatchCloseness", 0.0) + value("LearnedCloseness", 0.0)) / source_words,
    ]


def _token_evidence(
    explainer: Explainer, candidate: Candidate, agreements: Sequence[float]
) -> list[Evidence]:
    explanation = explainer.explanation(candidate, with_pairs=False)
    positions = [position for part in candidate.derivations for position in part.positions]
    starts = word_borders(positions)[1:]
    guessed = {start for start, word in zip(starts, positions) if isinstance(word, Guess)}
    terms = {
        (start, start + len(word.source))
        for start, word in zip(starts, positions)
        if isinstance(word, Term)
    }
    linked = {target for _, target in explanation.alignment}
    of_guesses = {target for source, target in explanation.alignment if source in guessed}
    tokens = (token for part in candidate.derivations for token in explainer.tokens(part))
    nodes = node_of_each_token(explanation.derivation)
    of_rules = {id(node): _rule_evidence(node) for node in set(nodes)}
    evidence = []
    for at, (token, node, agreement) in enumerate(zip(tokens, nodes, agreements)):
        is_placeholder = _CLASS_START in token
        is_copied = isinstance(node.source[0], Unknown) and any(map(str.isalpha, token))
        flags = (
            agreement > 0.99,
            is_copied and not is_placeholder,
            is_placeholder,
            node.span in terms and not node.children,
            at in of_guesses,
            at in linked,
        )
        evidence.append(Evidence(agreement, *map(float, flags), *of_rules[id(node)]))
    return evidence


def _sentence_evidence(
    explainer: Explainer, candidate: Candidate, tokens: np.ndarray, word_count: int
) -> _SentenceEvidence:
    """Return the evidence about a whole text. `tokens` has a row of `Evidence` for each token."""
    means, value = Evidence(*tokens.mean(axis=0)), explainer.features(candidate).get
    positions = [position for part in candidate.derivations for position in part.positions]
    recollection = candidate.derivations[0].recollection
    output = (token for part in candidate.derivations for token in explainer.tokens(part))
    length_ratio = math.log((sum(map(len, output)) + 1) / (sum(map(len, positions)) + 1))
    return _SentenceEvidence(
        bias=1.0,
        mean_agreement=means.agreement,
        copied_share=means.is_copied,
        mean_lexical=means.lexical_target,
        lm=value("LanguageModel", 0.0) / (len(tokens) + 1),
        closeness=recollection.closeness() if recollection else 0.0,
        length=math.log(word_count),
        length_ratio=length_ratio,
        shortfall=min(length_ratio, 0.0),
        dropped_words=value("DroppedWords", 0.0) / max(len(positions), 1),
        inserted_words=value("InsertedWords", 0.0) / word_count,
    )


def _source_evidence(explainer: Explainer, candidate: Candidate) -> _SourceEvidence:
    """Return what the stored alignment model knows of the input, or zeros if there is none."""
    if explainer.model.recipe.memory is None:
        return _SourceEvidence()
    lexicon, lookup = explainer.lexicon, CountLookup(counts=explainer.model.memory.counts)
    rows, lengths = [], []
    for part in candidate.derivations:
        if part.sentence.terms and len(part.positions) == 1:  # It has been approved or forced.
            continue
        source = lexicon.numbers(lexicon.source_forms(part.positions))
        joint = lookup.look_up(source, lexicon.numbers(explainer.tokens(part)))
        of_source, of_target = np.split(lookup.linked.array, [len(source)])
        forward, backward = joint / (of_source[:, None] + 1), joint / (of_target + 1)
        columns = (  # in the order of `_SourceEvidence`
            np.log1p(of_source),
            of_source == 0,
            of_source < _RARE_COUNT,
            np.sqrt(forward * backward).max(axis=1, initial=0),
            np.minimum(forward.sum(axis=1), 1),
            list(map(str.isalpha, part.positions)),
        )
        rows.append(np.column_stack(columns))
        lengths += [_CLASS_LENGTH if _CLASS_START in word else len(word) for word in part.positions]
    if not lengths:
        return _SourceEvidence()
    return _SourceEvidence(*np.average(np.vstack(rows), axis=0, weights=lengths))


def word_evidence(
    explainer: Explainer, candidate: Candidate, agreements: Sequence[float]
) -> np.ndarray:
    """Return a row of `EVIDENCE_NAMES` for each word of a candidate's text.

    `agreements` has one for each token. Punctuation counts only in a word that is nothing else.
    """
    text, words = candidate.text, list(TOKEN.finditer(candidate.text))
    rows = np.zeros((len(words), len(EVIDENCE_NAMES)))
    tokens = np.array(_token_evidence(explainer, candidate, agreements))
    if not (words and len(tokens)):
        return rows
    spans = token_spans(explainer, candidate)
    token_at = np.full(len(text), -1)  # per character, its token
    for number, (start, end) in enumerate(spans):
        token_at[start:end] = number
    for row, word in zip(rows, words):
        numbers = set(token_at[word.start() : word.end()].tolist()) - {-1}
        lettered = [n for n in numbers if any(map(str.isalnum, text[slice(*spans[n])]))]
        if chosen := lettered or list(numbers):
            row[: len(Evidence._fields)] = tokens[chosen].mean(axis=0)
            row[:2] = tokens[chosen, :2].min(axis=0)
        else:  # a tag or a quotation mark, which is the input's
            row[:2] = 1
        shape = _WordShape(math.log(len(word[0])), math.log(max(len(chosen), 1)), not lettered)
        row[len(Evidence._fields) :][: len(shape)] = shape
    about_sentence = (
        *_sentence_evidence(explainer, candidate, tokens, len(words)),
        *_source_evidence(explainer, candidate),
    )
    rows[:, -len(about_sentence) :] = about_sentence
    return rows
