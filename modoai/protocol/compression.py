"""Compresses responses with gzip, which OAI-PMH names, or with zstd, which takes less CPU time."""

import gzip
import sys
from collections.abc import Iterable

from isal import igzip

from modoai.protocol import attachments

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

__all__ = ["choose", "pack", "zstd"]


def choose(accepted: Iterable[tuple[str, float]]) -> str | None:
    """Returns the best coding in an Accept-Encoding header, or None if the response must stay uncompressed.

    The harvester must ask for zstd by name, because one that sends `*` may be too old to know it.
    """
    quality = {name.lower(): number for name, number in accepted}
    offered = {"zstd": quality.get("zstd", 0), "gzip": quality.get("gzip", quality.get("*", 0))}
    best = max(offered, key=offered.__getitem__)
    return best if offered[best] else None


def pack(body: bytes, coding: str) -> bytes:
    """Compresses a response: quickly if it holds whole files, which are large, and otherwise thoroughly."""
    has_files = body.startswith(attachments.RESPONSE.encode()) or body.find(b'encoding="base64"', 0, 100_000) >= 0
    if coding == "gzip":
        # Measured on PostgreSQL's manual: isal compresses the DIDL pages 10 times as fast as zlib does,
        # but even its best level leaves the tf_basic pages 18% larger.
        return igzip.compress(body, 1, mtime=0) if has_files else gzip.compress(body, 6, mtime=0)
    setting = zstd.CompressionParameter
    return zstd.compress(body, options={setting.compression_level: 1 if has_files else 3, setting.checksum_flag: 1})
