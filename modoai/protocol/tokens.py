"""Resumption tokens: all that is needed to go on with a list, signed so that none can be forged."""

import hmac
import json
import zlib
from base64 import urlsafe_b64decode, urlsafe_b64encode
from dataclasses import astuple, dataclass

from modoai.protocol.errors import BadResumptionToken
from modoai.protocol.repository import Position, Selection

_SIGNATURE_BYTES = 12


@dataclass(frozen=True)
class TokenState:
    selection: Selection
    after: Position | None = None
    """The last record sent. The caller has seen it, so the token gives nothing away."""
    cursor: int = 0
    size: int | None = None


def write(bookmark: TokenState, secret: bytes) -> str:
    # Compressed, since a long percent-encoded URL would overflow a server's request line.
    payload = zlib.compress(json.dumps(astuple(bookmark), separators=(",", ":")).encode(), wbits=-15)
    return urlsafe_b64encode(_sign(payload, secret) + payload).decode().rstrip("=")


def read(token: str, secret: bytes) -> TokenState:
    try:
        signed = urlsafe_b64decode(token + "==")
    except ValueError:
        signed = b""
    signature, payload = signed[:_SIGNATURE_BYTES], signed[_SIGNATURE_BYTES:]
    if not hmac.compare_digest(signature, _sign(payload, secret)):
        raise BadResumptionToken("This repository did not issue that token. Start the list again.")
    selection, (datestamp, key), cursor, size = json.loads(zlib.decompress(payload, wbits=-15))
    return TokenState(Selection(*selection), (datestamp, key), cursor, size)


def _sign(payload: bytes, secret: bytes) -> bytes:
    return hmac.digest(secret, payload, "sha256")[:_SIGNATURE_BYTES]
