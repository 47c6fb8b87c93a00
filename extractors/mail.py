"""E-mail, news articles and pages saved as MHTML. Recipients and attachments are left out."""

import codecs
import email
import email.policy
from collections.abc import Iterator
from dataclasses import replace
from email.errors import HeaderParseError
from email.header import decode_header
from email.message import Message
from email.utils import getaddresses, parsedate

from modoai.extractors import encoding, fields, html, pieces
from modoai.extractors.document import MAX_TEXT_LENGTH, Document, Unreadable

_ENCRYPTED = ("multipart/encrypted", "application/pkcs7-mime", "application/x-pkcs7-mime")


def extract(content: bytes) -> Document:
    # Notepad and PowerShell save in UTF-16.
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = encoding.decode(content).encode()
    # The newer policy is several times slower, and raises on headers that real mail has.
    message = email.message_from_bytes(
        content[:MAX_TEXT_LENGTH].removeprefix(codecs.BOM_UTF8).lstrip(), policy=email.policy.compat32
    )
    if not message.keys():
        raise Unreadable("damaged: it has no mail headers")
    metadata = _metadata(message)
    if message.get_content_type() in _ENCRYPTED and message.get_param("smime-type") != "signed-data":
        raise Unreadable("encrypted", metadata)
    bodies = list(_bodies(message))
    text = pieces.join(body.text for body in bodies)
    if text.lstrip().startswith("-----BEGIN PGP MESSAGE-----"):
        raise Unreadable("encrypted", metadata)
    return replace(metadata, text=text, noindex=any(body.noindex for body in bodies))


def _metadata(message: Message) -> Document:
    charset = next(filter(None, message.get_charsets()), None)
    headers = {
        name.lower(): encoding.decode(value.encode("ascii", "surrogateescape"), charset)
        for name, value in message.raw_items()
    }
    senders = getaddresses([headers.get("from", "")])
    sent = parsedate(headers.get("date"))
    return Document(
        title=_decode_encoded_words(headers.get("subject", "")),
        creators=fields.distinct(
            _decode_encoded_words(name) or (address if "@" in address else "") for name, address in senders
        ),
        subjects=fields.keywords(_decode_encoded_words(headers.get("keywords", ""))),
        language=headers.get("content-language", ""),
        date=fields.date("-".join(map(str, sent[:3])) if sent else headers.get("date")),
    )


def _decode_encoded_words(header: str) -> str:
    """Undoes the `=?charset?B?...?=` of RFC 2047."""
    try:
        parts = decode_header(header) if header.isascii() else [(header, None)]
    except HeaderParseError:
        return header
    return "".join(part if isinstance(part, str) else encoding.decode(part, label) for part, label in parts)


def _bodies(part: Message) -> Iterator[Document]:
    kind = part.get_content_type()
    if part.get_content_disposition() == "attachment":
        return
    if part.is_multipart():
        children = [child for child in part.get_payload() if isinstance(child, Message)]
        if kind == "multipart/alternative":
            # The richest alternative comes last, and is preferred. The plain one often only refers to it.
            forms = (list(_bodies(child)) for child in reversed(children))
            yield from next((form for form in forms if any(body.text.strip() for body in form)), [])
        else:
            for child in children[:1] if kind == "multipart/related" else children:
                yield from _bodies(child)
    elif kind in ("text/plain", "text/html") and isinstance(payload := part.get_payload(decode=True), bytes):
        charset = part.get_content_charset()
        if kind == "text/html":
            yield html.from_text(encoding.decode(payload, charset)) if charset else html.extract(payload)
        else:
            yield Document(text=encoding.decode(payload, charset))
