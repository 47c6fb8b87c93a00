"""Says whether the site accepts a caller's login.

A caller with a wrong password gets the public view. Without this verdict, a harvester would take every
protected file for deleted.
"""

from modoai.protocol.headers import LOGIN_ACCEPTED, LOGIN_REFUSED
from modoai.provider.access.visibility import Visibility


def verdict(sight: Visibility, *, ask_app: bool, search: bool = False) -> str | None:
    """The value for the `Modoai-Login` header. None if no login was sent, or if nothing on the site checks one.

    Args:
        ask_app: Try the login on a few files of the wrapped app, even if it has not asked for one.
        search: Try it on many.
    """
    by_rules = _by_password_files(sight)
    app = sight.inquiry
    if by_rules == LOGIN_ACCEPTED or app is None or not (ask_app or by_rules or app.login.was_challenged):
        return by_rules
    if not app.has_login:
        return by_rules
    if app.login.is_accepted(search=search or by_rules == LOGIN_REFUSED):
        return LOGIN_ACCEPTED
    return LOGIN_REFUSED if app.login.was_challenged else by_rules


def _by_password_files(sight: Visibility) -> str | None:
    caller, catalog = sight.caller, sight.catalog
    if caller.user is None:
        return None
    protected = {
        audience.key: (audience, files)
        for audience in catalog.audiences()
        if (files := {rule.user_file for rule in audience.rules if rule.realm is not None and rule.asks_for_a_user})
    }
    for file in {file for _, files in protected.values() for file in files}:
        password_hash = sight.site.outermost.accounts.users(file).get(caller.user)
        if password_hash is not None and caller.knows(password_hash):
            return LOGIN_ACCEPTED
    # Where no file needs a password any more, the login may be meant for a proxy in front of the site.
    return LOGIN_REFUSED if any(catalog.has_entries_for(audience) for audience, _ in protected.values()) else None
