"""Normalizes URLs, so that each repository and each node has exactly one."""

import posixpath
import re
from contextlib import suppress
from ipaddress import IPv6Address, ip_address
from urllib.parse import quote, urlsplit

from modoai.protocol.arguments import NAMES

MAX_LENGTH = 1000
_BAD_HOST = "the part after // has to be a host's name, such as example.org, or an IP address"
_UNRESERVED = re.compile(r"[A-Za-z0-9._~-]")
_HOST = re.compile(r"[a-z0-9_-]+(?:\.[a-z0-9_-]+)*")
_NUMERIC = re.compile(r"(?:.*\.)?(?:[0-9]+|0x[0-9a-f]*)")


def canonical(text: str) -> str:
    """Returns the URL in normal form (RFC 3986, 6.2.2 and 6.2.3), without any OAI-PMH arguments.

    Raises ValueError with the reason if the text is not an acceptable URL.
    """
    if len(text) > MAX_LENGTH or re.search(r"[\x00-\x1f\x7f\\]", text := text.strip()):
        raise ValueError(f"a URL may have {MAX_LENGTH} characters, and no control characters or backslashes")
    if re.search(r"[\ud800-\udfff]", text):
        raise ValueError("the URL is not valid text")
    try:
        url = urlsplit(text)
    except ValueError:
        raise ValueError(_BAD_HOST) from None
    if url.scheme not in ("http", "https") or not url.hostname or "@" in url.netloc:
        raise ValueError("give a URL that starts with http:// or https://, with no login in it")
    try:
        port = "" if url.port in (None, 443 if url.scheme == "https" else 80) else f":{url.port}"
    except ValueError:
        raise ValueError("the port, after the colon, has to be a number up to 65535") from None
    path = _escaped(url.path)
    final_slash = "/" if path.endswith("/") else ""
    path = posixpath.normpath("/" + path.lstrip("/")).rstrip("/") + final_slash
    query = "&".join(each for each in _escaped(url.query).split("&") if each and each.partition("=")[0] not in NAMES)
    if len(result := f"{url.scheme}://{_host(url.hostname)}{port}{path}{'?' if query else ''}{query}") > MAX_LENGTH:
        raise ValueError(f"a URL may have {MAX_LENGTH} characters")
    return result


def without_slash(url: str) -> str:
    """Returns the URL without a final slash on its path. Entries are compared in this form.

    `canonical` keeps the slash, because some repositories need it.
    """
    start, mark, query = url.partition("?")
    return start.rstrip("/") + mark + query


def of_node(text: str) -> str:
    return without_slash(canonical(text))


def of_address(host: str, port: int | str) -> str:
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _host(name: str) -> str:
    """Returns the host in normal form.

    Normalizing the result again must not change it, on any node. Otherwise nodes would refuse a block with the URL.
    """
    if ":" in name and "%" in name:
        raise ValueError("an address with a zone means nothing to other hosts")
    with suppress(ValueError):
        if ":" in name:
            address = IPv6Address(name)
            # Python versions differ in how they write an IPv4-mapped address.
            return str(address.ipv4_mapped or f"[{address}]")
        if _NUMERIC.fullmatch(name := name.encode("idna").decode().removesuffix(".")):
            return str(ip_address(name))  # This refuses unusual forms such as 0x7f.1, which resolvers accept.
        if _HOST.fullmatch(name) and name.encode("idna").decode() == name:
            return name
    raise ValueError(_BAD_HOST)


def _escaped(part: str) -> str:
    def normalize_escape(match: re.Match[str]) -> str:
        if not match[1]:
            return "%25"
        return char if _UNRESERVED.fullmatch(char := chr(int(match[1], 16))) else match[0].upper()

    return quote(re.sub(r"%([0-9A-Fa-f]{2})?", normalize_escape, part), safe="%/?:@!$&'()*+,;=")
