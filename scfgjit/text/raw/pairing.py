"""Finds the marks of a line that come in pairs: tags, quotation marks and marks of direction.

`mark_pairs` gives the two ends of each pair the kinds OPENING and CLOSING, so that all pairs nest.
`structure.py` then takes them out of the line. Brackets are not among them: rules need to see where
an aside starts and ends, so `mending.py` checks them after the search.
"""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterable, Sequence

from scfgjit.text.raw import patterns
from scfgjit.text.raw.splitting import (
    CLINGING,
    CLITIC,
    CLOSING,
    DENSE,
    END,
    MARK,
    NUMBER,
    OPENING,
    PLACEHOLDERS,
    TAG,
    VERBATIM,
    WALL,
    WORD,
    Token,
)
from scfgjit.text.raw.tags import TagPair

MAX_DEPTH = 40  # pairs that are nested deeper stay tokens, which bounds the recursion

# Each mark that can open a quotation, with those that can close it, the usual one first.
CLOSING_QUOTES = {
    '"': '"”', "“": '”"„', "„": '“”"', "”": "”", "«": "»", "»": "«»", "「": "」", "『": "』",
    "'": "'", "‘": "’'", "‚": "‘’", "‹": "›",
}  # fmt: skip
# These may be apostrophes or the signs for "less" and "greater", so they count only in pairs.
SINGLE_QUOTES = frozenset("'‘’‚‹›")
_QUOTES = frozenset("".join([*CLOSING_QUOTES, *CLOSING_QUOTES.values()]))

_TAG = re.compile(patterns.TAG)
# Such as {{b}} and {{/b}}, {% link %} and {% endlink %}, {#b} and {/b}, or [b] and [/b].
_TEMPLATE_TAG = re.compile(r"(?:\{\{~?\s*+[#^]?|\{%-?\s*+|\{#?|\[)(?P<closes>/|end)?(?P<name>\w++)")
_WEBLATE_TAG = re.compile(patterns.WEBLATE_TAG)
# Unicode's isolates and embeddings, as the name of their pair and whether they close it.
_DIRECTION_PAIRS = {
    **dict.fromkeys("\u2066\u2067\u2068", ("isolate", False)), "\u2069": ("isolate", True),
    **dict.fromkeys("\u202a\u202b\u202d\u202e", ("embedding", False)),
    "\u202c": ("embedding", True),
}  # fmt: skip
_WORDLIKE = (WORD, CLITIC, *PLACEHOLDERS)


def _tag_role(tokens: Sequence[Token], at: int) -> tuple[str, bool] | None:
    """Return the name of the pair that a token may belong to, and whether it would close it."""
    token = tokens[at]
    if token.text in _DIRECTION_PAIRS:
        return _DIRECTION_PAIRS[token.text]
    if _WEBLATE_TAG.fullmatch(token.text):
        # Such a tag hides what it stands for. Tags cling to their words, while arguments do not.
        closes = at > 0 and not token.space_before and tokens[at - 1].kind in _WORDLIKE
        opens = at + 1 < len(tokens) and tokens[at + 1].kind == WORD
        return (
            ("weblate", closes) if closes or (opens and not tokens[at + 1].space_before) else None
        )
    tag = (_TAG if token.kind == TAG else _TEMPLATE_TAG).match(token.text)
    if not tag or token.text.endswith("/>"):
        return None
    return token.text[0] + tag["name"].lower(), bool(tag["closes"])


def _mark_tags(tokens: list[Token]) -> None:
    """Give the tags that pair up the kinds OPENING and CLOSING."""
    unclosed: list[tuple[str, int]] = []  # the name and the index of each tag that is still open
    for at, token in enumerate(tokens):
        may_be_tag = token.kind in (TAG, VERBATIM) or token.text in _DIRECTION_PAIRS
        if not may_be_tag or not (role := _tag_role(tokens, at)):
            continue
        name, closes = role
        if not closes:
            unclosed.append((name, at))
            continue
        innermost_first = [open_name for open_name, _ in reversed(unclosed[-MAX_DEPTH:])]
        if name in innermost_first:
            # Tags that were opened since, such as <img>, get no partner.
            del unclosed[len(unclosed) - innermost_first.index(name) :]
            _, opening_at = unclosed.pop()
            if len(unclosed) < MAX_DEPTH:
                tokens[opening_at] = tokens[opening_at]._replace(kind=OPENING)
                tokens[at] = token._replace(kind=CLOSING)


