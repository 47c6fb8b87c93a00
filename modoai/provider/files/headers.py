"""The headers with which modoai serves a file itself, when no app is wrapped."""

import hashlib
from functools import lru_cache

from werkzeug.http import http_date

from modoai.provider.files import disk
from modoai.provider.files.file import File

_http_date = lru_cache(maxsize=256)(http_date)


def file_headers(file: File, content_type: str, modified: int, digest: str | None) -> list[tuple[str, str]]:
    """The ETag comes from the content's digest, so that all servers give the same. Otherwise it is from the inode."""
    tag = digest or hashlib.sha256(disk.fingerprint(file.status).encode()).hexdigest()
    is_restricted = file.audience.rules or file.audience.outages
    return [
        ("Content-Type", content_type),
        ("Content-Length", str(file.size)),
        ("Last-Modified", _http_date(modified)),
        ("ETag", f'"{tag[:24]}"'),
        ("Accept-Ranges", "bytes"),
        ("Cache-Control", "private, no-cache" if is_restricted else "no-cache"),
        ("X-Content-Type-Options", "nosniff"),
    ]
