"""Makes the record of a website's page, in the formats that a site with modoai would offer."""

from modoai import mime
from modoai.extractors import sections
from modoai.extractors.summary import Extracted
from modoai.harvester.archive.didl import DidlFile
from modoai.harvester.records import Record
from modoai.harvester.store.pages import KnownPage
from modoai.harvester.web.extraction import ANALYSIS
from modoai.metadata import oai_dc, text
from modoai.protocol import datestamps, terms
from modoai.protocol.namespaces import DIDL, DII
from modoai.protocol.xmltext import escape


def header(url: str, page: KnownPage) -> Record:
    """Returns a record without metadata, or a tombstone."""
    return Record(url, page.datestamp, (mime.set_spec(page.mime),) if page.mime else (), page.is_gone)


def dublin_core(record: Record, file: DidlFile, extracted: Extracted, index_prefix: str) -> Record:
    summary = extracted.summary
    formats = list(filter(None, [file.mime, f"{file.size} bytes", summary.extent]))
    metadata = oai_dc.write(summary, datestamps.write(file.modified), formats, [file.url])
    index = None
    if index_prefix == "text":
        index = text.write(sections.load(extracted.sections.decode()), "")
    elif index_prefix:
        index = terms.write(extracted.counts, int(summary.length), ANALYSIS.declaration, "", noindex=False)
    return record._replace(metadata=metadata, terms=index)


def package(record: Record, file: DidlFile) -> Record:
    """Returns the record that the store keeps for an archived file: a DIDL package that refers to it."""
    url = escape(file.url)
    identifier = f'<dii:Identifier xmlns:dii="{DII}">{url}</dii:Identifier>'
    return record._replace(
        metadata=f'<didl:DIDL xmlns:didl="{DIDL.namespace}"><didl:Item><didl:Descriptor>'
        f'<didl:Statement mimeType="application/xml">{identifier}</didl:Statement></didl:Descriptor><didl:Component>'
        f'<didl:Resource mimeType="{file.mime}" ref="{url}"/></didl:Component></didl:Item></didl:DIDL>'
    )
