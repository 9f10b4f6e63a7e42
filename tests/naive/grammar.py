"""A brute-force decoder: lists every derivation of a sentence, straight from the definitions."""

import functools
import itertools
import math
from dataclasses import dataclass, field
from typing import NamedTuple


class Gap(NamedTuple):
    """A nonterminal on a rule's source side."""

    label: str


class Rule(NamedTuple):
    """A synchronous rule, with `label` as its left-hand side."""

    label: str
    source: tuple  # words and Gaps
    target: tuple  # words, and the numbers of the source's gaps
    features: tuple = ()  # (name, value)

    @property
    def preconditions(self):
        return [symbol.label for symbol in self.source if isinstance(symbol, Gap)]

    @property
    def is_unary(self):
        return len(self.source) == 1 and bool(self.preconditions)

    def cdec(self):
        """Return the rule as a line of a cdec grammar."""
        numbers = itertools.count(1)
        source = [
            f"[{symbol.label},{next(numbers)}]" if isinstance(symbol, Gap) else symbol
            for symbol in self.source
        ]
        target = [
            f"[{symbol + 1}]" if isinstance(symbol, int) else symbol for symbol in self.target
        ]
        features = " ".join(f"{name}={value}" for name, value in self.features)
        return f"[{self.label}] ||| {' '.join(source)} ||| {' '.join(target)} ||| {features}\n"


class Parse(NamedTuple):
    """One derivation of a span, with its target words and its score without the LM."""

    label: str
    words: tuple
    score: float
    chain: int = 0  # unary rules at its top
    visited: frozenset = frozenset()  # labels below that spell the same words on the same span
    rules: tuple = ()


class TooMany(Exception):
    """A span has too many derivations to enumerate."""

    pass


def scope(pattern):
    """Count the gap borders of a source side that no word pins down."""
    padded = [Gap(""), *pattern, Gap("")]
    return sum(isinstance(a, Gap) and isinstance(b, Gap) for a, b in itertools.pairwise(padded))


def contexts(pattern, words, start, end):
    """Yield each way to lay the pattern on the span, as the spans of its gaps."""
    for inner in itertools.combinations(range(start + 1, end), len(pattern) - 1):
        spans = list(itertools.pairwise([start, *inner, end]))
        if all(isinstance(s, Gap) or words[a:b] == [s] for s, (a, b) in zip(pattern, spans)):
            yield [span for symbol, span in zip(pattern, spans) if isinstance(symbol, Gap)]


