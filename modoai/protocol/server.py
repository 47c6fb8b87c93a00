"""Answers OAI-PMH requests with the data of a Repository."""

from dataclasses import dataclass, field, replace
from time import monotonic

from modoai.exceptions import Unavailable
from modoai.protocol import attachments, responses, tokens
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
    attached: dict[str, bytes] = field(default_factory=dict)
    """`answer` fills this with the files to attach, by their digests."""

    def answer(self, arguments: Arguments, *, newest_first: bool = False) -> bytes:
        """Returns the response to arguments that have passed `arguments.check`.

        With `newest_first`, a new list of records is one page of the latest changes.
        """
        extended = arguments["verb"] == "ListIndexFormats" or "indexPrefix" in arguments
        try:
            state = self._list_state(arguments, newest_first)
        except ProtocolError as error:
            return self.refuse(error, arguments, extended=extended)

        if arguments["verb"] != "Identify":
            self.repository.refresh(state.selection if state and not state.after else None)
        now = self.repository.now()
        try:
            body = self._list_page(arguments["verb"], state) if state else [self._unpaged_body(arguments).encode()]
        except ProtocolError as error:
            body = [responses.error(error).encode()]
        extended = extended or bool(state and state.selection.index_prefix)
        return responses.envelope(self.base_url, now, arguments, body, extended=extended)

    def refuse(self, error: ProtocolError, arguments: Arguments, *, extended: bool = False) -> bytes:
        body = [responses.error(error).encode()]
        return responses.envelope(self.base_url, self.repository.now(), arguments, body, extended=extended)

    def _list_state(self, arguments: Arguments, newest_first: bool) -> TokenState | None:
        """Returns where this page of a list of records starts, or None if the verb asks for no such list."""
        verb = arguments["verb"]
        if token := arguments.get("resumptionToken"):
            state = tokens.read(token, self.repository.secret)
            if verb != ("ListIdentifiers" if state.selection.headers_only else "ListRecords"):
                raise BadResumptionToken("That token belongs to another verb.")
            return state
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

    def _unpaged_body(self, arguments: Arguments) -> str:
        repository = self.repository
        identifier = arguments.get("identifier")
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

    def _list_page(self, verb: str, state: TokenState) -> list[bytes]:
        """Returns the lines of one page of ListRecords or ListIdentifiers.

        A token is issued only after the next record has been found, so that no token leads to an empty page.
        If the repository becomes unavailable, the page ends there, so that the work done is not lost.
        """
        selected = state.selection
        last = state.after
        size = state.size
        write = responses.header if selected.headers_only else responses.record
        room = self.page_bytes - _ENVELOPE_BYTES
        deadline = monotonic() + PAGE_SECONDS
        parts: list[bytes] = []
        token = ""
        has_more = False
        try:
            for record in self.repository.records(selected, state.after):
                xml = write(record).encode()
                room -= 1 + len(xml)
                if record.files:
                    room -= attachments.counted_size(record.files, self.page_bytes)
                if parts and (room < 0 or monotonic() > deadline):
                    has_more = True
                    break
                parts.append(xml)
                if record.files:
                    self.attached.update(record.files)
                last = record.position
        except Unavailable:
            if not parts:
                raise
            has_more = True
        if has_more and not selected.newest_first:
            size = size if state.after else self.repository.count(selected)
            token = tokens.write(TokenState(selected, last, state.cursor + len(parts), size), self.repository.secret)
        if not parts:
            raise NoRecordsMatch("No record matches the request.")
        if token or state.after:
            # Some harvesters stop at completeListSize, so it has to grow with a list that grows.
            sent = state.cursor + len(parts)
            if size:
                size = max(size, sent + 1) if token else sent
            parts.append(responses.resumption_token(token, state.cursor, size).encode())
        return [f"<{verb}>".encode(), *parts, f"</{verb}>".encode()]
