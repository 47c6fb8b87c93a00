"""What a format needs besides the resource."""

from typing import NamedTuple


class Context(NamedTuple):
    base_url: str
    inline_limit: int
