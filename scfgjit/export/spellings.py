"""Words, labels and feature names, respelled where a peer's syntax would misread them."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable, Iterable

from scfgjit.core.errors import quoted
from scfgjit.text.markup import moses_escaped

_NAMES = {",": "COMMA", "[": "-LSB-", "]": "-RSB-", "|": "-PIPE-", "#": "HASH", "=": "-EQ-"}


def distinct(
    names: list[str], respelled: Callable[[str], str], taken: Iterable[str] = ()
) -> list[str]:
    """Names that need no change keep their spelling, and no other takes it."""
    new = list(map(respelled, names))
    reserved = {name for name, spelling in zip(names, new) if name == spelling}
    used = set(taken)
    for at, name in enumerate(names):
        while new[at] in used or (new[at] != name and new[at] in reserved):
            new[at] += "_"
        used.add(new[at])
    return new


def safe_labels(labels: list[str], unsafe: str, taken: Iterable[str] = ()) -> list[str]:
    """Without blanks, brackets, the `#` of comments and the characters of `unsafe`."""
    sign = re.compile(rf"[\s\[\]#{unsafe}]")
    return distinct(labels, lambda old: sign.sub(lambda c: _NAMES.get(c[0], "_"), old), taken)


def safe_features(names: list[str], own: tuple[str, ...]) -> list[str]:
    """For `name=value` in a rule. A name that starts as one of the peer's `own` would be that."""

    def respelled(name: str) -> str:
        return "rule_" * name.startswith(own) + re.sub(r"^(?![A-Za-z])|[\s;=]", "f_", name)

    return distinct(names, respelled)


def escape_words(words: list[str], numbers: list[int], peer: str) -> None:
    """With Moses' escapes, which our decoder tries for an input word that a model lacks."""
    examples = [words[number] for number in numbers[:1]]
    for number in numbers:
        words[number] = moses_escaped(words[number]).replace("\ufeff", "&#65279;")
    for example in examples:
        logging.getLogger("scfgjit").warning(
            f"{peer} would misread {len(numbers)} of the words, so they are escaped, such as "
            f"{quoted(example)} to {quoted(words[numbers[0]])}; escape its input likewise"
        )
