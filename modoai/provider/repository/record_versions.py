"""A record changes without its file when an extractor, a format or the word settings do.

The catalog keeps the recipes by which its records were last made, so that just those which another
recipe now covers get a new datestamp.
"""

import json
import re
from collections.abc import Iterable
from typing import Any

from modoai.provider import coverage
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.coverage import Coverage
from modoai.provider.formats.plugin import MetadataFormat
from modoai.provider.repository import manifestations
from modoai.provider.settings import Settings


def describe(settings: Settings, formats: Iterable[MetadataFormat]) -> str:
    extractors = zip(settings.extractor_coverage, settings.extraction_versions, strict=True)
    return json.dumps(
        {
            "extractors": [_rule(*each) for each in extractors],
            "formats": [_rule(coverage.of(form), f"{form.prefix} {form.version}") for form in formats],
            "manifestations": settings.manifestations,
        }
    )


def adopt(catalog: Catalog, described: str) -> None:
    if catalog.status().recipes == described:
        return
    with catalog.changing() as change:
        if before := change.swap_recipes(described):
            old, new = _Recipes(before), _Recipes(described)
            for path, mime in catalog.db.execute("SELECT path, mime FROM entries NOT INDEXED"):
                regrouped = old.order != new.order and any(
                    manifestations.rank(path, order) is not None for order in (old.order, new.order)
                )
                if regrouped or old.of(mime, path) != new.of(mime, path):
                    change.restamp(path, opened=regrouped)


def _rule(covered: Coverage, version: str) -> list[object]:
    patterns = [each if isinstance(each, str) else [each.pattern, each.flags] for each in covered.patterns]
    return [covered.types, patterns, version]


class _Recipes:
    def __init__(self, described: str) -> None:
        stored = json.loads(described)
        self._extractors, self._formats = _rules(stored["extractors"]), _rules(stored["formats"])
        self.order = stored["manifestations"]

    def of(self, mime: str, url_path: str) -> tuple[str | None, set[str]]:
        extractor = next((version for covered, version in self._extractors if covered.covers(mime, url_path)), None)
        return extractor, {version for covered, version in self._formats if covered.covers(mime, url_path)}


def _rules(stored: list[Any]) -> list[tuple[Coverage, str]]:
    return [
        (Coverage(tuple(types), tuple(each if isinstance(each, str) else re.compile(*each) for each in urls)), version)
        for types, urls, version in stored
    ]
