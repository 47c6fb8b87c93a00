"""A client for any OAI-PMH 2.0 repository."""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any, NamedTuple

from lxml.etree import _Element as Element

from modoai.harvester.errors import HarvestError
from modoai.harvester.http.options import Options
from modoai.harvester.oai.parser import LOCAL_NAMES, ResponsePage, text_of
from modoai.harvester.oai.session import Identity, Session
from modoai.harvester.records import Record
from modoai.protocol import datestamps

Date = str | date | None


class Format(NamedTuple):
    prefix: str
    schema: str
    namespace: str


class Set(NamedTuple):
    spec: str
    name: str


class Client:
    """Sends requests to one repository, with a method for each verb. The lists follow resumption tokens.

    A protocol error is raised as its own exception, but a list with nothing in it is just empty.
    Any other failure is retried, and then raised as HarvestError: a list never ends early in silence.

    Args:
        url: The repository's base URL.
        **options: `user`, `password`, `headers`, `check_login`, `contact`, `proxy`, `ca_file`, `delay`,
            `timeout`, `retry_for`, `max_wait`, `max_bytes` and `max_record_bytes`.

    Attributes:
        repairs: How often each kind of error in the responses has been repaired.
    """

    def __init__(self, url: str, **options: Any) -> None:
        self._session = Session(url, Options(**options))
        self.repairs = self._session.repairs

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._session.close()

    def identify(self) -> Identity:
        return self._session.identify()

    def list_metadata_formats(self, identifier: str | None = None) -> list[Format]:
        items = self._session.request("ListMetadataFormats", {"identifier": identifier}).items
        return [Format(*_fields(item, "metadataPrefix", "schema", "metadataNamespace")) for item in items]

    def list_index_formats(self, identifier: str | None = None) -> list[Format]:
        items = self._session.request("ListIndexFormats", {"identifier": identifier}).items
        return [Format(*_fields(item, "indexPrefix", "schema", "indexNamespace")) for item in items]

    def list_sets(self) -> Iterator[Set]:
        for page in self._pages("ListSets", {}):
            yield from (Set(*_fields(item, "setSpec", "setName")) for item in page.items)

    def get_record(
        self, identifier: str, metadata_prefix: str = "oai_dc", *, index_prefix: str | None = None
    ) -> Record:
        return self._session.get_record(identifier, metadata_prefix, index_prefix)

    def list_identifiers(
        self, metadata_prefix: str = "oai_dc", *, from_: Date = None, until: Date = None, set_spec: str | None = None
    ) -> Iterator[Record]:
        arguments = {"metadataPrefix": metadata_prefix, "from": _date(from_), "until": _date(until), "set": set_spec}
        for page in self._pages("ListIdentifiers", arguments):
            yield from page.records

    def list_records(
        self,
        metadata_prefix: str = "oai_dc",
        *,
        from_: Date = None,
        until: Date = None,
        set_spec: str | None = None,
        index_prefix: str | None = None,
    ) -> Iterator[Record]:
        arguments = {"metadataPrefix": metadata_prefix, "from": _date(from_), "until": _date(until), "set": set_spec}
        for page in self._pages("ListRecords", {**arguments, "indexPrefix": index_prefix}):
            yield from page.records

    def _pages(self, verb: str, arguments: Mapping[str, str | None]) -> Iterator[ResponsePage]:
        incomplete = False
        failures = []
        for page in self._session.pages(verb, arguments):
            incomplete = incomplete or page.incomplete
            failures += page.failures
            yield page
        if failures:
            raise HarvestError("; ".join(failures[:10]))
        if incomplete:
            raise HarvestError(
                "the list is incomplete: the site left out records that it cannot give just now; try later"
            )


def _fields(element: Element, *names: str) -> list[str]:
    found = {LOCAL_NAMES[child.tag]: text_of(child) for child in element if LOCAL_NAMES[child.tag]}
    return [found.get(name, "") for name in names]


def _date(value: Date) -> str | None:
    return datestamps.from_date(value) if isinstance(value, date) else value
