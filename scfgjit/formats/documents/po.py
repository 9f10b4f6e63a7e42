"""Translates a gettext catalogue (PO). Empty entries are filled and marked fuzzy.

An entry that the translation memory has gets its translation as it was approved. Comments tell the
reviewer of the closest match and of doubtful words.

polib parses the file and says on which line each entry starts. Its writer would reflow the whole
file, so the translations are spliced into the original text, and all other lines keep their bytes.
The header is rewritten only if it lacks a field that `msgfmt --check` needs.

A *directive* is a placeholder that the program fills, such as `%s` or `{name}`. An entry's flag,
such as `c-format`, names the format of its directives. A message goes to the translator as a
*segment*: a list of strings and of `Code` objects, which hold the directives. The translator may
move a code, but not change it.
"""

from __future__ import annotations

import gettext
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import polib

from scfgjit.formats.documents.segments import (
    ALONE,
    NOTE_MARK,
    BilingualTranslator,
    Code,
    Segment,
    apply_edits,
)
from scfgjit.formats.gettext import (
    CREDITS,
    catalogue_lines,
    messages_of,
    read_catalogue,
    restore_breaks,
)
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.languages import UNKNOWN, plural_forms, require_target_language

_PERCENT_DIRECTIVE = re.compile(
    r"%\{\w++\}"  # Ruby's
    r"|%(?:\([^()]*+\)|\d++\$|<(?!PRI)\w++>)?[-+ #0'I]*+"  # a name or a number, and flags
    r"(?:\d++|\*(?:\d++\$)?)?(?:\.(?:\*(?:\d++\$)?|\d*+))?(?:\[\d++\])?"  # width, and Go's index
    r"(?:<\w++>|(?:hh|ll|[hlLqjzZt])?[A-Za-z%@])"
)
_BRACE_DIRECTIVE = re.compile(r"\{\{|\}\}|\{(?:[^{}]|\{[^{}]*\})*\}")
# A directive such as `%s` or `{}` takes the next argument, so its place among the others matters.
_TAKES_NEXT_ARGUMENT = re.compile(r"%(?!\d+\$|[({]|<(?!PRI)|.*\[).*[^%m]|\{(?:[:!].*)?\}")

_ANY_DIRECTIVE = re.compile(f"{_PERCENT_DIRECTIVE.pattern}|{_BRACE_DIRECTIVE.pattern}|%\\d|\\$\\w")
_NOTE_START = f"# {NOTE_MARK}: "
_COUNTS_TO_TRY = 200  # Every language's plural forms show within these.

# The names of formats. In a numbered one, `%2$d` takes the second argument wherever it stands.
_BRACE_FORMATS = re.compile(r"(?:python|perl)-brace|csharp|java|rust|c\+\+")
_NUMBERED_FORMATS = re.compile(r"c|objc|php|perl|awk|java-printf|tcl|ruby|gcc-internal")
_PERCENT_FORMATS = re.compile(rf"{_NUMBERED_FORMATS.pattern}|python|javascript|lua|go|elisp")


class _Directive(NamedTuple):
    """A placeholder of a source message."""

    start: int  # in the source message, so that directives sort in the order of the arguments
    text: str


def _format_of(entry: polib.POEntry) -> str:
    """Return the name of the entry's format, such as `c` for `c-format`, or an empty string."""
    for flag in entry.flags:
        if flag.endswith("-format") and not flag.startswith("no-"):
            return flag.removesuffix("-format").removeprefix("possible-")
    return ""


def _segment_of(message: str, format_name: str) -> Segment:
    """Cut a message into text and the directives that gettext would find in its format."""
    if _PERCENT_FORMATS.fullmatch(format_name):
        pattern = _PERCENT_DIRECTIVE
    elif _BRACE_FORMATS.fullmatch(format_name):
        pattern = _BRACE_DIRECTIVE
    else:
        return [message]
    segment: Segment = []
    position = 0
    for match in pattern.finditer(message):
        segment.append(message[position : match.start()])
        segment.append(Code(ALONE, _Directive(match.start(), match[0])))
        position = match.end()
    segment.append(message[position:])
    return [part for part in segment if part]


