"""`oai_didl`: the resource itself, in an MPEG-21 package."""

from base64 import b64encode

from modoai.protocol.namespaces import DIDL, DII, FIXITY
from modoai.protocol.xmltext import escape
from modoai.provider.formats import http_header
from modoai.provider.formats.context import Context
from modoai.provider.resource import Package, Resource


def write(resource: Resource, context: Context) -> str:
    package, url = resource.package(context.inline_limit), escape(resource.url)
    statements = (
        f'<dii:Identifier xmlns:dii="{DII}">{url}</dii:Identifier>',
        http_header.write(resource, context),
        _fixity(package, context),
    )
    descriptors = "".join(
        f'<didl:Descriptor><didl:Statement mimeType="application/xml">{statement}</didl:Statement></didl:Descriptor>'
        for statement in statements
    )
    by_reference = f'<didl:Resource mimeType="{resource.mime}" ref="{url}"/>'
    by_value = ""
    if package.content is not None:
        encoded = b64encode(package.content).decode()
        by_value = f'<didl:Resource mimeType="{resource.mime}" encoding="base64">{encoded}</didl:Resource>'
    return (
        f"<didl:DIDL {DIDL.declare(context.base_url, 'didl')}><didl:Item>{descriptors}"
        f"<didl:Component>{by_reference}{by_value}</didl:Component></didl:Item></didl:DIDL>"
    )


def _fixity(package: Package, context: Context) -> str:
    digest = f'<digest algorithm="SHA-256">{package.sha256}</digest>' if package.sha256 else ""
    return f"<fixity {FIXITY.declare(context.base_url)}><size>{package.size}</size>{digest}</fixity>"
