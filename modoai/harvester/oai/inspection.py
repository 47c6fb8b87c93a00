"""Finds out what a repository offers, with a few requests."""

from collections.abc import Callable
from contextlib import closing
from itertools import islice
from typing import Any

from modoai.harvester.errors import HarvestError
from modoai.harvester.http.options import Options
from modoai.harvester.oai import discovery
from modoai.harvester.oai.client import Client
from modoai.harvester.oai.session import Session
from modoai.protocol.errors import ProtocolError

MAX_SETS = 200


def inspect(url: str, options: Options) -> dict[str, Any]:
    """Returns a description of the repository.

    A verb that fails is listed under "errors", and the others are still sent.
    """
    session = Session(url, options)
    errors = []

    def attempt(what: str, request: Callable[[], object]) -> object:
        try:
            return request()
        except (HarvestError, ProtocolError) as error:
            errors.append(f"{what}: {error}")
            return None

    with closing(session):
        identity = discovery.identify(session)
        size = attempt("ListIdentifiers", lambda: _size(session))
    with Client(session.url, **vars(options)) as client:
        formats = attempt("ListMetadataFormats", lambda: [each._asdict() for each in client.list_metadata_formats()])
        sets = attempt("ListSets", lambda: [each._asdict() for each in islice(client.list_sets(), MAX_SETS)])
    found = {"records": size, "formats": formats or [], "sets": sets or []}
    repairs = dict(session.repairs + client.repairs)
    return {"source": session.url, **identity._asdict(), **found, "repairs": repairs, "errors": errors}


def _size(session: Session) -> int | None:
    page = next(session.pages("ListIdentifiers", {"metadataPrefix": "oai_dc"}))
    return page.complete_size if page.token else len(page.records)
