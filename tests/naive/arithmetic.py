"""The sum of two uses of rules, with sets of positions."""

from typing import NamedTuple


class Use(NamedTuple):
    """A rule applied to a pair. The phrase and each gap are (start, end, target start, end)."""

    phrase: tuple
    gaps: tuple = ()


def cells(phrase):
    """Return the positions of a phrase, as ("f", n) in the source and ("e", n) in the target."""
    return {("f", at) for at in range(*phrase[:2])} | {("e", at) for at in range(*phrase[2:])}


def words_of(use):
    """Return the positions of a use that are in none of its gaps."""
    return cells(use.phrase).difference(*map(cells, use.gaps))


def _positions(cell_set, side):
    return sorted(at for cell_side, at in cell_set if cell_side == side)


def _is_contiguous(cell_set):
    sides = [_positions(cell_set, side) for side in "fe"]
    return all(
        positions and positions == list(range(positions[0], positions[-1] + 1))
        for positions in sides
    )


def as_rule(words, gaps, source, target):
    """Write sets of positions as the two sides of a rule, with X1 and X2 for its gaps."""
    gaps = sorted(gaps, key=lambda gap: _positions(gap, "f"))
    sides = []
    for side, text in (("f", source), ("e", target)):
        symbols = {at: text[at] for at in _positions(words, side)}
        symbols |= {_positions(gap, side)[0]: f"X{k}" for k, gap in enumerate(gaps, 1)}
        sides.append(" ".join(symbols[at] for at in sorted(symbols)))
    return tuple(sides)


def added(a, b, source, target):
    """Return the two sides of the sum of two uses, or None if it is undefined or too large."""
    if words_of(a) & words_of(b) or not _is_contiguous(cells(a.phrase) | cells(b.phrase)):
        return None
    words, gaps = words_of(a) | words_of(b), []
    for use, other in ((a, b), (b, a)):
        for gap in (cells(gap) - words for gap in use.gaps if gap != other.phrase):
            touched = [old for old in gaps if old & gap]
            gaps = [old for old in gaps if not old & gap] + [gap.union(*touched)] * bool(gap)
    if len(gaps) > 2 or not all(map(_is_contiguous, gaps)):
        return None
    left, right = as_rule(words, gaps, source, target)
    has_words = _positions(words, "f") and _positions(words, "e")
    is_short = len(left.split()) <= 7 and len(right.split()) <= 10
    return (left, right) if has_words and is_short and "X1 X2" not in left else None
