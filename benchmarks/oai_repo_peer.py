"""A folder published with the oai-repo library."""

import mimetypes
import os
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import quote

import oai_repo
from lxml import etree
from werkzeug import Request, Response

DC, OAI_DC = "http://purl.org/dc/elements/1.1/", "http://www.openarchives.org/OAI/2.0/oai_dc/"


class Folder(oai_repo.DataInterface):
    limit = 500

    def __init__(self, root: Path, *, walk_again: bool) -> None:
        self.root, self.walk_again = str(root), walk_again
        self.walk()

    def walk(self) -> None:
        paths = (f"{top}/{name}" for top, _, names in os.walk(self.root) for name in names)
        self.files = {f"http://localhost{quote(path[len(self.root) :])}": os.stat(path) for path in paths}
        self.urls = sorted(self.files)

    def get_identify(self) -> oai_repo.Identify:
        return oai_repo.Identify(
            "Folder",
            "http://example.org/modoai",
            ["a@example.org"],
            "1970-01-01T00:00:00Z",
            "no",
            "YYYY-MM-DDThh:mm:ssZ",
        )

    def is_valid_identifier(self, identifier: str) -> bool:
        return identifier in self.files

    def get_metadata_formats(self, identifier: str | None = None) -> list[oai_repo.MetadataFormat]:
        return [oai_repo.MetadataFormat("oai_dc", "http://www.openarchives.org/OAI/2.0/oai_dc.xsd", OAI_DC)]

    def get_record_header(self, identifier: str) -> oai_repo.RecordHeader:
        modified = datetime.fromtimestamp(self.files[identifier].st_mtime, UTC)
        return oai_repo.RecordHeader(identifier, modified, ["mime:" + type_of(identifier).replace("/", ":")])

    def get_record_metadata(self, identifier: str, metadataprefix: str) -> etree._Element:
        root = etree.Element(f"{{{OAI_DC}}}dc", nsmap={"oai_dc": OAI_DC, "dc": DC})
        size = f"{self.files[identifier].st_size} bytes"
        for name, text in (("identifier", identifier), ("format", type_of(identifier)), ("format", size)):
            etree.SubElement(root, f"{{{DC}}}{name}").text = text
        return root

    def get_record_abouts(self, identifier: str) -> list[etree._Element]:
        return []

    def list_identifiers(
        self, prefix: str, start: object = None, end: object = None, set_spec: object = None, cursor: int = 0
    ) -> tuple[list[str], int, None]:
        if self.walk_again:
            self.walk()
        return self.urls[cursor : cursor + self.limit], len(self.urls), None


def type_of(url: str) -> str:
    return mimetypes.types_map.get(os.path.splitext(url)[1], "application/octet-stream")


def app(root: Path, *, walk_again: bool) -> Callable[..., object]:
    repository = oai_repo.OAIRepository(Folder(root, walk_again=walk_again))
    return Request.application(lambda request: Response(bytes(repository.process(request.args.to_dict()))))
