"""Creates urllib3's connection pools, with the proxy, the address check and the time limits."""

import os
from contextlib import suppress
from urllib.parse import unquote

import urllib3

from modoai.harvester.http import public_address
from modoai.harvester.http.options import Options
from modoai.harvester.http.origins import origin
from modoai.harvester.http.time_limit import TimeLimit


class Pools:
    """Holds one PoolManager for each proxy, and one for direct connections."""

    def __init__(self, options: Options, time_limit: TimeLimit) -> None:
        self._options = options
        self._time_limit = time_limit
        self._guard = public_address.Guard(public_only=options.public_only, seconds=options.deadline)
        self._by_proxy: dict[str | None, urllib3.PoolManager] = {}

    @property
    def is_past_deadline(self) -> bool:
        return self._guard.is_overdue

    def close(self) -> None:
        for pool in self._by_proxy.values():
            pool.clear()
        self._guard.close()

    def for_url(self, url: str) -> urllib3.PoolManager:
        scheme, host, _ = origin(url)
        proxy = self._options.proxy or _proxy_from_environment(scheme, host)
        if proxy and self._options.public_only:
            with suppress(OSError):  # Behind a proxy, we may be unable to look names up at all.
                public_address.resolve(host)
        if proxy not in self._by_proxy:
            self._by_proxy[proxy] = self._create(proxy)
        return self._by_proxy[proxy]

    def _create(self, proxy: str | None) -> urllib3.PoolManager:
        options = self._options
        pool: urllib3.PoolManager
        if proxy:
            address = urllib3.util.parse_url(proxy if "://" in proxy else f"http://{proxy}")
            login = urllib3.make_headers(proxy_basic_auth=unquote(address.auth) if address.auth else None)
            url = address._replace(auth=None).url
            pool = urllib3.ProxyManager(url, proxy_headers=login, timeout=options.timeout, ca_certs=options.ca_file)
        else:
            pool = urllib3.PoolManager(timeout=options.timeout, ca_certs=options.ca_file)
        classes = pool.pool_classes_by_scheme
        if options.deadline or (options.public_only and not proxy):
            classes = self._guard.pool_classes(through_proxy=bool(proxy))
        pool.pool_classes_by_scheme = {scheme: self._time_limit.pool_class(each) for scheme, each in classes.items()}
        return pool


def _proxy_from_environment(scheme: str, host: str) -> str | None:
    if not (os.environ.get(f"{scheme}_proxy") or os.environ.get(f"{scheme.upper()}_PROXY")):
        return None
    from urllib.request import getproxies, proxy_bypass  # Imported here because it is slow to load.

    return None if proxy_bypass(host) else getproxies().get(scheme)
