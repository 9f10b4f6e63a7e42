"""Seeded random models, each with a sentence that its rules tend to match."""

import itertools
import random

from tests.naive.grammar import Gap, Problem, Rule, TooMany
from tests.naive.lm import random_lm

TARGET_WORDS = ["u", "v", "w", "x"]


def _value(rng, low, high):
    return round(rng.uniform(low, high), 3)


def _random_rule(rng, labels, source):
    """Return a rule with this source side, and a random label, target side and features."""
    target = list(range(sum(isinstance(symbol, Gap) for symbol in source)))
    target += rng.choices([*TARGET_WORDS, "rare"], k=rng.choice([0, 0, 1, 1, 2, 3]))
    rng.shuffle(target)
    features = tuple((name, _value(rng, -2, 1)) for name in rng.sample("FGH", rng.randint(1, 3)))
    return Rule(rng.choice(labels), tuple(source), tuple(target), features)


def _random_pattern(rng, labels, words):
    """Return a source side that matches some span of the words, with up to four gaps."""
    start = rng.randrange(len(words) - 1)
    end = rng.randint(start + 2, len(words))
    inner = rng.sample(range(start + 1, end), rng.randint(1, min(end - start - 1, 4)))
    pattern, rank = [], 0
    for a, b in itertools.pairwise([start, *sorted(inner), end]):
        is_gap = rank < 4 and rng.random() < 0.7
        pattern += [Gap(rng.choice(labels))] if is_gap else words[a:b]
        rank += is_gap
    return pattern


def _padding(rng, labels):
    """Return rules that never match, but give some labels high numbers in the search."""
    return [
        Rule("X", ("never", *(Gap(f"P{n}") for n in range(start, start + 2))), (0, 1))
        for start in range(0, 62 - rng.randrange(len(labels)), 2)
        for _ in range(rng.choice([1, 12]))
    ]


def random_problem(rng, unary=True, length=5):
    """Return a random model with random limits, and a sentence of at most `length` words."""
    words = rng.choices("abc"[: rng.randint(1, 3)], k=rng.randint(1, length))
    labels = ["X", "S", "NP", "V/N", "D"][: rng.choice([1, 2, 2, 3, 5])]
    sources = [[word] for word in sorted(set(words)) for _ in range(rng.choice([0, 1, 1, 2, 3]))]
    sources += [
        _random_pattern(rng, labels, words) for _ in range(rng.randint(1, 9) * (len(words) > 1))
    ]
    sources += [[Gap(rng.choice(labels))] for _ in range(rng.choice([0, 0, 1, 3]) * unary)]
    rules = [_random_rule(rng, labels, source) for source in sources or [["z"]]]
    if rng.random() < 0.1:
        rules += _padding(rng, labels)
    lms = [
        random_lm(rng, [*TARGET_WORDS, "a"], rng.randint(1, 5))
        for _ in range(rng.choice([0, 1, 1, 1, 2]))
    ]
    weights = {name: _value(rng, -0.5, 1.5) for name in ("F", "G", "H", "WordPenalty")}
    weights |= {name: _value(rng, -2, 0.5) for name in ("Glue", "GlueInverted", "PassThrough")}
    for name in ["LanguageModel", "LanguageModel2"][: len(lms)]:
        weights |= {name: _value(rng, -0.2, 1.5), f"{name}_OOV": _value(rng, -1, 0)}
    return Problem(
        rules,
        words,
        weights,
        lms,
        glue=rng.choice(["monotone", "monotone", "none", "none", "abc"]),
        max_span=rng.choice([0, 0, 0, 2, 3]),
        max_scope=rng.choice([0, 0, 0, 3, 2]),
        max_unary_chain=rng.randint(0, 3),
        ban_negative_unary=rng.random() < 0.2,
    )


def solved_problem(seed, **options):
    """Return a problem that is small enough to enumerate, and its derivations."""
    rng = random.Random(seed)
    while True:
        problem = random_problem(rng, **options)
        try:
            return problem, problem.derivations()
        except TooMany:
            continue
