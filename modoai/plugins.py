"""The types for plug-ins, which let a site read a further kind of file or offer a further metadata format."""

from modoai.extractors.document import Document, Section
from modoai.extractors.extractor import Extractor
from modoai.extractors.program import Program
from modoai.provider.plugins import MetadataFormat, Resource

__all__ = ["Document", "Extractor", "MetadataFormat", "Program", "Resource", "Section"]
