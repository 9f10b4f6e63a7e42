"""The regular expressions by which `splitting.py` tokenises raw text, as strings.

Most describe *placeholders*: things such as URLs, `%s` and numbers, which are one token each and
are copied into the translation byte for byte.

Unless a comment says `re`, a pattern is for the `regex` module in its V1 mode, where sets nest,
`&&` intersects them and `--` subtracts. Every repeat is either bounded, or possessive (`++`, `*+`)
behind an anchor, so that no line can make a search take long.
"""

# A letter of a *dense* script, which is one that is written without spaces.
DENSE = (
    r"[[\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}\p{Tibetan}ーｰ]"
    r"&&[\p{L}\p{M}\p{Nl}]]"
)
# The punctuation of those scripts, such as 。, and the full-width forms of ASCII.
WIDE_MARK = r"[\u3001-\u303f\uff01-\uff65\u30fb\u0f04-\u0f14\u104a\u104b\u17d4-\u17d6]"
INVISIBLE = r"\p{Cf}"  # format characters, such as soft hyphens and direction marks
LETTER = rf"[[\p{{L}}\p{{M}}]--{DENSE}]"  # a letter or combining mark of any other script

# The signs with which a model's tokens record their spacing (see `joiners.py`).
JOINED = "￭"  # no space on this side
NO_BREAK = "⍽"  # U+00A0 on this side
NARROW_NO_BREAK = "⏘"  # U+202F on this side
SPACE = "␣"  # a whole token, for a space in a dense language
# Those signs, and the brackets of a placeholder's stand-in, such as ⟦number⟧. Where they occur in a
# text, they are treated as placeholders themselves.
_RESERVED_SIGNS = f"{JOINED}{NO_BREAK}{NARROW_NO_BREAK}{SPACE}⟦⟧"

_NAME = r"[A-Za-z0-9_]"  # a character of an identifier
_START = rf"(?<![{LETTER}\d_])"  # no word goes on to the left
_END = rf"(?![{LETTER}\d_])"  # no word goes on to the right
# A character of a URL: no space, quote or bracket, and nothing dense or invisible.
_IN_URL = rf"[^\s<>\"`“”«»‘’()\[\]{{}}{WIDE_MARK}{DENSE}\p{{Cf}}\ufdd0]"
# A URL may also have brackets that balance, and dense letters right after one of / = # _.
_URL_PART = rf"(?:{_IN_URL}|\({_IN_URL}*+\)|\[{_IN_URL}*+\]|\{{\w*+\}}|(?<=[/=#_]){DENSE}++)"
# A character of a file's name, or a directive such as %s in its place.
_PATH_PART = rf"(?:[{LETTER}\d_.@+*~$-]|%[a-z])"
_HOST = r"(?:(?:[A-Za-z0-9-]{1,63}+\.){1,8}[A-Za-z]{2,24}+|localhost|[0-9]{1,3}(?:\.[0-9]{1,3}){3})"
_KEY = rf"{_NAME}++(?:\.{_NAME}++)*+"  # of a message

