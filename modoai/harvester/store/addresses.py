"""Finds a record's public address: the URL to which a hit leads, and which the change stream gives to a crawler."""

import html
import re
from collections.abc import Sequence

from modoai.protocol.namespaces import DIDL

_WEB_ADDRESS = re.compile(r"https?://\S+", re.IGNORECASE)
_IDENTIFIER = re.compile(r"<(?:[\w.-]+:)?[Ii]dentifier(?:\s[^<>]*)?(?<!/)>([^<]*)")


def public_address(identifier: str, identifiers: Sequence[str]) -> str | None:
    """Chooses the address from a record's own identifier and those in its metadata. Only http and https count.

    A modoai site gives a record's identifier, and then its public address on the same host.
    """
    links = list(filter(_WEB_ADDRESS.fullmatch, identifiers))
    if len(links) == 2 and links[0] == identifier and links[1].split("/")[:3] == identifier.split("/")[:3]:
        return links[1]
    return next(filter(_WEB_ADDRESS.fullmatch, [identifier, *identifiers]), None)


def identifiers_in(metadata: str | None) -> list[str]:
    """Returns the text of each `identifier` element.

    It runs for every harvested record, so it does not parse the XML again. A pattern is enough, because lxml has
    written the XML, and so has escaped every `<` in a text.
    """
    if not metadata:
        return []
    if DIDL.namespace in metadata[: metadata.find(">")]:
        metadata = metadata.partition(":Component>")[0]  # The item's own descriptors come before its files.
    if "dentifier" not in metadata:
        return []
    return [html.unescape(text).strip() for text in _IDENTIFIER.findall(metadata)]
