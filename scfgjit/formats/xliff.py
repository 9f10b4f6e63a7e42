"""What XLIFF 1.2 and 2 say of a unit, for those who read pairs and those who fill them in."""

from __future__ import annotations

from scfgjit.formats.xml import Element, children, name_of

_DOUBTFUL = ("new", "needs-")  # how states start


def is_unit(element: Element) -> bool:
    return name_of(element) in ("trans-unit", "segment")


def sides_of(unit: Element) -> tuple[Element | None, Element | None]:
    source, target = (next(iter(children(unit, name)), None) for name in ("source", "target"))
    return source, target


def languages_of(root: Element, unit: Element) -> tuple[str | None, str | None]:
    for file in unit.iterancestors():
        if file.get("source-language"):
            return file.get("source-language"), file.get("target-language")
    return root.get("srcLang"), root.get("trgLang")


def is_translatable(unit: Element) -> bool:
    answers = (own.get("translate") for own in (unit, *unit.iterancestors()))
    return next(filter(None, answers), "yes") != "no"


def is_doubtful(unit: Element, target: Element) -> bool:
    return bool(target.get("state", "").startswith(_DOUBTFUL) or unit.get("state") == "initial")
