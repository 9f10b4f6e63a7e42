"""Looks up the codes, names, scripts and plural rules of languages in the Unicode CLDR.

The CLDR is Unicode's database of locales. Babel, the library that holds it, is imported only by the
functions that need it.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable

from scfgjit.core.errors import ScfgjitError, file_error
from scfgjit.formats.io.files import PathLike

UNKNOWN = "und"  # ISO 639's code for an undetermined language

_CODE = re.compile(r"[A-Za-z]{2,3}(?:[-_@][A-Za-z0-9]{1,8})*")
_SCRIPT_MODIFIERS = {"latin": "latn", "cyrillic": "cyrl"}  # gettext's, as in sr@latin
# A name such as "German" or "Deutsch" is looked up in these languages. The earlier ones win.
_NAMING_LANGUAGES = ("en", "de", "es", "fr", "pt", "it", "nl", "ru", "zh", "ja")


def is_code(text: str) -> bool:
    """Return whether the text has the shape of a language code, such as `de` or `pt-BR`.

    Only the shape is checked, because the CLDR lacks most of the world's languages.
    """
    return _CODE.fullmatch(text) is not None


_RIGHT_TO_LEFT_SCRIPTS = ("Adlm", "Arab", "Hebr", "Mand", "Nkoo", "Rohg", "Samr", "Syrc", "Thaa")


def primary_language(code: str) -> str:
    """Return a code's language without its region or script: `pt` for `pt-BR` and `por_Latn`."""
    language = re.split("[-_@]", code)[0].lower()
    if len(language) != 3:
        return language
    from babel.core import get_global

    return str(get_global("language_aliases").get(language, language).partition("_")[0])


def _variety(code: str) -> list[str]:
    """Return what a code has after its language, such as a script and a region, in lower case."""
    return re.split("[-_@]", code.lower())[1:]


def same_language(code: str, other: str) -> bool:
    """Return whether two codes can be mixed: `pt` and `pt-BR`, not `zh-CN` and `zh-TW`.

    They need the same language and the same script. A bare code, such as `zh`, fits any script.
    """
    if primary_language(code) != primary_language(other):
        return False
    return not (_variety(code) and _variety(other)) or script_of(code) == script_of(other)


def closest_codes(codes: Iterable[str], wanted: str) -> list[str]:
    """Return those of some codes that serve for `wanted`, the closest first, all in one script."""

    def distance(code: str) -> tuple[bool, bool, bool]:
        variety = _variety(code)
        return script_of(code) != script_of(wanted), variety != _variety(wanted), bool(variety)

    fitting = sorted((code for code in codes if same_language(code, wanted)), key=distance)
    return [code for code in fitting if script_of(code) == script_of(fitting[0])]


class OtherLanguageError(ScfgjitError):
    """A file is sound, but is for other languages than the wanted ones."""


def require_target_language(path: PathLike, named: str | None, wanted: str) -> None:
    """Refuse a bilingual file that names another target language than the model's."""
    code = named and code_of(named)
    if code and UNKNOWN not in (code, wanted) and not same_language(code, wanted):
        model = f"the model translates into {name_of(wanted)} ({wanted})"
        cause = f"it is for {name_of(code)} ({named}), but {model}"
        raise file_error(path, None, cause, OtherLanguageError)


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
    if re.fullmatch(r"[a-z]{3}_[A-Z][a-z]{3}", name := name.strip()):  # as FLORES has: eng_Latn
        language = primary_language(name)
        return language if script_of(name) == script_of(language) else f"{language}-{name[4:]}"
    name, _, remark = name.lower().partition("(")
    name = name.strip()
    if is_code(name) and primary_language(name) in _codes_by_name():
        return "-".join([primary_language(name), *_variety(name)])
    code = _codes_by_name().get(name)
    is_traditional = code == "zh" and re.search("trad|taiwan|hong kong", remark)
    return "zh-Hant" if is_traditional else code


def name_of(code: str) -> str:
    """Return the language's English name, or the code itself if the CLDR lacks it."""
    from babel import Locale

    return str(Locale("en").languages.get(primary_language(code), code))


def direction_of(code: str) -> str:
    """Return `ltr` or `rtl`, as HTML names the direction of a language's text, or else `auto`."""
    script = script_of(code)
    return "auto" if script is None else "rtl" if script in _RIGHT_TO_LEFT_SCRIPTS else "ltr"


def plural_forms(code: str) -> str:
    """Return the language's `Plural-Forms` for gettext, or that of English if Babel has none."""
    from babel.messages.plurals import PLURALS

    count, rule = PLURALS.get(code.replace("-", "_")) or PLURALS.get(
        primary_language(code), (2, "(n != 1)")
    )
    return f"nplurals={count}; plural={rule};"


@functools.lru_cache(1024)
def script_of(code: str) -> str | None:
    """Return the script that the code names, or else the usual one there, such as `Latn`."""
    from babel.core import get_global

    language = primary_language(code)
    variety = [_SCRIPT_MODIFIERS.get(part, part) for part in _variety(code)]
    usual_codes = get_global("likely_subtags")  # such as zh_Hant_TW for zh_TW
    places = [*(f"{language}_{part.upper()}" for part in variety), language]
    usual_parts = (part for place in places for part in usual_codes.get(place, "").split("_"))
    # A script is the only part of a code that has four letters.
    return next(
        (part.title() for part in (*variety, *usual_parts) if len(part) == 4 and part.isalpha()),
        None,
    )
