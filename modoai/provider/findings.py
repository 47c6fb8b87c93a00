"""What takes work to learn of a file is learnt once for each version of it, and kept in the catalog."""

import json
import sqlite3
from collections.abc import Mapping
from dataclasses import asdict, replace

from modoai import database
from modoai.extractors import words
from modoai.extractors.choice import EXTRACTORS
from modoai.extractors.document import Document
from modoai.provider.catalog import Catalog
from modoai.provider.reporting import tell

MAX_TEXT_BYTES = 10_000_000
"""Of a longer file, only this much is read for its words."""

DOCUMENT, COUNTS, DIGEST = "document", "counts", "sha256"


def extract(url_path: str, mime: str, content: bytes) -> dict[str, str]:
    """The findings of kinds DOCUMENT and COUNTS. A file that cannot be read has no words."""
    try:
        document = EXTRACTORS[mime](content[:MAX_TEXT_BYTES])
        text = document.text
        counts = words.count(text if document.title in text else f"{document.title} {text}")
    except Exception as error:
        tell(f"{url_path} has no words in its record, since reading it failed: {error!r}")
        document, counts = Document(), {}
    # In alphabetical order, which gives nothing of the text's own order away, and compresses better.
    return {
        DOCUMENT: json.dumps(asdict(replace(document, text=""))),
        COUNTS: json.dumps(counts, sort_keys=True, separators=(",", ":"), ensure_ascii=False),
    }


def recall(catalog: Catalog, url_path: str, version: str, kind: str) -> str | None:
    sql = "SELECT finding FROM findings WHERE path = ? AND kind = ? AND version = ?"
    row = catalog.db.execute(sql, (url_path, kind, version)).fetchone()
    return row[0] if row else None


def keep(catalog: Catalog, url_path: str, version: str, findings: Mapping[str, str]) -> None:
    try:
        with database.transaction(catalog.db):
            rows = [(url_path, kind, version, finding) for kind, finding in findings.items()]
            catalog.db.executemany("INSERT OR REPLACE INTO findings VALUES (?, ?, ?, ?)", rows)
    except sqlite3.OperationalError as error:
        tell(f"the catalog in {catalog.folder} cannot be written ({error})")
