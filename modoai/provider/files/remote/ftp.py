"""FTP, on fsspec's connection. Its own listing takes a fault for an empty folder, and its reads abort every 64 kB."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from ftplib import FTP, error_perm
from ssl import SSLSocket
from typing import Any

from modoai.provider.files.remote.backend import CHUNK_BYTES, Chunks, Kind, Listing, RemoteStat

_UNKNOWN_COMMAND = ("500", "502", "504")
_LIST_LINE = re.compile(r"(?P<type>\S)\S{9,} .*? \d+ +\w{3} +\d+ +[\d:]{4,5} (?P<name>.+)")


class Ftp:
    lists_dotfiles = False

    def __init__(self, connect: Callable[[], tuple[Any, str]]) -> None:
        self._connect, self._has_mlsd = connect, True
        self._system, self._top = connect()

    def touch(self) -> None:
        self._ftp.cwd(f"{self._top}/")

    def listing(self, folder: str) -> Listing:
        if self._has_mlsd:
            try:
                entries = list(self._ftp.mlsd(f"{self._top}/{folder}"))
            except error_perm as refusal:
                if str(refusal).startswith("501"):  # RFC 3659, 7.2.1: it is not a folder.
                    raise FileNotFoundError(folder) from None
                if not str(refusal).startswith(_UNKNOWN_COMMAND):
                    raise
                self._has_mlsd = False
            else:
                return [(name, _describe(info)) for name, info in entries if info["type"] not in ("cdir", "pdir")]
        return list(self._plain_listing(folder))

    def facts(self, path: str) -> RemoteStat:
        where = f"{self._top}/{path}"
        if self._has_mlsd:
            try:
                line = self._ftp.sendcmd(f"MLST {where}").split("\n")[1].lstrip().partition(" ")[0]
            except error_perm as refusal:
                if not str(refusal).startswith(_UNKNOWN_COMMAND):
                    raise
                self._has_mlsd = False
            else:
                pairs = (fact.partition("=") for fact in line.split(";"))
                return RemoteStat.of({name.lower(): value for name, _, value in pairs})
        self._ftp.voidcmd("TYPE I")
        return RemoteStat.of({"size": self._ftp.size(where), "modify": self._ftp.sendcmd(f"MDTM {where}")[4:]})

    def chunks(self, path: str, offset: int) -> Chunks:
        ftp = self._ftp
        ftp.voidcmd("TYPE I")
        with ftp.transfercmd(f"RETR {self._top}/{path}", offset or None) as data, self._hanging_up_if_cut_short():
            while chunk := data.recv(CHUNK_BYTES):
                yield chunk
            if isinstance(data, SSLSocket):
                data.unwrap()
        ftp.voidresp()

    @property
    def _ftp(self) -> FTP:
        if self._system.ftp.sock is None:
            self._system, _ = self._connect()
        ftp: FTP = self._system.ftp
        return ftp

    @contextmanager
    def _hanging_up_if_cut_short(self) -> Iterator[None]:
        """Servers differ in how many replies follow an aborted transfer."""
        try:
            yield
        except BaseException:
            self._system.ftp.close()
            raise

    def _plain_listing(self, folder: str) -> Listing:
        """LIST gives dates to the minute or the day, so each file is asked for its own."""
        lines: list[str] = []
        self._ftp.cwd(f"{self._top}/{folder}")
        self._ftp.retrlines("LIST", lines.append)
        for line in lines:
            if (entry := _LIST_LINE.fullmatch(line)) and (name := entry["name"]) not in (".", ".."):
                found: RemoteStat | Kind = Kind.FOLDER if entry["type"] == "d" else Kind.SPECIAL
                if entry["type"] == "-":
                    with suppress(error_perm):
                        found = self.facts(folder + name)
                yield name.partition(" -> ")[0] if entry["type"] == "l" else name, found


def _describe(info: dict[str, str]) -> RemoteStat | Kind:
    kind = info["type"].lower()
    if kind == "file" and "r" in info.get("perm", "r").lower():
        return RemoteStat.of(info)
    return Kind.FOLDER if kind == "dir" else Kind.SPECIAL
