"""Writes `oai_didl`: the resource itself, in an MPEG-21 package."""

import time

from pybase64 import b64encode_as_string

from modoai import __version__
from modoai.protocol import datestamps
from modoai.protocol.namespaces import DC, DIDL, DII, FIXITY, PROVENANCE
from modoai.protocol.xmltext import element, escape
from modoai.provider.content.resource import DidlContent, SiteResource
from modoai.provider.files import disk
from modoai.provider.formats import http_header

_OPEN, _CLOSE = '<didl:Descriptor><didl:Statement mimeType="application/xml">', "</didl:Statement></didl:Descriptor>"


def write(resource: SiteResource) -> str:
    """Returns a DIDL Item with one Component for each manifestation. The Item has the descriptors of the first."""
    descriptors, resources = _parts(resource, resource.attached)
    pieces = [f"<didl:DIDL {DIDL.declare(resource.endpoint, 'didl')}><didl:Item>{descriptors}<didl:Component>"]
    pieces += resources
    for its_descriptors, its_resources in (_parts(other, resource.attached) for other in resource.others):
        pieces += ["</didl:Component><didl:Component>", its_descriptors, *its_resources]
    return "".join([*pieces, "</didl:Component></didl:Item></didl:DIDL>"])


def _parts(resource: SiteResource, attached: dict[str, bytes] | None) -> tuple[str, list[str]]:
    """Returns the Descriptor elements and the Resource elements. The latter are in pieces, to copy the base64 once."""
    package = resource.didl_content()
    url = escape(resource.url)
    statements = [
        f'<dii:Identifier xmlns:dii="{DII}">{url}</dii:Identifier>',
        http_header.write(resource),
        _fixity(resource, package),
        _provenance(resource),
    ]
    if (address := _public_url(resource)) != resource.url:
        statements.append(f'<dc:identifier xmlns:dc="{DC}">{escape(address)}</dc:identifier>')
    resources = [f'<didl:Resource mimeType="{resource.mime}" ref="{url}"/>']
    if package.content is not None and package.sha256 and attached is not None:
        attached[package.sha256] = package.content
    elif package.content is not None:
        start = f'<didl:Resource mimeType="{resource.mime}" encoding="base64">'
        resources += [start, b64encode_as_string(package.content), "</didl:Resource>"]
    return f"{_OPEN}{(_CLOSE + _OPEN).join(statements)}{_CLOSE}", resources


def _public_url(resource: SiteResource) -> str:
    try:
        return resource.public_url()
    except disk.Withheld:  # The package is still sent, and shows that the bytes cannot be had.
        return resource.url


def _fixity(resource: SiteResource, package: DidlContent) -> str:
    digest = f'<digest algorithm="SHA-256">{package.sha256}</digest>' if package.sha256 else ""
    detected = element("detectedType", package.detected_type) if package.detected_type else ""
    return f"<fixity {FIXITY.declare(resource.endpoint)}><size>{package.size}</size>{digest}{detected}</fixity>"


def _provenance(resource: SiteResource) -> str:
    return (
        f"<provenance {PROVENANCE.declare(resource.endpoint)}>{element('packedBy', resource.endpoint)}"
        f"<software>modoai {__version__}</software><packedAt>{datestamps.write(int(time.time()))}</packedAt>"
        f"{element('source', resource.url)}</provenance>"
    )
