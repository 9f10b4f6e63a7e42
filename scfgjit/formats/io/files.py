"""The one place where text files are opened, for reading and for writing."""

from __future__ import annotations

import contextlib
import contextvars
import io
import os
import re
from collections.abc import Callable, Iterator, Sequence

from scfgjit.core.errors import ScfgjitError, file_error
from scfgjit.formats.io.partial_files import partial_name, remove_leftovers
from scfgjit.formats.io.signatures import by_name, tree_syntax
from scfgjit.formats.io.streams import chunks

PathLike = str | os.PathLike[str]

BLANKS = " \t\r\n"  # all that separates tokens: a no-break space is part of a word

ODD_SPACE = "a no-break or wide space, which does not separate words"

_ODD_SPACE = re.compile("[\xa0\u2000-\u200a\u202f\u3000]")
TOKEN = re.compile(f"[^{BLANKS}]+")
_MIN_READ_BYTES = 1 << 14  # in case the file grows while it is read
_encoding: contextvars.ContextVar[str | None] = contextvars.ContextVar("encoding", default=None)


def has_odd_space(text: str) -> bool:
    return not text.isascii() and _ODD_SPACE.search(text) is not None


def tokens(line: str) -> list[str]:
    return TOKEN.findall(line)


@contextlib.contextmanager
def other_encoding(name: str | None) -> Iterator[None]:
    """Within it, files that this thread opens and that are not UTF-8 have this encoding."""
    try:
        if name is not None:
            "a".encode(name)  # it refuses codecs that are not for text, too
    except (LookupError, TypeError, ValueError):
        raise ScfgjitError(f"unknown encoding {name!r}") from None
    token = _encoding.set(name)
    try:
        yield
    finally:
        _encoding.reset(token)


def current_encoding() -> str | None:
    return _encoding.get()


def cannot_open(path: PathLike, error: OSError) -> ScfgjitError:
    return file_error(path, None, (error.strerror or str(error)).lower())


def require_file(path: PathLike) -> None:
    """Complain of a missing file now, rather than after minutes of other work."""
    try:
        os.stat(path)
    except OSError as error:
        raise cannot_open(path, error) from None


def require_writable(path: PathLike) -> None:
    folder = os.path.dirname(os.path.abspath(path))
    if os.path.isdir(path):
        raise file_error(path, None, "cannot write: it is a folder")
    if not os.path.exists(path) and not (os.path.isdir(folder) and os.access(folder, os.W_OK)):
        raise file_error(path, None, "cannot write: its folder is missing or read-only")


def _sized_reader(file: io.FileIO) -> Callable[[int], bytes]:
    """Return the file's `read`, capped so that a small file does not allocate a whole chunk."""
    file_size = os.fstat(file.fileno()).st_size
    if not file_size:  # A pipe does not know its size.
        return file.read
    limit = max(file_size, _MIN_READ_BYTES)
    return lambda size: file.read(min(size, limit))


def read_chunks(
    path: PathLike, is_lm: bool = False, is_stream: bool = False
) -> Iterator[tuple[int, bytes]]:
    """See `streams.chunks`. The file is opened at the first use, perhaps by another thread."""

    def opened(encoding: str | None) -> Iterator[tuple[int, bytes]]:
        if "\0" in os.fspath(path):
            raise file_error(path, None, "no file can have this name")
        try:
            file = open(path, "rb", buffering=0)  # noqa: SIM115
        except OSError as error:
            kind = by_name(path) if os.path.isdir(path) else None
            raise file_error(path, None, kind) if kind else cannot_open(path, error) from None
        with file:
            yield from chunks(_sized_reader(file), path, encoding, is_lm, is_stream)

    return opened(current_encoding())


def lines_of(runs: Iterator[tuple[int, bytes]]) -> Iterator[str]:
    for _, chunk in runs:
        for line in chunk.decode().split("\n")[:-1]:
            yield line.removesuffix("\r")


def read_lines(path: PathLike) -> Iterator[str]:
    return lines_of(read_chunks(path))


def refuse_trees(path: PathLike, lines: Sequence[str]) -> None:
    """Their tags would be taken for words."""
    if syntax := tree_syntax(lines):
        advice = "give only their words here, and the target's trees to `train --target-trees`"
        raise file_error(path, None, f"these are parse trees in {syntax}, not sentences; {advice}")


def read_plain_lines(path: PathLike) -> list[str]:
    refuse_trees(path, lines := list(read_lines(path)))
    return lines


def read_sentences(path: PathLike) -> list[str]:
    if not (lines := read_plain_lines(path)):
        raise file_error(path, None, "the file has no lines")
    return lines


def filled_length(lines: Sequence[str]) -> int:
    """Without the blank lines at the end, which editors add and drop."""
    return next((at for at in range(len(lines), 0, -1) if tokens(lines[at - 1])), 0)


def unequal_lengths(path: PathLike, length: int, other: PathLike, others: int) -> ScfgjitError:
    return file_error(path, None, f"the file has {length} lines, but {other} has {others}")


def read_parallel(first: PathLike, *others: PathLike) -> list[list[str]]:
    return same_length([first, *others], [read_sentences(first), *map(read_plain_lines, others)])


def same_length(names: Sequence[PathLike], files: list[list[str]]) -> list[list[str]]:
    """They must have as many lines each, but for blank ones at the end."""
    first, *others = names
    if not files[0]:
        raise file_error(first, None, "the file has no lines")
    length = min(map(len, files))
    if max(map(filled_length, files)) > length:
        path, lines = next(own for own in zip(others, files[1:]) if len(own[1]) != len(files[0]))
        raise unequal_lengths(path, len(lines), first, len(files[0]))
    return [lines[:length] for lines in files]


def read_input(path: PathLike | None) -> Iterator[str]:
    """Lines as they arrive; None and `-` are standard input."""
    if path is not None and path != "-":
        require_file(path)
        return lines_of(read_chunks(path, is_stream=True))
    # Reading the descriptor takes no lock that could block an exit.
    runs = chunks(lambda size: os.read(0, size), "<stdin>", current_encoding(), is_stream=True)
    return lines_of(runs)


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[io.BufferedWriter]:
    """Write a file under a temporary name, which takes its place only when it is whole."""
    final = os.path.realpath(path)
    if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
        with open(path, "wb") as device:  # renaming over a pipe or /dev/null would destroy it
            yield device
        return
    temporary = partial_name(final)
    try:
        with open(temporary, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, final)
        remove_leftovers(final)
    except BrokenPipeError:  # of standard output, in the caller's block
        raise
    except OSError as error:
        raise file_error(
            path, None, f"cannot write: {(error.strerror or str(error)).lower()}"
        ) from None
    finally:
        with contextlib.suppress(OSError):
            os.unlink(temporary)


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())
