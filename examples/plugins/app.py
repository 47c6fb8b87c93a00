"""A site with two plug-ins: one reads the words of subtitles, and one offers every page in MODS."""

from pathlib import Path

from lxml.builder import ElementMaker

from modoai import ModOAI
from modoai.plugins import Document, Extractor, MetadataFormat

MODS = "http://www.loc.gov/mods/v3"
E = ElementMaker(namespace=MODS, nsmap={None: MODS})


def read_subtitles(content):
    header, *lines = content.decode("utf-8-sig").splitlines()
    spoken = [line for line in lines if "-->" not in line]
    return Document(text=" ".join(spoken), title=header.removeprefix("WEBVTT").strip(" -"))


def write_mods(resource):
    return E.mods(
        E.titleInfo(E.title(resource.document().title)),
        E.physicalDescription(E.internetMediaType(resource.mime)),
        E.location(E.url(resource.url)),
    )


app = ModOAI(
    None,
    root=Path(__file__).parents[1] / "public",
    extractors=[Extractor(read_subtitles, urls="*.vtt")],
    formats=[MetadataFormat("mods", MODS, "http://www.loc.gov/standards/mods/mods.xsd", write_mods, types="text/html")],
)
