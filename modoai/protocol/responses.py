"""Writes the XML of OAI-PMH responses."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache

from modoai.protocol import datestamps
from modoai.protocol.arguments import Arguments
from modoai.protocol.errors import ProtocolError
from modoai.protocol.namespaces import EXTENDED_OAI, EXTENSION, OAI, Vocabulary
from modoai.protocol.repository import OutgoingRecord, RepositoryInfo
from modoai.protocol.xmltext import element, escape

_URI_CHARACTER = r"(?:[\w\-.~!$&'()*+,;=:@/?]|%[0-9A-Fa-f]{2})"
_URI = re.compile(
    rf"[A-Za-z][A-Za-z0-9+.\-]*:(?://(?:[\w\-.]+|\[[0-9A-Fa-f:.]+\])(?::\d{{1,5}})?(?=/|\Z)|(?!//)){_URI_CHARACTER}*",
    re.ASCII,
)
_INDEX = f'<index xmlns="{EXTENSION.namespace}">'


def is_uri(text: str) -> bool:
    return bool(_URI.fullmatch(text))


def envelope(base_url: str, now: int, arguments: Arguments, lines: Iterable[bytes], *, extended: bool) -> bytes:
    start = (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        f"<OAI-PMH {(EXTENDED_OAI if extended else OAI).declare(base_url)}>\n"
        f"<responseDate>{datestamps.write(now)}</responseDate>\n"
        f"<request{''.join(map(_echo, arguments.items()))}>{escape(base_url)}</request>"
    )
    return b"\n".join([start.encode(), *lines, b"</OAI-PMH>\n"])


def _echo(argument: tuple[str, str]) -> str:
    """Returns a request's argument as an attribute of the `<request>` element."""
    name, value = argument
    if name == "identifier" and not is_uri(value):
        return ""  # The schema admits only a URI here.
    if name == "indexPrefix":
        name = f'xmlns:modoai="{EXTENSION.namespace}" modoai:indexPrefix'
    return f' {name}="{escape(value)}"'


def error(error: ProtocolError) -> str:
    return f'<error code="{error.code}">{escape(str(error))}</error>'


def identify(base_url: str, info: RepositoryInfo, index_prefixes: Iterable[str]) -> str:
    fields = {
        "repositoryName": info.name,
        "baseURL": base_url,
        "protocolVersion": "2.0",
        "adminEmail": info.admin_email,
        "earliestDatestamp": datestamps.write(info.earliest),
        "deletedRecord": info.deleted_record,
        "granularity": datestamps.SECONDS,
        "compression": "gzip",
    }
    return (
        f"<Identify>{''.join(element(*field) for field in fields.items())}"
        f"<description><repository {EXTENSION.declare(base_url)}>{element('catalog', info.catalog_id)}"
        f"{''.join(element('indexPrefix', prefix) for prefix in index_prefixes)}"
        "</repository></description></Identify>"
    )


def metadata_formats(base_url: str, formats: Mapping[str, Vocabulary]) -> str:
    return f"<ListMetadataFormats>{_formats('metadata', base_url, formats)}</ListMetadataFormats>"


def index_formats(base_url: str, formats: Mapping[str, Vocabulary]) -> str:
    listed = _formats("index", base_url, formats)
    return f"<ListIndexFormats {EXTENSION.declare(base_url)}>{listed}</ListIndexFormats>"


def _formats(kind: str, base_url: str, formats: Mapping[str, Vocabulary]) -> str:
    return "".join(
        f"<{kind}Format>{element(f'{kind}Prefix', prefix)}{element('schema', vocabulary.schema_url(base_url))}"
        f"{element(f'{kind}Namespace', vocabulary.namespace)}</{kind}Format>\n"
        for prefix, vocabulary in formats.items()
    )


def sets(names: Mapping[str, str]) -> str:
    listed = (f"<set>{element('setSpec', spec)}{element('setName', name)}</set>\n" for spec, name in names.items())
    return f"<ListSets>{''.join(listed)}</ListSets>"


def header(record: OutgoingRecord) -> str:
    status = ' status="deleted"' if record.deleted else ""
    return f"<header{status}><identifier>{escape(record.identifier)}{_rest_of_header(record.position[0], record.sets)}"


@lru_cache(maxsize=1024)
def _rest_of_header(datestamp: int, sets: tuple[str, ...]) -> str:
    """Returns the part of a header after the identifier. It is cached because neighbouring records often share it."""
    specs = "".join(f"<setSpec>{spec}</setSpec>" for spec in sets)
    return f"</identifier><datestamp>{datestamps.write(datestamp)}</datestamp>{specs}</header>"


def record(record: OutgoingRecord) -> str:
    """Returns a record's XML. The parts are joined in one step, because they may be megabytes long."""
    parts = ["<record>", header(record)]
    if record.metadata:
        parts += ["<metadata>", record.metadata, "</metadata>"]
    if record.terms:
        parts += [_INDEX, record.terms, "</index>"]
    if record.about:
        parts += ["<about>", record.about, "</about>"]
    parts.append("</record>")
    return "".join(parts)


def resumption_token(token: str, cursor: int, size: int | None) -> str:
    counted = f' completeListSize="{size}"' if size else ""
    return f'<resumptionToken{counted} cursor="{cursor}">{token}</resumptionToken>'
