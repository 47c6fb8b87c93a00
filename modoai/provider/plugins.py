"""The types with which a plug-in adds a metadata format. `modoai.plugins` exports them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Protocol, runtime_checkable

from lxml import etree

from modoai.extractors.document import Document
from modoai.extractors.program import Program


@runtime_checkable
class Resource(Protocol):
    """The file or dynamic page that a metadata format describes.

    Attributes:
        url: Its identifier.
        mime: Its MIME type.
        size: Its size in bytes.
        modified: When it was last modified, in seconds since 1970.
    """

    url: str
    mime: str
    size: int
    modified: int

    def headers(self) -> Sequence[tuple[str, str]]:
        """Returns the headers of its GET response, as pairs of name and value."""

    def document(self) -> Document:
        """Returns what its extractor found, without the text."""

    def read(self) -> bytes:
        """Returns all its bytes."""


@dataclass(frozen=True)
class MetadataFormat:
    """A further `metadataPrefix`. It covers the files that match `types` or `urls`, or all files if neither is set.

    Args:
        prefix: The name by which harvesters ask for it.
        namespace: The XML namespace of the metadata's root element.
        schema: The URL of its XML Schema.
        write: A function that takes a Resource and returns XML, as text, bytes or an lxml element. It can also be
            a Program that prints XML. A program is run once for each change to a file.
        types: MIME types, such as `"image/*"`.
        urls: Patterns of URL paths, written as for `exclude`.
        version: Change it to have those files harvested again.
    """

    prefix: str
    namespace: str
    schema: str
    write: Callable[[Resource], str | bytes | etree._Element] | Program
    _: KW_ONLY
    types: str | Sequence[str] = ()
    urls: str | re.Pattern[str] | Sequence[str | re.Pattern[str]] = ()
    version: str = "1"
