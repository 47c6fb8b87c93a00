"""The settings for requests to one source."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

MAX_RECORD_BYTES = 128_000_000
"""The default limit. It leaves room for the positions of all words in the longest text that a modoai site reads."""
HEADER_NAME = re.compile(r"[!#$%&'*+.^_`|~0-9A-Za-z-]+")
BY_HEADERS = "\t"
"""Takes the place of the user name when the credentials are in headers."""
_CREDENTIAL = re.compile("auth|cookie|key|token|secret|pass|session", re.IGNORECASE)


@dataclass(frozen=True)
class Options:
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    headers: Mapping[str, str] = field(default_factory=dict, repr=False)
    check_login: bool = True
    """Whether a response with `Modoai-Login: refused` is an error."""
    contact: str | None = None
    proxy: str | None = field(default=None, repr=False)
    ca_file: str | None = None
    delay: float = 0
    connections: int = 4
    """The most requests at one time to a site that is read by its sitemaps."""
    timeout: float = 60
    retry_for: float = 120
    max_wait: float = 900
    max_bytes: int = 1_000_000_000
    max_record_bytes: int = MAX_RECORD_BYTES
    public_only: bool = False
    """Whether to refuse addresses on this machine and on private networks."""
    deadline: float | None = None
    """The number of seconds that all requests together may take."""

    @property
    def login(self) -> str:
        """The user name, or `BY_HEADERS`, or "" if the requests are anonymous."""
        if self.user:
            return self.user
        return BY_HEADERS if self.credential_headers else ""

    @property
    def credential_headers(self) -> dict[str, str]:
        """The headers whose names suggest that they hold a secret."""
        return {name.lower(): value for name, value in self.headers.items() if _CREDENTIAL.search(name)}
