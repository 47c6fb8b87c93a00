"""The exceptions that `Client` raises."""

from modoai.harvester.connection import HarvestError, LoginError
from modoai.protocol.errors import (
    BadArgument,
    BadResumptionToken,
    BadVerb,
    CannotDisseminateFormat,
    IdDoesNotExist,
    NoMetadataFormats,
    NoRecordsMatch,
    NoSetHierarchy,
    ProtocolError,
)

__all__ = [
    "BadArgument",
    "BadResumptionToken",
    "BadVerb",
    "CannotDisseminateFormat",
    "HarvestError",
    "IdDoesNotExist",
    "LoginError",
    "NoMetadataFormats",
    "NoRecordsMatch",
    "NoSetHierarchy",
    "ProtocolError",
]
