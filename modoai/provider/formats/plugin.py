"""Runs a plug-in's metadata format, and checks the XML that it returns."""

import re

from lxml import etree

from modoai import safe_xml
from modoai.exceptions import ModoaiError
from modoai.extractors.document import Unreadable
from modoai.extractors.program import Program
from modoai.protocol.namespaces import OAI, XSI
from modoai.provider.content.resource import SiteResource
from modoai.provider.files.disk import Gone
from modoai.provider.plugins import MetadataFormat


def write(form: MetadataFormat, resource: SiteResource) -> str:
    """Returns the plug-in's XML in a form that is safe to put in a response. Raises Unreadable if the plug-in fails."""
    try:
        written = resource.output_of(form.write) if isinstance(form.write, Program) else form.write(resource)
    except (Unreadable, Gone, ModoaiError):
        raise  # These come from reading the file, and the caller handles them.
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
