"""Gather a raw parallel corpus from its files, and give it a dev set.

Raw text is not tokenised yet. It comes from `--source` and `--target`, from files that hold both
sides (`--pairs`), or from both. This module determines the two languages, warns of files that look
wrong, drops repeated pairs, and holds out a dev set if none is given. `texts.py` then tokenises the
result.
"""

from __future__ import annotations

import collections
import itertools
import logging
import os
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scfgjit.formats.io.files import read_parallel
from scfgjit.formats.languages import UNKNOWN, code_of, is_code
from scfgjit.formats.pairs.apps import is_app_file, read_file_pair
from scfgjit.formats.pairs.gathering import gather_pairs
from scfgjit.formats.pairs.pairs import Pairs
from scfgjit.formats.pairs.reading import checked, read_pairs
from scfgjit.text.raw.accelerators import without_accelerators
from scfgjit.text.sides import SideProfiles, shift_warnings
from scfgjit.training.approved_pairs import ApprovedPairs, collect_approved
from scfgjit.training.dev_set import DevSet
from scfgjit.training.settings import Training

_MIN_PAIRS_TO_DEDUPLICATE = 2000  # distinct pairs; a smaller corpus keeps its repeats
_MIN_PAIRS_TO_HOLD_OUT = 500  # a smaller corpus cannot spare a dev set
_MAX_FILES_TO_REPORT = 10  # with more, only the run's summary counts the skipped pairs
_HELD_OUT_SHARE = 0.1
_MAX_HELD_OUT = 1000  # pairs
_log = logging.getLogger("scfgjit")


@dataclass
class RawCorpus:
    """The untokenised sentence pairs of all the corpus's files, in the order of the files."""

    name: str  # the first file's path, for messages
    languages: tuple[str, str]
    source: list[str]
    target: list[str]
    file_sizes: list[int]  # how many of the pairs each file gave
    skipped: collections.Counter[str]  # the pairs that were left out, by cause
    dev: DevSet | None
    approved: ApprovedPairs | None  # the entries for the translation memory, if one is wanted
    held_out: list[tuple[str, str]]  # the pairs that were taken out to be the dev set


def _language_code(language: str) -> str:
    """Return the code for an argument of `--raw`, with a warning if it is not a code already."""
    if is_code(language):
        return language
    code = code_of(language)
    advice = f"taking it as {code}" if code else "give one such as de, pt-BR or gn"
    _log.warning(f"--raw: {language!r} is not a language code; {advice}")
    return code or language


def _read_two_files(source: str, target: str, languages: Sequence[str]) -> Pairs:
    """Read `--source` and `--target`. If they are one tab-separated file, read its columns."""
    if is_app_file(source) and is_app_file(target):
        return checked(read_file_pair(source, target, languages), languages)
    is_same_file = (
        os.path.isfile(source) and os.path.exists(target) and os.path.samefile(source, target)
    )
    source_lines, target_lines = read_parallel(source, target)
    if is_same_file and 2 * sum("\t" in line for line in source_lines) > len(source_lines):
        _log.warning(
            f"{source}: it is both source and target; reading its columns, as --pairs does"
        )
        return read_pairs(source, languages)
    return Pairs(source, source_lines, target_lines)


def _settle_languages(files: list[Pairs], requested: Sequence[str]) -> tuple[str, str]:
    """Return the source and target language.

    Unless `--raw` gives them, the first file that names its languages sets the direction, and any
    file in the other direction has its sides swapped.
    """
    if requested:
        return requested[0], requested[1]
    # A file may name two, one or none of its languages. Take the first file that names the most.
    source, target = max(
        (file.languages for file in files), key=lambda codes: sum(map(bool, codes))
    )
    if not source and target and not target.startswith("en"):
        source = "en"  # only gettext's PO files name just a target, and their source is English
    if source and target:
        for file in files:
            file.orient([source, target])
    else:
        _log.info("no file names both languages; --raw SRC TGT would record them in the model")
    return source or UNKNOWN, target or UNKNOWN


def _line_lengths(lines: list[str]) -> np.ndarray:
    return np.fromiter(map(len, lines), int)


