"""Documents that come in a form, and go out as an attachment."""

from __future__ import annotations

import os
import re
import urllib.parse
from typing import NamedTuple

from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartParser
from starlette.responses import Response

from scfgjit.formats.documents.kinds import KINDS
from scfgjit.serving.limits import Limits, Refusal, invalid
from scfgjit.serving.service import Job

_MARKUP = re.compile(r"<[^<>]*>|^(#|msgid|msgstr|\"[\w-]+:).*?(?=\"|$)", re.MULTILINE)
_SAMPLE_BYTES = 1 << 16


def keep_uploads_in_memory(limits: Limits) -> None:
    MultiPartParser.spool_max_size = limits.body_bytes


class Upload(NamedTuple):
    name: str  # only for its kind and for messages
    data: bytes

    @staticmethod
    async def of(file: object, limits: Limits) -> Upload:
        if not isinstance(file, UploadFile):
            raise invalid("missing file parameter")
        name = re.split(r"[/\\]", file.filename or "")[-1]
        name = "".join(filter(str.isprintable, name))[-200:]
        if not name:
            raise invalid("empty file")
        if os.path.splitext(name)[1].lower() not in KINDS:
            raise invalid(f"file format not supported; the formats are {' '.join(KINDS)}")
        if len(data := await file.read()) > limits.file_bytes:
            cause = f"file ({len(data)}) exceeds size limit ({limits.file_bytes} bytes)"
            raise Refusal(f"Invalid request: {cause}", 413)
        return Upload(name, data)

    def sample(self) -> str:
        """Enough to tell its language."""
        is_wide = self.data[:2] in (b"\xff\xfe", b"\xfe\xff")
        return without_markup(
            self.data[:_SAMPLE_BYTES].decode("utf-16" if is_wide else "utf-8", "ignore")
        )

    async def translated(self, job: Job) -> Upload:
        data = await job.with_documents(lambda own: own.document(self.name, self.data))
        stem, suffix = os.path.splitext(self.name)
        return Upload(f"{stem}_{job.pair.target}{suffix}", data)


def without_markup(text: str) -> str:
    return " ".join(_MARKUP.sub(" ", text).split())


def attachment(name: str, data: bytes) -> Response:
    """A browser saves it, and never shows it as a page of ours."""
    headers = {
        "Content-Disposition": f"attachment; filename*=UTF-8''{urllib.parse.quote(name)}",
        "X-Content-Type-Options": "nosniff",
        "Cache-Control": "no-store",
    }
    return Response(data, headers=headers, media_type="application/octet-stream")
