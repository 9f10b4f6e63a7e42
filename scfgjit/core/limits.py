"""The most that a model can hold, since its arrays are indexed with 32 bits."""

from __future__ import annotations

from scfgjit.core.errors import ScfgjitError

MOST = {
    "n-grams": (1 << 30) - 1,  # a carry packs one with a flag into 31 bits
    "rules": (1 << 31) - 1,
    "source symbols": (1 << 31) - 1,  # each can be a node of the pattern trie
    "target pieces": (1 << 31) - 1,
}


def require_room(what: str, count: int) -> None:
    if count > MOST[what]:
        raise ScfgjitError(f"the model has {count:,} {what}, and can hold at most {MOST[what]:,}")
