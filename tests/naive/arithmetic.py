"""The sum of two uses of rules, with sets of positions."""

from typing import NamedTuple


class Use(NamedTuple):
    """A phrase is (start, end, target start, target end)."""

    phrase: tuple
    gaps: tuple = ()


def cells(phrase):
    return {("f", at) for at in range(*phrase[:2])} | {("e", at) for at in range(*phrase[2:])}


def words_of(use):
    return cells(use.phrase).difference(*map(cells, use.gaps))


def _positions(some, side):
    return sorted(at for own, at in some if own == side)


def _is_run(some):
    sides = [_positions(some, side) for side in "fe"]
    return all(ats and ats == list(range(ats[0], ats[-1] + 1)) for ats in sides)


def as_rule(words, gaps, source, target):
    gaps = sorted(gaps, key=lambda gap: _positions(gap, "f"))
    sides = []
    for side, text in (("f", source), ("e", target)):
        symbols = {at: text[at] for at in _positions(words, side)}
        symbols |= {_positions(gap, side)[0]: f"X{k}" for k, gap in enumerate(gaps, 1)}
        sides.append(" ".join(symbols[at] for at in sorted(symbols)))
    return tuple(sides)


def added(a, b, source, target):
    """The two sides of the new rule, or None."""
    if words_of(a) & words_of(b) or not _is_run(cells(a.phrase) | cells(b.phrase)):
        return None
    words, gaps = words_of(a) | words_of(b), []
    for own, other in ((a, b), (b, a)):
        for gap in (cells(gap) - words for gap in own.gaps if gap != other.phrase):
            touched = [old for old in gaps if old & gap]
            gaps = [old for old in gaps if not old & gap] + [gap.union(*touched)] * bool(gap)
    if len(gaps) > 2 or not all(map(_is_run, gaps)):
        return None
    left, right = as_rule(words, gaps, source, target)
    has_words = _positions(words, "f") and _positions(words, "e")
    is_short = len(left.split()) <= 7 and len(right.split()) <= 10
    return (left, right) if has_words and is_short and "X1 X2" not in left else None
