"""A metadata format, and the files that it is for."""

import re
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

from lxml import etree

from modoai import safe_xml
from modoai.exceptions import ModoaiError
from modoai.extractors.document import Unreadable
from modoai.extractors.program import Program
from modoai.protocol.namespaces import OAI, XSI
from modoai.provider.files.disk import Gone

if TYPE_CHECKING:
    from modoai.provider.content.resource import Resource


@dataclass(frozen=True)
class MetadataFormat:
    """A further `metadataPrefix`, for the files that match `types` or `urls`, or with neither for all.

    Args:
        prefix: The name by which harvesters ask for it.
        namespace: That of the metadata's root element.
        schema: The URL of its XML Schema.
        write: Takes a Resource, and returns XML as text, bytes or an lxml element. Or a Program that
            prints XML, which is run once for each change to a file.
        types: MIME types, such as `"image/*"`.
        urls: Patterns of URL paths, written as for `exclude`.
        version: Change it to have those files harvested again.
    """

    prefix: str
    namespace: str
    schema: str
    write: "Callable[[Resource], str | bytes | etree._Element] | Program"
    _: KW_ONLY
    types: str | Sequence[str] = ()
    urls: str | re.Pattern[str] | Sequence[str | re.Pattern[str]] = ()
    version: str = "1"


def checked(form: MetadataFormat, resource: "Resource") -> str:
    """A plug-in's XML, made safe to put in a page. Raises Unreadable if it is not."""
    try:
        written = resource.output_of(form.write) if isinstance(form.write, Program) else form.write(resource)
    except (Unreadable, Gone, ModoaiError):
        raise  # These come from reading the file, and have their own answers.
    except Exception as error:
        raise Unreadable(f"its plug-in raised {error!r:.300}") from None
    if not isinstance(written, str | bytes | etree._Element):
        raise Unreadable(f"its plug-in returned {written!r:.50}")
    encoding = None if isinstance(written, bytes) else "utf-8"
    if isinstance(written, etree._Element):
        written = etree.tostring(written, with_tail=False)
    try:
        root = safe_xml.parse((written.encode() if isinstance(written, str) else written).lstrip(), encoding=encoding)
    except etree.XMLSyntaxError as error:
        raise Unreadable(f"its XML is not well-formed ({error.msg})") from None
    if etree.QName(root).namespace != form.namespace or form.namespace == OAI.namespace:
        raise Unreadable(f"its root element is not in the namespace {form.namespace}")
    etree.strip_elements(root, etree.Entity, with_tail=False)
    if root.get(location := f"{{{XSI}}}schemaLocation") is None:
        root.set(location, f"{form.namespace} {form.schema}")
    xml = etree.tostring(root, encoding="unicode")
    # Inside a page, elements with no namespace would fall into that of OAI-PMH.
    return xml if None in root.nsmap else re.sub(r"(?=[\s/>])", ' xmlns=""', xml, count=1)
