"""Puts the pairs that `structure.py` took out of a line into its translation, by the alignment.

    input     a <b>red</b> house
    search    a red house  ->  une maison rouge
    output    une maison <b>rouge</b>

That way a tag never keeps a rule from matching, and the output nests as the input did. A tag
without a partner, or a pair around nothing, stays in the line as a placeholder: a token that is
copied into the translation.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from scfgjit.text.raw.splitting import VERBATIM, Token

Span = tuple[int, int]  # of token indices, with the end excluded

# When a pair is placed, a tag without a partner, such as <img>, counts as this many words. It then
# stays inside the pair that enclosed it in the input.
_LONE_TAG_WEIGHT = 1000
# What it costs to enclose a word from outside the pair, against a gain of 1 for a word from inside.
# It is less, because a word too many within the tags is better than one too few.
_OUTSIDER_COST = 0.4
_MAX_REACH = 16  # tokens beyond its aligned ones that a pair may take, to enclose whole words


@dataclass
class TagPair:
    """Two tags or quotation marks around the tokens from `first` up to `end`. One may be empty."""

    opening: str
    first: int
    end: int = 0
    closing: str = ""
    children: list[TagPair] = field(default_factory=list)  # the pairs directly inside this one
    # An end that holds a wall, as in `<i>- Yes</i>`, must stay at the border of its sentence.
    opens_with_wall: bool = False
    closes_with_wall: bool = False


class TagPlacer:
    """Projects pairs of tags from a line onto its translation, through the word alignment.

    A pair goes around the run of output tokens with the most tokens that are aligned to input
    inside the pair, and the fewest that are aligned to input outside it. `tokens` is the input. For
    each output token, `sources` has the input tokens that are aligned to it, `continues_word`
    says whether it is a subword other than the first of its word, and `sentences` has the range of
    the input sentence that it translates.
    """

    def __init__(
        self,
        tokens: Sequence[Token],
        sources: Sequence[Sequence[int]],
        continues_word: Sequence[bool],
        sentences: Sequence[range],
    ) -> None:
        self._sentences = sentences
        self._sources = sources
        self._continues_word = continues_word
        self._input_length = len(tokens)
        lone_tags = {
            at for at, token in enumerate(tokens) if token.kind == VERBATIM and token.text[0] == "<"
        }
        self._weights = [
            1 if lone_tags.isdisjoint(links) else _LONE_TAG_WEIGHT for links in sources
        ]
        self._targets: list[list[int]] = [[] for _ in tokens]  # the inverse of `sources`
        for target, links in enumerate(sources):
            for source in links:
                self._targets[source].append(target)

    def place(self, pairs: list[TagPair]) -> list[TagPair]:
        """Return the same tree of pairs over the output tokens, with siblings in output order."""
        whole_line = TagPair("", 0, self._input_length)
        return self._place_children(pairs, whole_line, 0, len(self._sources))

    def _best_run(self, pair: TagPair, untaken: Sequence[int], reach: int = 0) -> Span | None:
        """Return the best run of `untaken` output tokens for a pair's input tokens.

        `reach` more tokens count on each side of those. This is Kadane's search for the run with
        the highest sum, which must be positive.
        """
        first, end = pair.first - reach, pair.end + reach
        best_run = None
        best_score = 0.0
        start, score = 0, 0.0  # of the run that ends at the current token
        previous = -2  # adjacent to no token
        for at in untaken:
            if score <= 0 or at != previous + 1:
                start, score = at, 0.0
            previous = at
            sentence = self._sentences[at]
            is_inside = pair.first <= sentence.start and sentence.stop <= pair.end  # link or none
            if is_inside or any(first <= source < end for source in self._sources[at]):
                score += self._weights[at]
            elif self._sources[at]:
                score -= self._weights[at] * _OUTSIDER_COST
            if score > best_score:
                best_run, best_score = (start, at + 1), score
        return best_run

    def _run_for(self, pair: TagPair, untaken: list[int], next_pairs: list[TagPair]) -> Span | None:
        """Return the run of `untaken` output tokens that a pair should enclose, in whole words."""
        run = self._best_run(pair, untaken)
        if run is None:
            # The pair's words have no usable link. It takes one token from a neighbouring word,
            # unless one of the next pairs needs that token.
            reserved = {at for other in next_pairs for at in range(other.first, other.end)}
            untaken = [at for at in untaken if reserved.isdisjoint(self._sources[at])]
            neighbours = self._best_run(pair, untaken, reach=1)
            if neighbours is None:
                return None
            run = neighbours[0], neighbours[0] + 1
        first, end = run
        allowed = set(untaken)
        while first - 1 in allowed and self._continues_word[first]:
            first -= 1
        while end in allowed and self._continues_word[end]:
            end += 1
        return first, end

    def _extended_to_walls(self, pair: TagPair, run: Span, untaken: set[int]) -> Span:
        """Extend a run to the start or the end of its sentence, where the pair holds a wall."""
        first, end = run
        sentences = self._sentences
        while pair.opens_with_wall and first - 1 in untaken and pair.first in sentences[first - 1]:
            first -= 1
        while pair.closes_with_wall and end in untaken and pair.end - 1 in sentences[end]:
            end += 1
        return first, end

    def _choose_runs(
        self, pairs: list[TagPair], parent: TagPair, low: int, high: int
    ) -> list[Span]:
        """Give each of some sibling pairs, in turn, a run of the output tokens that are left.

        The parent has the output tokens from `low` to `high`. A pair that finds no tokens gets an
        empty run, just after the run of the pair before it.
        """
        runs: list[Span] = []
        untaken = set(range(low, high))
        for number, pair in enumerate(pairs):
            if (pair.first, pair.end) == (parent.first, parent.end):
                run = low, high
            else:
                previous_end = runs[-1][1] if runs else low
                # Looking only near the pair's links keeps a line with many pairs fast.
                around = self._targets[max(pair.first - 1, 0) : pair.end + 1]
                linked = [at for targets in around for at in targets] or [previous_end]
                window = range(min(linked) - _MAX_REACH, max(linked) + _MAX_REACH)
                nearby = [at for at in window if at in untaken]
                next_pairs = pairs[number + 1 : number + 3]
                run = self._run_for(pair, nearby, next_pairs) or (previous_end, previous_end)
                run = self._extended_to_walls(pair, run, untaken)
            runs.append(run)
            untaken.difference_update(range(*run))
        return runs

    def _place_children(
        self, pairs: list[TagPair], parent: TagPair, low: int, high: int
    ) -> list[TagPair]:
        """Place the children of `parent`, which has got the output tokens from `low` to `high`."""
        runs = self._choose_runs(pairs, parent, low, high)
        placed = []
        previous_end = low
        for (first, end), pair in sorted(
            zip(runs, pairs), key=lambda run_and_pair: run_and_pair[0]
        ):
            # An empty run that lies inside a sibling's run moves to the end of that run.
            first, end = max(first, previous_end), max(end, previous_end)
            children = self._place_children(pair.children, pair, first, end)
            placed.append(replace(pair, first=first, end=end, children=children))
            previous_end = end
        return placed


def add_tags_at_borders(pairs: list[TagPair], closings: list[str], openings: list[str]) -> None:
    """Append the tags of placed pairs to two lists, with a string for each border between tokens.

    At border i, `closings[i]` is written before the space and `openings[i]` after it, so that tags
    cling to their words. A pair around nothing has both its tags on one side of the space.
    """
    for pair in pairs:
        openings[pair.first] += pair.opening
        if pair.first == pair.end:  # all the pairs inside it are empty too
            add_tags_at_borders(pair.children, openings, openings)
            openings[pair.end] += pair.closing
        else:
            add_tags_at_borders(pair.children, closings, openings)
            if openings[pair.end]:  # an empty child stands at its end, and must stay inside it
                closings[pair.end] += openings[pair.end]
                openings[pair.end] = ""
            closings[pair.end] += pair.closing
