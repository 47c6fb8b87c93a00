"""What the access rules (`.htaccess` and `index_only`) allow one caller, before the wrapped app is asked."""

from enum import IntEnum

from modoai.filters.audience import Audience
from modoai.filters.caller import Caller
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.catalog.rows import Entry


class Access(IntEnum):
    NONE = 0
    INDEX = 1
    """The caller may have the title and the word counts only."""
    FULL = 2


def access_by_rules(audience: Audience, caller: Caller, *, public: bool) -> Access:
    """`public` says whether the wrapped app, if there is one, gives the file to anonymous callers."""
    if not audience.index_only:
        return Access.FULL if audience.admits(caller) else Access.NONE
    # `index_only` says that the file is protected. If we see no protection, we cannot tell who has got past it.
    is_unprotected = (public or audience.front_served) and audience.admits(Caller())
    return Access.FULL if audience.admits(caller) and not is_unprotected else Access.INDEX


class CallerRules:
    """Judges each audience once for one caller. Audiences are given by their keys."""

    def __init__(self, catalog: Catalog, caller: Caller, *, has_app: bool) -> None:
        self.caller = caller
        self._catalog = catalog
        self._has_app = has_app
        self._access: dict[str, Access] = {}
        self._unavailable: dict[str, bool] = {}

    def access(self, audience: str) -> Access:
        """Returns the access that the rules give. The wrapped app can only lower it."""
        if audience not in self._access:
            found = self._catalog.audience(audience)
            self._access[audience] = access_by_rules(found, self.caller, public=not self._has_app)
        return self._access[audience]

    def is_unavailable(self, audience: str) -> bool:
        """Whether the rules admit the caller, but give them a 5xx just now."""
        if audience not in self._unavailable:
            is_down = self._catalog.audience(audience).is_unavailable(self.caller)
            self._unavailable[audience] = is_down and self.access(audience) > Access.NONE
        return self._unavailable[audience]

    def may_ask_app(self, entry: Entry) -> bool:
        if self._catalog.audience(entry.audience).front_served:
            return False
        return self.access(entry.audience) is Access.FULL and not self.is_unavailable(entry.audience)
