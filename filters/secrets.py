"""Looks for signs that a visible file was not meant to be published. This leads to a warning, and hides nothing."""

import re

SAMPLE_BYTES = 1_000_000

_NAME = re.compile(
    r"(?<![a-z])(secrets?|credentials?|passwords?|passwd|pwd|htusers|private[_-]?key|api[_-]?keys?|backups?|dump)(?![a-z])"
    r"[^/]*\.(txt|json|ya?ml|toml|ini|cfg|conf|xml|csv|xlsx?|zip|tar|t?gz|7z)\Z|\.(log|pcap|kubeconfig)\Z|"
    r"/(secrets?|credentials|passwords?)\Z",
    re.IGNORECASE,
)
_CONTENT = {
    "a private key": rb"-----BEGIN [A-Z ]{0,20}PRIVATE KEY",
    "a database": rb"\ASQLite format 3\0|\A-- (MySQL|MariaDB) dump|\A--\n-- PostgreSQL database dump",
    "a script's source": rb"\A\s{0,100}<\?php",
    "password hashes": rb"(?m)^[^:\s]{1,64}:(\$(2[aby]|apr1|[156y])\$[^\s:]{20}|\{SHA\}[\w+/]{27}=)",
    "an access token": rb"AKIA[0-9A-Z]{16}|gh[pousr]_[A-Za-z0-9]{36}|xox[abp]-[\w-]{20}|sk_live_\w{20}|AIza[\w-]{35}",
    "a URL with a password": rb"://[^\s:/@<>\"']{1,64}:(?!pass(word|wd)?@)[^\s:/@<>\"'$%{]{4,64}@\w",
    "a password or a key": (
        rb"(?im)^[ \t\"']{0,20}[\w.-]{0,40}(password|passwd|secret|secret_?key|access_?key|api_?key|token)"
        rb"[\"']? {0,9}[:=] {0,9}[\"']?[^\s\"'<>${}()]{6,200}[\"']?,?\r?$"
    ),
}
_PATTERNS = {what: re.compile(pattern) for what, pattern in _CONTENT.items()}


def secret_warning(path: str, start: bytes) -> str:
    """Returns a warning if the file's name or its first bytes look like a secret, and otherwise ""."""
    for what, pattern in _PATTERNS.items():
        if pattern.search(start):
            return f"looks like a secret: it seems to hold {what}"
    return "looks like a secret, by its name" if _NAME.search(path) else ""
