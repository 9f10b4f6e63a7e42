"""Opens the zip archives that office documents and spreadsheets are, up to a limit on size."""

from __future__ import annotations

import contextlib
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator

from scfgjit.core.errors import ScfgjitError, file_error
from scfgjit.formats.io.files import PathLike

ZIP_START = b"PK\x03\x04"
MAX_UNPACKED_BYTES = 500_000_000

_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    OSError,
    ValueError,
    RuntimeError,
)


@contextlib.contextmanager
def open_zip(
    path: PathLike, data: bytes, max_unpacked_bytes: int = MAX_UNPACKED_BYTES
) -> Iterator[zipfile.ZipFile]:
    """Yield the archive in `data`. Damage that shows in the block is reported as the file's."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # `zipfile` unpacks no more of a member than its stated size.
            if sum(member.file_size for member in archive.infolist()) > max_unpacked_bytes:
                cause = f"it unpacks to more than {max_unpacked_bytes / 1e6:,.0f} MB"
                raise file_error(path, None, cause)
            yield archive
    except ScfgjitError:
        raise
    except _DAMAGE:
        cause = "this is no sound office document: it is not a zip archive, or has a password"
        raise file_error(path, None, cause) from None
