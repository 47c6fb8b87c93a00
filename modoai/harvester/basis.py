"""The basis of a checkpoint: the site's catalog id and base URL, and short hashes of the credentials.

If any of these changes, the checkpoint is invalid and the list is harvested in full.
"""

import hashlib
import json
import re

from modoai.harvester.http.options import Options
from modoai.harvester.oai.session import Identity
from modoai.harvester.store.store import CheckpointKey, Store

_HEADERS = "headers:"
_NO_HEADERS = f"{_HEADERS}none"
_CREDENTIAL = re.compile(f"({_HEADERS})?[0-9a-f]{{6}}|{_NO_HEADERS}")


def basis_of(identity: Identity | None, options: Options, store_id: str) -> str:
    """Returns the current basis. It covers the credentials, because wrong ones may have silently hidden records."""
    parts = [identity.catalog_id, identity.base_url.rstrip("/")] if identity and identity.catalog_id else []
    if options.password is not None:
        parts.append(_digest(options.password, store_id))
    if options.credential_headers:
        parts.append(_HEADERS + _digest(json.dumps(options.credential_headers, sort_keys=True), store_id))
    else:
        parts.append(_NO_HEADERS)
    return " ".join(parts)


def is_unchanged(stored: str, basis: str) -> bool:
    """Whether a stored basis equals the current one.

    A current basis always has a part about the headers, even if there are none. An older basis without that part, such
    as one from a store in format 1, does not say which headers were used. Its headers count as unchanged.
    """
    return stored == basis or stored.split() == [part for part in basis.split() if not part.startswith(_HEADERS)]


def has_new_password(store: Store, key: CheckpointKey, basis: str) -> bool:
    """Whether the list's credentials have changed. A new list is compared with the other lists of its user."""
    if not key.user:
        return False
    keys = [each for each in store.checkpoint_keys(key.source) if each.user == key.user]
    earlier = [store.checkpoint(each).basis for each in ([key] if key in keys else keys)]
    return bool(earlier) and not any(is_unchanged(_credentials(each), _credentials(basis)) for each in earlier)


def replaces_another_login(store: Store, key: CheckpointKey) -> bool:
    """Whether this is a login's first full list after records of the source were retired. See store/views.py."""
    return bool(key.user) and store.has_retired(key.source) and store.checkpoint(key).since is None


def _credentials(basis: str) -> str:
    return " ".join(filter(_CREDENTIAL.fullmatch, basis.split()))


def _digest(secret: str, store_id: str) -> str:
    """Returns a hash that is long enough to notice a change, but too short to confirm a guess at the secret."""
    return hashlib.pbkdf2_hmac("sha256", secret.encode(errors="surrogateescape"), store_id.encode(), 20_000, 3).hex()
