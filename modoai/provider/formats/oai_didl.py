"""`oai_didl`: the resource itself, in an MPEG-21 package."""

import time

from pybase64 import b64encode_as_string

from modoai import __version__
from modoai.protocol import datestamps
from modoai.protocol.namespaces import DIDL, DII, FIXITY, PROVENANCE
from modoai.protocol.xmltext import element, escape
from modoai.provider.content.resource import DidlContent, Resource
from modoai.provider.formats import http_header

_OPEN, _CLOSE = '<didl:Descriptor><didl:Statement mimeType="application/xml">', "</didl:Statement></didl:Descriptor>"


def write(resource: Resource) -> str:
    """The item's own descriptors are those of its first component. Each further manifestation brings its own."""
    descriptors, resources = _parts(resource)
    pieces = [f"<didl:DIDL {DIDL.declare(resource.endpoint, 'didl')}><didl:Item>{descriptors}<didl:Component>"]
    pieces += resources
    for its_descriptors, its_resources in map(_parts, resource.others):
        pieces += ["</didl:Component><didl:Component>", its_descriptors, *its_resources]
    return "".join([*pieces, "</didl:Component></didl:Item></didl:DIDL>"])


def _parts(resource: Resource) -> tuple[str, list[str]]:
    """The resources come in pieces, so that the base64 is copied once."""
    package, url = resource.package(), escape(resource.url)
    statements = (
        f'<dii:Identifier xmlns:dii="{DII}">{url}</dii:Identifier>',
        http_header.write(resource),
        _fixity(resource, package),
        _provenance(resource),
    )
    resources = [f'<didl:Resource mimeType="{resource.mime}" ref="{url}"/>']
    if package.content is not None:
        start = f'<didl:Resource mimeType="{resource.mime}" encoding="base64">'
        resources += [start, b64encode_as_string(package.content), "</didl:Resource>"]
    return f"{_OPEN}{(_CLOSE + _OPEN).join(statements)}{_CLOSE}", resources


def _fixity(resource: Resource, package: DidlContent) -> str:
    digest = f'<digest algorithm="SHA-256">{package.sha256}</digest>' if package.sha256 else ""
    detected = package.detected_type and element("detectedType", package.detected_type)
    return f"<fixity {FIXITY.declare(resource.endpoint)}><size>{package.size}</size>{digest}{detected}</fixity>"


def _provenance(resource: Resource) -> str:
    return (
        f"<provenance {PROVENANCE.declare(resource.endpoint)}>{element('packedBy', resource.endpoint)}"
        f"<software>modoai {__version__}</software><packedAt>{datestamps.write(int(time.time()))}</packedAt>"
        f"{element('source', resource.url)}</provenance>"
    )
