"""Recognises files that scfgjit cannot read, so that an error can say what to do with them.

The tables map a regular expression to what the file is and how to convert it. The `describe_`
functions return that as an error message, or None for a file that they do not recognise. Their
argument `head` is the start of the file. `tree_syntax` spots parse trees in place of sentences.
"""

from __future__ import annotations

import functools
import itertools
import os
import re
from collections.abc import Iterable

KENLM_MAGIC = b"mmap lm http://"
LM_FORMATS = "a language model must be an ARPA or KenLM file"

_FROM_IRSTLM = "; make an ARPA file of it with `compile-lm --text=yes IN OUT`"
_FROM_SPHINX = "; make an ARPA file of it with `sphinx_lm_convert -i IN -o OUT -ofmt arpa`"
_FROM_COUNTS = "; estimate an ARPA file from them with `ngram-count -read IN -lm OUT`"
_GIVE_ARPA = "; give the ARPA file that it was built from"
_GIVE_RULES = "; give the text file of rules that it was built from"
_UNPACK = "; unpack it first (gzip, bzip2, xz and zstd are read as they are)"

# These match the start of a file. Each must be unlikely as the start of a sentence or a rule.
_BY_CONTENT = {
    KENLM_MAGIC: "a KenLM language model, not a text file",
    rb"\x89scfgjit": "a compiled model, not a text file",
    rb"Q?blmtI?( +\d+)+\s": "a binary language model of IRSTLM" + _FROM_IRSTLM,
    rb"\s*iARPA\s*\n": "IRSTLM's intermediate iARPA format" + _FROM_IRSTLM,
    rb"\s*qARPA( +\d+)*\s*\n": "IRSTLM's quantised qARPA format" + _GIVE_ARPA,
    rb"LM(INTERPOLATION|MACRO|CLASS) +\d": "an IRSTLM file that wraps other language models; "
    + LM_FORMATS,
    rb"SRILM_BINARY_NGRAM_": "a binary language model of SRILM; make an ARPA file of it with "
    "`ngram -order N -lm IN -write-lm OUT`",
    rb"SRILM_BINARY_COUNTS_": "SRILM's binary file of n-gram counts" + _FROM_COUNTS,
    rb"KenLM intermediate binary file": "KenLM's intermediate format; run `lmplz` with --arpa",
    rb"\xac\xed\0\x05": "a serialised Java object, such as a binary language model of BerkeleyLM; "
    + LM_FORMATS,
    rb"\\config\s*\n": "a neural language model of NPLM; " + LM_FORMATS,
    rb"version: \d+\s+file format: ": "a neural language model of RNNLM; " + LM_FORMATS,
    rb"\xd6\xfd\xb2\x7e": "an OpenFST automaton; if it is an OpenGrm language model, make an ARPA "
    "file of it with `ngramprint --ARPA`",
    rb"Trie Language Model[\x01-\x08]": "a binary language model of Sphinx" + _FROM_SPHINX,
    rb"(\x11\0\0\0|\0\0\0\x11)Darpa Trigram LM": "a DMP language model of Sphinx" + _FROM_SPHINX,
    rb"\0B<ConstArpaLm>": "a binary language model of Kaldi" + _GIVE_ARPA,
    rb"PK\x03\x04": "a zip archive or an office document; unpack it, or save it as text",
    rb"\xd0\xcf\x11\xe0": "an office document; save it as text",
    rb"%PDF-\d\.\d\s*[\r\n%]": "a PDF document, not a text file",
    rb"(?s:.{257})ustar(\0|  \0)": "a tar archive; unpack it first",
    rb"7z\xbc\xaf\x27\x1c": "a 7z archive" + _UNPACK,
    rb"Rar!\x1a\x07": "a RAR archive" + _UNPACK,
    rb"\x04\x22\x4d\x18|\x02\x21\x4c\x18": "compressed with lz4" + _UNPACK,
    rb"\x1f\x9d": "compressed with Unix `compress`" + _UNPACK,
    rb"LZIP\x01": "compressed with lzip" + _UNPACK,
    rb"\x89LZO\0": "compressed with lzop" + _UNPACK,
    rb"\x5d\0\0": "compressed with lzma" + _UNPACK,
    rb"\xff\x06\0\0sNaPpY": "compressed with Snappy" + _UNPACK,
    rb"version https://git-lfs\.": "a Git LFS pointer; fetch the file itself with `git lfs pull`",
}
# These match a file's name, for binary files that have no magic number.
_BY_NAME = {
    r"\.(BloomMap|LogFreqBloomFilter|LogFreqSketch|LossyDict|BloomierFilter|randlm)$": (
        "a language model of RandLM; " + LM_FORMATS
    ),
    r"\.minphr$": "a compact table of Moses" + _GIVE_RULES,
    r"\.binphr\.": "a binarised table of Moses" + _GIVE_RULES,
}
# These match the name of a file inside a model that is a folder.
_BY_MEMBER = {
    r"^dalm\.ini$": "a language model of DALM" + _GIVE_ARPA,
    r"^(Source|TargetInd|TargetColl)\.dat$": "an on-disk table of Moses" + _GIVE_RULES,
    r"^probing_hash\.dat$": "a probing table of Moses" + _GIVE_RULES,
    r"^slice_\d+\.": "a packed grammar of Joshua" + _GIVE_RULES,
}
# These could match valid files too, so they are tried only once a file has proved not to be ARPA.
_MISTAKEN_FOR_LMS = {
    rb"(\d+\t\d+\t\S+(\t\S+){0,2}\r?\n){2}": "an OpenFST automaton as text; " + LM_FORMATS,
    rb"([^\t\n]+\t\d+\r?\n){2}": "a file of n-gram counts" + _FROM_COUNTS,
    rb"order \d+\s+(mixweights|vocabsize|countmodulus) ": "a count model of SRILM; " + LM_FORMATS,
}
_TREE_PATTERNS = {
    "Moses' XML": re.compile(r"""<tree\s[^<>]*label=["']"""),
    "Penn brackets": re.compile(r"^\s*+\([^\s()]*+\s*+(\(\s*+)?\((?!['\"].*,)[^\s()]++\s.*\)\s*+$"),
}
_TREE_SAMPLE_LINES = 100
_HEAD_BYTES = 1024  # Every signature lies within this many bytes of a file's start.


