"""The protocol's error conditions (OAI-PMH 3.6), one exception each."""

from modoai.exceptions import ModoaiError


class ProtocolError(ModoaiError):
    code = "unknown"


class BadArgument(ProtocolError):
    code = "badArgument"


class BadResumptionToken(ProtocolError):
    code = "badResumptionToken"


class BadVerb(ProtocolError):
    code = "badVerb"


class CannotDisseminateFormat(ProtocolError):
    code = "cannotDisseminateFormat"


class IdDoesNotExist(ProtocolError):
    code = "idDoesNotExist"


class NoMetadataFormats(ProtocolError):
    code = "noMetadataFormats"


class NoRecordsMatch(ProtocolError):
    code = "noRecordsMatch"


class NoSetHierarchy(ProtocolError):
    code = "noSetHierarchy"


BY_CODE = {error.code: error for error in ProtocolError.__subclasses__()}
