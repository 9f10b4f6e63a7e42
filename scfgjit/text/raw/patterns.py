"""What raw text is made of, as patterns for the `regex` module.

Every repeat is bounded or possessive behind an anchor, so no line can make a search take long.
"""

# Scripts that are written without spaces, and their punctuation.
DENSE = (
    r"[[\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}\p{Tibetan}ーｰ]"
    r"&&[\p{L}\p{M}\p{Nl}]]"
)
WIDE_MARK = r"[\u3001-\u303f\uff01-\uff65\u30fb\u0f04-\u0f14\u104a\u104b\u17d4-\u17d6]"
INVISIBLE = r"\p{Cf}"
LETTER = rf"[[\p{{L}}\p{{M}}]--{DENSE}]"

# Tokens of a model are spelled with these, so in a text they only pass through.
JOINED, NO_BREAK, NARROW_NO_BREAK, SPACE = "￭⍽⏘␣"
OWN_SIGNS = f"{JOINED}{NO_BREAK}{NARROW_NO_BREAK}{SPACE}⟦⟧"

_NAME = r"[A-Za-z0-9_]"
_START = rf"(?<![{LETTER}\d_])"
_END = rf"(?![{LETTER}\d_])"
_IN_URL = rf"[^\s<>\"`“”«»‘’()\[\]{{}}{WIDE_MARK}{DENSE}\p{{Cf}}\ufdd0]"
_URL_PART = rf"(?:{_IN_URL}|\({_IN_URL}*+\)|\[{_IN_URL}*+\]|\{{\w*+\}}|(?<=[/=#_]){DENSE}++)"
_PATH_PART = rf"(?:[{LETTER}\d_.@+*~$-]|%[a-z])"

EMOJI = r"(?=[\p{Extended_Pictographic}\p{Regional_Indicator}]|[0-9#*]\ufe0f?\u20e3)\X"
PRINTF = (
    r"%(?:\([^()\s]{1,64}\)|[0-9]{1,3}\$)?[-+#0']{0,4}(?:[0-9]{1,4}|\*(?:[0-9]\$)?)?"
    r"(?:\.(?:[0-9]{1,4}|\*(?:[0-9]\$)?))?(?:<[A-Za-z0-9]{1,16}>"
    r"|(?:hh|ll|[hlLzjtq])[diouxXeEfFgGscn]|[A-Za-z@])"
)
VERBATIM = "|".join(
    [
        rf"{_START}(?:[A-Za-z][A-Za-z0-9+.-]{{0,20}}://|www\.|mailto:){_URL_PART}+(?<![.,;:!?'*])",
        rf"{_START}[{LETTER}\d_.+-]{{1,64}}+@[{LETTER}\d-]++(?:\.[{LETTER}\d-]++)*+",
        r"%%|%[A-Z][A-Z0-9_]{2,}+%?|%[a-z_]{2,32}%(?![A-Za-z%(])",
        PRINTF,
        r"(?<!\d)%[0-9]++",
        r"[$%#]?\{(?:[^{}\s]|\{[^{}\s]{0,64}\}){0,128}+\}",
        rf"\$(?:\({_NAME}{{1,64}}\)|\[{_NAME}{{1,64}}\]|[A-Za-z_]{_NAME}*+\$?|[1-9](?![.,]?\d))",
        r"&(?:[A-Za-z][A-Za-z0-9]{1,30}|#[0-9]{1,7}|#[xX][0-9A-Fa-f]{1,6});",
        rf"(?:{_START}[A-Za-z]:|\\|%\w{{1,32}}%)(?:\\{_PATH_PART}*+)++(?<![.])",
        r"\\(?:[xu][0-9A-Fa-f]{2,4}|[nrt\\])",
        rf"(?<![{LETTER}\d_/<)])(?:~|\.\.?)?(?:/{_PATH_PART}+)+/?(?<![./]\.|[^/.][.])",
        # A relative path, a file or a qualified name; but not "e.g" or "and/or".
        rf"(?<![{LETTER}\d_./-])(?=[\w./-]{{0,128}}?[A-Za-z]{{3}})(?:{_NAME}[A-Za-z0-9_-]*+/)*+"
        rf"{_NAME}[A-Za-z0-9_-]*+(?:\.[0-9]++)*+(?:\.[A-Za-z_]{_NAME}*+)++(?:\(\))?{_END}",
        rf"{_START}[A-Za-z_]{_NAME}*+\(\)",
        rf"{_START}(?=_*+[A-Za-z0-9])[A-Za-z0-9]*+_{_NAME}*+{_END}",
        rf"(?<![{LETTER}\d_-])(?:--[A-Za-z][A-Za-z0-9_-]*+|-[A-Za-z]){_END}",
        rf"{_START}[@#][{LETTER}_][{LETTER}\d_]*+",
        rf"{_START}[0-9]++[A-Za-z]++[0-9][A-Za-z0-9]*+{_END}",
        rf"\x1b\[[0-9;]{{0,20}}[A-Za-z]|[{OWN_SIGNS}\p{{Cc}}]",
    ]
)
# For `re`: all that EMOJI and VERBATIM match has one of these.
MAY_BE_VERBATIM = (
    r"[\0-\x1f\x7f-\x9f#$%&/@\\_{©®\u203c-\u2fff\u3030\u303d\u3297\u3299\uffed\U0001f000-\U0001ffff]"
    r"|\.[A-Za-z]|www\.|mailto:|\(\)|(?<![A-Za-z])-[A-Za-z-]|[0-9][A-Za-z]"
)
NUMBER = r"\d++(?:[.,:/\u066b\u066c-]\d++)*+"

# The rest may hold spaces, and is for `re`. U+FDD0 is in the names of a document's own tags.
_ATTRIBUTE = r"""[\w.:@-]++(?:\s*+=\s*+(?:"[^"]{0,2000}+"|'[^']{0,2000}+'|[^\s"'<>]++))?+"""
_TAG_NAME = r"(?!PRI[diouxX])[A-Za-z0-9\ufdd0][\w.:-]*+"  # but not gettext's %<PRIu64>
TAG = rf"<(?P<closes>/?)(?P<name>{_TAG_NAME})(?:\s++{_ATTRIBUTE})*+\s*+/?>"
SPAN = "|".join(
    [
        r"<(?P<code>code|kbd|samp|tt|var)\b[^<>]{0,200}+>.{0,1000}?</(?P=code)>",
        r"<!--.{0,1000}?-->",
        r"(?P<ticks>(?<!`)``++)(?:[^`]|`(?!`)){1,1000}+(?P=ticks)",
        r"(?:(?::[A-Za-z][\w.+-]{0,30}+){1,3}:|(?<![A-Za-z`]))`(?!\s)[^`]{1,1000}+(?<!\s)`_{0,2}",
        r"\$?\{\{[^{}]{1,200}+\}\}|\{%[^{}]{1,200}%\}|\{\w++,\s[\w\s,#.]{1,40}+\}",
        f"(?P<tag>{TAG})",
    ]
)
