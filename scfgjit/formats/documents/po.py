"""gettext's catalogues. Empty entries are filled and marked fuzzy; all other lines stay."""

from __future__ import annotations

import collections
import itertools
import re

import polib

from scfgjit.formats.documents.segments import ALONE, Code, Segment, Translate, spelled, spliced
from scfgjit.formats.gettext import read_catalogue, shown
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.languages import UNKNOWN, plural_forms

_STRINGS = r'"[^\n]*+(?:\n[ \t]*+"[^\n]*+)*+'
_ENTRY = re.compile(
    rf"^(?P<head>(?:#\|[^\n]*+\n)*+[ \t]*+(?:msgctxt\s*+{_STRINGS}\s++)?msgid\s*+{_STRINGS}\s++"
    rf"(?:msgid_plural\s*+{_STRINGS}\s++)?)(?P<forms>msgstr[^\"\n]*+{_STRINGS}"
    rf"(?:\s++msgstr\[\d++\]\s*+{_STRINGS})*+)",
    re.MULTILINE,
)
_CREDITS = ("translator-credits", "translator_credits", "Your names", "Your emails")
_PERCENT = (
    r"%(?:\([^()]*\)|\d+\$)?[-+ #0'I]*(?:\d+|\*(?:\d+\$)?)?(?:\.(?:\d*|\*(?:\d+\$)?))?"
    r"(?:<\w+>|(?:hh|ll|[hlLqjzZt])?[A-Za-z%@])"
)
_BRACES = r"\{\{|\}\}|\{(?:[^{}]|\{[^{}]*\})*\}"
_IN_BRACES = re.compile(r"(?:python|perl)-brace|csharp|java|rust|c\+\+")
_TAKES_NUMBERS = re.compile(r"c|objc|php|perl|awk|java-printf|tcl|ruby|gcc-internal")
_WITH_PERCENT = re.compile(rf"{_TAKES_NUMBERS.pattern}|python|javascript|lua|go|elisp")


def _format_of(entry: polib.POEntry) -> str:
    names = (flag.removesuffix("-format") for flag in entry.flags if flag.endswith("-format"))
    return next(
        (name.removeprefix("possible-") for name in names if not name.startswith("no-")), ""
    )


def _segment(text: str, kind: str) -> Segment:
    """Under a flag, the directives are those that gettext would find."""
    directive = (
        _PERCENT if _WITH_PERCENT.fullmatch(kind) else _IN_BRACES.fullmatch(kind) and _BRACES
    )
    if not directive:
        return [text]
    segment: Segment = []
    done = 0
    for found in re.finditer(directive, text):
        segment += [text[done : found.start()], Code(ALONE, (found.start(), found[0]))]
        done = found.end()
    return list(filter(None, [*segment, text[done:]]))


def _takes_next_argument(directive: str) -> bool:
    return re.fullmatch(r"%(?!\d+\$|\().*[^%m]|\{(?:[:!].*)?\}", directive) is not None


def _message(segment: Segment, kind: str, source: str) -> str:
    """With its arguments in an order that the program can fill, and no directive of our own."""
    moved = [own.value for own in segment if isinstance(own, Code)]
    moved = [own for own in moved if _takes_next_argument(own[1])]
    names = dict(zip(moved, (text for _, text in sorted(moved))))
    if moved != sorted(moved) and _TAKES_NUMBERS.fullmatch(kind) and "*" not in str(moved):
        names = {own: f"%{n}${own[1][1:]}" for n, own in enumerate(sorted(moved), 1)}
    doubled = "%" if _WITH_PERCENT.fullmatch(kind) else "{}" if _IN_BRACES.fullmatch(kind) else ""
    escapes = {ord(sign): 2 * sign for sign in doubled}
    parts = (
        p if isinstance(p, str) else Code(ALONE, names.get(p.value, p.value[1])) for p in segment
    )
    text = spelled(list(parts), lambda own: own.translate(escapes))
    if not text.strip():
        return source
    start, end = (len(source) - len(strip("\n")) for strip in (source.lstrip, source.rstrip))
    return "\n" * start + text.strip("\n") + "\n" * end


def _field(name: str, text: str) -> str:
    lines = re.findall(r"[^\n]*\n|[^\n]+", shown(text))
    strings = [""] * (len(lines) != 1) + lines
    return f"{name} " + "\n".join(f'"{polib.escape(line)}"' for line in strings)


def _header(old: dict[str, str], language: str, has_plurals: bool) -> dict[str, str]:
    """A template leaves open what `msgfmt --check` needs."""
    new = {"Content-Type": "text/plain; charset=UTF-8"}
    if not old.get("Language") and language != UNKNOWN:
        new["Language"] = language.replace("-", "_")
    is_counted = re.search(r"nplurals\s*=\s*\d", old.get("Plural-Forms", ""))
    if not is_counted and (has_plurals or "Plural-Forms" in old):
        new["Plural-Forms"] = plural_forms(old.get("Language") or language)
    return {
        name: value for name, value in new.items() if old.get(name, "").lower() != value.lower()
    }


def _fuzzy(text: str, start: int) -> tuple[int, int, str]:
    """The edit that flags the entry whose comments end here."""
    at = start
    while at and text[(at := text.rfind("\n", 0, at - 1) + 1)] == "#":
        if text.startswith("#,", at):
            return at, at + 2, "#, fuzzy,"
    return start, start, "#, fuzzy\n"


def translate_po(path: PathLike, text: str, translate: Translate, language: str) -> str:
    catalogue = read_catalogue(path, text)
    entries = collections.deque(entry for entry in catalogue if not entry.obsolete)
    changes = _header(catalogue.metadata, language, any(own.msgid_plural for own in entries))
    header = catalogue.metadata | changes
    count = re.search(r"nplurals\s*=\s*(\d)", header.get("Plural-Forms", ""))
    header_field = _field("msgstr", "".join(f"{name}: {value}\n" for name, value in header.items()))
    edits, empty, has_header = [], [], False
    for found in _ENTRY.finditer(text):
        if re.fullmatch(r'\s*msgid\s*""\s*', found["head"]):
            edits += [(*found.span("forms"), header_field)] * bool(changes)
            has_header = True
        elif entries:
            entry = entries.popleft()
            is_done = any([entry.msgstr, *entry.msgstr_plural.values()])
            empty += [(found, entry)] * (not is_done and entry.msgid not in _CREDITS)
    sources = [[own for own in (e.msgid, e.msgid_plural) if own] or [""] for _, e in empty]
    segments = [
        [_segment(own, _format_of(entry)) for own in texts]
        for (_, entry), texts in zip(empty, sources)
    ]
    results = iter(translate(list(itertools.chain(*segments))))
    for (found, entry), texts in zip(empty, sources):
        forms = [_message(next(results), _format_of(entry), source) for source in texts]
        if entry.msgid_plural:
            number = int(count[1]) if count else 2
            forms = forms[:1] * (number > 1) + forms[-1:] * max(number - 1, 1)
            fields = [_field(f"msgstr[{at}]", form) for at, form in enumerate(forms)]
        else:
            fields = [_field("msgstr", forms[0])]
        edits.append((*found.span("forms"), "\n".join(fields)))
        edits += [_fuzzy(text, found.start())] * (not entry.fuzzy)
    return f'msgid ""\n{header_field}\n\n' * (not has_header) + spliced(text, edits)
