"""The XML vocabularies in use, and where their schemas are."""

from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from modoai.protocol.xmltext import escape

XSI = "http://www.w3.org/2001/XMLSchema-instance"
DC = "http://purl.org/dc/elements/1.1/"
DII = "urn:mpeg:mpeg21:2002:01-DII-NS"

SCHEMA_FOLDER = Path(__file__).with_name("schemas")


class Vocabulary(NamedTuple):
    namespace: str
    schema: str
    """A URL, or the name of a file that the endpoint serves under `schemas/`."""

    def schema_url(self, base_url: str) -> str:
        return self.schema if "://" in self.schema else f"{base_url.rstrip('/')}/schemas/{self.schema}"

    @lru_cache(maxsize=256)  # noqa: B019
    def declare(self, base_url: str, prefix: str = "") -> str:
        """Returns the namespace and schema attributes that keep an element valid outside its response.

        Without a `base_url`, a schema that only an endpoint serves is not named.
        """
        attribute = f"xmlns:{prefix}" if prefix else "xmlns"
        if not base_url and "://" not in self.schema:
            return f'{attribute}="{self.namespace}"'
        return (
            f'{attribute}="{self.namespace}" xmlns:xsi="{XSI}" '
            f'xsi:schemaLocation="{self.namespace} {escape(self.schema_url(base_url))}"'
        )


OAI = Vocabulary("http://www.openarchives.org/OAI/2.0/", "http://www.openarchives.org/OAI/2.0/OAI-PMH.xsd")
OAI_DC = Vocabulary("http://www.openarchives.org/OAI/2.0/oai_dc/", "http://www.openarchives.org/OAI/2.0/oai_dc.xsd")
DIDL = Vocabulary(
    "urn:mpeg:mpeg21:2002:02-DIDL-NS",
    "http://standards.iso.org/ittf/PubliclyAvailableStandards/MPEG-21_schema_files/did/didl.xsd",
)
ORIGIN = Vocabulary(f"{OAI.namespace}provenance", f"{OAI.namespace}provenance.xsd")
EXTENDED_OAI = Vocabulary(OAI.namespace, "extended.xsd")
EXTENSION = Vocabulary("urn:modoai:extension:1", "extension.xsd")
HEADERS = Vocabulary("urn:modoai:http-header:1", "http_header.xsd")
FIXITY = Vocabulary("urn:modoai:fixity:1", "fixity.xsd")
PROVENANCE = Vocabulary("urn:modoai:provenance:1", "packing.xsd")
TERMS = Vocabulary("urn:modoai:terms:1", "terms.xsd")
TEXT = Vocabulary("urn:modoai:text:1", "text.xsd")
