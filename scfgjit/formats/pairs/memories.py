"""Pairs in the files of translation tools: TMX, XLIFF 1.2 and 2, and gettext's PO."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from scfgjit.core.errors import file_error
from scfgjit.formats import xliff
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.languages import primary
from scfgjit.formats.pairs.pairs import Pairs
from scfgjit.formats.xml import Element, children, language_of, name_of

_PAIRED_CODES = ("bpt", "ept", "it", "ut", "sub")  # they hold another format's markup


def _text(element: Element) -> str:
    parts = [element.text or ""]
    for child in element:
        if name_of(child) not in ("", *_PAIRED_CODES):
            parts.append(_text(child) or child.get("equiv-text") or child.get("equiv") or "")
        parts.append(child.tail or "")
    return "".join(parts)


def _forget(unit: Element) -> None:
    unit.clear()
    while unit.getprevious() is not None:
        del unit.getparent()[0]


def _variant(variants: dict[str, Element], code: str) -> str:
    alike = [own for own in variants if primary(own) == primary(code)]
    exact = [own for own in alike if own.lower() == code.lower().replace("_", "-")]
    found = next(iter(exact or alike), None)
    return "".join(map(_text, children(variants.pop(found), "seg"))) if found else ""


def read_tmx(path: PathLike, elements: Iterator[Element], languages: Sequence[str]) -> Pairs:
    pairs, wanted, seen = Pairs(path), list(languages), dict[str, str]()
    for element in elements:
        if name_of(element) == "header" and not wanted:
            wanted += [own for own in [element.get("srclang")] if own and own != "*all*"]
        elif name_of(element) == "tu":
            variants = {language_of(own) or "": own for own in children(element, "tuv")}
            seen |= {primary(code): code for code in variants}
            for code in variants if len(wanted) < 2 else ():
                wanted += [code] * (len(wanted) < 2 and code.lower() not in map(str.lower, wanted))
            if len(seen) > 2 and not languages:
                cause = f"it has {', '.join(seen.values())}; choose two with --raw SRC TGT"
                raise file_error(path, element.sourceline, cause)
            source, target, *_ = [*(_variant(variants, code) for code in wanted), "", ""]
            pairs.add(source, target, element.sourceline)
            _forget(element)
    if seen and not pairs.source and languages:
        raise file_error(
            path, None, f"it has {', '.join(seen.values())}, not {' and '.join(languages)}"
        )
    pairs.languages = (wanted[0], wanted[1]) if len(wanted) == 2 else (None, None)
    return pairs


def read_xliff(path: PathLike, root: Element, elements: Iterator[Element]) -> Pairs:
    pairs = Pairs(path)
    for unit in filter(xliff.is_unit, elements):
        languages = xliff.languages_of(root, unit)
        if pairs.lines and languages != pairs.languages:
            raise file_error(path, unit.sourceline, "its parts have different languages; split it")
        pairs.languages, (source, target) = languages, xliff.sides_of(unit)
        if source is None or not xliff.is_translatable(unit):
            pairs.skipped["not to be translated"] += 1
        elif target is not None and _text(target).strip() and xliff.is_doubtful(unit, target):
            pairs.skipped["awaiting review"] += 1
        else:
            pairs.add(_text(source), "" if target is None else _text(target), unit.sourceline)
        _forget(unit)
    return pairs


def read_po(path: PathLike, text: str) -> Pairs:
    from scfgjit.formats.gettext import read_catalogue, restore_breaks

    catalogue, pairs = read_catalogue(path, text), Pairs(path)
    header = catalogue.metadata
    pairs.languages = header.get("X-Source-Language") or None, header.get("Language") or None
    for entry in catalogue:
        forms = list(entry.msgstr_plural.values()) or [entry.msgstr]
        if entry.obsolete or (entry.fuzzy and any(forms)):
            pairs.skipped["obsolete" if entry.obsolete else "awaiting review"] += 1
        elif entry.msgid not in ("translator-credits", "Your names", "Your emails"):
            sources = [entry.msgid, entry.msgid_plural][-len(forms) :]
            for source, target in zip(sources if entry.msgid_plural else [entry.msgid], forms):
                pairs.add(restore_breaks(source), restore_breaks(target), entry.linenum or 0)
    return pairs
