"""Says whether the site accepts a caller's login.

A caller with a wrong password gets the public view. Without this verdict, a harvester would take every
protected file for deleted.
"""

from modoai.filters.caller import Caller
from modoai.filters.htaccess.accounts import Accounts
from modoai.protocol.headers import LOGIN_ACCEPTED, LOGIN_REFUSED
from modoai.provider.access.app_login import AppLogin
from modoai.provider.catalog.catalog import Catalog


class LoginCheck:
    """Checks one caller's login against the password files, and with the wrapped app if there is one."""

    def __init__(self, caller: Caller, catalog: Catalog, accounts: Accounts, app: AppLogin | None) -> None:
        self._caller = caller
        self._catalog = catalog
        self._accounts = accounts
        self._app = app

    def verdict(self, *, ask_app: bool, search: bool = False) -> str | None:
        """Returns the value for `Modoai-Login`. It is None if no login was sent, or if nothing here checks one.

        Args:
            ask_app: Try the login on a few files of the wrapped app, even if the app has not asked for one.
            search: Try it on many.
        """
        by_rules = self._by_password_files()
        app = self._app
        if by_rules == LOGIN_ACCEPTED or app is None:
            return by_rules
        if not (ask_app or by_rules or app.was_challenged) or not app.is_present:
            return by_rules
        if app.is_accepted(search=search or by_rules == LOGIN_REFUSED):
            return LOGIN_ACCEPTED
        return LOGIN_REFUSED if app.was_challenged else by_rules

    def is_accepted(self) -> bool:
        return self.verdict(ask_app=True, search=True) == LOGIN_ACCEPTED

    def _by_password_files(self) -> str | None:
        if self._caller.user is None:
            return None
        login_rules = [
            (audience, rule)
            for audience in self._catalog.audiences()
            for rule in audience.rules
            if rule.realm is not None and rule.asks_for_a_user
        ]
        for file in {rule.user_file for _, rule in login_rules}:
            password_hash = self._accounts.users(file).get(self._caller.user)
            if password_hash is not None and self._caller.knows(password_hash):
                return LOGIN_ACCEPTED
        # If no file needs a password any more, the login may be meant for a proxy in front of the site.
        return LOGIN_REFUSED if any(self._catalog.has_entries_for(audience) for audience, _ in login_rules) else None
