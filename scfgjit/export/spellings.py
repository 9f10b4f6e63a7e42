"""Respell the words, labels and feature names that Moses, cdec or Joshua would misread.

In a rule file, signs such as `[`, `|`, `,` and `=` are syntax. A model may have them in its names,
as in the Penn Treebank label `,`, so an export replaces them.
"""

from __future__ import annotations

import logging
import re
from collections.abc import Callable, Iterable

from scfgjit.core.errors import quoted
from scfgjit.text.markup import moses_escape

_SIGN_NAMES = {",": "COMMA", "[": "-LSB-", "]": "-RSB-", "|": "-PIPE-", "#": "HASH", "=": "-EQ-"}


def _respell_distinctly(
    names: list[str], respell: Callable[[str], str], reserved: Iterable[str] = ()
) -> list[str]:
    """Respell each name, and append `_` until it differs from the others and from `reserved`.

    A name that needs no change has first claim to its spelling.
    """
    spellings = list(map(respell, names))
    unchanged = {name for name, spelling in zip(names, spellings) if name == spelling}
    used = set(reserved)
    distinct = []
    for name, spelling in zip(names, spellings):
        while spelling in used or (spelling != name and spelling in unchanged):
            spelling += "_"
        used.add(spelling)
        distinct.append(spelling)
    return distinct


def safe_labels(labels: list[str], unsafe: str, reserved: Iterable[str] = ()) -> list[str]:
    """Return the nonterminal labels without blanks, brackets, `#` and the characters of `unsafe`.

    The results are all different, and none is in `reserved`. A `#` could start a comment.
    """
    unsafe_sign = re.compile(rf"[\s\[\]#{unsafe}]")

    def respell(label: str) -> str:
        return unsafe_sign.sub(lambda sign: _SIGN_NAMES.get(sign[0], "_"), label)

    return _respell_distinctly(labels, respell, reserved)


def safe_features(names: list[str], builtin_prefixes: tuple[str, ...]) -> list[str]:
    """Return feature names that can stand as `name=value` in a rule.

    A name that starts like one of the peer's built-in features would share that feature's weight,
    so it gets the prefix `rule_`.
    """

    def respell(name: str) -> str:
        prefix = "rule_" if name.startswith(builtin_prefixes) else ""
        # A name must start with a letter, and may hold no separator.
        return prefix + re.sub(r"^(?![A-Za-z])|[\s;=]", "f_", name)

    return _respell_distinctly(names, respell)


def escape_words(words: list[str], word_ids: list[int], peer: str) -> None:
    """Give the words with these ids Moses' escapes, in place, and warn that `peer` needs them.

    scfgjit itself reads such an export with unescaped input: it tries the escaped spelling of
    any input word that a model lacks.
    """
    if not word_ids:
        return
    example = words[word_ids[0]]
    for word_id in word_ids:
        words[word_id] = moses_escape(words[word_id]).replace("\ufeff", "&#65279;")
    logging.getLogger("scfgjit").warning(
        f"{peer} would misread {len(word_ids)} of the words, so they are escaped, such as "
        f"{quoted(example)} to {quoted(words[word_ids[0]])}; escape its input likewise"
    )