@dataclass
class Problem:
    """A model, under cdec's conventions for loose files, and a sentence to decode with it."""

    rules: list
    words: list
    weights: dict
    lms: list = field(default_factory=list)
    glue: str = "monotone"
    max_span: int = 0
    max_scope: int = 0
    max_unary_chain: int = 2
    ban_negative_unary: bool = False
    max_parses: int = 1500  # derivations of one span, beyond which TooMany is raised

    def options(self):
        """Return the arguments with which the `load` fixture builds this model."""
        names = ("glue", "max_span", "max_scope", "max_unary_chain", "ban_negative_unary")
        texts = {
            "grammar": "".join(rule.cdec() for rule in self.rules),
            "lm": [lm.arpa() for lm in self.lms],
        }
        return {**texts, "weights": self.weights, **{name: getattr(self, name) for name in names}}

    def _lm_names(self):
        return [(f"LanguageModel{n + 1 if n else ''}", lm) for n, lm in enumerate(self.lms)]

    def rule_score(self, rule):
        """Return a rule's weighted features, with its word penalty and its OOV counts."""
        words = [symbol for symbol in rule.target if isinstance(symbol, str)]
        features = [*rule.features, ("WordPenalty", -len(words) / math.log(10))]
        features += [(f"{name}_OOV", lm.unknown(words)) for name, lm in self._lm_names()]
        return sum(self.weights.get(name, 0) * value for name, value in features)

    def lm_score(self, words):
        text = ["<s>", *words, "</s>"]
        return sum(self.weights.get(name, 0) * lm.score(text) for name, lm in self._lm_names())

    def _apply(self, rule, children):
        words = [children[s].words if isinstance(s, int) else (s,) for s in rule.target]
        score = self.rule_score(rule) + sum(child.score for child in children)
        rules = sum((child.rules for child in children), (rule,))
        return Parse(rule.label, tuple(itertools.chain(*words)), score, rules=rules)

    def _limited(self, parses):
        parses = list(itertools.islice(parses, self.max_parses + 1))
        if len(parses) > self.max_parses:
            raise TooMany
        return parses

    def _without_unary(self, rules, start, end, parses_of):
        """Yield the parses of a span whose top rule is not unary."""
        for rule in rules:
            for spans in [] if rule.is_unary else contexts(rule.source, self.words, start, end):
                options = [
                    [parse for parse in parses_of(*span) if parse.label == label]
                    for span, label in zip(spans, rule.preconditions)
                ]
                yield from (self._apply(rule, children) for children in itertools.product(*options))

    def _with_unary(self, rules, parses):
        """Yield the parses, and all that legal chains of unary rules make of them."""
        for parse in parses:  # the list grows on the way
            yield parse
            for rule in rules:
                if not rule.is_unary or rule.preconditions != [parse.label]:
                    continue
                visited = parse.visited | {parse.label} if len(rule.target) == 1 else frozenset()
                is_banned = self.ban_negative_unary and self.rule_score(rule) > 0
                if (
                    parse.chain < self.max_unary_chain
                    and rule.label not in visited
                    and not is_banned
                ):
                    longer = self._apply(rule, [parse])
                    parses.append(longer._replace(chain=parse.chain + 1, visited=visited))

    def _chart(self):
        """Return a cached function from a span's start and end to all its parses."""
        rules = [rule for rule in self.rules if scope(rule.source) <= (self.max_scope or math.inf)]

        @functools.cache
        def parses_of(start, end):
            if end - start > (self.max_span or math.inf):
                return []
            parses = self._limited(self._without_unary(rules, start, end, parses_of))
            if end - start == 1 and not parses:
                word = (self.words[start],)
                parses = [self._apply(Rule("X", word, word, (("PassThrough", 1),)), [])]
            return self._limited(self._with_unary(rules, parses))

        return parses_of

    def _glued(self, parses_of):
        """Return the parses of the whole sentence under monotone or ABC (ITG) glue.

        Label A is a straight join, B an inverted one, and C a piece that the grammar made.
        """
        glue, inverted = (self.weights.get(name, 0) for name in ("Glue", "GlueInverted"))
        shapes = (
            [("A", "ABC", "BC"), ("B", "ABC", "AC")] if self.glue == "abc" else [("A", "AC", "C")]
        )

        def joined(start, end):
            yield from (parse._replace(label="C") for parse in parses_of(start, end))
            if start > 0 and end - start > (self.max_span or math.inf):
                return
            for middle, (label, lefts, rights) in itertools.product(range(start + 1, end), shapes):
                for left, right in itertools.product(rows(start, middle), rows(middle, end)):
                    if left.label in lefts and right.label in rights:
                        words = (
                            left.words + right.words if label == "A" else right.words + left.words
                        )
                        score = left.score + right.score + glue + inverted * (label == "B")
                        yield Parse(label, words, score, rules=left.rules + right.rules)

        rows = functools.cache(lambda start, end: self._limited(joined(start, end)))
        return rows(0, len(self.words))

    def parses(self):
        """Return every parse of the whole sentence."""
        parses_of = self._chart()
        if self.glue != "none":
            return self._glued(parses_of)
        has_goal = any(rule.label == "S" for rule in self.rules)
        return [p for p in parses_of(0, len(self.words)) if p.label == "S" or not has_goal]

    def derivations(self):
        """Return the score and the text of every derivation, best first."""
        parses = self.parses()
        lm_score = functools.cache(self.lm_score)
        return sorted(
            ((p.score + lm_score(p.words), " ".join(p.words)) for p in parses), reverse=True
        )
