"""What a request may ask for, and the answer if it asks for more."""

from __future__ import annotations

from dataclasses import dataclass

MOST_LISTED = 100  # translations of a text
WIDEST_BEAM = 20_000
MOST_TERMS, LONGEST_TERM = 1000, 300  # of a request's glossary, and characters on a side
BODY_SECONDS = 30

_WHOLE_LISTS = 5  # the k that a text of full length may ask for


@dataclass(frozen=True)
class Limits:
    characters: int = 10_000  # of a text
    batch: int = 100  # texts
    file_bytes: int = 2_000_000
    queue: int = 128  # requests that are accepted and not yet answered

    @property
    def body_bytes(self) -> int:
        """A character can take 12 bytes in JSON or in a form."""
        return max(self.file_bytes, 12 * self.characters) + (1 << 20)

    def require_text(self, text: str, k: int = 1) -> None:
        """Each entry of a list is written out whole, so a long list needs a short text."""
        require_within(len(text), self.characters, "text")
        require_within(len(text), _WHOLE_LISTS * self.characters // k, f"{k}-best text")


class Refusal(Exception):
    def __init__(self, message: str, status: int = 400) -> None:
        super().__init__(message)
        self.status = status


def invalid(cause: str) -> Refusal:
    return Refusal(f"Invalid request: {cause}")


def require_within(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise invalid(f"request ({size}) exceeds {what} limit ({limit})")
