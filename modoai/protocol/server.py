"""Answers the verbs from a Repository."""

from dataclasses import dataclass, replace
from time import monotonic

from modoai.exceptions import Unavailable
from modoai.protocol import responses, tokens
from modoai.protocol.arguments import Arguments, selection
from modoai.protocol.errors import (
    BadResumptionToken,
    CannotDisseminateFormat,
    NoMetadataFormats,
    NoRecordsMatch,
    NoSetHierarchy,
    ProtocolError,
)
from modoai.protocol.repository import Repository, Selection
from modoai.protocol.tokens import TokenState

PAGE_SECONDS = 3.0
_ENVELOPE_BYTES = 1500


@dataclass(frozen=True)
class Server:
    repository: Repository
    base_url: str
    page_bytes: int

    def answer(self, arguments: Arguments, *, newest_first: bool = False) -> bytes:
        """The response to arguments that have passed `arguments.check`.

        With `newest_first`, a new list of records is one page of the latest changes.
        """
        extended = arguments["verb"] == "ListIndexFormats" or "indexPrefix" in arguments
        try:
            bookmark = self._bookmark(arguments, newest_first)
        except ProtocolError as error:
            return self.refuse(error, arguments, extended=extended)

        if arguments["verb"] != "Identify":
            self.repository.refresh(bookmark.selection if bookmark and not bookmark.after else None)
        now = self.repository.now()
        try:
            body = self._page(arguments["verb"], bookmark) if bookmark else [self._single(arguments).encode()]
        except ProtocolError as error:
            body = [responses.error(error).encode()]
        extended = extended or bool(bookmark and bookmark.selection.index_prefix)
        return responses.envelope(self.base_url, now, arguments, body, extended=extended)

    def refuse(self, error: ProtocolError, arguments: Arguments, *, extended: bool = False) -> bytes:
        body = [responses.error(error).encode()]
        return responses.envelope(self.base_url, self.repository.now(), arguments, body, extended=extended)

    def _bookmark(self, arguments: Arguments, newest_first: bool) -> TokenState | None:
        """Where the list of records begins, if the verb asks for one."""
        verb = arguments["verb"]
        if token := arguments.get("resumptionToken"):
            bookmark = tokens.read(token, self.repository.secret)
            if verb != ("ListIdentifiers" if bookmark.selection.headers_only else "ListRecords"):
                raise BadResumptionToken("That token belongs to another verb.")
            return bookmark
        if verb not in ("ListIdentifiers", "ListRecords"):
            return None
        return TokenState(replace(self._selection(arguments), newest_first=newest_first))

    def _selection(self, arguments: Arguments) -> Selection:
        for name, offered in (
            ("metadataPrefix", self.repository.metadata_formats(None)),
            ("indexPrefix", self.repository.index_formats(None)),
        ):
            if name in arguments and arguments[name] not in offered:
                raise CannotDisseminateFormat(f"The {name} must be one of: {', '.join(offered)}.")
        return selection(arguments)

    def _single(self, arguments: Arguments) -> str:
        repository, identifier = self.repository, arguments.get("identifier")
        match arguments["verb"]:
            case "Identify":
                return responses.identify(self.base_url, repository.identify(), repository.index_formats(None))
            case "ListMetadataFormats":
                if formats := repository.metadata_formats(identifier):
                    return responses.metadata_formats(self.base_url, formats)
                raise NoMetadataFormats("That item has no metadata formats.")
            case "ListIndexFormats":
                if formats := repository.index_formats(identifier):
                    return responses.index_formats(self.base_url, formats)
                raise NoMetadataFormats("That item has no index formats.")
            case "ListSets":
                if sets := repository.sets():
                    return responses.sets(sets)
                raise NoSetHierarchy("This repository has no sets.")
            case _:
                record = repository.record(arguments["identifier"], self._selection(arguments))
                return f"<GetRecord>{responses.record(record)}</GetRecord>"

    def _page(self, verb: str, bookmark: TokenState) -> list[bytes]:
        """A page ends once a further record is in hand, so that no token leads to an empty page.

        If the repository becomes unavailable, the page ends there, so that the work done is not lost.
        """
        wanted, last, size = bookmark.selection, bookmark.after, bookmark.size
        write = responses.header if wanted.headers_only else responses.record
        room, deadline = self.page_bytes - _ENVELOPE_BYTES, monotonic() + PAGE_SECONDS
        parts: list[bytes] = []
        token, has_more = "", False
        try:
            for record in self.repository.records(wanted, bookmark.after):
                xml = write(record).encode()
                room -= 1 + len(xml)
                if parts and (room < 0 or monotonic() > deadline):
                    has_more = True
                    break
                parts.append(xml)
                last = record.position
        except Unavailable:
            if not parts:
                raise
            has_more = True
        if has_more and not wanted.newest_first:
            size = size if bookmark.after else self.repository.count(wanted)
            token = tokens.write(TokenState(wanted, last, bookmark.cursor + len(parts), size), self.repository.secret)
        if not parts:
            raise NoRecordsMatch("No record matches the request.")
        if token or bookmark.after:
            # Some harvesters stop at completeListSize, so it has to grow with a list that grows.
            sent = bookmark.cursor + len(parts)
            size = size and (max(size, sent + 1) if token else sent)
            parts.append(responses.resumption_token(token, bookmark.cursor, size).encode())
        return [f"<{verb}>".encode(), *parts, f"</{verb}>".encode()]
