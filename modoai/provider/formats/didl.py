"""`oai_didl`: the resource itself, in an MPEG-21 package."""

import time

from pybase64 import b64encode_as_string

from modoai import __version__
from modoai.protocol import datestamps
from modoai.protocol.namespaces import DIDL, DII, FIXITY, PROVENANCE
from modoai.protocol.xmltext import element, escape
from modoai.provider.formats import http_header
from modoai.provider.resource import Package, Resource


def write(resource: Resource) -> str:
    """The item's own descriptors are those of its first component. Each further manifestation brings its own."""
    descriptors, resources = _parts(resource)
    others = "".join(f"<didl:Component>{''.join(_parts(other))}</didl:Component>" for other in resource.others)
    return (
        f"<didl:DIDL {DIDL.declare(resource.endpoint, 'didl')}><didl:Item>{descriptors}"
        f"<didl:Component>{resources}</didl:Component>{others}</didl:Item></didl:DIDL>"
    )


def _parts(resource: Resource) -> tuple[str, str]:
    package, url = resource.package(), escape(resource.url)
    statements = (
        f'<dii:Identifier xmlns:dii="{DII}">{url}</dii:Identifier>',
        http_header.write(resource),
        _fixity(resource, package),
        _provenance(resource),
    )
    descriptors = "".join(
        f'<didl:Descriptor><didl:Statement mimeType="application/xml">{statement}</didl:Statement></didl:Descriptor>'
        for statement in statements
    )
    resources = f'<didl:Resource mimeType="{resource.mime}" ref="{url}"/>'
    if package.content is not None:
        encoded = b64encode_as_string(package.content)
        resources += f'<didl:Resource mimeType="{resource.mime}" encoding="base64">{encoded}</didl:Resource>'
    return descriptors, resources


def _fixity(resource: Resource, package: Package) -> str:
    digest = f'<digest algorithm="SHA-256">{package.sha256}</digest>' if package.sha256 else ""
    detected = package.detected_type and element("detectedType", package.detected_type)
    return f"<fixity {FIXITY.declare(resource.endpoint)}><size>{package.size}</size>{digest}{detected}</fixity>"


def _provenance(resource: Resource) -> str:
    return (
        f"<provenance {PROVENANCE.declare(resource.endpoint)}>{element('packedBy', resource.endpoint)}"
        f"<software>modoai {__version__}</software><packedAt>{datestamps.write(int(time.time()))}</packedAt>"
        f"{element('source', resource.url)}</provenance>"
    )