def _reordered_directives(translation: Segment, format_name: str) -> dict[_Directive, str]:
    """Return what to write for each directive that takes the next argument.

    If the translation has reordered them, they are numbered where the format allows that.
    Otherwise they are put back in the source's order, so that each still gets its argument's type.
    """
    directives = [
        part.value
        for part in translation
        if isinstance(part, Code) and _TAKES_NEXT_ARGUMENT.fullmatch(part.value.text)
    ]
    in_source_order = sorted(directives)
    # A `*` takes an argument for the width, which the numbers would not count.
    has_star = any("*" in directive.text for directive in directives)
    if directives != in_source_order and _NUMBERED_FORMATS.fullmatch(format_name) and not has_star:
        return {
            directive: f"%{number}${directive.text[1:]}"
            for number, directive in enumerate(in_source_order, 1)
        }
    return {directive: original.text for directive, original in zip(directives, in_source_order)}


def _message_of(translation: Segment, format_name: str, source: str) -> str:
    """Join a translation into a message that the program can fill as it fills `source`."""
    # These signs are doubled in the text, so that the model cannot write a directive.
    signs = ""
    if _PERCENT_FORMATS.fullmatch(format_name):
        signs = "%"
    elif _BRACE_FORMATS.fullmatch(format_name):
        signs = "{}"
    escapes = {ord(sign): 2 * sign for sign in signs}
    spellings = _reordered_directives(translation, format_name)
    message = "".join(
        part.translate(escapes)
        if isinstance(part, str)
        else spellings.get(part.value, part.value.text)
        for part in translation
    )
    if not message.strip():
        return source
    # msgfmt wants a translation to start and end with line feeds as its source does.
    leading = len(source) - len(source.lstrip("\n"))
    trailing = len(source) - len(source.rstrip("\n"))
    return "\n" * leading + message.strip("\n") + "\n" * trailing


def _field(keyword: str, text: str) -> str:
    """Return a field such as `msgstr "..."` in PO's syntax, with a string for each line."""
    lines = re.findall(r"[^\n]*\n|[^\n]+", restore_breaks(text))
    if len(lines) != 1:
        lines.insert(0, "")
    return f"{keyword} " + "\n".join(f'"{polib.escape(line)}"' for line in lines)


def _plural_counts(plural_forms_field: str) -> list[set[int]]:
    """Return for each plural form of a header's `Plural-Forms` some of the counts that take it."""
    form_count = re.search(r"nplurals\s*=\s*(\d)", plural_forms_field)
    counts: list[set[int]] = [set() for _ in range(int(form_count[1]) if form_count else 2)]
    expression = re.search(r"plural\s*=([^;]*)", plural_forms_field)
    try:
        form_of = gettext.c2py(expression[1] if expression else "n != 1")
        for count in range(_COUNTS_TO_TRY):
            counts[form_of(count)].add(count)
    except (ValueError, SyntaxError, IndexError, ZeroDivisionError):
        pass  # Each form then gets the plural, which has all the directives.
    return counts


def _msgstr_fields(entry: polib.POEntry, forms: list[str]) -> str:
    """Return the entry's `msgstr` fields."""
    if not entry.msgid_plural:
        return _field("msgstr", forms[0])
    return "\n".join(_field(f"msgstr[{number}]", form) for number, form in enumerate(forms))


def _forms_of(entry: polib.POEntry, messages: list[str], counts: list[set[int]]) -> list[str]:
    """Return the entry's translation in each form. `messages` translate its singular and plural."""
    if not entry.msgid_plural:
        return messages
    singular, plural = messages[0], messages[-1]
    # "One file" will do only for a form that serves no other count; in Russian, 21 shares it.
    shows_count = _ANY_DIRECTIVE.findall(entry.msgid) == _ANY_DIRECTIVE.findall(entry.msgid_plural)
    return [
        singular
        if 1 in form_counts and 2 not in form_counts and (shows_count or form_counts == {1})
        else plural
        for form_counts in counts
    ]


