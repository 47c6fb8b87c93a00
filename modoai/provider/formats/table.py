"""The table of the formats that a site offers: the built-in ones, and the webmaster's."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from modoai.protocol import namespaces
from modoai.protocol.namespaces import Vocabulary
from modoai.provider import coverage
from modoai.provider.access.rules import Access
from modoai.provider.content.resource import SiteResource
from modoai.provider.coverage import Coverage
from modoai.provider.formats import http_header, oai_dc, oai_didl, plugin, terms, text
from modoai.provider.plugins import MetadataFormat


class OfferedFormat(NamedTuple):
    vocabulary: Vocabulary
    write: Callable[[SiteResource], str]
    needs: Access
    """The access that a caller must have to a file to get it in this format."""
    is_index: bool = False
    is_plugin: bool = False
    coverage: Coverage = Coverage((), ())
    version: str | None = "1"
    """Records get new datestamps when this changes. With None, they do not when the format is first offered."""
    has_sections: bool = False


# The XML of the built-in formats is covered by tests, so it is not parsed again for every record.
BUILT_IN = {
    "oai_dc": OfferedFormat(namespaces.OAI_DC, oai_dc.write, Access.INDEX),
    "http_header": OfferedFormat(namespaces.HEADERS, http_header.write, Access.FULL),
    "oai_didl": OfferedFormat(namespaces.DIDL, oai_didl.write, Access.FULL),
    "tf_basic": OfferedFormat(namespaces.TERMS, terms.write_counts, Access.INDEX, is_index=True),
    "tf_names": OfferedFormat(namespaces.TERMS, terms.write_names, Access.INDEX, is_index=True),
    "tf_positions": OfferedFormat(namespaces.TERMS, terms.write_positions, Access.INDEX, is_index=True),
    "text": OfferedFormat(namespaces.TEXT, text.write, Access.INDEX, is_index=True, version=None, has_sections=True),
}
RESERVED_PREFIXES = frozenset(BUILT_IN) - {"text"}
"""A plug-in may be called `text`, since earlier releases allowed that. It then replaces the built-in format."""


def offered_formats(plugins: tuple[MetadataFormat, ...]) -> dict[str, OfferedFormat]:
    """Returns all formats by their prefixes."""
    return BUILT_IN | {form.prefix: _from_plugin(form) for form in plugins}


def _from_plugin(form: MetadataFormat) -> OfferedFormat:
    vocabulary = Vocabulary(form.namespace, form.schema)
    write = partial(plugin.write, form)
    return OfferedFormat(
        vocabulary, write, Access.FULL, is_plugin=True, coverage=coverage.of(form), version=form.version
    )
