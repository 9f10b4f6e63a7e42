"""Turns the evidence about an output word into the probability that a reference has the word.

Agreement within the k-best list (`confidence.py`) cannot tell a sure word from one that has no
rival. So a raw model also weighs the scores of the rule that wrote the word, the closeness of the
memory's pairs, and how much of the sentence was copied. Training fits the weights of a logistic
regression on the dev set. A model without such weights goes by agreement alone.

Either way, a word that was copied for want of a rule is doubtful, and an approved one is sure.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from scfgjit.decoding.explain.explainer import Explainer
from scfgjit.decoding.explain.token_spans import node_of_each_token, token_spans
from scfgjit.decoding.kbest_list import Candidate
from scfgjit.formats.io.files import TOKEN
from scfgjit.results.derivation import Derivation, Gap, Unknown
from scfgjit.text.guesses import Guess
from scfgjit.text.terms import Term, word_borders

DOUBTFUL = 0.5  # a word with a lower confidence is doubtful
MAX_FOR_COPY = 0.45

_WORST_LOG = -8.0  # lower log probabilities say no more
_CLASS_START = "⟦"  # of a placeholder's class, such as ⟦number⟧


class Evidence(NamedTuple):
    """What is known about a token. A word has the mean of its tokens', or the least if noted."""

    agreement: float  # the least
    is_certain: float  # all the list agrees; the least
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


# The evidence about a word, then that about its sentence. A model stores its weights by these.
EVIDENCE_NAMES = (
    *Evidence._fields,
    *("word_length", "word_tokens", "has_no_letter"),
    *("mean_agreement", "copied_share", "mean_lexical", "lm", "closeness", "length", "bias"),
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
        about_word = math.log(len(word[0])), math.log(max(len(chosen), 1)), not lettered
        row[len(Evidence._fields) :][:3] = about_word
    means = Evidence(*tokens.mean(axis=0))
    lm_score = explainer.features(candidate).get("LanguageModel", 0.0) / (len(tokens) + 1)
    recollection = candidate.derivations[0].recollection
    closeness = recollection.closeness() if recollection else 0.0
    about_sentence = means.agreement, means.is_copied, means.lexical_target, lm_score, closeness
    rows[:, -7:] = (*about_sentence, math.log(len(words)), 1.0)
    return rows


def confidences_of(evidence: np.ndarray, weights: Mapping[str, float]) -> np.ndarray:
    """Return each word's confidence, from the rows of `word_evidence`."""
    columns = dict(zip(EVIDENCE_NAMES, evidence.T))
    confidences = columns["agreement"]
    if weights:
        logits = sum(weights.get(name, 0.0) * column for name, column in columns.items())
        confidences = 0.5 + 0.5 * np.tanh(logits / 2)
    confidences = np.where(columns["is_term"] == 1, 1.0, confidences)
    return np.where(columns["is_copied"] > 0, np.minimum(confidences, MAX_FOR_COPY), confidences)


def doubtful_words(text: str, confidences: Sequence[float]) -> list[str]:
    """Return the words of a text that are doubtful and have a letter, each once."""
    words = (word for word, value in zip(TOKEN.findall(text), confidences) if value < DOUBTFUL)
    return [word for word in dict.fromkeys(words) if any(map(str.isalpha, word))]