def _header_changes(header: dict[str, str], language: str, has_plurals: bool) -> dict[str, str]:
    """Return the header fields to change. A `.pot` template lacks some that `msgfmt` needs."""
    wanted = {"Content-Type": "text/plain; charset=UTF-8"}
    if not header.get("Language") and language != UNKNOWN:
        wanted["Language"] = language.replace("-", "_")
    has_plural_count = re.search(r"nplurals\s*=\s*\d", header.get("Plural-Forms", ""))
    if not has_plural_count and (has_plurals or "Plural-Forms" in header):
        wanted["Plural-Forms"] = plural_forms(header.get("Language") or language)
    return {
        name: value
        for name, value in wanted.items()
        if header.get(name, "").lower() != value.lower()
    }


class _Editor:
    """Collects changes to a catalogue's text. It finds an entry by polib's line number."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._lines = catalogue_lines(text)
        self._line_starts = [0, *itertools.accumulate(map(len, self._lines))]
        self._edits: list[tuple[int, int, str]] = []

    def _find_row(self, entry: polib.POEntry, *prefixes: str) -> int:
        """Return the index of the first line, from the entry's start on, that has a given prefix.

        If there is none, return the number of lines.
        """
        # polib counts lines from 1, but reports 0 for the first entry.
        row = max((entry.linenum or 0) - 1, 0)
        while row < len(self._lines) and not self._lines[row].lstrip().startswith(prefixes):
            row += 1
        return row

    def has_msgstr(self, entry: polib.POEntry) -> bool:
        """Return False for the last entry of a file that was cut off after its `msgid`."""
        return self._find_row(entry, "msgstr") < len(self._lines)

    def replace_msgstr(self, entry: polib.POEntry, fields: str) -> None:
        """Put `fields` in the place of all the entry's `msgstr` lines."""
        first_row = last_row = self._find_row(entry, "msgstr")
        for row in range(first_row, len(self._lines)):
            if self._lines[row].lstrip().startswith(("msgstr", '"')):
                last_row = row
            elif self._lines[row].strip():
                break
        start = self._line_starts[first_row] + self._lines[first_row].index("msgstr")
        end = self._line_starts[last_row] + len(self._lines[last_row].rstrip("\r\n"))
        self._edits.append((start, end, fields))

    def mark_fuzzy(self, entry: polib.POEntry) -> None:
        """Add `fuzzy` to the entry's line of flags, or add such a line where gettext puts it."""
        # The flags are on a `#,` line, before any `#|` lines (the previous source) and the `msgid`.
        row = self._find_row(entry, "#,", "msg")
        if self._lines[row].lstrip().startswith("#,"):
            start = self._line_starts[row] + self._lines[row].index("#,")
            self._edits.append((start, start + 2, "#, fuzzy,"))
        else:
            start = self._line_starts[self._find_row(entry, "#|", "msg")]
            self._edits.append((start, start, "#, fuzzy\n"))

    def replace_notes(self, entry: polib.POEntry, notes: list[str]) -> None:
        """Put notes after the entry's translator comments, in place of any that we wrote before."""
        row = self._find_row(entry, "#", "msg")
        while self._lines[row].lstrip()[:2].strip() == "#":
            if self._lines[row].startswith(_NOTE_START):
                self._edits.append((self._line_starts[row], self._line_starts[row + 1], ""))
            row += 1
        # Edits at one place are sorted by their text, which puts these before a new `#, fuzzy`.
        comments = "".join(f"{_NOTE_START}{note}\n" for note in dict.fromkeys(notes))
        self._edits.append((self._line_starts[row], self._line_starts[row], comments))

    def edited_text(self) -> str:
        return apply_edits(self._text, self._edits)


