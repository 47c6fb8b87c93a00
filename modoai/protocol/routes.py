"""The paths below a repository's base URL that have its pages for people and its XML Schemas."""

from modoai.protocol.namespaces import SCHEMA_FOLDER

BROWSE = "/browse"
SCHEMAS = {f"/schemas/{path.name}": path for path in SCHEMA_FOLDER.glob("*.xsd")}
