"""The ways in which a harvest can fail."""

from modoai.exceptions import ModoaiError


class HarvestError(ModoaiError):
    """The repository could not be reached, or its answer could not be used."""


class TransientError(HarvestError):
    """A failure that may be temporary, so the request is worth repeating."""

    def __init__(self, message: str, retry_after: float | None = None) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class LoginError(HarvestError):
    """The repository did not use the login, so its answer may lack the records that need it."""


class LoginDropped(LoginError):
    """A redirect led to another origin, to which the login is never sent."""