def _needs_translation(entry: polib.POEntry, redo_fuzzy: bool) -> bool:
    is_empty = not any([entry.msgstr, *entry.msgstr_plural.values()])
    return (is_empty or (redo_fuzzy and entry.fuzzy)) and entry.msgid not in CREDITS


def _sources_of(entry: polib.POEntry) -> list[str]:
    """Return the entry's singular message and, if it has one, its plural."""
    return [source for source in (entry.msgid, entry.msgid_plural) if source] or [""]


def _directives_of(message: str, format_name: str) -> list[str]:
    """Return the directives of a message in sorted order, without the numbers of `%2$d`."""
    codes = (part for part in _segment_of(message, format_name) if isinstance(part, Code))
    return sorted(re.sub(r"^%\d+\$", "%", code.value.text) for code in codes)


def _approved_forms(
    entry: polib.POEntry, translator: BilingualTranslator, form_count: int
) -> tuple[list[str], list[str]] | None:
    """Return the memory's translations of an entry and their notes, if it has all that fit.

    One does not fit if it has a directive that the program would not fill.
    """
    format_name = _format_of(entry)
    allowed = {d for source in _sources_of(entry) for d in _directives_of(source, format_name)}
    forms, notes = [], []
    for source, context in messages_of(entry, form_count):
        approved = translator.approved(source, context)
        if approved is None or not allowed | {"%%"} >= set(
            _directives_of(approved[0], format_name)
        ):
            return None
        forms.append(approved[0])
        notes += approved[1]
    return (forms, notes) if forms else None


def _translate_entries(
    entries: list[polib.POEntry], translator: BilingualTranslator, counts: list[set[int]]
) -> Iterator[tuple[polib.POEntry, list[str], list[str]]]:
    """Yield each entry with its translation in each form, and with its notes."""
    unknown = []
    for entry in entries:
        if approved := _approved_forms(entry, translator, len(counts)):
            yield entry, *approved
        else:
            unknown.append(entry)
    segments = [
        _segment_of(source, _format_of(entry)) for entry in unknown for source in _sources_of(entry)
    ]
    translations = iter(translator.translate_with_notes(segments))
    for entry in unknown:
        messages, notes = [], []
        for source, (translation, its_notes) in zip(_sources_of(entry), translations):
            messages.append(_message_of(translation, _format_of(entry), source))
            notes += its_notes
        yield entry, _forms_of(entry, messages, counts), notes


def translate_po(
    path: PathLike, text: str, translator: BilingualTranslator, language: str, redo_fuzzy: bool
) -> str:
    """Return the catalogue's text with its empty entries translated into `language`."""
    catalogue = read_catalogue(path, text)
    require_target_language(path, catalogue.metadata.get("Language"), language)
    editor = _Editor(text)
    entries = [entry for entry in catalogue if not entry.obsolete]
    has_plurals = any(entry.msgid_plural for entry in entries)
    header_changes = _header_changes(catalogue.metadata, language, has_plurals)
    header = catalogue.metadata | header_changes
    plural_counts = _plural_counts(header.get("Plural-Forms", ""))

    empty = [
        entry
        for entry in entries
        if _needs_translation(entry, redo_fuzzy) and editor.has_msgstr(entry)
    ]
    for entry, forms, notes in _translate_entries(empty, translator, plural_counts):
        editor.replace_msgstr(entry, _msgstr_fields(entry, forms))
        editor.replace_notes(entry, notes)
        segments = (_segment_of(source, _format_of(entry)) for source in _sources_of(entry))
        if not (entry.fuzzy or all(map(translator.is_reviewed, segments))):
            editor.mark_fuzzy(entry)

    header_field = _field("msgstr", "".join(f"{name}: {value}\n" for name, value in header.items()))
    if catalogue.header_entry is None or not editor.has_msgstr(catalogue.header_entry):
        return f'msgid ""\n{header_field}\n\n{editor.edited_text()}'
    if header_changes:
        editor.replace_msgstr(catalogue.header_entry, header_field)
    return editor.edited_text()