def _first_match(table: dict[bytes, str], head: bytes) -> str | None:
    for pattern, description in table.items():
        if re.match(pattern, head):
            return f"this is {description}"
    return None


@functools.cache
def _any_content_signature() -> re.Pattern[bytes]:
    """Return one pattern for all of `_BY_CONTENT`, so that ordinary text costs a single match."""
    return re.compile(b"|".join(_BY_CONTENT))


def describe_by_content(head: bytes) -> str | None:
    """Describe an unsupported file by its first bytes."""
    if not _any_content_signature().match(head[:_HEAD_BYTES]):
        return None
    return _first_match(_BY_CONTENT, head[:_HEAD_BYTES])


def describe_non_arpa(head: bytes) -> str | None:
    """Guess what a text file is that was given as a language model but is not ARPA."""
    return _first_match(_MISTAKEN_FOR_LMS, head[:_HEAD_BYTES])


def describe_by_name(path: str | os.PathLike[str]) -> str | None:
    """Describe an unsupported file by its name, or a folder by the names of the files in it."""
    try:
        names = os.listdir(path)
        table = _BY_MEMBER
    except OSError:  # It is not a folder.
        names = [os.path.basename(path)]
        table = _BY_NAME | _BY_MEMBER
    for pattern, description in table.items():
        if any(re.search(pattern, name) for name in names):
            return f"this is {description}"
    return None


def tree_syntax(lines: Iterable[str]) -> str | None:
    """Return the name of the trees' syntax if most of the first lines are parse trees."""
    sample = list(itertools.islice(filter(str.strip, lines), _TREE_SAMPLE_LINES))
    for syntax, pattern in _TREE_PATTERNS.items():
        if 2 * sum(pattern.search(line) is not None for line in sample) > len(sample):
            return syntax
    return None