# A whole grapheme cluster (\X) that starts as a pictograph, a flag or a keycap does.
EMOJI = r"(?=[\p{Extended_Pictographic}\p{Regional_Indicator}]|[0-9#*]\ufe0f?\u20e3)\X"
PRINTF = (
    # The argument's name or number: %(name)s, %1$s, Go's %[1]s or Ruby's %<name>s.
    r"%(?:\([^()\s]{1,64}\)|[0-9]{1,3}\$|\[[0-9]{1,3}\]|<(?!PRI)\w{1,64}>)?"
    r"[-+#0']{0,4}"  # flags
    r"(?:[0-9]{1,4}|\*(?:[0-9]\$)?)?"  # width
    r"(?:\.(?:[0-9]{1,4}|\*(?:[0-9]\$)?))?"  # precision
    r"(?:<[A-Za-z0-9]{1,16}>"  # the conversion: gettext's %<PRIu64>,
    r"|(?:hh|ll|[hlLzjtq])[diouxXeEfFgGscn]"  # or one with a length, such as %ld,
    r"|[A-Za-z@])"  # or a single letter
)
# The placeholders that have no space in them, other than emoji and numbers. The first match wins.
VERBATIM = "|".join(
    [
        # A URL, without the punctuation of the sentence that it ends.
        rf"{_START}(?:[A-Za-z][A-Za-z0-9+.-]{{0,20}}://|www\.|mailto:){_URL_PART}+(?<![.,;:!?'*])",
        # An address without a scheme: example.org/a?b=c, localhost:5000.
        rf"(?<![{LETTER}\d_.@/-])(?:{_HOST}(?::[0-9]{{1,5}})?[/?#](?=\w){_URL_PART}+(?<![.,;:!?'*])"
        rf"|{_HOST}:[0-9]{{1,5}}{_END}|(?=[\w-]{{1,63}}+\.\w{{1,63}}+-\w){_HOST}{_END}(?!-))",
        # A file's suffix: .html.
        rf"(?<![^\s(*])\.[a-z][a-z0-9]{{0,9}}+{_END}(?![./]\w)",
        # An e-mail address.
        rf"{_START}[{LETTER}\d_.+-]{{1,64}}+@[{LETTER}\d-]++(?:\.[{LETTER}\d-]++)*+",
        # A literal percent sign, or a variable such as %PRODUCTNAME or %name%.
        r"%%|%[A-Z][A-Z0-9_]{2,}+%?|%[a-z_]{2,32}%(?![A-Za-z%(])",
        r"%#@\w{1,64}+@|%L[0-9]++",  # Apple's plural variable, and Qt's localised number
        r"(?:%-?[A-Za-z][-/:.]){1,8}%-?[A-Za-z](?![A-Za-z])",  # a date's or time's format: %Y-%m-%d
        f"(?:{_START}0x)?{PRINTF}",
        # A numbered argument, such as %1.
        r"(?<!\d)%[0-9]++",
        # A field in braces, with at most one level inside it: {}, {0:>5}, ${HOME}, {x:{width}}.
        r"[$%#]?\{(?:[^{}\s]|\{[^{}\s]{0,64}\}){0,128}+\}",
        # A reference to another message: Vue's @:key, or Android's @string/key.
        rf"@(?:\.[a-z]{{1,16}})?:{_KEY}|{_START}@(?:android:)?[a-z]{{1,16}}/{_KEY}",
        # An emoji's code, such as :smile:, or Laravel's variable, such as :name.
        rf"(?<![{LETTER}\d_:)])(?::[a-z0-9_+-]{{2,40}}+:{_END}|:[a-z]{_NAME}++(?![:`]))",
        # A variable: $(name), $[name], $name or $name$; or $1, but not a price such as $1.50.
        rf"\$(?:\({_NAME}{{1,64}}\)|\[{_NAME}{{1,64}}\]|[A-Za-z_]{_NAME}*+\$?|[1-9](?![.,]?\d))",
        # An HTML entity: &amp; or &#38; or &#x26;.
        r"&(?:[A-Za-z][A-Za-z0-9]{1,30}|#[0-9]{1,7}|#[xX][0-9A-Fa-f]{1,6});",
        # A Windows path: C:\Users, \\host\share.
        rf"(?:{_START}[A-Za-z]:|\\|%\w{{1,32}}%)(?:\\{_PATH_PART}*+)++(?<![.])",
        # A backslash escape: \n, \x1b, \u00e9.
        r"\\(?:[xu][0-9A-Fa-f]{2,4}|[nrt\\])",
        # A Unix path that starts with /, ~/, ./ or ../, without the full stop of its sentence.
        rf"(?<![{LETTER}\d_/<)])(?:~|\.\.?)?(?:/{_PATH_PART}+)+/?(?<![./]\.|[^/.][.])",
        # A relative path, a file or a qualified name: src/main.py, os.path. It needs a dot, and
        # three letters in a row, which rules out "and/or" and "e.g".
        rf"(?<![{LETTER}\d_./-])(?=[\w./-]{{0,128}}?[A-Za-z]{{3}})(?:{_NAME}[A-Za-z0-9_-]*+/)*+"
        rf"{_NAME}[A-Za-z0-9_-]*+(?:\.[0-9]++)*+(?:\.[A-Za-z_]{_NAME}*+)++(?:\(\))?{_END}",
        # A keyboard shortcut: Ctrl+Shift+O.
        rf"{_START}(?:(?i:ctrl|strg|alt|shift|cmd|meta|super|win)\+){{1,4}}(?:F[0-9]++|[^\s.,]){_END}",
        # Initials joined by an ampersand: R&D.
        rf"{_START}[A-Z]{{1,3}}+&[A-Z]{{1,3}}+{_END}",
        # A function: open().
        rf"{_START}[A-Za-z_]{_NAME}*+\(\)",
        # An identifier with an underscore: MERGE_MSG, __init__.
        rf"{_START}(?=_*+[A-Za-z0-9])[A-Za-z0-9]*+_{_NAME}*+{_END}",
        # A command's flag: --dry-run, -v.
        rf"(?<![{LETTER}\d_-])(?:--[A-Za-z][A-Za-z0-9_-]*+|-[A-Za-z]){_END}",
        # A mention or a hashtag: @jo, #tag.
        rf"{_START}[@#][{LETTER}_][{LETTER}\d_]*+",
        # Digits, letters and digits again: 0x1F, 640x480.
        rf"{_START}[0-9]++[A-Za-z]++[0-9][A-Za-z0-9]*+{_END}",
        # A terminal's escape sequence, a reserved sign or a control character.
        rf"\x1b\[[0-9;]{{0,20}}[A-Za-z]|[{_RESERVED_SIGNS}\p{{Cc}}]",
    ]
)
# A quick pre-test, for `re`. Every match of EMOJI or VERBATIM contains a match of this, so a text
# without one can skip those slow patterns. A new kind of placeholder may need an alternative here.
MAY_BE_VERBATIM = (
    r"[\0-\x1f\x7f-\x9f#$%&/@\\_{©®\u203c-\u2fff\u3030\u303d\u3297\u3299\uffed\U0001f000-\U0001ffff]"
    r"|\.[A-Za-z]|www\.|:[a-z0-9+-]|mailto:|[0-9][/?]|\+|\(\)|(?<![A-Za-z])-[A-Za-z-]|[0-9][A-Za-z]"
)
# Digits with single separators between them: 1,234.5 or 12:30 or 2024-01-02.
NUMBER = r"\d++(?:[.,:/\u066b\u066c-]\d++)*+"