class _QuoteMatcher:
    """Pairs the quotation marks of a line whose tags are paired already. No pair crosses a tag's.

    A double quote without a partner still counts, as a quotation may span several lines. If it
    opens, it gets an empty partner at the end of the line or of the tags around it.
    """

    def __init__(self, tokens: list[Token]) -> None:
        self._tokens = tokens
        self._marked: list[Token] = []
        # For the line and each open pair of tags, the indices in `_marked` of its open quotes.
        self._open_quotes: list[list[int]] = [[]]
        self._depth = 0  # the number of all those

    def run(self) -> list[Token]:
        for at, token in enumerate(self._tokens):
            if token.kind == OPENING:
                self._open_quotes.append([])
            elif token.kind == CLOSING:
                self._leave_unclosed(0)
                self._open_quotes.pop()
            elif token.kind == END:
                self._leave_unclosed(0)
            elif token.kind == MARK and token.text in _QUOTES:
                token = self._with_kind(at)
            self._marked.append(token)
        self._leave_unclosed(0)
        return self._marked

    def _leave_unclosed(self, remaining: int) -> None:
        """End the innermost open quotations, until `remaining` are left at this level of tags."""
        open_quotes = self._open_quotes[-1]
        while len(open_quotes) > remaining:
            at = open_quotes.pop()
            self._depth -= 1
            if self._marked[at].text in "'‚‹":
                self._marked[at] = self._marked[at]._replace(kind=MARK)
            else:
                self._marked.append(Token("", "", CLOSING, ""))

    def _with_kind(self, at: int) -> Token:
        """Return a quotation mark with the kind that its neighbours and the open quotes give it."""
        tokens, open_quotes = self._tokens, self._open_quotes[-1]
        token = tokens[at]
        previous = tokens[at - 1] if at and not token.space_before else None
        following = tokens[at + 1] if at + 1 < len(tokens) else None
        if following and (following.space_before or following.kind in (END, WALL)):
            following = None
        touches_word_before = previous is not None and previous.kind in _WORDLIKE
        touches_word_after = following is not None and following.kind in _WORDLIKE
        is_single = token.text in SINGLE_QUOTES
        if is_single:
            may_close = previous is not None and not touches_word_after
            may_open = following is not None and not touches_word_before
        else:
            may_close = previous is not None or not touches_word_after
            may_open = previous is None or (following is not None and not touches_word_before)
            may_open |= token.text in "«“„「『" or (previous is not None and previous.kind == DENSE)
        for depth in reversed(range(len(open_quotes)) if may_close else ()):
            if token.text in CLOSING_QUOTES[self._marked[open_quotes[depth]].text]:
                self._leave_unclosed(depth + 1)
                open_quotes.pop()
                self._depth -= 1
                return token._replace(kind=CLOSING)
        if previous and previous.text in "([" and following and following.text in ")]":
            return token  # The mark itself is spoken of: (").
        # These open only right before a word. Otherwise they are arrows or closing quotes.
        is_adrift = token.text in "»”" and (following is None or previous is not None)
        if may_open and token.text in CLOSING_QUOTES and not is_adrift and self._depth < MAX_DEPTH:
            open_quotes.append(len(self._marked))
            self._depth += 1
            return token._replace(kind=OPENING)
        ends_quotation = token.text == "’" and previous is not None and previous.kind == MARK
        if (
            (is_single and not ends_quotation) or previous is None or previous.kind == NUMBER
        ):  # such as 5" for inches
            return token
        return token._replace(kind=CLINGING)


def mark_pairs(tokens: list[Token], with_quotes: bool) -> list[Token]:
    """Return the tokens with the kinds OPENING and CLOSING for the ends of each pair."""
    tokens = list(tokens)
    _mark_tags(tokens)
    if with_quotes and any(token.text in _QUOTES for token in tokens):
        return _QuoteMatcher(tokens).run()
    return tokens


def is_quote(text: str) -> bool:
    """Return whether a text is a quotation mark, with any spaces beside it."""
    return text.strip() in _QUOTES


def without_quotes_of_terms(
    pairs: list[TagPair], terms: Iterable[tuple[range, str]]
) -> list[TagPair]:
    """Drop the quotes inside each term whose forced translation brings its own.

    Each term is given as its range of tokens and its translation.
    """
    quoted_terms = {
        at: span
        for span, translation in terms
        if not (_QUOTES - SINGLE_QUOTES).isdisjoint(translation)
        for at in span
    }

    def kept(siblings: list[TagPair]) -> Iterable[TagPair]:
        for pair in siblings:
            if is_quote(pair.opening) and pair.end - 1 in quoted_terms.get(pair.first, ()):
                yield from kept(pair.children)
            else:
                yield dataclasses.replace(pair, children=list(kept(pair.children)))

    return list(kept(pairs)) if quoted_terms else pairs


def in_target_style(
    pair: TagPair, styles: dict[str, list[str]], tokens: Sequence[Token]
) -> TagPair:
    """Return a tree of pairs with the target's quotation marks; see `TextRecipe.quote_styles`."""
    children = [in_target_style(child, styles, tokens) for child in pair.children]
    pair = dataclasses.replace(pair, children=children)
    mark = (pair.opening or pair.closing).strip()
    is_code = pair.opening and pair.first and tokens[pair.first - 1].text in ("=", "[")  # a="b"
    if not is_quote(mark) or (pair.closing and not is_quote(pair.closing)) or is_code:
        return pair
    style = styles.get(mark) if pair.opening else None
    if style is None and mark not in SINGLE_QUOTES:
        style = styles.get("")
    if style and len(style) == 2:
        pair.opening, pair.closing = pair.opening and style[0], pair.closing and style[1]
    return pair
