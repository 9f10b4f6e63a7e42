"""Reads sentence pairs from the files of translation tools: TMX, XLIFF 1.2 and 2, and PO.

A *unit* is the XML element that holds one sentence and its translations. In TMX it is a `<tu>`,
with a *variant*, `<tuv>`, for each language. The XML readers get the elements one by one, as each
ends, and free a unit once it is read. A large file is thus never held as a whole tree.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from scfgjit.core.errors import file_error
from scfgjit.formats import xliff
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.languages import primary_language
from scfgjit.formats.pairs.pairs import Pairs
from scfgjit.formats.xml import Element, children, language_of, name_of

# These inline elements hold the markup of the original document, which is not text.
_NATIVE_CODES = ("bpt", "ept", "it", "ut", "sub")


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


def _free(unit: Element) -> None:
    """Drop a unit that has been read, and the elements before it, from the parser's tree."""
    unit.clear()
    while unit.getprevious() is not None:
        del unit.getparent()[0]


def _pop_variant(variants: dict[str, Element], language: str) -> str:
    """Remove this language's variant from `variants`, and return its text, or "" if there is none.

    A variant with exactly this code is preferred to one of another region, such as pt-PT for pt-BR.
    """
    same_language = [
        code for code in variants if primary_language(code) == primary_language(language)
    ]
    exact = [code for code in same_language if code.lower() == language.lower().replace("_", "-")]
    best = next(iter(exact or same_language), None)
    return "".join(map(_plain_text, children(variants.pop(best), "seg"))) if best else ""


def read_tmx(path: PathLike, elements: Iterator[Element], languages: Sequence[str]) -> Pairs:
    """Read the pairs of a TMX file, in which each unit has a variant for each of its languages.

    `languages` are the wanted source and target. If they are not given, the file must have no more
    than two languages. The source is then the one that the header names, or else the first one met.
    """
    pairs = Pairs(path)
    wanted = list(languages)
    seen: dict[str, str] = {}  # from each language met so far to its code as the file spells it
    for element in elements:
        if name_of(element) == "header" and not wanted:
            source_language = element.get("srclang")
            if source_language and source_language != "*all*":
                wanted.append(source_language)
        elif name_of(element) == "tu":
            variants = {language_of(tuv) or "": tuv for tuv in children(element, "tuv")}
            for code in variants:
                seen[primary_language(code)] = code
                if len(wanted) < 2 and code.lower() not in map(str.lower, wanted):
                    wanted.append(code)
            if len(seen) > 2 and not languages:
                cause = f"it has {', '.join(seen.values())}; choose two with --raw SRC TGT"
                raise file_error(path, element.sourceline, cause)
            texts = [_pop_variant(variants, code) for code in wanted]
            source, target = [*texts, "", ""][:2]  # Fewer than two languages may be known yet.
            pairs.add(source, target, element.sourceline)
            _free(element)
    if seen and not pairs.source and languages:
        raise file_error(
            path, None, f"it has {', '.join(seen.values())}, not {' and '.join(languages)}"
        )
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
        else:
            pairs.add(
                _plain_text(source), "" if target is None else _plain_text(target), unit.sourceline
            )
        _free(unit)
    return pairs


def read_po(path: PathLike, text: str) -> Pairs:
    """Read the pairs of a gettext catalogue, skipping fuzzy and obsolete entries and credits.

    The credits are the messages under which translators put their names.
    """
    from scfgjit.formats.gettext import read_catalogue, restore_breaks

    catalogue = read_catalogue(path, text)
    pairs = Pairs(path)
    header = catalogue.metadata
    pairs.languages = header.get("X-Source-Language") or None, header.get("Language") or None
    for entry in catalogue:
        forms = list(entry.msgstr_plural.values()) or [entry.msgstr]
        if entry.obsolete or (entry.fuzzy and any(forms)):
            pairs.skipped["obsolete" if entry.obsolete else "awaiting review"] += 1
        elif entry.msgid not in ("translator-credits", "Your names", "Your emails"):
            sources = [entry.msgid]
            if entry.msgid_plural:  # A language with a single form translates the plural.
                sources = [entry.msgid, entry.msgid_plural][-len(forms) :]
            for source, target in zip(sources, forms):
                pairs.add(restore_breaks(source), restore_breaks(target), entry.linenum or 0)
    return pairs
