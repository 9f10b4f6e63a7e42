"""Mutates files at random, keeping enough of their shape to get past a parser's first check."""

from __future__ import annotations

import gzip
import random
import re
from collections.abc import Sequence

_MAX_MUTANT_BYTES = 1 << 18
_NUMBERS = b"""0 -0 1 -1 2 0.5 -.5 +1. 1e 1e-999 1e29 -1e29 3.5e38 1e999 nan inf -inf 0x1 1_0 99 255
    256 1001 65536 999999999 2147483648 99999999999999999999""".split()
_SYMBOLS = [
    *b"""||| | || [ ] [] [X,9] [0] [X][X] [,] , ; = == - # % {} {0} \\ ( ) () " ' < > /> & <s> </s>
    <unk> <UNK>""".split(),
    *"\xb2 \u0661 \xa0 \x85 \u2028 \ufeff \u0301 \u0130 \U0001f600".encode().split(b" "),
    b"\n", b"\r", b"\t", b" ", b"\x0c", b"\x1c", b"\0", b"\xff", b"\xc3", b"\xed\xa0\x80", b"",
]  # fmt: skip
_NUMBER = re.compile(rb"-?[0-9]+(?:\.[0-9]+)?")
# Each cuts a file into units, and loses nothing.
_UNITS = [
    re.compile(unit, re.DOTALL)
    for unit in (
        rb".",
        rb"\w+|.",  # names
        rb"\s+|\S+",  # tokens
        rb"[^\n]*\n|[^\n]+",  # lines
        rb"\|\|\||[\n=\t]|[^|\n=\t]+|.",  # fields
        rb"\([^()]*\)|<[^<>]*>|\[[^\[\]]*\]|\"[^\"]*\"|\w+|.",  # leaves, tags, labels and values
    )
]


def _mutate_units(rng: random.Random, data: bytes, donor: bytes) -> bytes:
    """Delete, swap, repeat or replace units of one size: bytes, tokens, lines or fields."""
    unit = rng.choice(_UNITS)
    parts = unit.findall(data) or [b""]
    at, other = rng.randrange(len(parts)), rng.randrange(len(parts))
    end = at + rng.choice([1, 1, 1, 2, 5])
    match rng.randrange(11):
        case 0:
            del parts[at:end]
        case 1:
            parts[at], parts[other] = parts[other], parts[at]
        case 2:  # long enough to show a parser that takes quadratic time
            parts[at:end] *= rng.choice([2, 2, 2, 3, 3, 30, 1100, 20_000])
        case 3 | 4 | 5:
            parts[at : at + rng.randint(0, 1)] = [rng.choice(_SYMBOLS)]
        case 6:  # within a line or a field, where most changes leave the file sound
            parts[at] = re.sub(rb"[A-Za-z]", lambda _: rng.choice(_SYMBOLS), parts[at], count=1)
        case _:
            parts[at : at + rng.randint(0, 1)] = [rng.choice(unit.findall(donor))]
    return b"".join(parts)[:_MAX_MUTANT_BYTES]


def _mutate_value(rng: random.Random, data: bytes) -> bytes:
    """Change one number, or one name everywhere, so that the file still agrees with itself."""
    if rng.random() < 0.6 and (numbers := list(_NUMBER.finditer(data))):
        number = rng.choice(numbers)
        return data[: number.start()] + rng.choice(_NUMBERS) + data[number.end() :]
    names = re.findall(rb"\b[A-Za-z]+\b", data) or [b"a"]
    new = rng.choice([rng.choice(_SYMBOLS), rng.choice(names), b"[%s]" % rng.choice(names)])
    return re.sub(rb"\b%s\b" % rng.choice(names), lambda _: new, data)[:_MAX_MUTANT_BYTES]


def _mutate_bytes(rng: random.Random, data: bytes) -> bytes:
    """Overwrite a few bytes, most often near the start, or cut the file short."""
    at = rng.randrange(min(len(data), rng.choice([140, 400, _MAX_MUTANT_BYTES])) + 1)
    piece = rng.choice([rng.randbytes(1), rng.randbytes(4), b"\xff" * 8, bytes(4)])
    if rng.random() < 0.9:
        return data[:at] + piece + data[at + len(piece) :]
    return data[:at]


def _fix_arpa_counts(data: bytes) -> bytes:
    """Make an ARPA file's header agree with its sections again. Other files stay as they are."""
    for order, entries in re.findall(rb"\n\\([0-9])-grams:([^\\]*)", data):
        count = sum(1 for line in entries.split(b"\n") if line.strip())
        data = re.sub(rb"ngram %s=[0-9]+" % order, b"ngram %s=%d" % (order, count), data)
    return data


def mutated(rng: random.Random, data: bytes, donors: Sequence[bytes]) -> bytes:
    """Return `data` after a few random changes. `donors` are like files to take parts from."""
    is_binary = b"\0" in data
    for _ in range(rng.choice([1, 1, 1, 2, 2, 4, 8])):
        if is_binary or rng.random() < 0.04:
            data = _mutate_bytes(rng, data)
        elif rng.random() < 0.3:
            data = _mutate_value(rng, data)
        else:
            data = _mutate_units(rng, data, rng.choice(donors))
    data = _fix_arpa_counts(data) if rng.random() < 0.7 else data
    if rng.random() < 0.04:
        data = rng.choice([gzip.compress(data, mtime=0), data.decode("latin-1").encode("utf-16")])
        data = _mutate_bytes(rng, data) if rng.random() < 0.5 else data
    return data
