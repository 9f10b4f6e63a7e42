"""Pairs of inline tags leave the text before the search, and come back by its word alignment.

That way they cut no phrase. A tag without a partner, or a pair around nothing, is a placeholder.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from scfgjit.text.raw import patterns
from scfgjit.text.raw.splitting import END, TAG, VERBATIM, Token, space_of

_TAG = re.compile(patterns.TAG)
_DEEPEST = 40  # tags below this are placeholders
_MARKUP_WEIGHT = 1000  # in words: a lone tag should keep its parent
_LONGEST_WORD = 16  # in pieces


@dataclass
class Pair:
    opening: str
    first: int  # of the tokens that it holds
    end: int = 0
    closing: str = ""
    children: list[Pair] = field(default_factory=list)


def without_tags(gap: str) -> str:
    return _TAG.sub("", gap) if "<" in gap else gap


def _partners(tokens: Sequence[Token]) -> dict[int, int]:
    """From each closing tag to its opening one."""
    partners, opened = {}, list[tuple[str, int]]()
    for at, token in enumerate(tokens):
        if token.kind == TAG and (tag := _TAG.fullmatch(token.text)) and token.text[-2] != "/":
            name = tag["name"].lower()
            if not tag["closes"]:
                opened.append((name, at))
            elif name in (names := [own for own, _ in opened[-_DEEPEST:]][::-1]):
                del opened[len(opened) - names.index(name) :]
                if len(opened) <= _DEEPEST:
                    partners[at] = opened[-1][1]
                opened.pop()
    return partners


def lift_tags(tokens: list[Token]) -> tuple[list[Token], list[Pair]]:
    """The tags of a pair become parts of gaps, so the tokens still join to the same text."""
    if all(token.kind != TAG for token in tokens):
        return tokens, []
    partners = _partners(tokens)
    openings = set(partners.values())
    kept, stack, gap = list[Token](), [Pair("", 0)], ""
    for at, token in enumerate(tokens):
        if at in openings:
            stack.append(Pair(token.text, len(kept)))
        elif at not in partners:
            gap += token.gap
            kind = VERBATIM if token.kind == TAG else token.kind
            kept.append(Token(gap, token.text, kind, space_of(without_tags(gap))))
            gap = ""
            continue
        elif (pair := stack.pop()).first < len(kept):
            pair.end, pair.closing = len(kept), token.text
            stack[-1].children.append(pair)
        else:
            gap, _, inside = gap.rpartition(pair.opening)
            whole = pair.opening + inside + token.gap + token.text
            kept.append(Token(gap, whole, VERBATIM, space_of(without_tags(gap))))
            gap = ""
            continue
        gap += token.gap + token.text
    return kept + [Token(gap, "", END, "")] * bool(gap), stack[0].children


class Placer:
    """Finds for each pair the run of output tokens that holds most of its own and least else."""

    def __init__(
        self, tokens: Sequence[Token], sources: Sequence[Sequence[int]], goes_on: Sequence[bool]
    ) -> None:
        """The input; and per output token, its links and whether it continues a word."""
        self._sources, self._goes_on, self._length = sources, goes_on, len(tokens)
        markup = {
            at for at, own in enumerate(tokens) if own.kind == VERBATIM and own.text[0] == "<"
        }
        self._weights = [1 if markup.isdisjoint(own) else _MARKUP_WEIGHT for own in sources]
        self._targets: list[list[int]] = [[] for _ in tokens]
        for at, own in enumerate(sources):
            for source in own:
                self._targets[source].append(at)

    def placed(self, pairs: list[Pair]) -> list[Pair]:
        """The same tree over the output, with siblings in their new order."""
        return self._within(pairs, Pair("", 0, self._length), 0, len(self._sources))

    def _best_run(self, first: int, end: int, free: Sequence[int]) -> tuple[int, int] | None:
        best, most, start, total, last = None, 0.0, 0, 0.0, -2
        for at in free:
            inside = sum(first <= source < end for source in self._sources[at])
            if total <= 0 or at != last + 1:
                start, total = at, 0.0
            # Better a word too many inside than one too few.
            total, last = (
                total + self._weights[at] * (1 if inside else -0.4 * bool(self._sources[at])),
                at,
            )
            if total > most:
                best, most = (start, at + 1), total
        return best

    def _run_for(self, pair: Pair, free: list[int], rivals: list[Pair]) -> tuple[int, int] | None:
        if not (run := self._best_run(pair.first, pair.end, free)):
            # Its words have no link: take a neighbour's, unless another pair needs that.
            needed = {at for own in rivals for at in range(own.first, own.end)}
            free = [at for at in free if needed.isdisjoint(self._sources[at])]
            if not (run := self._best_run(pair.first - 1, pair.end + 1, free)):
                return None
            run = run[0], run[0] + 1
        (first, end), allowed = run, set(free)
        while first - 1 in allowed and self._goes_on[first]:
            first -= 1
        while end in allowed and self._goes_on[end]:
            end += 1
        return first, end

    def _within(self, pairs: list[Pair], parent: Pair, low: int, high: int) -> list[Pair]:
        runs, free = list[tuple[int, int]](), set(range(low, high))
        for number, pair in enumerate(pairs):
            after = runs[-1][1] if runs else low
            around = self._targets[max(pair.first - 1, 0) : pair.end + 1]
            linked = [at for own in around for at in own] or [after]
            reach = range(min(linked) - _LONGEST_WORD, max(linked) + _LONGEST_WORD)
            near, rivals = [at for at in reach if at in free], pairs[number + 1 : number + 3]
            if (pair.first, pair.end) == (parent.first, parent.end):
                runs.append((low, high))
            else:
                runs.append(self._run_for(pair, near, rivals) or (after, after))
            free.difference_update(range(*runs[-1]))
        placed, done = [], low
        for (first, end), pair in sorted(zip(runs, pairs), key=lambda own: own[0]):
            first, done = max(first, done), max(end, done)  # an empty one leaves its sibling
            children = self._within(pair.children, pair, first, done)
            placed.append(Pair(pair.opening, first, done, pair.closing, children))
        return placed


def tags_by_border(pairs: list[Pair], closings: list[str], openings: list[str]) -> None:
    """Add, for each border between output tokens, the tags before and after its space."""
    for pair in pairs:
        openings[pair.first] += pair.opening
        if pair.first == pair.end:  # all that is inside it is empty too
            tags_by_border(pair.children, openings, openings)
            openings[pair.end] += pair.closing
        else:
            tags_by_border(pair.children, closings, openings)
            if openings[pair.end]:  # an empty child stands at its end
                closings[pair.end] += openings[pair.end]
                openings[pair.end] = ""
            closings[pair.end] += pair.closing