def _warn_of_odd_files(files: list[Pairs], dev: DevSet | None, languages: Sequence[str]) -> None:
    """Warn of sides that seem to be in the wrong language, swapped, or out of step.

    The largest file shows what the two languages look like, and the rest are compared with it.
    """
    largest = max(files, key=lambda file: len(file.source))
    sides = SideProfiles(largest.source, largest.target)
    for warning in sides.language_warnings(languages):
        _log.warning(f"{largest.path}: {warning}")
    if dev is not None:
        files = [*files, Pairs("dev set", dev.lines, dev.references[0])]
    for file in files:
        shifts = shift_warnings(_line_lengths(file.source), _line_lengths(file.target), file.lines)
        for warning in (*sides.file_warnings(file.source, file.target), *shifts):
            _log.warning(f"{file.path}: {warning}")


def _drop_repeats(files: list[Pairs]) -> None:
    """Keep only the first occurrence of each pair, unless the corpus is tiny.

    The copies of a pair would count as independent evidence for its alignment links and rules. A
    tiny corpus keeps its repeats, because it has too little evidence without them.
    """
    distinct_count = len({pair for file in files for pair in zip(file.source, file.target)})
    if distinct_count < _MIN_PAIRS_TO_DEDUPLICATE:
        return
    seen: set[tuple[str, str]] = set()
    for file in files:
        pairs = [pair for pair in dict.fromkeys(zip(file.source, file.target)) if pair not in seen]
        seen.update(pairs)
        file.skipped["repeated"] = len(file.source) - len(pairs)
        file.source = [source for source, _ in pairs]
        file.target = [target for _, target in pairs]


def _hold_out_dev_set(files: list[Pairs]) -> DevSet | None:
    """Take some pairs out of the files and return them as a dev set, if there are enough.

    They are picked by a hash of their text, so that the files' order and format do not matter. A
    source sentence that occurs twice is never picked, since its copy would leak into training.
    """
    pairs = [pair for file in files for pair in zip(file.source, file.target)]
    source_counts = collections.Counter(source.lower() for source, _ in pairs)
    candidates = [
        (source, target)
        for source, target in pairs
        if source_counts[source.lower()] == 1 and source.strip() and target.strip()
    ]
    if len(candidates) < _MIN_PAIRS_TO_HOLD_OUT:
        return None
    candidates.sort(key=lambda pair: (zlib.crc32(pair[0].encode(errors="replace")), pair))
    held_out_count = min(int(_HELD_OUT_SHARE * len(candidates)), _MAX_HELD_OUT)
    held_out = dict(candidates[:held_out_count])  # from source sentence to reference
    for file in files:
        is_kept = [source not in held_out for source in file.source]
        file.source = list(itertools.compress(file.source, is_kept))
        file.target = list(itertools.compress(file.target, is_kept))
        file.skipped["the dev set"] = len(is_kept) - len(file.source)
    _log.info(f"no dev set was given, so {len(held_out):,} pairs are held out to tune on")
    return DevSet(list(held_out), [list(held_out.values())])


def read_raw_corpus(training: Training, dev: DevSet | None) -> RawCorpus:
    """Read the raw corpus of a training run. `dev` is the dev set of `--dev-source`, if any."""
    requested_languages = list(map(_language_code, training.raw))
    files = gather_pairs(training.pairs, requested_languages)
    if training.source and training.target:
        files.insert(0, _read_two_files(training.source, training.target, requested_languages))
    dev_files = gather_pairs(training.dev_pairs, requested_languages)
    languages = _settle_languages(files + dev_files, requested_languages)
    approved = collect_approved(files) if training.tm else None
    for file in files + dev_files:
        file.entries = []
        for at, pair in enumerate(zip(file.source, file.target)):
            file.source[at], file.target[at] = without_accelerators(*pair)
    if dev_files:
        dev_sources = [line for file in dev_files for line in file.source]
        dev_references = [line for file in dev_files for line in file.target]
        dev = DevSet(dev_sources, [dev_references])
    _warn_of_odd_files(files, dev, languages)
    for file in files + dev_files:
        if file.skipped and len(files) <= _MAX_FILES_TO_REPORT:
            _log.info(file.skipped_report())
    _drop_repeats(files)
    held_out = []
    if dev is None and training.tuning.iterations and (dev := _hold_out_dev_set(files)):
        held_out = list(zip(dev.lines, dev.references[0]))
    return RawCorpus(
        name=os.fspath(files[0].path),
        languages=languages,
        source=[line for file in files for line in file.source],
        target=[line for file in files for line in file.target],
        file_sizes=[len(file.source) for file in files],
        skipped=sum((file.skipped for file in files), collections.Counter()),
        dev=dev,
        approved=approved,
        held_out=held_out,
    )
