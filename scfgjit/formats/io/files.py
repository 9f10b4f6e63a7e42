"""Opens text files for reading and writing, and splits their lines into tokens.

Every reader of text comes through here, so that all accept the same encodings and compression (see
`streams.py`) and fail with the same one-line messages. Every writer goes through `atomic_write`, so
that a failed run never leaves half a file.
"""

from __future__ import annotations

import contextlib
import contextvars
import io
import os
import re
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence

from scfgjit.core.errors import ScfgjitError, file_error
from scfgjit.formats.io.partial_files import partial_name, remove_leftovers
from scfgjit.formats.io.signatures import describe_by_name, tree_syntax
from scfgjit.formats.io.streams import chunks

PathLike = str | os.PathLike[str]

BLANKS = " \t\r\n"  # all that separates tokens: a no-break space is part of a word

# What a warning calls the characters that `has_odd_space` finds.
ODD_SPACE = "a no-break or wide space, which does not separate words"

_ODD_SPACE = re.compile("[\xa0\u2000-\u200a\u202f\u3000]")
TOKEN = re.compile(f"[^{BLANKS}]+")
_MIN_READ_BYTES = 1 << 14  # the lowest cap on one read, in case a tiny file grows meanwhile
_encoding: contextvars.ContextVar[str | None] = contextvars.ContextVar("encoding", default=None)


def has_odd_space(text: str) -> bool:
    """Return whether the text has a no-break or wide space, which looks like a word's border."""
    return not text.isascii() and _ODD_SPACE.search(text) is not None


def tokens(line: str) -> list[str]:
    """Split a line at ASCII blanks only, as Moses, cdec and Joshua do."""
    return TOKEN.findall(line)


@contextlib.contextmanager
def using_encoding(name: str | None) -> Iterator[None]:
    """Apply `--encoding` within the block: files that are not UTF-8 have this encoding.

    The setting holds for the files that the current thread opens.
    """
    try:
        if name is not None:
            "a".encode(name)  # This also refuses codecs that are not for text, such as base64.
    except (LookupError, TypeError, ValueError):
        raise ScfgjitError(f"unknown encoding {name!r}") from None
    token = _encoding.set(name)
    try:
        yield
    finally:
        _encoding.reset(token)


def current_encoding() -> str | None:
    """Return the encoding that `using_encoding` has set for this thread, if any."""
    return _encoding.get()


def open_error(path: PathLike, error: OSError) -> ScfgjitError:
    """Return the one-line error for a file that the system would not open."""
    return file_error(path, None, (error.strerror or str(error)).lower())


def require_file(path: PathLike) -> None:
    """Complain of a missing file now, rather than after minutes of other work."""
    try:
        os.stat(path)
    except OSError as error:
        raise open_error(path, error) from None


def require_writable(path: PathLike) -> None:
    """Check at once that an output path can be written, rather than after the work."""
    folder = os.path.dirname(os.path.abspath(path))
    if os.path.isdir(path):
        raise file_error(path, None, "cannot write: it is a folder")
    if not os.path.exists(path) and not (os.path.isdir(folder) and os.access(folder, os.W_OK)):
        raise file_error(path, None, "cannot write: its folder is missing or read-only")


def refuse_to_replace(output: PathLike, inputs: Mapping[str, PathLike | None]) -> None:
    """Raise an error if `output` is one of the `inputs`, whose keys say what each file is."""
    for name, path in inputs.items():
        if (
            path
            and os.path.isfile(path)
            and os.path.exists(output)
            and os.path.samefile(output, path)
        ):
            raise file_error(
                output, None, f"the output would replace the {name}; name another file"
            )


def files_in(folder: PathLike) -> list[str]:
    """Return the files in a folder at any depth, sorted, without those in or with a hidden name."""
    paths = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        paths += [os.path.join(parent, name) for name in names if not name.startswith(".")]
    return sorted(filter(os.path.isfile, paths))


def _sized_reader(file: io.FileIO) -> Callable[[int], bytes]:
    """Return the file's `read`, capped so that a small file does not allocate a whole chunk."""
    file_size = os.fstat(file.fileno()).st_size
    if not file_size:  # A pipe does not know its size.
        return file.read
    limit = max(file_size, _MIN_READ_BYTES)
    return lambda size: file.read(min(size, limit))


def read_chunks(
    path: PathLike, is_lm: bool = False, is_decoder_input: bool = False
) -> Iterator[tuple[int, bytes]]:
    """Yield a file as chunks of whole lines in UTF-8, each with the number of its first line.

    With `is_lm`, a binary file of KenLM is yielded whole. With `is_decoder_input`, a bad byte earns
    only a warning, and the text is not normalised to NFC.

    The file is opened when the first chunk is asked for, perhaps by another thread, but
    `--encoding` is looked up at this call.
    """

    def open_and_read(encoding: str | None) -> Iterator[tuple[int, bytes]]:
        if "\0" in os.fspath(path):
            raise file_error(path, None, "no file can have this name")
        try:
            file = open(path, "rb", buffering=0)  # noqa: SIM115
        except OSError as error:
            description = describe_by_name(path) if os.path.isdir(path) else None
            raise (
                file_error(path, None, description) if description else open_error(path, error)
            ) from None
        with file:
            yield from chunks(_sized_reader(file), path, encoding, is_lm, is_decoder_input)

    return open_and_read(current_encoding())


