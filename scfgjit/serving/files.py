"""Reads an uploaded document from a multipart form, and sends its translation as an attachment.

Uploads stay in memory: the server writes no user's text to disk.
"""

from __future__ import annotations

import os
import re
import urllib.parse
from collections.abc import Callable
from typing import NamedTuple

from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartParser
from starlette.responses import Response

from scfgjit.core.errors import ScfgjitError
from scfgjit.decoding.documents import DocumentTranslator
from scfgjit.formats.documents.kinds import KINDS
from scfgjit.formats.io.zip_files import ZIP_START, open_zip
from scfgjit.serving.limits import Limits, Refusal, invalid_request
from scfgjit.serving.service import Job
from scfgjit.serving.workbench.sentences import reviewed_parts

# A rough match for what is not prose: a tag; or, at the start of a line of a PO file, a comment, a
# keyword or a header field such as `"Language: de`, up to the next quote or the end of the line.
_MARKUP = re.compile(r"<[^<>]*>|^(#|msgid|msgstr|\"[\w-]+:).*?(?=\"|$)", re.MULTILINE)
_ADVICE_ON_ENCODING = re.compile(r"; [^;]*--encoding")
_SAMPLE_BYTES = 1 << 16  # of a file's start, to identify its language
_MAX_NAME_LENGTH = 200  # characters; a longer file name loses its start and keeps its extension

Review = Callable[[str], str | None]


def keep_uploads_in_memory(limits: Limits) -> None:
    """Stop Starlette from spooling large uploads to temporary files, in the whole process."""
    MultiPartParser.spool_max_size = limits.body_bytes


class Upload(NamedTuple):
    """A document that a client sent, or its translation."""

    name: str  # its extension gives the format; it is never used as a path
    data: bytes

    @staticmethod
    async def read(file: object, limits: Limits) -> Upload:
        """Read a form's `file` field. Refuse one that is missing, too big or of no known format."""
        if not isinstance(file, UploadFile):
            raise invalid_request("missing file parameter")
        name = re.split(r"[/\\]", file.filename or "")[-1]
        name = "".join(filter(str.isprintable, name))[-_MAX_NAME_LENGTH:]
        if not name:
            raise invalid_request("empty file")
        if os.path.splitext(name)[1].lower() not in KINDS:
            raise invalid_request(f"file format not supported; the formats are {' '.join(KINDS)}")
        data = await file.read()
        if len(data) > limits.file_bytes:
            cause = f"file ({len(data)}) exceeds size limit ({limits.file_bytes} bytes)"
            raise Refusal(f"Invalid request: {cause}", 413)
        return Upload(name, data)

    @property
    def is_archive(self) -> bool:
        """Whether this is an office document, which may unpack to many times its size."""
        return self.data.startswith(ZIP_START)

    def text_sample(self) -> str:
        """Return the prose at the start of the document, for language identification."""
        if self.is_archive:
            with open_zip(self.name, self.data) as archive:
                for name in {"word/document.xml", "content.xml"} & set(archive.namelist()):
                    start = archive.open(name).read(_SAMPLE_BYTES)
                    return without_markup(start.decode(errors="ignore"))
        has_utf16_bom = self.data[:2] in (b"\xff\xfe", b"\xfe\xff")
        encoding = "utf-16" if has_utf16_bom else "utf-8"
        return without_markup(self.data[:_SAMPLE_BYTES].decode(encoding, "ignore"))

    async def translate(self, job: Job, review: Review | None = None) -> Upload:
        """Return the translated document, named for its language: `a.md` becomes `a_en.md`.

        `review` gives the translation of a sentence, or None to leave it to the model.
        """

        def translate(translator: DocumentTranslator) -> bytes:
            if review:
                translator.review = lambda line: reviewed_parts(translator.engine, line, review)
            return translator.translate_file(self.name, self.data)

        size = job.service.limits.unpacked_bytes if self.is_archive else len(self.data)
        try:
            data = await job.with_document_translator(translate, size)
        except ScfgjitError as error:  # A client has no flags to give.
            if advice := _ADVICE_ON_ENCODING.search(str(error)):
                raise Refusal(f"{str(error)[: advice.start()]}; save the file as UTF-8") from None
            raise
        stem, suffix = os.path.splitext(self.name)
        return Upload(f"{stem}_{job.language_pair.target}{suffix}", data)


def without_markup(text: str) -> str:
    """Remove tags and PO syntax, well enough to identify the language of what is left."""
    return " ".join(_MARKUP.sub(" ", text).split())


def attachment(name: str, data: bytes) -> Response:
    """Return a response that a browser saves as a file, and never renders as this server's page."""
    headers = {
        "Content-Disposition": f"attachment; filename*=UTF-8''{urllib.parse.quote(name)}",
        "X-Content-Type-Options": "nosniff",
        "Cache-Control": "no-store",
    }
    return Response(data, headers=headers, media_type="application/octet-stream")
