"""Reads sentence pairs from the files of translation tools: TMX, XLIFF 1.2 and 2, PO and MO.

A *unit* is the XML element that holds one sentence and its translations. In TMX it is a `<tu>`,
with a *variant*, `<tuv>`, for each language. The XML readers get the elements one by one, as each
ends, and free a unit once it is read. A large file is thus never held as a whole tree.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from scfgjit.core.errors import file_error
from scfgjit.formats import xliff
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.languages import (
    UNKNOWN,
    OtherLanguageError,
    closest_codes,
    primary_language,
    same_language,
)
from scfgjit.formats.pairs.pairs import Entry, Pairs
from scfgjit.formats.xml import Element, children, language_of, name_of

TMX_CONTEXT = "x-msgctxt"  # the type of the `<prop>` that has a PO entry's context

# These inline elements hold the markup of the original document, which is not text.
_NATIVE_CODES = ("bpt", "ept", "it", "ut", "sub")
_TAG_FORMS = {  # of XLIFF's inline elements that hold no text to translate
    **dict.fromkeys(("bpt", "bx", "sc", "sm"), "<{}>"),
    **dict.fromkeys(("ept", "ex", "ec", "em"), "</{}>"),
    **dict.fromkeys(("x", "ph", "it"), "<{}/>"),
}


def _plain_text(element: Element) -> str:
    """Return an element's text without its inline markup.

    An empty inline element gives the text that its `equiv-text` or `equiv` attribute offers.
    """
    parts = [element.text or ""]
    for child in element:
        if name_of(child) not in ("", *_NATIVE_CODES):  # An XML comment has the empty name.
            parts.append(_plain_text(child) or child.get("equiv-text") or child.get("equiv") or "")
        parts.append(child.tail or "")
    return "".join(parts)


def _tagged_text(element: Element, numbers: dict[tuple[str, str], int]) -> str:
    """Return the text of an XLIFF element with `<g1>`, `</g1>` or `<x1/>` for its inline markup.

    `numbers` gives the two sides of a unit the same tags.
    """
    parts = [element.text or ""]
    for child in element:
        name = name_of(child)
        identifier = child.get("startRef") or child.get("rid") or child.get("id") or ""
        letter = "x" if name in ("x", "ph", "it") else "g"
        tag = f"{letter}{numbers.setdefault((letter, identifier), len(numbers) + 1)}"
        if name in ("g", "pc"):
            parts += [f"<{tag}>", _tagged_text(child, numbers), f"</{tag}>"]
        elif name == "mrk":
            parts.append(_tagged_text(child, numbers))
        elif name in _TAG_FORMS:
            parts.append(_TAG_FORMS[name].format(tag))
        parts.append(child.tail or "")
    return "".join(parts)


def _free(unit: Element) -> None:
    """Drop a unit that has been read, and the elements before it, from the parser's tree."""
    unit.clear()
    while unit.getprevious() is not None:
        del unit.getparent()[0]


def _first_text(unit: dict[str, str], codes: Sequence[str]) -> str:
    """Remove and return a unit's text for the first of these codes that it has, or else ""."""
    return next((unit.pop(code) for code in codes if code in unit), "")


def _two_languages(codes: Sequence[str], header_language: str | None) -> list[str]:
    """Return the source and the target among a file's codes, given in the order met.

    Two regions of one language count as two languages only if the file has no other.
    """
    by_language = {primary_language(code): code for code in reversed(codes)}
    languages = [code for code in codes if len(by_language) == 1 or code in by_language.values()]
    source = closest_codes(languages, header_language or UNKNOWN)[:1]
    return list(dict.fromkeys([*source, *languages]))[:2]


