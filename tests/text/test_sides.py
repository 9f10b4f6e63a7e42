"""Warnings about a corpus whose sides are shifted, swapped or equal."""

import numpy as np

from scfgjit.text.sides import SideProfiles, find_shift

ENGLISH = [f"the {a} is with the {b}" for a in ("dog", "cat", "bird") for b in ("man", "child")]
GERMAN = [f"der {a} ist bei dem {b}" for a in ("hund", "kater", "vogel") for b in ("mann", "kind")]


def test_a_lost_line_is_found_and_a_sorted_text_is_not_accused():
    rng = np.random.default_rng(0)
    source = rng.integers(5, 200, 1000)
    target = (source * rng.uniform(0.9, 1.4, 1000)).astype(int)
    assert find_shift(source, target) is None
    assert find_shift(np.sort(source), target[np.argsort(source)]) is None
    row, offset = find_shift(source[:-1], np.delete(target, 500))
    assert offset == -1 and abs(row - 500) <= 60


def test_swapped_and_equal_sides():
    sides = SideProfiles(GERMAN, ENGLISH)
    assert not [*sides.language_warnings(["de", "en"]), *sides.file_warnings(GERMAN, ENGLISH)]
    assert "German to English, not" in next(sides.language_warnings(["en", "de"]))
    assert "swapped" in next(SideProfiles(["猫が走る"], ["ka ko"]).language_warnings(["sw", "ja"]))
    assert "100% of its pairs look swapped" in next(sides.file_warnings(ENGLISH, GERMAN))
    assert "equal sides" in next(sides.file_warnings(GERMAN, GERMAN[:3] + ENGLISH[3:]))
