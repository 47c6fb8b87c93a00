"""Reads what a record says of its document's body, in whichever index format it was harvested."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from modoai.extractors import words
from modoai.extractors.document import Section
from modoai.harvester.index import terms, text
from modoai.harvester.store.stored_record import RecordVariant
from modoai.search import names

_FORMATS = ("text", "tf_")


class Body(NamedTuple):
    counts: dict[str, int]
    """The counts of its words. They include the title once, as a site's own counts do."""
    sequence: Sequence[str] = ()
    """Its words in their order, if that is known."""
    names: dict[str, int] = {}  # noqa: RUF012
    sections: Sequence[Section] = ()
    stemmer: str = ""
    """The stemmer that the site has applied to the words."""
    noindex: bool = False
    site_language: str = ""
    """The language for which the site has chosen a stemmer."""


def read(variants: Sequence[RecordVariant], title: str) -> Body:
    xml = next((each.terms for each in variants if each.stored_terms), None)
    xml = xml or next((each.metadata for each in variants if each.prefix.startswith(_FORMATS)), None)
    if xml and (found := text.read(xml)):
        sections, noindex = found
        whole = "\n".join([part for section in sections for part in (section.heading, section.text)])
        sequence = words.split(whole)[: terms.MAX_WORDS]
        counts = Counter(sequence)
        if sequence and title not in whole:
            counts.update(words.split(title))
        return Body(counts, sequence, names.count(whole), sections, noindex=noindex, site_language=text.stemmer(xml))
    counted = terms.read(xml)
    return Body(
        counted.counts,
        counted.sequence,
        stemmer=counted.stemmer,
        noindex=counted.noindex,
        site_language=counted.stemmer,
    )
