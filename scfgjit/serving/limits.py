"""The limits on what a request may ask for, and the exception that refuses a request.

`scfgjit serve --help` imports this module for its defaults, so it imports no web framework.
"""

from __future__ import annotations

from dataclasses import dataclass

MAX_NBEST = 100  # translations of one text
MAX_BEAM = 20_000
MAX_TERMS = 1000  # entries in a request's glossary of forced translations
MAX_TERM_LENGTH = 300  # characters on either side of such an entry
MAX_LISTED_PAIRS = 1000  # in one answer
BODY_SECONDS = 30  # the time that a client has to send its body
# Outside Unicode's basic plane, a character is two `\uXXXX` in JSON, or four `%XX` in a form or a
# query.
MAX_BYTES_PER_CHARACTER = 12

_NBEST_AT_FULL_LENGTH = 5  # the longest k-best list for a text of the greatest allowed length


@dataclass(frozen=True)
class Limits:
    """The limits that the server's operator can set with flags."""

    characters: int = 10_000  # in one text
    batch: int = 100  # texts in one request
    file_bytes: int = 2_000_000  # in one uploaded file
    queue: int = 128  # requests that are accepted and not yet answered

    @property
    def body_bytes(self) -> int:
        """The size limit of a body: the largest file or text, plus 1 MiB for the other fields."""
        return max(self.file_bytes, MAX_BYTES_PER_CHARACTER * self.characters) + (1 << 20)

    @property
    def unpacked_bytes(self) -> int:
        """The size limit of what an uploaded office document unpacks to."""
        return 10 * self.file_bytes

    def require_text(self, text: str, k: int = 1) -> None:
        """Refuse a text that is too long.

        Each entry of a k-best list is written out in full, so a long list needs a shorter text.
        """
        require_within(len(text), self.characters, "text")
        require_within(len(text), _NBEST_AT_FULL_LENGTH * self.characters // k, f"{k}-best text")


class Refusal(Exception):
    """Ends a request with an HTTP status, and a message that the client gets as `error`."""

    def __init__(self, message: str, status: int = 400) -> None:
        super().__init__(message)
        self.status = status


def invalid_request(cause: str) -> Refusal:
    """Return a refusal with status 400, worded as LibreTranslate's are."""
    return Refusal(f"Invalid request: {cause}")


def require_within(size: int, limit: int, limit_name: str) -> None:
    """Refuse the request if `size` is over `limit`."""
    if size > limit:
        raise invalid_request(f"request ({size}) exceeds {limit_name} limit ({limit})")
