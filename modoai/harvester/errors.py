"""The ways in which a harvest can fail."""

from modoai.exceptions import ModoaiError


class HarvestError(ModoaiError):
    """The repository could not be reached, or its answer could not be used."""


class TransientError(HarvestError):
    """A failure that may be temporary, so the request is worth repeating."""

    def __init__(self, message: str, retry_after: float | None = None, *, is_answer: bool = False) -> None:
        super().__init__(message)
        self.retry_after = retry_after
        self.is_answer = is_answer
        """Whether the server itself reported the failure, by its status."""


class LoginError(HarvestError):
    """The repository did not use the login, so its answer may lack the records that need it."""


class LoginDropped(LoginError):
    """A redirect led to another origin, to which the login is never sent."""


class CatalogRestored(Exception):
    """A modoai site says that its catalog has gone back in time, so the harvest of the source has to start again.

    It is not a HarvestError, because those fail only one list or one record, and the harvest goes on after them.
    """
