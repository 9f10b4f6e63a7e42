"""Reads all that `--pairs` names: files of pairs, an app's files for two languages, and folders.

A file that the user names must have pairs of the wanted languages. In a folder, any other file is
passed over, since a project's folder has the catalogues of many languages.
"""

from __future__ import annotations

import contextlib
import functools
import logging
import os
from collections.abc import Callable, Iterator, Sequence

from scfgjit.core.errors import ScfgjitError, file_error
from scfgjit.formats.documents.kinds import suffix_of
from scfgjit.formats.io.files import files_in, require_file
from scfgjit.formats.languages import (
    OtherLanguageError,
    closest_codes,
    primary_language,
    same_language,
)
from scfgjit.formats.pairs.apps import (
    has_one_language,
    language_in_path,
    match_files,
    read_file_pair,
)
from scfgjit.formats.pairs.pairs import NoPairsError, Pairs
from scfgjit.formats.pairs.reading import checked, read_pairs

_PAIR_SUFFIXES = (
    ".po",
    ".mo",
    ".tmx",
    ".xlf",
    ".xliff",
    ".sdlxliff",
    ".tsv",
    ".csv",
    ".xlsx",
    ".jsonl",
)
_MAX_NAMED_LANGUAGES = 8  # in a message

_log = logging.getLogger("scfgjit")


def corpus_files(folder: str) -> list[str]:
    """Return the files in a folder, at any depth, whose names say that they may have pairs."""
    return [
        path
        for path in files_in(folder)
        if suffix_of(path) in _PAIR_SUFFIXES or has_one_language(path)
    ]


def _read_app_files(source: str, target: str, languages: Sequence[str]) -> Pairs:
    return checked(read_file_pair(source, target, languages), languages)


def _readers(paths: Sequence[str], languages: Sequence[str]) -> Iterator[Callable[[], Pairs]]:
    """Yield a function for each file of pairs in a folder, and for each two files of an app."""
    for path in paths:
        code, _ = language_in_path(path, languages)
        is_other = code and languages and not any(same_language(code, each) for each in languages)
        # Only for catalogues is the name sure enough to save reading the file.
        if not has_one_language(path) and not (is_other and suffix_of(path) in (".po", ".mo")):
            yield functools.partial(read_pairs, path, languages)
    for source, target in match_files(list(filter(has_one_language, paths)), languages):
        yield functools.partial(_read_app_files, source, target, languages)


def _read_folder(folder: str, languages: Sequence[str]) -> list[Pairs]:
    paths = corpus_files(folder)
    files = []
    for read in _readers(paths, languages):
        try:
            with contextlib.suppress(OtherLanguageError, NoPairsError):
                files.append(read())
        except ScfgjitError as error:
            _log.warning(f"{error}; the file is skipped")
    # A catalogue names no source, and is then from English.
    named = sorted(
        {
            primary_language(code or "en")
            for file in files
            if any(file.languages)
            for code in file.languages
        }
    )
    if not languages and len(named) > 2:
        shown = ", ".join(named[:_MAX_NAMED_LANGUAGES]) + ", ..." * (
            len(named) > _MAX_NAMED_LANGUAGES
        )
        raise file_error(folder, None, f"it has {shown}; choose two languages with --raw SRC TGT")
    for side, wanted in enumerate(languages):  # `zh` takes one script, and `pt-BR` its own region.
        codes = closest_codes({code for file in files if (code := file.languages[side])}, wanted)
        if primary_language(wanted) != wanted and codes:
            codes = [code for code in codes if code in (codes[0], primary_language(code))]
        files = [file for file in files if file.languages[side] in (None, *codes)]
    if not files:
        pair = f" of {' and '.join(languages)}" if languages else ""
        raise file_error(folder, None, f"no file in the folder has pairs{pair}")
    pairs = sum(len(file.source) for file in files)
    _log.info(f"{folder}: read {pairs:,} pairs, from {len(files):,} of its {len(paths):,} files")
    return files


def gather_pairs(paths: Sequence[str], languages: Sequence[str]) -> list[Pairs]:
    """Read the pairs of files and folders. `languages` are the wanted two, if they are known."""
    for path in paths:
        require_file(path)
    app_files = [path for path in paths if has_one_language(path) and not os.path.isdir(path)]
    matched = match_files(app_files, languages)
    if not matched and len(app_files) == 2 and not any(map(_is_table, app_files)):
        matched = [(app_files[0], app_files[1])]
    files = [_read_app_files(source, target, languages) for source, target in matched]
    is_matched = {path for pair in matched for path in pair}
    for path in paths:
        if os.path.isdir(path):
            files += _read_folder(path, languages)
        elif path not in is_matched:
            files.append(read_pairs(path, languages))
    return files


def _is_table(path: str) -> bool:
    """Return whether a file is a whole corpus, as TMX or a JSON array may be under any name."""
    try:
        return bool(read_pairs(path).source)
    except ScfgjitError:
        return False
