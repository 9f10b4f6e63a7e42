"""Looks up the codes, names, scripts and plural rules of languages in the Unicode CLDR.

The CLDR is Unicode's database of locales. Babel, the library that holds it, is imported only by the
functions that need it.
"""

from __future__ import annotations

import functools
import re

UNKNOWN = "und"  # ISO 639's code for an undetermined language

_CODE = re.compile(r"[A-Za-z]{2,3}(?:[-_@][A-Za-z0-9]{1,8})*")
# A name such as "German" or "Deutsch" is looked up in these languages. The earlier ones win.
_NAMING_LANGUAGES = ("en", "de", "es", "fr", "pt", "it", "nl", "ru", "zh", "ja")


def is_code(text: str) -> bool:
    """Return whether the text has the shape of a language code, such as `de` or `pt-BR`.

    Only the shape is checked, because the CLDR lacks most of the world's languages.
    """
    return _CODE.fullmatch(text) is not None


def primary_language(code: str) -> str:
    """Return a code's language without its region or script: `pt` for `pt-BR`."""
    return re.split("[-_@]", code)[0].lower()


@functools.cache
def _codes_by_name() -> dict[str, str]:
    """Map each language's names in lower case, and its code, to its code."""
    from babel import Locale

    codes: dict[str, str] = {}
    for language in reversed(_NAMING_LANGUAGES):
        codes |= {name.lower(): code for code, name in Locale(language).languages.items()}
    return codes | {code: code for code in codes.values()}


def code_of(name: str) -> str | None:
    """Return the code for a language's name or code, or None if the CLDR has neither."""
    name = re.sub(r"\s*\(.*\)$", "", name.strip()).lower()
    if is_code(name) and primary_language(name) in _codes_by_name():
        return name.replace("_", "-")
    return _codes_by_name().get(name)


def name_of(code: str) -> str:
    """Return the language's English name, or the code itself if the CLDR lacks it."""
    from babel import Locale

    return str(Locale("en").languages.get(primary_language(code), code))


def plural_forms(code: str) -> str:
    """Return the language's `Plural-Forms` for gettext, or that of English if Babel has none."""
    from babel.messages.plurals import PLURALS

    count, rule = PLURALS.get(code.replace("-", "_")) or PLURALS.get(
        primary_language(code), (2, "(n != 1)")
    )
    return f"nplurals={count}; plural={rule};"


def script_of(code: str) -> str | None:
    """Return the script that the code names, or else the language's usual one, such as `Latn`."""
    from babel.core import get_global

    usual_code = get_global("likely_subtags").get(primary_language(code), "")  # such as de_Latn_DE
    # A script is the only part of a code that has four letters. One in `code` itself comes first.
    parts = re.split("[-_]", f"{code}-{usual_code}")
    return next((part.title() for part in parts if len(part) == 4 and part.isalpha()), None)
