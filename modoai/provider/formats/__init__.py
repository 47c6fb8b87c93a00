"""The forms in which a resource is offered, one module each."""

from collections.abc import Callable
from typing import NamedTuple

from modoai.protocol import namespaces
from modoai.protocol.namespaces import Vocabulary
from modoai.provider.formats import didl, dublin_core, http_header, terms
from modoai.provider.formats.context import Context
from modoai.provider.resource import Resource
from modoai.provider.sight import Access


class Format(NamedTuple):
    vocabulary: Vocabulary
    write: Callable[[Resource, Context], str]
    needs: Access
    is_index: bool = False


FORMATS = {
    "oai_dc": Format(namespaces.OAI_DC, dublin_core.write, Access.INDEX),
    "http_header": Format(namespaces.HEADERS, http_header.write, Access.FULL),
    "oai_didl": Format(namespaces.DIDL, didl.write, Access.FULL),
    "tf_basic": Format(namespaces.TERMS, terms.write_counts, Access.INDEX, is_index=True),
}
