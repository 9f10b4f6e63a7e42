"""Choose the size of a network, and how it is trained, from the size of its corpus."""

from __future__ import annotations

from typing import NamedTuple

from scfgjit.core.recipe import NetworkShape


class Size(NamedTuple):
    """The settings for the corpora of up to `max_tokens` target tokens."""

    max_tokens: float
    shape: NetworkShape
    piece_count: int
    dropout: float
    batch_pieces: int  # on the longer side, with padding
    learning_rate: float  # at its peak
    epochs: int  # at most, unless the user says otherwise


# A decoder's layer runs for each prefix of a list, and an encoder's only once. So the encoder is
# the deeper.
_SIZES = (
    Size(20_000, NetworkShape(32, 2, 64, 1, 1), 200, 0.1, 300, 0.005, 40),
    Size(200_000, NetworkShape(128, 4, 256, 3, 2), 1500, 0.25, 1000, 0.003, 60),
    Size(1_000_000, NetworkShape(192, 4, 384, 4, 3), 4000, 0.3, 1800, 0.003, 50),
    Size(5_000_000, NetworkShape(192, 4, 384, 4, 3), 4000, 0.1, 2500, 0.003, 20),
    Size(float("inf"), NetworkShape(256, 4, 1024, 4, 3), 8000, 0.1, 4000, 0.002, 20),
)


def size_for(target_tokens: int) -> Size:
    return next(size for size in _SIZES if target_tokens <= size.max_tokens)
