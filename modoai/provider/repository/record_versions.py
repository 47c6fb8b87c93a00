"""Gives a new datestamp to the records that change because an extractor, a format or a word setting has changed.

The catalog keeps a description of the versions with which its records were last made. Comparing it with the
current one shows which files are affected.
"""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from modoai.provider.catalog.catalog import Catalog
from modoai.provider.catalog.writer import writing
from modoai.provider.content.extraction import ExtractorTable
from modoai.provider.coverage import Coverage
from modoai.provider.formats.table import OfferedFormat
from modoai.provider.repository import manifestations


def describe(extractors: ExtractorTable, formats: Mapping[str, OfferedFormat], extensions: Sequence[str]) -> str:
    """Returns the current versions as JSON. `extensions` is the `manifestations` option."""
    return json.dumps(
        {
            "extractors": [_to_json(*each) for each in zip(extractors.coverages, extractors.versions, strict=True)],
            "formats": [
                _to_json(form.coverage, f"{prefix} {form.version}")
                for prefix, form in formats.items()
                if form.version is not None
            ],
            "manifestations": extensions,
        }
    )


def restamp_affected(catalog: Catalog, description: str) -> None:
    """Saves the current description, and restamps the entries for which it differs from the saved one."""
    if catalog.status().record_versions == description:
        return
    with writing(catalog) as writer:
        if previous := writer.save_record_versions(description):
            old, new = _RecordVersions(previous), _RecordVersions(description)
            for path, mime in _paths_and_types(catalog):
                is_regrouped = old.extensions != new.extensions and any(
                    manifestations.rank(path, order) is not None for order in (old.extensions, new.extensions)
                )
                if is_regrouped or old.of_file(mime, path) != new.of_file(mime, path):
                    writer.restamp(path, opened=is_regrouped)


def _paths_and_types(catalog: Catalog) -> Iterator[tuple[str, str]]:
    after = ""
    while entries := catalog.entries_by_path(after, 5000):
        yield from ((entry.path, entry.mime) for entry in entries)
        after = entries[-1].path


class _RecordVersions:
    def __init__(self, description: str) -> None:
        stored = json.loads(description)
        self._extractors = [_from_json(*each) for each in stored["extractors"]]
        self._formats = [_from_json(*each) for each in stored["formats"]]
        self.extensions = stored["manifestations"]

    def of_file(self, mime: str, url_path: str) -> tuple[str | None, set[str]]:
        """Returns the version of the file's extractor, and the versions of the formats that cover it."""
        extractor = next((version for coverage, version in self._extractors if coverage.covers(mime, url_path)), None)
        return extractor, {version for coverage, version in self._formats if coverage.covers(mime, url_path)}


def _to_json(coverage: Coverage, version: str | None) -> list[object]:
    patterns = [each if isinstance(each, str) else [each.pattern, each.flags] for each in coverage.patterns]
    return [coverage.types, patterns, version]


def _from_json(types: list[str], patterns: list[Any], version: str) -> tuple[Coverage, str]:
    compiled = tuple(each if isinstance(each, str) else re.compile(*each) for each in patterns)
    return Coverage(tuple(types), compiled), version
