"""The formats on offer: ours, and the webmaster's."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from modoai.protocol import namespaces
from modoai.protocol.namespaces import Vocabulary
from modoai.provider import coverage
from modoai.provider.access.visibility import Access
from modoai.provider.content.resource import Resource
from modoai.provider.coverage import Coverage
from modoai.provider.formats import http_header, oai_dc, oai_didl, terms
from modoai.provider.formats.plugin import MetadataFormat, checked


class OfferedFormat(NamedTuple):
    """A format, with the terms on which it is offered."""

    form: MetadataFormat
    write: Callable[[Resource], str]
    needs: Access = Access.FULL
    is_index: bool = False

    @property
    def vocabulary(self) -> Vocabulary:
        return Vocabulary(self.form.namespace, self.form.schema)

    @property
    def coverage(self) -> Coverage:
        return coverage.of(self.form)


def _ours(
    prefix: str, vocabulary: Vocabulary, write: Callable[[Resource], str], needs: Access, *, is_index: bool = False
) -> OfferedFormat:
    """Our own XML is tested, so it is not parsed again for every record."""
    return OfferedFormat(MetadataFormat(prefix, vocabulary.namespace, vocabulary.schema, write), write, needs, is_index)


_BUILT_IN = (
    _ours("oai_dc", namespaces.OAI_DC, oai_dc.write, Access.INDEX),
    _ours("http_header", namespaces.HEADERS, http_header.write, Access.FULL),
    _ours("oai_didl", namespaces.DIDL, oai_didl.write, Access.FULL),
    _ours("tf_basic", namespaces.TERMS, terms.write_counts, Access.INDEX, is_index=True),
    _ours("tf_names", namespaces.TERMS, terms.write_names, Access.INDEX, is_index=True),
    _ours("tf_positions", namespaces.TERMS, terms.write_positions, Access.INDEX, is_index=True),
)


def offers(added: tuple[MetadataFormat, ...]) -> dict[str, OfferedFormat]:
    """By prefix."""
    return {
        offer.form.prefix: offer
        for offer in (*_BUILT_IN, *(OfferedFormat(form, partial(checked, form)) for form in added))
    }
