"""The most that a model can hold, since its arrays are indexed with 32 bits."""

from __future__ import annotations

from scfgjit.core.errors import ScfgjitError

MOST = {
    "n-grams": (1 << 30) - 1,  # a carry packs one with a flag into 31 bits
    "rules": (1 << 31) - 1,
    "patterns": 1 << 30,  # of source sides and their prefixes; the trie has spare slots
    "bytes in one block of rules": (1 << 32) - 1,
    "bytes of listings": (1 << 32) - 1,
}


def require_room(what: str, count: int) -> None:
    if count > MOST[what]:
        raise ScfgjitError(f"the model has {count:,} {what}, and can hold at most {MOST[what]:,}")
