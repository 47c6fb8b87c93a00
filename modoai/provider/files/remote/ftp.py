"""Lists and reads an FTP server.

Only the connection comes from fsspec. Its FTP file system reports a folder as empty if it fails to list it, and
aborts the transfer after every 64 kB that it reads.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from ftplib import FTP, error_perm
from ssl import SSLSocket
from typing import Any

from modoai.provider.files.remote.backend import CHUNK_BYTES, Chunks, EntryKind, FolderEntries, RemoteStat

_UNKNOWN_COMMAND = ("500", "502", "504")
_LIST_LINE = re.compile(r"(?P<type>\S)\S{9,} .*? \d+ +\w{3} +\d+ +[\d:]{4,5} (?P<name>.+)")


class FtpBackend:
    lists_dotfiles = False

    def __init__(self, connect: Callable[[], tuple[Any, str]]) -> None:
        self._connect = connect
        self._has_mlsd = True
        self._filesystem, self._root_path = connect()

    def check_reachable(self) -> None:
        self._ftp.cwd(f"{self._root_path}/")

    def list_folder(self, folder: str) -> FolderEntries:
        if self._has_mlsd:
            try:
                entries = list(self._ftp.mlsd(f"{self._root_path}/{folder}"))
            except error_perm as refusal:
                if str(refusal).startswith("501"):  # RFC 3659, 7.2.1: the path is not a folder.
                    raise FileNotFoundError(folder) from None
                if not str(refusal).startswith(_UNKNOWN_COMMAND):
                    raise
                self._has_mlsd = False
            else:
                return [
                    (name, _parse_mlsd_entry(info)) for name, info in entries if info["type"] not in ("cdir", "pdir")
                ]
        return list(self._list_without_mlsd(folder))

    def stat(self, path: str) -> RemoteStat:
        remote_path = f"{self._root_path}/{path}"
        if self._has_mlsd:
            try:
                line = self._ftp.sendcmd(f"MLST {remote_path}").split("\n")[1].lstrip().partition(" ")[0]
            except error_perm as refusal:
                if not str(refusal).startswith(_UNKNOWN_COMMAND):
                    raise
                self._has_mlsd = False
            else:
                pairs = (fact.partition("=") for fact in line.split(";"))
                return RemoteStat.of({name.lower(): value for name, _, value in pairs})
        self._ftp.voidcmd("TYPE I")
        return RemoteStat.of(
            {"size": self._ftp.size(remote_path), "modify": self._ftp.sendcmd(f"MDTM {remote_path}")[4:]}
        )

    def chunks(self, path: str, offset: int) -> Chunks:
        ftp = self._ftp
        ftp.voidcmd("TYPE I")
        with ftp.transfercmd(f"RETR {self._root_path}/{path}", offset or None) as data, self._disconnect_on_abort():
            while chunk := data.recv(CHUNK_BYTES):
                yield chunk
            if isinstance(data, SSLSocket):
                data.unwrap()
        ftp.voidresp()

    @property
    def _ftp(self) -> FTP:
        if self._filesystem.ftp.sock is None:
            self._filesystem, _ = self._connect()
        ftp: FTP = self._filesystem.ftp
        return ftp

    @contextmanager
    def _disconnect_on_abort(self) -> Iterator[None]:
        """Closes the connection if a transfer is aborted, because servers differ in how many replies they then send."""
        try:
            yield
        except BaseException:
            self._filesystem.ftp.close()
            raise

    def _list_without_mlsd(self, folder: str) -> FolderEntries:
        """Lists a folder with LIST. Its dates are exact only to the minute or day, so we ask for each file's date."""
        lines: list[str] = []
        self._ftp.cwd(f"{self._root_path}/{folder}")
        self._ftp.retrlines("LIST", lines.append)
        for line in lines:
            if (entry := _LIST_LINE.fullmatch(line)) and (name := entry["name"]) not in (".", ".."):
                described: RemoteStat | EntryKind = EntryKind.FOLDER if entry["type"] == "d" else EntryKind.SPECIAL
                if entry["type"] == "-":
                    with suppress(error_perm):
                        described = self.stat(folder + name)
                yield name.partition(" -> ")[0] if entry["type"] == "l" else name, described


def _parse_mlsd_entry(info: dict[str, str]) -> RemoteStat | EntryKind:
    kind = info["type"].lower()
    if kind == "file" and "r" in info.get("perm", "r").lower():
        return RemoteStat.of(info)
    return EntryKind.FOLDER if kind == "dir" else EntryKind.SPECIAL
