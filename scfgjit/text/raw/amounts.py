"""Joins a number with its sign, currency, range and unit, so that they are copied as one token.

    -5 °C    US$ 75    2001–2004    40%    3 kg    4.2.0-beta

This is done only to a line that is to be translated. In training, the two sides of a pair often
write an amount differently, and rules would learn to drop or add a unit.
"""

from __future__ import annotations

import re
from collections.abc import Callable

from scfgjit.text.raw import patterns
from scfgjit.text.raw.splitting import NUMBER, Token, spans_of

_GAP = "[ \xa0\u202f]?"
_CURRENCY = "[$¢£¥\u20a0-\u20c0]"
# These symbols are the same in most languages. Those that are also common words are left out.
_UNIT = (
    r"km/h|m/s|[kcmµn]?m[²³]?|[kmµ]?g|[mcd]l|mL|L|[kKMGT]i?B|[kMG]bps|[kMG]?Hz|[mµn]s|px|pt|dpi|fps"
    r"|[kMG]?Wh?|[km]?V|mAh?|dB|k?Pa|kcal|mph|rpm"
)
_AMOUNT = re.compile(
    r"(?:(?<![\w)\]%+-])[-+±−~≈])?"  # a sign, unless it is a hyphen or an operator
    rf"(?:(?<!\w)[A-Z]{{0,3}}{_CURRENCY}{_GAP})?"
    rf"{patterns.NUMBER}(?:[–—~]{_CURRENCY}?{patterns.NUMBER})?"
    r"(?:-(?:alpha|beta|rc|dev|pre)(?:\.?\d++)?(?!\w)"  # the end of a version
    r"|(?:\([a-z0-9]{1,3}\))++|(?<=\d{3}0)s(?!\w)"  # of a section, 3.2(a), or of a decade
    rf"|[%‰]|\+(?!\w)|{_GAP}°[CF]?|{_GAP}{_CURRENCY}(?!{_GAP}\d)"
    rf"|(?:{_GAP}(?P<unit>{_UNIT})|[A-Z]{{1,3}}|[hx])(?![\w'’]))?"
)
_has_digit = re.compile(r"\d").search


def join_amounts(text: str, tokens: list[Token], is_term: Callable[[str], bool]) -> list[Token]:
    """Return the tokens of `text`, with one NUMBER for each amount.

    A unit for which `is_term` is true stays a word, so that a glossary can translate it.
    """
    if not _has_digit(text):
        return tokens
    amounts = [
        amount
        for amount in _AMOUNT.finditer(text)
        if not (amount[0].isdecimal() or (amount["unit"] and is_term(amount["unit"])))
    ]
    if not amounts:
        return tokens
    spans = spans_of(tokens)
    token_starting_at = {start: at for at, (start, _) in enumerate(spans)}
    token_ending_at = {end: at for at, (start, end) in enumerate(spans) if start < end}
    joined: list[Token] = []
    done = 0
    for amount in amounts:
        first = token_starting_at.get(amount.start())
        last = token_ending_at.get(amount.end())
        # An amount that starts or ends inside a token is part of something else, such as a URL.
        if first is not None and last is not None and first < last:
            joined += [*tokens[done:first], tokens[first]._replace(text=amount[0], kind=NUMBER)]
            done = last + 1
    return joined + tokens[done:]
