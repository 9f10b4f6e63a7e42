"""Reads the properties of a translation unit in XLIFF 1.2 and 2.

A *unit* is the element that holds one source and its target: `<trans-unit>` in version 1.2, and
`<segment>` in version 2. `pairs/memories.py` reads units, and `documents/xliff.py` fills them in.
"""

from __future__ import annotations

from scfgjit.formats.xml import Element, children, name_of

_UNREVIEWED_STATES = ("new", "needs-")  # prefixes of XLIFF 1.2's `state` attribute


def is_unit(element: Element) -> bool:
    return name_of(element) in ("trans-unit", "segment")


def sides_of(unit: Element) -> tuple[Element | None, Element | None]:
    """Return the unit's `<source>` and `<target>`, with None for one that is missing."""
    source, target = (next(iter(children(unit, name)), None) for name in ("source", "target"))
    return source, target


def languages_of(root: Element, unit: Element) -> tuple[str | None, str | None]:
    """Return the codes of the unit's source and target language, as far as the file names them."""
    # Version 1.2 names them on the `<file>` around the unit, and version 2 on the root.
    for ancestor in unit.iterancestors():
        if ancestor.get("source-language"):
            return ancestor.get("source-language"), ancestor.get("target-language")
    return root.get("srcLang"), root.get("trgLang")


def is_translatable(unit: Element) -> bool:
    """Return False if the nearest `translate` attribute, on the unit or above it, says no."""
    answers = (element.get("translate") for element in (unit, *unit.iterancestors()))
    return next(filter(None, answers), "yes") != "no"


def awaits_review(unit: Element, target: Element) -> bool:
    """Return whether the unit's state says that its translation is not final."""
    # Version 1.2 has the state on the target, and version 2 on the unit.
    return bool(
        target.get("state", "").startswith(_UNREVIEWED_STATES) or unit.get("state") == "initial"
    )
