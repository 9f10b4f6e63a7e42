"""Reads sentence pairs from an app's own files, of which each has the messages of one language.

Two files make pairs by the keys that they share. A file's language stands in its name or its
folder's: `es.json`, `app_es.arb`, `messages_es.properties`, `es/common.json` or
`values-es/strings.xml`.
"""

from __future__ import annotations

import collections
import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path

from scfgjit.formats.documents.kinds import KINDS, SUBTITLE_KINDS, suffix_of, uncompressed_name
from scfgjit.formats.documents.segments import Code, Segment
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.io.whole_files import open_bytes, read_whole
from scfgjit.formats.languages import closest_codes, code_of, primary_language, same_language
from scfgjit.formats.pairs.pairs import Pairs
from scfgjit.formats.resources.messages import Resource
from scfgjit.formats.resources.reading import RESOURCE_KINDS, read_resource

# A code at the end of a name, with any script and region. Android writes es-rMX and b+sr+Latn.
_CODE_IN_NAME = re.compile(
    r"(?:^|[-_.](?:b\+)?)(?=(?P<language>[a-z]{2,3})"
    r"(?:[-_+@](?P<script>(?i:han[st]|latn|cyrl|arab|latin)))?"
    r"(?:[-_+]r?(?P<region>[A-Za-z]{2}|\d{3}))?$)"
)
_NAMING_FOLDERS = 2  # how many of the folders above a file may name its language


def is_app_file(path: PathLike) -> bool:
    """Return whether a file's name is that of an app's messages, or of subtitles."""
    return KINDS.get(suffix_of(path)) in (*RESOURCE_KINDS.values(), *SUBTITLE_KINDS)


def language_in_path(path: PathLike, wanted: Sequence[str]) -> tuple[str | None, str]:
    """Return the language that a path names, if any, and the path without that code.

    A `wanted` language comes first, and then a code that is a whole name, since `how_to.json` in
    the folder `en` is not Tongan. Most names of three letters are words, so only wanted ones count.
    """
    names = list(Path(uncompressed_name(path)).absolute().with_suffix("").parts)
    wanted_languages = list(map(primary_language, wanted))
    candidates = [
        (at, match)
        for at in range(-1, -min(_NAMING_FOLDERS + 2, len(names)), -1)
        for match in _CODE_IN_NAME.finditer(names[at])
        if match["language"] in wanted_languages
        or (len(match["language"]) == 2 and code_of(match["language"]))
    ]
    if not candidates:
        return None, "/".join(names) + suffix_of(path)

    def rank(candidate: tuple[int, re.Match[str]]) -> tuple[bool, bool]:
        _, match = candidate
        return match["language"] in wanted_languages, match.start() == 0

    at, match = max(candidates, key=rank)
    names[at] = names[at][: match.start()]
    return "-".join(filter(None, match.groups())), "/".join(names) + suffix_of(path)


def _read(path: PathLike) -> tuple[str, Resource]:
    with open_bytes(path) as (file, _):
        text = read_whole(path, file.read()).text
    kind = KINDS[suffix_of(path)]
    if kind in SUBTITLE_KINDS:
        from scfgjit.formats.documents.subtitles import read_subtitles

        return text, read_subtitles(path, text, is_webvtt=kind == "WebVTT")
    return text, read_resource(path, text, kind)


def _plain_text(segment: Segment) -> str:
    """Return a message without its markup, but with the text of Android's `<xliff:g>`."""
    return "".join(
        re.sub(r"<[^<>]*+>|\{\\[^{}]*+\}", "", part.value) if isinstance(part, Code) else part
        for part in segment
    )


def read_file_pair(source_path: PathLike, target_path: PathLike, wanted: Sequence[str]) -> Pairs:
    """Read the messages that two files have under the same keys. Lines are the second file's."""
    (_, source), (text, target) = _read(source_path), _read(target_path)
    pairs = Pairs(target_path)
    source_language, target_language = (
        resource.language.code if resource.language else language_in_path(path, wanted)[0]
        for resource, path in ((source, source_path), (target, target_path))
    )
    if source_language != target_language:
        pairs.languages = source_language, target_language
    sources = {message.key: _plain_text(message.segment) for message in source.messages}
    line = 1
    position = 0
    for message in target.messages:
        line += text.count("\n", position, message.start)
        position = message.start
        if message.key in sources:
            pairs.add(sources.pop(message.key), _plain_text(message.segment), line)
        else:
            pairs.skipped["having no source"] += 1
    if sources:
        pairs.skipped["untranslated"] += len(sources)
    return pairs


def _version_for(language: str, codes: Collection[str]) -> str:
    """Return the code of the version of a file that serves for a language; "" names no language.

    An English region's file, such as `values-en-rGB/`, has only what differs from the unnamed one.
    """
    closest = [*closest_codes(filter(None, codes), language), ""][0]
    is_overlay = "" in codes and closest.startswith("en-") and closest.lower() != language.lower()
    return "" if is_overlay else closest


def translations_among(paths: Sequence[str], source_language: str) -> set[str]:
    """Return the app files that are versions of another file, but not in the source language."""
    versions = collections.defaultdict(list)
    for path in filter(is_app_file, paths):
        code, name = language_in_path(path, [source_language])
        versions[name].append((path, code))
    return {
        path
        for files in versions.values()
        for path, code in files
        if len(files) > 1 and code and not same_language(code, source_language)
    }


def match_files(paths: Sequence[str], wanted: Sequence[str]) -> list[tuple[str, str]]:
    """Return the files of the source and the target language that differ only in that language.

    A file that names no language, as in Android's `values/`, stands in for a missing side. Without
    `wanted` languages, the English file is the source of all others.
    """
    versions: dict[str, dict[str, str]] = collections.defaultdict(dict)  # by name and language
    for path in paths:
        code, name = language_in_path(path, wanted)
        versions[name][code or ""] = path
    matched = []
    for by_code in versions.values():
        codes = [code for code in by_code if code]
        source = _version_for(wanted[0] if wanted else "en", by_code)
        targets = [code for code in codes if not same_language(code, source or "en")]
        if wanted:
            targets = [_version_for(wanted[1], by_code)]
        elif source not in by_code and len(codes) == 2:
            source, *targets = codes
        if source.startswith("en") and "" in by_code and "" not in targets:
            # `messages_en.properties` may be empty, and leave everything to the unnamed file.
            english, unnamed = (os.path.getsize(by_code[code]) for code in (source, ""))
            source = "" if 2 * english < unnamed else source
        matched += [
            (by_code[source], by_code[target])
            for target in targets
            if source in by_code
            and target in by_code
            and source != target
            and (target or primary_language(wanted[1]) == "en")
        ]
    return matched
