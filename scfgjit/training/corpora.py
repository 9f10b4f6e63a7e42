"""Raw corpora, from two files or from files of pairs, and their dev set."""

from __future__ import annotations

import collections
import itertools
import logging
import os
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scfgjit.core.errors import file_error
from scfgjit.formats.io.files import read_parallel
from scfgjit.formats.languages import UNKNOWN, code_of, is_code
from scfgjit.formats.pairs.pairs import Pairs
from scfgjit.formats.pairs.reading import read_pairs
from scfgjit.text.sides import Sides, about_shift
from scfgjit.training.folder import DevSet
from scfgjit.training.settings import Training

FEWEST_TO_HOLD_OUT = 500  # pairs

_FEWEST_DISTINCT = 2000
_MOST_HELD_OUT, _HELD_OUT_SHARE = 1000, 0.1
_log = logging.getLogger("scfgjit")


@dataclass
class RawCorpus:
    name: str  # for messages
    languages: tuple[str, str]
    source: list[str]
    target: list[str]
    file_sizes: list[int]  # of each file
    skipped: collections.Counter[str]
    dev: DevSet | None


def _checked(code: str) -> str:
    if is_code(code):
        return code
    found = code_of(code)
    meaning = f"taking it as {found}" if found else "give one such as de, pt-BR or gn"
    _log.warning(f"--raw: {code!r} is not a language code; {meaning}")
    return found or code


def _two_files(source: str, target: str, languages: Sequence[str]) -> Pairs:
    is_one = os.path.isfile(source) and os.path.exists(target) and os.path.samefile(source, target)
    lines = read_parallel(source, target)
    if is_one and 2 * sum("\t" in line for line in lines[0]) > len(lines[0]):
        _log.warning(
            f"{source}: it is both source and target; reading its columns, as --pairs does"
        )
        return read_pairs(source, languages)
    return Pairs(source, lines[0], lines[1])


def _languages(files: list[Pairs], asked: Sequence[str]) -> tuple[str, str]:
    """Unless they are given, the first file that names its languages sets the direction."""
    if asked:
        return asked[0], asked[1]
    known = max((own.languages for own in files), key=lambda own: sum(map(bool, own)))
    if not known[0] and known[1] and not known[1].startswith("en"):
        known = "en", known[1]  # only a catalogue names just one, and gettext's source is English
    for pairs in files if all(known) else ():
        pairs.turn_to([code or "" for code in known])
    if not all(known):
        _log.info("no file names both languages; --raw SRC TGT would record them in the model")
    return known[0] or UNKNOWN, known[1] or UNKNOWN


def _warn_of_sides(files: list[Pairs], dev: DevSet | None, languages: Sequence[str]) -> None:
    largest = max(files, key=lambda own: len(own.source))
    sides = Sides(largest.source, largest.target)
    for doubt in sides.about_languages(languages):
        _log.warning(f"{largest.path}: {doubt}")
    for pairs in [*files, *([Pairs("dev set", dev.lines, dev.references[0])] if dev else [])]:
        lengths = (np.fromiter(map(len, own), int) for own in (pairs.source, pairs.target))
        shift = about_shift(next(lengths), next(lengths), pairs.lines)
        for doubt in (*sides.about_part(pairs.source, pairs.target), *shift):
            _log.warning(f"{pairs.path}: {doubt}")


def _drop_repeats(files: list[Pairs]) -> None:
    """A repeated pair would vouch for its own links and rules. A tiny text needs that."""
    if len({pair for own in files for pair in zip(own.source, own.target)}) < _FEWEST_DISTINCT:
        return
    seen: set[tuple[str, str]] = set()
    for own in files:
        pairs = [pair for pair in dict.fromkeys(zip(own.source, own.target)) if pair not in seen]
        seen.update(pairs)
        own.skipped["repeated"] = len(own.source) - len(pairs)
        own.source, own.target = [pair[0] for pair in pairs], [pair[1] for pair in pairs]


def _hold_out(files: list[Pairs]) -> DevSet | None:
    """By a hash of their text, so that the files' order and form do not matter.

    A source that stands twice would be in the training text too, so it stays there.
    """
    pairs = [pair for own in files for pair in zip(own.source, own.target)]
    counts = collections.Counter(source.lower() for source, _ in pairs)
    single = [own for own in pairs if counts[own[0].lower()] == 1 and all(map(str.strip, own))]
    if len(single) < FEWEST_TO_HOLD_OUT:
        return None
    single.sort(key=lambda own: (zlib.crc32(own[0].encode(errors="replace")), own))
    held = dict(single[: min(int(_HELD_OUT_SHARE * len(single)), _MOST_HELD_OUT)])
    for own in files:
        is_kept = [source not in held for source in own.source]
        own.source, own.target = (
            list(itertools.compress(t, is_kept)) for t in (own.source, own.target)
        )
        own.skipped["the dev set"] = len(is_kept) - len(own.source)
    _log.info(f"no dev set was given, so {len(held):,} pairs are held out to tune on")
    return DevSet(list(held), [list(held.values())])


def read_raw_corpus(training: Training, dev: DevSet | None) -> RawCorpus:
    asked = list(map(_checked, training.raw))
    files = [read_pairs(path, asked) for path in training.pairs]
    if training.source and training.target:
        files.insert(0, _two_files(training.source, training.target, asked))
    held = [read_pairs(path, asked) for path in training.dev_pairs]
    languages = _languages(files + held, asked)
    if held:
        sources = [line for own in held for line in own.source]
        dev = DevSet(sources, [[line for own in held for line in own.target]])
    _warn_of_sides(files, dev, languages)
    for own in files + held:
        if own.skipped:
            causes = ", ".join(f"{count:,} as {cause}" for cause, count in own.skipped.items())
            _log.info(file_error(own.path, None, f"skipped {causes}"))
    _drop_repeats(files)
    if dev is None and training.tuning.iterations:
        dev = _hold_out(files)
    return RawCorpus(
        os.fspath(files[0].path),
        languages,
        [line for own in files for line in own.source],
        [line for own in files for line in own.target],
        [len(own.source) for own in files],
        sum((own.skipped for own in files), collections.Counter()),
        dev,
    )
