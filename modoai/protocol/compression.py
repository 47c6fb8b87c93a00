"""The content codings of responses: gzip, which the protocol names, and zstd, which takes less work."""

import sys
from collections.abc import Iterable

import deflate
from isal import igzip

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd


def choose(accepted: Iterable[tuple[str, float]]) -> str | None:
    """zstd has to be asked for by name, since a harvester that sends `*` may be older than it."""
    quality = {name.lower(): number for name, number in accepted}
    offered = {"zstd": quality.get("zstd", 0), "gzip": quality.get("gzip", quality.get("*", 0))}
    best = max(offered, key=offered.__getitem__)
    return best if offered[best] else None


def pack(body: bytes, coding: str) -> bytes:
    """Words and metadata repay a thorough search for repeats. Files in base64 are too bulky for one."""
    is_bulky = body.find(b'encoding="base64"', 0, 100_000) >= 0
    if coding == "gzip":
        return igzip.compress(body, compresslevel=1, mtime=0) if is_bulky else bytes(deflate.gzip_compress(body, 6))
    setting = zstd.CompressionParameter
    return zstd.compress(body, options={setting.compression_level: 1 if is_bulky else 3, setting.checksum_flag: 1})
