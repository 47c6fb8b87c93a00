"""The interface through which the wrapped app is asked for a file."""

from collections.abc import Callable, Iterable, Sequence
from typing import Protocol, TypeVar

Headers = Sequence[tuple[str, str]]
Result = TypeVar("Result")


class AppClient(Protocol):
    """Sends in-process GET requests to the wrapped app, as one caller. It hides which kind of app that is."""

    script: str
    """The URL path at which the app is mounted."""

    @property
    def has_authorization(self) -> bool:
        """Whether the caller sent an `Authorization` header."""

    @property
    def has_token(self) -> bool:
        """Whether the name of one of the caller's headers suggests a session or a key."""

    @property
    def identifying_headers(self) -> list[tuple[str, str]]:
        """Everything by which the app could tell this caller from another, including the address."""

    def anonymous(self) -> "AppClient":
        """Returns a client for a member of the public at the same site. What the app gives to them is no secret."""

    def get(self, url_path: str, judge: Callable[[int, Headers, Iterable[bytes]], Result]) -> Result:
        """Passes the status, the headers and the body of the app's answer to `judge`, and returns its result.

        The app produces the body only as far as `judge` reads it.
        """