# The patterns from here on are for `re`, and their matches may have spaces in them.
# An attribute of a tag: a name, with or without a value, which may be quoted.
_ATTRIBUTE = r"""[\w.:@-]++(?:\s*+=\s*+(?:"[^"]{0,2000}+"|'[^']{0,2000}+'|[^\s"'<>]++))?+"""
# `decoding/documents.py` puts tags in place of a document's markup. Their names start with this
# noncharacter, and go on with a letter if the markup is a wall or clings to the word before it.
CODE = "\ufdd0"
WALL_CODE = f"{CODE}w"
CLINGING_CODE = f"{CODE}c"
WEBLATE_TAG = r"\[X[0-9]{1,6}X\]"  # what Weblate sends in place of a tag or an argument
# A tag's name, but not that in gettext's %<PRIu64>.
_TAG_NAME = r"(?!PRI[diouxX])[A-Za-z0-9\ufdd0][\w.:-]*+"
# An opening, closing or empty tag.
TAG = rf"<(?P<closes>/?)(?P<name>{_TAG_NAME})(?:\s++{_ATTRIBUTE})*+\s*+/?>"
# Tags, and the placeholders that may have spaces. They are found before a line is cut at spaces.
SPAN = "|".join(
    [
        # An HTML element for code, with its content.
        r"<(?P<code>code|kbd|samp|tt|var)\b[^<>]{0,200}+>.{0,1000}?</(?P=code)>",
        # An HTML comment.
        r"<!--.{0,1000}?-->",
        # Code between two or more backticks: ``a ` b``.
        r"(?P<ticks>(?<!`)``++)(?:[^`]|`(?!`)){1,1000}+(?P=ticks)",
        # Code between single backticks, with reStructuredText's :role: before or underscores after.
        r"(?:(?::[A-Za-z][\w.+-]{0,30}+){1,3}:|(?<![A-Za-z`]))`(?!\s)[^`]{1,1000}+(?<!\s)`_{0,2}",
        # A template's field: {{ name }}, {% if x %}, or ICU's {count, number}.
        r"\$?\{\{[^{}]{1,200}+\}\}|\{%[^{}]{1,200}%\}|\{\w{1,64}+,\s[\w\s,#.:/]{1,40}+\}",
        # Fluent's { $name }, Svelte's {#if x}, ERB's <%= x %>, and i18next's $t(key, {"n": 1}).
        r"\{ [$\w-][\w.-]{0,64}+ \}|\{[#:][a-z]{1,16}+ [^{}]{1,200}+\}|<%.{1,200}?%>",
        r"\$t\([^()]{1,200}+\)",
        # An expression: ${a ? b : c}.
        r"\$\{[^{}]{1,200}+\}",
        # A tag of BBCode or Weblate.
        r"\[/?(?:[bius]|url|img|color|size|font|quote|code|center)(?:=[^\[\]]{1,200}+)?\]",
        WEBLATE_TAG,
        # In %<name>s, the angle brackets are no tag.
        rf"(?!(?<=%)<\w{{1,64}}>[-+#0-9.]{{0,9}}[sdifgxp](?![A-Za-z]))(?P<tag>{TAG})",
    ]
)