def read_tmx(path: PathLike, elements: Iterator[Element], languages: Sequence[str]) -> Pairs:
    """Read the pairs of a TMX file, in which each unit has a variant for each of its languages.

    `languages` are the wanted source and target. If they are not given, the file must have no more
    than two languages. The source is then the one that the header names, or else the first one met.
    """
    header_language = None
    units: list[tuple[int, str, dict[str, str]]] = []  # a line, a context, and the text by code
    is_wanted: dict[str, bool] = {}  # for each code that has been met
    for element in elements:
        if name_of(element) == "header":
            header_language = element.get("srclang")
        elif name_of(element) == "tu":
            texts = {}
            for variant in children(element, "tuv"):
                code = language_of(variant) or ""
                if code not in is_wanted:
                    is_wanted[code] = any(same_language(code, each) for each in languages or [code])
                    if not languages and len(set(map(primary_language, is_wanted))) > 2:
                        cause = f"it has {', '.join(is_wanted)}; choose two with --raw SRC TGT"
                        raise file_error(path, element.sourceline, cause)
                if is_wanted[code]:
                    texts[code] = "".join(map(_plain_text, children(variant, "seg")))
            props = children(element, "prop")
            contexts = (prop.text for prop in props if prop.get("type") == TMX_CONTEXT)
            units.append((element.sourceline, next(contexts, "") or "", texts))
            _free(element)
    wanted = languages or _two_languages(list(is_wanted), header_language)
    # Which regions and scripts serve for a language is known only now that all have been met.
    codes = [closest_codes(is_wanted, code) for code in wanted] + [[], []]
    pairs = Pairs(path)
    for line, context, texts in units:
        pairs.add(_first_text(texts, codes[0]), _first_text(texts, codes[1]), line, context)
    if is_wanted and languages and not pairs.source:
        cause = f"it has {', '.join(is_wanted)}, not {' and '.join(languages)}"
        raise file_error(path, None, cause, OtherLanguageError)
    pairs.languages = (wanted[0], wanted[1]) if len(wanted) == 2 else (None, None)
    return pairs


def read_xliff(path: PathLike, root: Element, elements: Iterator[Element]) -> Pairs:
    """Read the pairs of an XLIFF file, skipping translations that still await review."""
    pairs = Pairs(path)
    for unit in filter(xliff.is_unit, elements):
        languages = xliff.languages_of(root, unit)
        if pairs.lines and languages != pairs.languages:
            raise file_error(path, unit.sourceline, "its parts have different languages; split it")
        pairs.languages = languages
        source, target = xliff.sides_of(unit)
        if source is None or not xliff.is_translatable(unit):
            pairs.skipped["not to be translated"] += 1
        elif (
            target is not None and _plain_text(target).strip() and xliff.awaits_review(unit, target)
        ):
            pairs.skipped["awaiting review"] += 1
        elif target is None:
            pairs.add(_plain_text(source), "", unit.sourceline)
        elif pairs.add(_plain_text(source), _plain_text(target), unit.sourceline):
            numbers: dict[tuple[str, str], int] = {}  # The memory needs to know where tags stand.
            tagged = [_tagged_text(side, numbers) for side in (source, target)]
            pairs.entries[-1] = Entry(tagged[0], tagged[1], "", unit.sourceline)
        _free(unit)
    return pairs


def _catalogue_pairs(path: PathLike, catalogue: Any) -> Pairs:
    """Return the pairs of polib's catalogue, without fuzzy and obsolete entries and credits."""
    from scfgjit.formats.gettext import CREDITS, messages_of, restore_breaks

    pairs = Pairs(path)
    header = catalogue.metadata
    pairs.languages = header.get("X-Source-Language") or None, header.get("Language") or None
    for entry in catalogue:
        forms = list(entry.msgstr_plural.values()) or [entry.msgstr]
        if entry.obsolete or ("fuzzy" in entry.flags and any(forms)):
            pairs.skipped["obsolete" if entry.obsolete else "awaiting review"] += 1
        elif entry.msgid not in CREDITS:
            line = getattr(entry, "linenum", None) or 0  # An MO file has no lines.
            for number, (source, context) in enumerate(messages_of(entry, len(forms))):
                target = restore_breaks(forms[number])
                if number < 2:
                    pairs.add(source, target, line, context)
                elif target.strip():  # Further plural forms are remembered, but not trained on.
                    pairs.entries.append(Entry(source, target, context, line))
    return pairs


def read_po(path: PathLike, text: str) -> Pairs:
    """Read the pairs of a gettext catalogue."""
    from scfgjit.formats.gettext import read_catalogue

    return _catalogue_pairs(path, read_catalogue(path, text))


def read_mo(path: PathLike, data: bytes) -> Pairs:
    """Read the pairs of a compiled gettext catalogue."""
    from scfgjit.formats.gettext import read_compiled_catalogue

    return _catalogue_pairs(path, read_compiled_catalogue(path, data))
