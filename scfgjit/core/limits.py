"""The size limits of a model, which come from the 32-bit indices in its arrays."""

from __future__ import annotations

from scfgjit.core.errors import ScfgjitError

# Maps what is counted, in the words of the error message, to the largest count allowed.
MODEL_LIMITS = {
    # An LM state packs an n-gram's number and a flag into 31 bits.
    "n-grams": (1 << 30) - 1,
    "rules": (1 << 31) - 1,
    # A pattern is a rule's source side without its labels. Prefixes of patterns count too. The
    # limit is below 2**31 because the hash table that holds them needs empty slots as well.
    "patterns": 1 << 30,
    # Rules are packed in blocks, and located by a 32-bit offset within their block.
    "bytes in one block of rules": (1 << 32) - 1,
    # A listing holds the rules of one pattern, best first.
    "bytes of listings": (1 << 32) - 1,
    # The translation memory's packed pairs, and likewise their index.
    "bytes of sentence pairs": (1 << 32) - 1,
    # The stored alignment model packs a word's number and a count into 32 bits.
    "words in a translation memory": 1 << 24,
}


def require_room(quantity: str, count: int) -> None:
    """Raise an error if `count` is above a model's limit on `quantity`, such as "rules"."""
    limit = MODEL_LIMITS[quantity]
    if count > limit:
        raise ScfgjitError(f"the model has {count:,} {quantity}, and can hold at most {limit:,}")