def lines_of(numbered_chunks: Iterator[tuple[int, bytes]]) -> Iterator[str]:
    """Yield the lines of the chunks that `read_chunks` yields, without their line ends."""
    for _, chunk in numbered_chunks:
        for line in chunk.decode().split("\n")[:-1]:
            yield line.removesuffix("\r")


def read_lines(path: PathLike) -> Iterator[str]:
    """Yield a text file's lines, without their line ends."""
    return lines_of(read_chunks(path))


def refuse_trees(path: PathLike, lines: Sequence[str]) -> None:
    """Raise an error if the lines are parse trees, whose labels would be taken for words."""
    if syntax := tree_syntax(lines):
        advice = "give only their words here, and the target's trees to `train --target-trees`"
        raise file_error(path, None, f"these are parse trees in {syntax}, not sentences; {advice}")


def read_plain_lines(path: PathLike) -> list[str]:
    """Return the lines of a file of sentences. It may be empty, but may not hold parse trees."""
    lines = list(read_lines(path))
    refuse_trees(path, lines)
    return lines


def read_sentences(path: PathLike) -> list[str]:
    """Return the lines of a file of sentences, which must have at least one."""
    if not (lines := read_plain_lines(path)):
        raise file_error(path, None, "the file has no lines")
    return lines


def _filled_length(lines: Sequence[str]) -> int:
    """Count the lines without the blank ones at the end, which editors add and drop."""
    length = len(lines)
    while length and not tokens(lines[length - 1]):
        length -= 1
    return length


def unequal_lengths_error(
    path: PathLike, length: int, other_path: PathLike, other_length: int
) -> ScfgjitError:
    """Return the error for two parallel files that differ in their numbers of lines."""
    return file_error(
        path, None, f"the file has {length} lines, but {other_path} has {other_length}"
    )


def read_parallel(first: PathLike, *others: PathLike) -> list[list[str]]:
    """Return the lines of each of several files that must correspond line by line."""
    return trim_to_same_length(
        [first, *others], [read_sentences(first), *map(read_plain_lines, others)]
    )


def trim_to_same_length(names: Sequence[PathLike], files: list[list[str]]) -> list[list[str]]:
    """Cut the lines of parallel files to one length. Only blank lines at the end may be dropped.

    `names` are the files' names, for the error if their lengths differ by more than that.
    """
    if not files[0]:
        raise file_error(names[0], None, "the file has no lines")
    shortest = min(map(len, files))
    if max(map(_filled_length, files)) > shortest:
        for name, lines in zip(names, files):
            if len(lines) != len(files[0]):
                raise unequal_lengths_error(name, len(lines), names[0], len(files[0]))
    return [lines[:shortest] for lines in files]


def read_input(path: PathLike | None) -> Iterator[str]:
    """Yield the lines to be translated as they arrive. None and `-` mean standard input.

    A bad byte earns a warning rather than an error, so that every line gets an answer.
    """
    if path is not None and path != "-":
        require_file(path)
        return lines_of(read_chunks(path, is_decoder_input=True))
    # `os.read` is used because a thread that waits in `sys.stdin` holds a lock, which could block
    # the program's exit.
    stdin_chunks = chunks(
        lambda size: os.read(0, size), "<stdin>", current_encoding(), is_decoder_input=True
    )
    return lines_of(stdin_chunks)


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[io.BufferedWriter]:
    """Yield a temporary file to write, and rename it to `path` once the block has succeeded.

    A file that is replaced keeps its mode. A pipe or a device is written directly.
    """
    destination = os.path.realpath(path)
    if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
        with open(path, "wb") as device:  # Renaming over a pipe or /dev/null would destroy it.
            yield device
        return
    temporary = partial_name(destination)
    try:
        with open(temporary, "wb") as file:
            if os.path.isfile(destination):
                shutil.copymode(destination, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, destination)
        remove_leftovers(destination)
    except BrokenPipeError:  # This is standard output closing in the caller's block.
        raise
    except OSError as error:
        raise file_error(
            path, None, f"cannot write: {(error.strerror or str(error)).lower()}"
        ) from None
    finally:
        with contextlib.suppress(OSError):
            os.unlink(temporary)


def write_text(path: PathLike, text: str) -> None:
    """Write text in UTF-8, replacing the file only once all of it is written."""
    with atomic_write(path) as file:
        file.write(text.encode())
