"""Resumption tokens. Each holds all that is needed to continue a list, and is signed so that it cannot be forged."""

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
    """The position of the last record sent. The caller has seen that record, so the token reveals nothing."""
    cursor: int = 0
    size: int | None = None


def write(state: TokenState, secret: bytes) -> str:
    # Compressed, since a long percent-encoded URL would overflow a server's request line.
    payload = zlib.compress(json.dumps(astuple(state), separators=(",", ":")).encode(), wbits=-15)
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
