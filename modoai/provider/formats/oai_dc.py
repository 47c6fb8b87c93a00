"""`oai_dc`."""

from functools import lru_cache

from modoai.protocol import datestamps
from modoai.protocol.namespaces import DC, OAI_DC
from modoai.protocol.xmltext import element, escape
from modoai.provider.content.resource import Resource

_INDEX_ONLY = element("dc:rights", "Access is restricted. Only the title and the word counts are offered.")


def write(resource: Resource) -> str:
    title, creators, subjects, description, language, date, extent, _, _ = resource.described()
    others = resource.others
    return (
        f"{_start(resource.endpoint)}{title and element('dc:title', title)}"
        f"{creators and _each('dc:creator', creators.splitlines())}"
        f"{subjects and _each('dc:subject', subjects.splitlines())}"
        f"{description and element('dc:description', description)}"
        f"<dc:date>{escape(date) if date else datestamps.write(resource.modified)}</dc:date>"
        f"<dc:format>{resource.mime}</dc:format>"
        f"{'' if resource.index_only else f'<dc:format>{resource.size} bytes</dc:format>'}"
        f"{extent and element('dc:format', extent)}"
        f"{_each('dc:format', [other.mime for other in others]) if others else ''}"
        f"<dc:identifier>{escape(resource.url)}</dc:identifier>"
        f"{language and element('dc:language', language)}"
        f"{_each('dc:relation', [other.url for other in others]) if others else ''}"
        f"{_INDEX_ONLY * resource.index_only}</oai_dc:dc>"
    )


@lru_cache(maxsize=64)
def _start(endpoint: str) -> str:
    return f'<oai_dc:dc {OAI_DC.declare(endpoint, "oai_dc")} xmlns:dc="{DC}">'


def _each(name: str, texts: list[str]) -> str:
    return "".join([element(name, text) for text in texts])
