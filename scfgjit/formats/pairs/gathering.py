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
from scfgjit.formats.documents.kinds import KINDS, suffix_of
from scfgjit.formats.io.files import files_in, require_file
from scfgjit.formats.io.whole_files import open_bytes
from scfgjit.formats.languages import (
    OtherLanguageError,
    closest_codes,
    primary_language,
    same_language,
)
from scfgjit.formats.pairs.apps import (
    is_app_file,
    language_in_path,
    match_files,
    read_file_pair,
)
from scfgjit.formats.pairs.pairs import NoPairsError, Pairs
from scfgjit.formats.pairs.reading import checked, read_pairs

PAIR_SUFFIXES = {".po", ".mo", ".tmx", ".tsv", ".csv", ".xlsx", ".jsonl"}
PAIR_SUFFIXES |= {suffix for suffix, kind in KINDS.items() if kind == "XLIFF"}
_MAX_NAMED_LANGUAGES = 8  # in a message

_log = logging.getLogger("scfgjit")


def corpus_files(folder: str) -> list[str]:
    """Return the files in a folder, at any depth, whose names say that they may have pairs."""
    return [
        path for path in files_in(folder) if suffix_of(path) in PAIR_SUFFIXES or is_app_file(path)
    ]


def _read_app_files(source: str, target: str, languages: Sequence[str]) -> Pairs:
    return checked(read_file_pair(source, target, languages), languages)


def _is_json_array(path: str) -> bool:
    """Return whether a `.json` file is a list, as a corpus is and an app's messages are not."""
    if suffix_of(path) != ".json":
        return False
    with open_bytes(path) as (_, head):
        return head.lstrip().startswith(b"[")


def _readers(paths: Sequence[str], languages: Sequence[str]) -> Iterator[Callable[[], Pairs]]:
    """Yield a function for each file of pairs in a folder, and for each two files of an app."""
    for path in paths:
        code, _ = language_in_path(path, languages)
        is_other = code and languages and not any(same_language(code, each) for each in languages)
        # Only for catalogues is the name sure enough to save reading the file.
        is_skipped = is_other and suffix_of(path) in (".po", ".mo")
        if not is_skipped and (not is_app_file(path) or (not code and _is_json_array(path))):
            yield functools.partial(read_pairs, path, languages)
    for source, target in match_files(list(filter(is_app_file, paths)), languages):
        yield functools.partial(_read_app_files, source, target, languages)


def _require_two_languages(folder: str, files: list[Pairs]) -> None:
    # A catalogue names no source, and is then from English.
    codes = [code or "en" for file in files if any(file.languages) for code in file.languages]
    named = sorted(set(map(primary_language, codes)))
    if len(named) > 2:
        shown = (
            named if len(named) <= _MAX_NAMED_LANGUAGES else [*named[:_MAX_NAMED_LANGUAGES], "..."]
        )
        cause = f"it has {', '.join(shown)}; choose two languages with --raw SRC TGT"
        raise file_error(folder, None, cause)


def _of_closest_variety(files: list[Pairs], side: int, wanted: str) -> list[Pairs]:
    """Keep the files that have the wanted variety of a language on this side, or do not say.

    `zh` keeps `zh_CN` and drops `zh_TW`. `pt-BR` keeps `pt_BR` and `pt`, and drops `pt_PT`.
    """
    codes = closest_codes({code for file in files if (code := file.languages[side])}, wanted)
    names_region = primary_language(wanted) != wanted
    if names_region:
        codes = [code for code in codes if code in (codes[0], primary_language(code))]
    return [file for file in files if file.languages[side] in (None, *codes)]


def _read_folder(folder: str, languages: Sequence[str]) -> list[Pairs]:
    paths = corpus_files(folder)
    files = []
    for read in _readers(paths, languages):
        try:
            with contextlib.suppress(OtherLanguageError, NoPairsError):
                files.append(read())
        except ScfgjitError as error:
            _log.warning(f"{error}; the file is skipped")
    if not languages:
        _require_two_languages(folder, files)
    for side, wanted in enumerate(languages):
        files = _of_closest_variety(files, side, wanted)
    if not files:
        pair = f" of {' and '.join(languages)}" if languages else ""
        raise file_error(folder, None, f"no file in the folder has pairs{pair}")
    pairs = sum(len(file.source) for file in files)
    _log.info(f"{folder}: read {pairs:,} pairs, from {len(files):,} translated files")
    return files


def gather_pairs(paths: Sequence[str], languages: Sequence[str]) -> list[Pairs]:
    """Read the pairs of files and folders. `languages` are the wanted two, if they are known."""
    for path in paths:
        require_file(path)
    app_files = [path for path in paths if is_app_file(path) and not os.path.isdir(path)]
    matched = match_files(app_files, languages)
    if not matched and len(app_files) == 2 and not any(map(_holds_pairs, app_files)):
        matched = [(app_files[0], app_files[1])]
    files = [_read_app_files(source, target, languages) for source, target in matched]
    matched_paths = {path for pair in matched for path in pair}
    for path in paths:
        if os.path.isdir(path):
            files += _read_folder(path, languages)
        elif path not in matched_paths:
            files.append(read_pairs(path, languages))
    return files


def _holds_pairs(path: str) -> bool:
    """Return whether a file is a whole corpus, as TMX or a JSON array may be under any name."""
    try:
        return bool(read_pairs(path).source)
    except ScfgjitError:
        return False
