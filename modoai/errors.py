"""The exceptions that modoai raises. `Client` raises `HarvestError` and the subclasses of `ProtocolError`."""

from modoai.exceptions import ModoaiError, UsageError
from modoai.harvester.errors import HarvestError, LoginError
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
    "ModoaiError",
    "NoMetadataFormats",
    "NoRecordsMatch",
    "NoSetHierarchy",
    "ProtocolError",
    "UsageError",
]
