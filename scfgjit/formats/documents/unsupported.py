"""Recognises structured files that cannot be translated, so that none is taken for plain text.

Translated line by line, such a file would lose its keys or its syntax.
"""

from __future__ import annotations

import re

# Suffixes that are also common codes of languages, such as .pl and .cs, are left to the content.
_SUFFIXES = (
    "adoc asciidoc ass bib c cfg conf cpp css csv dita doc docm dotx dtd epub fodt ftl go h idml "
    "ini ipynb java jpeg jpg js json5 jsonc jsonl jsx latex lrc lua man mdx mo odp ods org pdf php "
    "plist png pod ppt pptx py qm rb rc resw resx rst rtf sbv sfm sql srv3 ssa strings stringsdict "
    "sub svg tbx tex texi tmx toml tsv tsx ttml typ usfm usx vue xaml xcstrings xls xlsx zip"
)
UNSUPPORTED_SUFFIXES = frozenset(f".{suffix}" for suffix in _SUFFIXES.split())

# These match the start of a file.
_BY_START = {
    r"<!doctype html|<html\b": "HTML",
    r"<\?xml|<!doctype|<\w++[^<>]*+>\s*\n\s*+<\w": "XML",
    r"<\?php": "PHP",
    r"""\{\s*+"[^"\n]*+"\s*+:|\[\s*+(\{\s*+"|"[^"\n]*+"\s*+[,\]])""": "JSON",
    r"\{\\rtf": "RTF",
    r"webvtt\b": "WebVTT",
    r"\d++\n\d+:\d\d:\d\d[,.]\d+ *+-->": "SRT",
    r"%yaml|---\n[\w-]++:\n|[a-z][\w-]*+:\n +[\w-]++:[ \n]": "YAML",
    r"#!/": "a script",
    r"\[script info\]": "SubStation subtitles",
}
_SAMPLE_CHARACTERS = 1 << 14
# These match a line, and count if most lines do.
_BY_LINES = {
    r'msg(id|str|ctxt)\S*+ "|"[\w-]++: .*\\n"$': "a gettext catalogue",
    r'("[^"]*+"|[\w.-]++(\[\w++\])?) *+=(?!=)': "a list of keys and values",
    r"\\[a-z]": "TeX or USFM",
    r"\}[;,)]*+$|.* \{$|.*[)\]\"'];$"
    r"|(import|from|def|class|return|const|var|let) .*[:;]$": "source code",
}
_COMMENT = re.compile(r"[#!;%]|//|/?\*|\[[\w. -]++\]$")  # or the name of a section
_MIN_LINES = 2  # that must match


def structured_kind(text: str) -> str | None:
    """Return the name of the format that a text evidently has, or None if it may be plain text."""
    sample = text[:_SAMPLE_CHARACTERS].lstrip()
    for pattern, name in _BY_START.items():
        if re.match(pattern, sample, re.IGNORECASE):
            return name
    lines = [line.strip() for line in sample.split("\n")]
    lines = [line for line in lines if line and not _COMMENT.match(line)]
    for pattern, name in _BY_LINES.items():
        count = sum(re.match(pattern, line) is not None for line in lines)
        if count >= _MIN_LINES and 2 * count > len(lines):
            return name
    return None
