"""What it takes to teach a site a further kind of file, or a further metadata format."""

from modoai.extractors.document import Document
from modoai.extractors.extractor import Extractor
from modoai.extractors.program import Program
from modoai.provider.content.resource import Resource
from modoai.provider.formats.plugin import MetadataFormat

__all__ = ["Document", "Extractor", "MetadataFormat", "Program", "Resource"]
