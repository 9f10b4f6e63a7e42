"""Codes and names of languages, from the Unicode CLDR through Babel."""

from __future__ import annotations

import functools
import re

UNKNOWN = "und"

_CODE = re.compile(r"[A-Za-z]{2,3}(?:[-_@][A-Za-z0-9]{1,8})*")
_NAMED_IN = ("en", "de", "es", "fr", "pt", "it", "nl", "ru", "zh", "ja")


def is_code(text: str) -> bool:
    """By its shape: the CLDR lacks most of the world's languages."""
    return _CODE.fullmatch(text) is not None


def primary(code: str) -> str:
    return re.split("[-_@]", code)[0].lower()


@functools.cache
def _codes() -> dict[str, str]:
    from babel import Locale

    codes: dict[str, str] = {}
    for language in reversed(_NAMED_IN):
        codes |= {name.lower(): code for code, name in Locale(language).languages.items()}
    return codes | {code: code for code in codes.values()}


def code_of(name: str) -> str | None:
    """Of a language's name, or of a code that the CLDR has."""
    name = re.sub(r"\s*\(.*\)$", "", name.strip()).lower()
    if is_code(name) and primary(name) in _codes():
        return name.replace("_", "-")
    return _codes().get(name)


def name_of(code: str) -> str:
    from babel import Locale

    return str(Locale("en").languages.get(primary(code), code))


def plural_forms(code: str) -> str:
    """The value of gettext's header. A language that Babel does not know gets that of English."""
    from babel.messages.plurals import PLURALS

    count, rule = PLURALS.get(code.replace("-", "_")) or PLURALS.get(primary(code), (2, "(n != 1)"))
    return f"nplurals={count}; plural={rule};"


def script_of(code: str) -> str | None:
    """The usual one, such as `Latn`."""
    from babel.core import get_global

    parts = re.split("[-_]", f"{code}-{get_global('likely_subtags').get(primary(code), '')}")
    return next((part.title() for part in parts if len(part) == 4 and part.isalpha()), None)
