"""Checks passwords against the hashes that `htpasswd` writes."""

import bcrypt
from passlib.hash import apr_md5_crypt, des_crypt, ldap_sha1, md5_crypt, sha256_crypt, sha512_crypt

MAX_PASSWORD_BYTES = 256
_BCRYPT_BYTES = 72
_SCHEMES = (apr_md5_crypt, ldap_sha1, sha512_crypt, sha256_crypt, md5_crypt, des_crypt)


def verify(password: bytes, password_hash: str) -> bool:
    """Whether the password matches the hash. An unknown kind of hash, or a plain-text password, never matches."""
    if len(password) > MAX_PASSWORD_BYTES:
        return False
    try:
        if password_hash.startswith("$2"):
            return bcrypt.checkpw(password[:_BCRYPT_BYTES], password_hash.encode())
        return any(scheme.identify(password_hash) and scheme.verify(password, password_hash) for scheme in _SCHEMES)
    except ValueError:
        return False
